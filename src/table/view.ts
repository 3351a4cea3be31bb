import type { Doc } from '../document/json';
import type { Key, KeyFields, Shape } from '../document/shape';
import type { Selector } from '../query/selector';
import type { Order } from '../query/sort';
import type { IndexSpec } from './index-spec';
import type { Layer, Mask } from './layer';
import type { Sequence } from './sequence';
import type { Table } from './table';

export type { IndexSpec };

/** What is stored with a collection besides its documents. */
export interface Meta {
  readonly fields: KeyFields;
  readonly indexes: readonly IndexSpec[];
  /** How many the documents have had. Left out if none. */
  readonly migrations?: number;
  /**
   * Set if they may have had more, until a change says how many. It is stored apart from the rest, where a version
   * that does not know it passes over it.
   */
  readonly unsure?: true;
  /** Left out if ids are random. */
  readonly sequence?: Sequence;
}

/** A whole collection. */
export interface Contents {
  readonly meta: Meta;
  readonly docs: readonly Doc[];
}

/** A step from one state to the next, applied in this order. A put replaces in place, or else goes last. */
export interface Change {
  readonly indexes?: readonly IndexSpec[];
  readonly migrations?: number;
  readonly sequence?: Sequence;
  readonly del?: readonly Key[];
  readonly put?: readonly Doc[];
}

/** What some changes set besides documents. */
export function settingsIn(changes: readonly Change[]): Pick<Change, 'indexes' | 'migrations' | 'sequence'> {
  const { indexes } = changes.findLast((change) => change.indexes) ?? {};
  const { migrations } = changes.findLast((change) => change.migrations !== undefined) ?? {};
  const { sequence } = changes.findLast((change) => change.sequence) ?? {};
  return {
    ...(indexes && { indexes }),
    ...(migrations !== undefined && { migrations }),
    ...(sequence && { sequence }),
  };
}

export function isEmptyChange({ indexes, migrations, sequence, del, put }: Change): boolean {
  return !indexes && migrations === undefined && !sequence && !del?.length && !put?.length;
}

/** How a search was carried out; filled in for `explain`. */
export interface Trace {
  /** How the documents were found: by testing each in turn, by their key, or through an index. */
  strategy: 'scan' | 'key' | 'index';
  /** The fields of that index. For an `$or`, those of all that were used. */
  index: readonly string[] | null;
  /** How many documents were looked at. */
  examined: number;
}

/** A readable state of a collection: the saved one, or that with unsaved changes on top. */
export interface View {
  readonly shape: Shape;
  readonly indexes: readonly IndexSpec[];
  readonly sequence: Sequence | undefined;
  readonly size: number;
  /** The lowest first. */
  readonly layers: readonly { layer: Layer; mask: Mask | undefined }[];
  /** The saved state under it, and a way to every key at which it may differ from that. */
  readonly overlay: { table: Table; touched(): Key[] };
  /** Differs after any change. */
  readonly version: number;
  /** Differs once documents have been given other slots. */
  readonly numbering: object;
  /** How many drafts it is made of. */
  readonly level: number;
  get(key: Key): Doc | undefined;
  /** The slot of a document that is present. */
  rank(key: Key): number;
  /** A new array of every document, in insertion order. */
  all(): Doc[];
  /** A new array of up to `limit` matches after the first `skip`, in `order` or else in insertion order. */
  select(selector: Selector, limit?: number, order?: Order, trace?: Trace, skip?: number): Doc[];
  count(selector: Selector): number;
}
