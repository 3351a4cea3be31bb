import type { Doc } from '../document/json';
import type { Key } from '../document/shape';
import type { Test } from '../query/selector';
import { SortedList } from '../query/sorted-list';
import { FieldIndex } from './field-index';
import { type IndexSpec, rulesOf } from './index-spec';

/**
 * Documents that can be searched. A view is a stack of layers: the saved table, and one for each draft on it. Each
 * document has a slot, a number that puts it in insertion order among those of all the layers.
 */
export interface Layer {
  readonly size: number;
  /** Its documents are at the positions from `start` up to `end`, in order of slot. Some positions may be holes. */
  readonly start: number;
  readonly end: number;
  /** The first position from `from` on, going by `step`, whose document passes. It is `stop` if there is none. */
  seek(from: number, stop: number, step: 1 | -1, test: Test): number;
  slotAt(position: number): number;
  at(slot: number): Doc | undefined;
  slotOf(key: Key): number | undefined;
  /** Undefined if the index is not ready, or not worth building, unless it is `needed`. */
  index(spec: IndexSpec, needed: boolean): FieldIndex | undefined;
}

/** What the drafts above a layer have changed or deleted. */
export class Mask {
  /** For a position in a list, the first from there on that is not hidden. It keeps emptying a queue from being quadratic. */
  private readonly skips = new Map<object, Map<number, number>>();

  constructor(
    private readonly touched: Test,
    private readonly lower: Mask | undefined,
  ) {}

  hides(doc: Doc): boolean {
    return this.touched(doc) || this.lower?.hides(doc) === true;
  }

  /** Steps over what is hidden from `from` on, up to `stop`. `docAt` reads the positions of `list`. */
  skip(list: object, from: number, stop: number, step: 1 | -1, docAt: (position: number) => Doc | undefined): number {
    const known = this.skips.get(list) ?? new Map<number, number>();
    const id = step > 0 ? from : ~from;
    let at = known.get(id) ?? this.lower?.skip(list, from, stop, step, docAt) ?? from;
    for (; (stop - at) * step > 0; at += step) {
      const doc = docAt(at);
      if (doc && !this.hides(doc)) break;
    }
    if (at !== from) this.skips.set(list, known.set(id, at));
    return (stop - at) * step > 0 ? at : stop;
  }
}

/** So few documents are tested faster than they are indexed. */
const FEW = 16;

/** A layer of some documents, whose slots are far apart. */
export class SparseLayer implements Layer {
  readonly start = 0;
  private readonly docs = new Map<number, Doc>();
  private readonly slots = new Map<Key, number>();
  private readonly order = new SortedList<undefined>(() => 0);
  private readonly indexes = new Map<string, FieldIndex>();

  get size(): number {
    return this.docs.size;
  }

  get end(): number {
    return this.docs.size;
  }

  /** Puts a document in a slot, or with no `doc` takes that of the key away. */
  set(key: Key, slot: number, doc: Doc | undefined): void {
    const old = this.slots.get(key);
    if (old !== undefined && (old !== slot || !doc)) {
      this.fill(old, undefined);
      this.slots.delete(key);
    }
    if (!doc) return;
    this.fill(slot, doc);
    this.slots.set(key, slot);
  }

  seek(from: number, stop: number, step: 1 | -1, test: Test): number {
    let at = from;
    while (at !== stop && !test(this.docs.get(this.order.slotAt(at)) as Doc)) at += step;
    return at;
  }

  slotAt(position: number): number {
    return this.order.slotAt(position);
  }

  at(slot: number): Doc | undefined {
    return this.docs.get(slot);
  }

  slotOf(key: Key): number | undefined {
    return this.slots.get(key);
  }

  index(spec: IndexSpec): FieldIndex | undefined {
    const rules = rulesOf(spec);
    const known = this.indexes.get(rules.id);
    if (known || this.size <= FEW) return known;
    const index = new FieldIndex(rules);
    for (const [slot, doc] of this.docs) index.extend(slot, doc);
    index.reach = Infinity;
    this.indexes.set(rules.id, index);
    return index;
  }

  private fill(slot: number, doc: Doc | undefined): void {
    const previous = this.docs.get(slot);
    if (doc) this.docs.set(slot, doc);
    else this.docs.delete(slot);
    if (!doc || !previous) this.order[doc ? 'add' : 'delete'](undefined, slot);
    for (const index of this.indexes.values()) index.replace(slot, previous, doc);
  }
}
