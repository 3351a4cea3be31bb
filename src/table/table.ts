import { detached, nextTurn, uptime } from '../clock';
import type { Doc } from '../document/json';
import { type Key, Shape } from '../document/shape';
import type { Selector, Test } from '../query/selector';
import type { Order } from '../query/sort';
import { FieldIndex } from './field-index';
import { expiryOf, rulesOf } from './index-spec';
import { KeySlots } from './key-slots';
import type { Layer } from './layer';
import { keyIndexOf } from './planner';
import { countIn, search } from './search';
import { furthest, raisedBy, type Sequence } from './sequence';
import { TextIndex } from './text/text-index';
import type { Change, Contents, IndexSpec, Meta, Trace, View } from './view';

/** Told of each document that a change adds, replaces or removes. */
type Observer = (doc: Doc | undefined, previous: Doc | undefined) => void;

/** How long a table that must not stall works on an index at a time. */
const SLICE_MS = 8;

/** Documents in memory. Each sits in a numbered slot, in insertion order; a delete leaves a hole. */
export class Table implements View, Layer {
  readonly layers: View['layers'] = [{ layer: this, mask: undefined }];
  readonly overlay: View['overlay'] = { table: this, touched: () => [] };
  readonly level = 0;
  version = 0;
  numbering = {};
  /** Every slot before this one is a hole. */
  start = 0;
  /** With this, a large index is built a slice at a time, and queries do without it meanwhile. */
  gradual = false;
  private docs: (Doc | undefined)[] = [];
  private readonly slots = new KeySlots();
  /** Built on first use, so that opening costs nothing for an index that this process never needs. */
  private built: FieldIndex[] = [];
  private text: TextIndex | undefined;
  /** Whether one of those was asked for by a draft, and may not be the table's own. */
  private strays = false;
  private building = false;
  /** When queries may do the next slice, so that one query does not do a slice for each index. */
  private restUntil = 0;

  migrations: number;
  /** Whether the documents may have had more migrations than that. */
  unsure: boolean;
  sequence: Sequence | undefined;

  constructor(
    readonly shape: Shape,
    public indexes: readonly IndexSpec[],
    { migrations = 0, unsure, sequence }: Omit<Meta, 'fields' | 'indexes'> = {},
  ) {
    [this.migrations, this.unsure, this.sequence] = [migrations, unsure === true, sequence];
  }

  static of({ meta, docs }: Contents): Table {
    const table = new Table(new Shape(meta.fields), meta.indexes, meta);
    table.apply({ put: docs });
    return table;
  }

  get meta(): Meta {
    const { shape, indexes, migrations, unsure, sequence } = this;
    return {
      fields: shape.fields,
      indexes,
      ...(migrations > 0 && { migrations }),
      ...(unsure && { unsure }),
      ...(sequence && { sequence }),
    };
  }

  get contents(): Contents {
    return { meta: this.meta, docs: this.all() };
  }

  get size(): number {
    return this.slots.size;
  }

  get end(): number {
    return this.docs.length;
  }

  get(key: Key): Doc | undefined {
    const slot = this.slots.get(key);
    return slot === undefined ? undefined : this.docs[slot];
  }

  rank(key: Key): number {
    return this.slots.get(key) as number;
  }

  all(): Doc[] {
    return this.size === this.end ? (this.docs.slice() as Doc[]) : this.docs.filter((doc) => doc !== undefined);
  }

  select(selector: Selector, limit = Infinity, order?: Order, trace?: Trace, skip = 0): Doc[] {
    return search(this, { selector, order, trace, skip, limit });
  }

  count(selector: Selector): number {
    return selector.text ? this.select(selector).length : countIn(this, this, selector);
  }

  seek(from: number, stop: number, step: 1 | -1, test: Test): number {
    const { docs } = this;
    for (let slot = from; slot !== stop; slot += step) {
      const doc = docs[slot];
      if (doc !== undefined && test(doc)) return slot;
    }
    return stop;
  }

  slotAt(position: number): number {
    return position;
  }

  at(slot: number): Doc | undefined {
    return this.docs[slot];
  }

  slotOf(key: Key): number | undefined {
    return this.slots.get(key);
  }

  index(spec: IndexSpec, needed: boolean): FieldIndex | undefined {
    const rules = rulesOf(spec);
    let index = this.built.find((each) => each.rules === rules || each.rules.id === rules.id);
    if (!index) {
      index = new FieldIndex(rules);
      this.built.push(index);
      this.strays ||= !this.indexes.includes(spec);
    }
    if (index.reach < Infinity && (needed || !this.gradual)) this.build(index, Infinity);
    if (index.reach < Infinity) this.buildSlice(index);
    return index.reach < Infinity ? undefined : index;
  }

  /** A search cannot do without it, so it is built in one go. */
  textIndex(spec: IndexSpec): TextIndex {
    if (this.text?.rules.id !== rulesOf(spec).id) {
      this.text = new TextIndex(spec, this.docs);
      this.strays ||= !this.indexes.includes(spec);
    }
    return this.text as TextIndex;
  }

  apply({ indexes, migrations, sequence, del, put }: Change, observe?: Observer): void {
    this.version++;
    if (indexes) this.indexes = indexes;
    if (migrations !== undefined) [this.migrations, this.unsure] = [migrations, false];
    if (sequence) this.sequence = furthest(this.sequence, sequence);
    // A file can have ids that no commit has made.
    if (this.sequence && put) this.sequence = raisedBy(this.sequence, put, this.shape.fields.pk);
    if (indexes || this.strays) this.dropUnwanted();
    for (const key of del ?? []) {
      const slot = this.slots.delete(key);
      if (slot === undefined) continue;
      this.fill(slot, undefined, observe);
      while (this.start < this.docs.length && this.docs[this.start] === undefined) this.start++;
    }
    let slot: number | undefined;
    for (const doc of put ?? []) {
      const key = this.shape.keyOf(doc);
      this.shape.noteReadable(doc);
      // An update of many documents mostly goes from one slot to the next, and a look-up is a cache miss.
      const next: Doc | undefined = slot === undefined ? undefined : this.docs[slot + 1];
      slot = next && this.shape.keyOf(next) === key ? (slot as number) + 1 : this.slots.ensure(key);
      if (slot === this.end) this.docs.push(undefined);
      this.fill(slot, doc, observe);
    }
    if (this.end > 2 * this.size + 1024) this.compact();
  }

  private fill(slot: number, doc: Doc | undefined, observe: Observer | undefined): void {
    const previous = this.docs[slot];
    this.docs[slot] = doc;
    for (const index of this.built) index.replace(slot, previous, doc);
    this.text?.replace(slot, previous, doc);
    observe?.(doc, previous);
  }

  /** Runs once half the slots are holes, so its cost is constant for each delete. The indexes stay as they are sorted. */
  private compact(): void {
    const numbers = new Int32Array(this.end + 1);
    for (let slot = 0; slot < this.end; slot++)
      numbers[slot + 1] = (numbers[slot] as number) + (this.docs[slot] ? 1 : 0);
    this.slots.renumber(numbers);
    for (const index of this.built) index.renumber(numbers);
    this.text?.renumber(numbers);
    [this.docs, this.start, this.numbering] = [this.all(), 0, {}];
  }

  private dropUnwanted(): void {
    const wanted = [...this.indexes, keyIndexOf(this.shape) ?? [], expiryOf(this.indexes)?.spec ?? []]
      .flat()
      .map((spec) => rulesOf(spec).id);
    this.built = this.built.filter(({ rules }) => wanted.includes(rules.id));
    if (!wanted.includes(this.text?.rules.id as string)) this.text = undefined;
    this.strays = false;
  }

  private build(index: FieldIndex, deadline: number): void {
    const { docs } = this;
    for (let slot = index.reach; slot < docs.length; slot++) {
      index.extend(slot, docs[slot]);
      if (slot % 256 === 255 && uptime() >= deadline) return;
    }
    index.reach = Infinity;
  }

  /** A program that only ever queries gets its index too: each query does a slice, but rests for as long again. */
  private buildSlice(index: FieldIndex): void {
    if (this.size < 256 || uptime() >= this.restUntil) {
      this.build(index, uptime() + SLICE_MS);
      if (index.reach < Infinity) this.restUntil = uptime() + SLICE_MS;
    }
    if (index.reach < Infinity && !this.building) void detached(() => this.buildInBackground());
  }

  private async buildInBackground(): Promise<void> {
    this.building = true;
    for (await nextTurn(); ; await nextTurn()) {
      const next = this.built.find(({ reach }) => reach < Infinity);
      if (!next) break;
      this.build(next, uptime() + SLICE_MS);
    }
    this.building = false;
  }
}
