import type { Doc } from '../document/json';
import type { Key, KeyFields, Shape } from '../document/shape';
import type { Value } from '../query/compare';
import type { Selector } from '../query/selector';
import type { Order } from '../query/sort';

export interface IndexSpec {
  readonly fields: readonly string[];
  readonly unique: boolean;
}

/** What is stored with a collection besides its documents. */
export interface Meta {
  readonly fields: KeyFields;
  readonly indexes: readonly IndexSpec[];
}

/** A whole collection. */
export interface Contents {
  readonly meta: Meta;
  readonly docs: readonly Doc[];
}

/** A step from one state to the next, applied in this order. A put replaces in place, or else goes last. */
export interface Change {
  readonly indexes?: readonly IndexSpec[];
  readonly del?: readonly Key[];
  readonly put?: readonly Doc[];
}

export function isEmptyChange({ indexes, del, put }: Change): boolean {
  return !indexes && !del?.length && !put?.length;
}

/** How a search was carried out; filled in for `explain`. */
export interface Trace {
  strategy: 'scan' | 'key' | 'index';
  index: readonly string[] | null;
}

/** A readable state of a collection: the saved one, or that with unsaved changes on top. */
export interface View {
  readonly shape: Shape;
  readonly indexes: readonly IndexSpec[];
  readonly size: number;
  /** More than any rank. */
  readonly end: number;
  get(key: Key): Doc | undefined;
  /** A number that orders a present document among the others. */
  rank(key: Key): number;
  /** A new array of every document, in insertion order. */
  all(): Doc[];
  /** Matches in insertion order. Those that cannot be among the first `want` in `order` may be left out. */
  select(selector: Selector, want?: number, order?: Order['lead'], trace?: Trace): Doc[];
  /** The documents that may have an entry of an index. */
  lookup(index: IndexSpec, entry: readonly Value[]): Doc[];
}
