import { type Doc, equal } from '../document/json';
import type { Key, Shape } from '../document/shape';
import { EVERYTHING, type Selector } from '../query/selector';
import type { Order } from '../query/sort';
import { expiryOf } from './index-spec';
import { Mask, SparseLayer } from './layer';
import { countIn, search } from './search';
import { furthest, type Sequence } from './sequence';
import type { Change, IndexSpec, Trace, View } from './view';

/** The documents that a draft adds get slots after any that the views below it can have. */
const SLOTS_PER_LEVEL = 2 ** 27;

/** What a draft has done to one key. */
interface Touch {
  /** The document that was below at the time. */
  readonly seen: Doc | undefined;
  readonly doc: Doc | undefined;
  /** One that is written again after a delete goes last instead of back to its place. */
  readonly deleted: boolean;
  /** Puts the documents that were written in order. */
  readonly number: number;
}

/** What a draft has worked out from the view below, and can keep while that stays as it is. */
interface Derived {
  readonly below: View;
  readonly version: number;
  /** How many more documents there are here. */
  growth?: number;
  masked?: View['layers'];
  /** The documents below that are hidden here. */
  hidden?: SparseLayer;
}

/**
 * Unsaved changes on top of another view, which they leave untouched. It serves manual commit, transactions and
 * batches of async writes alike. The view below may move on, or be replaced, while the draft lives.
 */
export class Draft implements View {
  readonly shape: Shape;
  private readonly touched = new Map<Key, Touch>();
  /** Set if the indexes were changed here: to what, and from what. */
  private indexed: { to: readonly IndexSpec[]; from: readonly IndexSpec[] } | undefined;
  /** The same for the sequence of ids. */
  private numbered: { to: Sequence; from: Sequence | undefined } | undefined;
  private migrations: number | undefined;
  private writes = 0;
  private changes = 0;
  private known: Derived | undefined;
  /** The documents written here, once they have been searched. */
  private written: { layer: SparseLayer; below: View; numbering: object } | undefined;

  constructor(private readonly below: () => View) {
    this.shape = below().shape;
  }

  get level(): number {
    return this.below().level + 1;
  }

  get indexes(): readonly IndexSpec[] {
    return this.indexed?.to ?? this.below().indexes;
  }

  get sequence(): Sequence | undefined {
    return furthest(this.below().sequence, this.numbered?.to);
  }

  get version(): number {
    this.derived();
    return this.changes;
  }

  get numbering(): object {
    return this.below().numbering;
  }

  get size(): number {
    const known = this.derived();
    if (known.growth === undefined) {
      known.growth = 0;
      for (const [key, { doc }] of this.touched) known.growth += Number(!!doc) - Number(!!known.below.get(key));
    }
    return known.below.size + known.growth;
  }

  get layers(): View['layers'] {
    const known = this.derived();
    if (this.touched.size === 0) return known.below.layers;
    known.masked ??= known.below.layers.map(({ layer, mask }) => ({ layer, mask: new Mask(this.hides, mask) }));
    return [...known.masked, { layer: this.ownLayer(known.below), mask: undefined }];
  }

  get overlay(): View['overlay'] {
    const { table, touched } = this.below().overlay;
    return { table, touched: () => touched().concat([...this.touched.keys()]) };
  }

  get(key: Key): Doc | undefined {
    const touch = this.touched.get(key);
    return touch ? touch.doc : this.below().get(key);
  }

  rank(key: Key): number {
    const [touch, below] = [this.touched.get(key), this.below()];
    return !touch || (!touch.deleted && below.get(key)) ? below.rank(key) : this.level * SLOTS_PER_LEVEL + touch.number;
  }

  all(): Doc[] {
    return this.touched.size === 0 ? this.below().all() : this.select(EVERYTHING);
  }

  select(selector: Selector, limit = Infinity, order?: Order, trace?: Trace, skip = 0): Doc[] {
    return search(this, { selector, order, trace, skip, limit });
  }

  count(selector: Selector): number {
    const known = this.derived();
    const { below } = known;
    if (!selector.exact || this.indexed) return this.select(selector).length;
    if (!known.hidden) {
      known.hidden = new SparseLayer();
      for (const key of this.touched.keys()) known.hidden.set(key, below.rank(key), below.get(key));
    }
    return (
      below.count(selector) - countIn(this, known.hidden, selector) + countIn(this, this.ownLayer(below), selector)
    );
  }

  /** With `undo`, it adds the steps that take the change back, to be run last first. */
  apply({ indexes, migrations, sequence, del = [], put = [] }: Change, undo?: (() => void)[]): void {
    const { indexed, numbered } = this;
    this.migrations = migrations ?? this.migrations;
    if (indexes) {
      this.changes++;
      this.indexed = { to: indexes, from: indexed?.from ?? this.indexes };
      undo?.push(() => Object.assign(this, { indexed, changes: this.changes + 1 }));
    }
    if (sequence) {
      this.numbered = { to: sequence, from: numbered ? numbered.from : this.sequence };
      undo?.push(() => Object.assign(this, { numbered }));
    }
    for (const key of del) this.write(key, undefined, undo);
    for (const doc of put) this.write(this.shape.keyOf(doc), doc, undo);
  }

  /** The net change that takes the view below to this one. */
  toChange(): Change {
    const below = this.below();
    const [del, put]: [Key[], Touch[]] = [[], []];
    for (const [key, touch] of this.touched) {
      if (touch.deleted && below.get(key)) del.push(key);
      if (touch.doc) put.push(touch);
    }
    return {
      indexes: this.indexed?.to,
      migrations: this.migrations,
      sequence: this.numbered?.to,
      del,
      put: put.sort((a, b) => a.number - b.number).map(({ doc }) => doc as Doc),
    };
  }

  /** Keys touched here whose document has since changed below. Two deletes of one document agree. */
  conflicts(): Key[] {
    const below = this.below();
    return [...this.touched].flatMap(([key, { seen, doc, deleted }]) => {
      const current = below.get(key);
      const sweptAway = deleted && !current && seen && (expiryOf(below.indexes)?.dueOf(seen) ?? Infinity) <= Date.now();
      return !equal(current, seen) && (current ?? doc) && !sweptAway ? [key] : [];
    });
  }

  touches(key: Key): boolean {
    return this.touched.has(key);
  }

  /** Takes back what was done to a key if its document has since changed below. Returns whether it has. */
  giveWay(key: Key): boolean {
    if (equal(this.below().get(key), this.touched.get(key)?.seen)) return false;
    this.set(key, undefined);
    return true;
  }

  /** Whether the indexes have been changed both here and below. */
  get indexesConflict(): boolean {
    return this.indexed !== undefined && JSON.stringify(this.indexed.from) !== JSON.stringify(this.below().indexes);
  }

  /** Whether the ids have gone on both here and below. */
  get sequencesConflict(): boolean {
    return this.numbered !== undefined && (this.numbered.from?.last ?? 0) < (this.below().sequence?.last ?? 0);
  }

  private readonly hides = (doc: Doc): boolean => this.touched.has(this.shape.keyOf(doc));

  private write(key: Key, doc: Doc | undefined, undo: (() => void)[] | undefined): void {
    const old = this.touched.get(key);
    const seen = old ? old.seen : this.below().get(key);
    this.set(key, { seen, doc, deleted: !doc || old?.deleted === true, number: old?.doc ? old.number : ++this.writes });
    undo?.push(() => this.set(key, old));
  }

  private set(key: Key, touch: Touch | undefined): void {
    const known = this.known && this.derived();
    if (known?.growth !== undefined) known.growth -= Number(!!this.get(key));
    if (touch) this.touched.set(key, touch);
    else this.touched.delete(key);
    this.changes++;
    if (!known) return;
    const { below } = known;
    if (known.growth !== undefined) known.growth += Number(!!this.get(key));
    // The masks remember what they have stepped over.
    if (!touch && below.get(key)) known.masked = undefined;
    known.hidden?.set(key, below.rank(key), touch && below.get(key));
    if (this.written) this.ownLayer(below).set(key, touch?.doc ? this.rank(key) : 0, touch?.doc);
  }

  private derived(): Derived {
    const below = this.below();
    const { version } = below;
    if (this.known?.below !== below || this.known.version !== version) {
      this.known = { below, version };
      this.changes++;
    }
    return this.known;
  }

  private ownLayer(below: View): SparseLayer {
    const { numbering } = below;
    if (this.written?.below !== below || this.written.numbering !== numbering) {
      const layer = new SparseLayer();
      for (const [key, { doc }] of this.touched) if (doc) layer.set(key, this.rank(key), doc);
      this.written = { layer, below, numbering };
    }
    return this.written.layer;
  }
}
