import { type Doc, isArray, type Json } from '../document/json';
import { compare, type Value } from '../query/compare';
import { isPosition, type Pairing, type Path, plainAt, valuesAt } from '../query/path';
import { SortedList } from '../query/sorted-list';
import type { IndexRules } from './index-spec';

/** One value for each field of an index. */
export type Entry = readonly Value[];
/** An entry as it is kept: for an index on one field, the value itself. */
type Packed = Value | Entry;

/** Parallel arrays multiply: a document with more combinations than this is not entered, but always tested. */
const MAX_COMBINATIONS = 10_000;

/** Every combination of one value from each column; undefined if several columns make too many. */
export function combine(columns: readonly (readonly Value[])[]): Entry[] | undefined {
  if (columns.length === 1) return (columns[0] as Value[]).map((value) => [value]);
  let entries: Entry[] = [[]];
  for (const values of columns) {
    if (entries.length > 1 && values.length > 1 && entries.length * values.length > MAX_COMBINATIONS) return undefined;
    const longer: Entry[] = [];
    for (const entry of entries) for (const value of values) longer.push(entry.concat([value]));
    entries = longer;
  }
  return entries;
}

export function entriesOf(doc: Json, paths: readonly Path[]): Entry[] | undefined {
  return combine(paths.map((path) => valuesAt(doc, path)));
}

/** One index: its entries in order, each with the slot of its document. Equal entries are in insertion order. */
export class FieldIndex {
  readonly list: SortedList<Packed>;
  /** Slots of documents with too many combinations. */
  overflow = new Set<number>();
  /** It has the documents of the slots below this, and so is complete at Infinity. */
  reach = 0;
  private withArrays = 0;
  private withPairs = 0;
  private readonly single: Path | undefined;
  private readonly partsOf: Pairing | undefined;

  constructor(readonly rules: IndexRules) {
    const { paths, collation } = rules;
    const text = collation.compare;
    this.single = paths.length === 1 ? paths[0] : undefined;
    // An item that is taken out of its array has lost its position.
    this.partsOf = paths.some((path) => path.slice(1).some(isPosition)) ? undefined : rules.partsOf;
    this.list = new SortedList<Packed>(
      this.single ? (a, b) => compare(a as Value, b as Value, text) : (a, b) => this.compareTo(a, b as Entry),
    );
  }

  /** Whether any document has an array on the way to a field. It can then have several entries. */
  get multikey(): boolean {
    return this.withArrays > 0;
  }

  /** Whether any document has an entry for each item of an array, and not for each combination of its items' fields. */
  get paired(): boolean {
    return this.withPairs > 0;
  }

  replace(slot: number, before: Doc | undefined, after: Doc | undefined): void {
    if (slot >= this.reach || (before && after && this.rules.agree(before, after))) return;
    if (before) this.change('delete', slot, before);
    if (after) this.change('add', slot, after);
  }

  /** Enters the next document while the index is being built. */
  extend(slot: number, doc: Doc | undefined): void {
    this.reach = slot + 1;
    if (doc) this.change('add', slot, doc);
  }

  /** `numbers` has the new slot for each old one, or for a hole that of the next document. */
  renumber(numbers: ArrayLike<number>): void {
    this.list.renumber(numbers);
    this.overflow = new Set([...this.overflow].map((slot) => numbers[slot] as number));
    this.reach = numbers[this.reach] ?? Infinity;
  }

  /** The position of the first entry that begins with `start` or comes later. */
  first(start: Entry): number {
    return this.list.search((key) => this.compareTo(key, start) < 0);
  }

  /** The position after the last entry that begins with `start`. */
  after(start: Entry): number {
    return this.list.search((key) => this.compareTo(key, start) <= 0);
  }

  /** The first `fields` values of the entry at a position. */
  entryAt(position: number, fields: number): Entry {
    const key = this.list.keyAt(position);
    return this.single ? [key as Value] : (key as Entry).slice(0, fields);
  }

  /** Where the entries that agree with the one at `position` in their first `fields` begin, or with `step` 1 end. */
  edgeOfRun(position: number, fields: number, step: 1 | -1): number {
    const [entry, next] = [this.entryAt(position, fields), position + step];
    // In a selective index, the neighbour is already another.
    if (next < 0 || next >= this.list.size || this.compareTo(this.list.keyAt(next), entry) !== 0) {
      return Math.max(position, next);
    }
    return step > 0 ? this.after(entry) : this.first(entry);
  }

  /** The slots of the documents that may have an entry. */
  holders(entry: Entry): number[] {
    return [...this.overflow, ...this.list.slotsWith(this.single ? entry[0] : entry)];
  }

  private compareTo(key: Packed, start: Entry): number {
    const text = this.rules.collation.compare;
    if (this.single) return start.length > 0 ? compare(key as Value, start[0], text) : 0;
    for (let i = 0; i < start.length; i++) {
      const order = compare((key as Entry)[i], start[i], text);
      if (order) return order;
    }
    return 0;
  }

  private change(how: 'add' | 'delete', slot: number, doc: Doc): void {
    const { list, single, rules } = this;
    if (rules.filter && !rules.filter.test(doc)) return;
    if (rules.derive) {
      const derived = rules.derive(doc);
      if (derived !== undefined) list[how](derived, slot);
      return;
    }
    const plain = single ? plainAt(doc, single) : rules.paths.map((path) => plainAt(doc, path));
    if (!(single ? isArray(plain) : (plain as Entry).some(isArray))) {
      if (how === 'add') list.add(plain, slot);
      else list.delete(plain, slot);
      return;
    }
    this.withArrays += how === 'add' ? 1 : -1;
    const split = this.partsOf ? this.partsOf(doc) : [doc];
    const parts = split?.length === 1 ? [doc] : (split ?? []);
    if (parts.length > 1) this.withPairs += how === 'add' ? 1 : -1;
    const all = parts.map((part) => entriesOf(part, rules.paths));
    if (!split || all.includes(undefined)) this.overflow[how](slot);
    else for (const entries of all) for (const entry of entries ?? []) list[how](single ? entry[0] : entry, slot);
  }
}
