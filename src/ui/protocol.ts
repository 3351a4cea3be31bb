/** What the page, the server and the reader say to each other. Each request is `POST /api/<name>`, in JSON. */

export type Json = null | boolean | number | string | readonly Json[] | Doc;
export interface Doc {
  readonly [field: string]: Json;
}

/** A document's id. In a collection that has none, it is a digest of the document. */
export type Key = string | number;

export type Kind = 'text' | 'number' | 'boolean' | 'time' | 'null' | 'array' | 'object';

/** Why a request failed. `code` is a `StowError`'s, or one of the server's own. */
export interface Problem {
  code: string;
  message: string;
}

export interface IndexSummary {
  name: string;
  key: Record<string, 1 | -1 | 'text'>;
  unique: boolean;
  expireAfterSeconds?: number;
  partialFilterExpression?: Doc;
  collation?: { locale: string };
}

export type Summary = { name: string } & (
  | { state: 'loading' }
  | { state: 'failed'; problem: Problem }
  | {
      state: 'ready';
      count: number;
      /** Of the documents, as JSON. */
      bytes: number;
      /** Another one whenever a document has changed. */
      revision: string;
      managed: { pk: string; hk: string; ck: string; mk: string };
      indexes: IndexSummary[];
      /** The newest, as when the file has been damaged since it was read. */
      warning: string | undefined;
    }
);

export interface Catalog {
  collections: Summary[];
  /** Set while the list cannot be brought up to date. */
  problem?: Problem;
}

/** Each line of `/api/live`. */
export interface Live extends Catalog {
  place: string;
  readOnly: boolean;
  bucket: string | undefined;
}

/** Which documents are meant. With none of the first three, it is all of them. */
export interface Search {
  filter?: Doc;
  words?: string;
  pipeline?: Doc[];
  sort?: Record<string, 1 | -1>;
  /** A pipeline's results are used again until the data changes, or this does. */
  run?: string;
}

/** The beginning of a value. */
export interface Cell {
  kind: Kind;
  text: string;
}

export interface Page {
  total: number;
  columns: string[];
  /** How many more fields there are than columns. */
  moreColumns: number;
  /** A pipeline's results have no key. A missing field has no cell. */
  rows: { key?: Key; cells: (Cell | null)[] }[];
  ms: number;
  plan: { strategy: 'scan' | 'key' | 'index'; index: readonly string[] | null };
}

export interface Version {
  key: Key;
  version: string;
}

export interface Bins {
  /** One more than there are counts. Times are in milliseconds. */
  edges: number[];
  counts: number[];
}

export interface Profile {
  documents: number;
  missing: number;
  kinds: [Kind, number][];
  distinct: number;
  commonest: [Cell, number][];
  histogram: Bins | undefined;
  timeline: Bins | undefined;
}

export interface Series {
  total: number;
  /** `at` is where the point is on a scale of numbers or times, if it is either. */
  points: { label: Cell; at: number | null; value: number | null }[];
}

export interface Checked {
  ok: boolean;
  count: number | undefined;
  problems: string[];
  notes: string[];
  lockOwner: { pid: number; host: string; since: string } | undefined;
}

export interface Backup {
  of: 'database' | 'collection';
  key: string;
  time: string;
  bytes: number;
  count: number | undefined;
  own: boolean;
}

export const PAGE_SIZE = 50;

/** What the reader does. None of it changes anything, so any of it can be stopped or begun again. */
export interface Reads {
  page(input: { search: Search; skip: number }): Page;
  /** `doc` is left out if the document still has the `known` version. */
  document(input: { key: Key; known?: string }): (Version & { doc?: Doc }) | null;
  /** One whole result of a pipeline. */
  result(input: { search: Search; at: number }): Doc | null;
  fields(input: object): { path: string; kind: Kind }[];
  profile(input: { search: Search; field: string }): Profile;
  series(input: { search: Search; x: string; y: string }): Series;
  /** The answer is the file itself. */
  export(input: { search: Search; to: 'json' | 'csv' }): Uint8Array[];
  check(input: object): Checked;
  /** `newest` is the time of the last increment, or else of the last full backup. */
  backups(input: object): { backups: Backup[]; newest: string | undefined };
  /** The version of each match. Only the server asks for this. */
  versions(input: { search: Search }): { count: number; versions: Map<Key, string> };
}

/** What the server does itself, unless it is read-only. One that names a version fails with `CHANGED` if that is old. */
export interface Writes {
  insert(input: { doc: Doc }): Version;
  replace(input: Version & { doc: Doc }): Version;
  remove(input: Version): null;
  /** Notes which documents match, for `removeCounted`. */
  count(input: { search: Search }): { count: number; ticket: string };
  /** Deletes those that were counted and have not changed since. */
  removeCounted(input: { ticket: string }): { removed: number };
  createIndex(input: { fields: IndexSummary['key']; unique: boolean }): string;
  dropIndex(input: { index: string }): null;
}

export type Calls = Reads & Writes;
export type Input<N extends keyof Calls> = Parameters<Calls[N]>[0] & { collection: string };
export type Output<N extends keyof Calls> = ReturnType<Calls[N]>;
