import type { Schedule } from '../../backup/schedule/worker';
import type {
  BackupDetails,
  BackupInfo,
  BackupProgress,
  BackupResult,
  RestoreOptions,
  RestoreResult,
} from '../../backup/settings';
import type { BulkResult, Warning } from '../../errors';
import type { LockOwner } from '../../storage/storage';
import type { IndexInfo } from '../../table/index-writes';
import type { Explanation } from '../../table/reads';
import type { AnyDocument, Given, Id, IdOf, Input, Managed, Queried, Stored, Taken } from './document';
import type { IndexFields, IndexOptions, KeyOptions } from './options';
import type { Stage, Storing } from './pipeline';
import type { Projected } from './projection';
import type {
  At,
  BulkOperation,
  Changes,
  Distinct,
  Field,
  FindOptions,
  Projection,
  Projects,
  Query,
  QueryOptions,
  Returns,
  Sorting,
  UpdateOptions,
  Upserts,
} from './query';

export type Mode = 'sync' | 'async';
export type Result<M extends Mode, R> = { sync: R; async: Promise<R> }[M];
type Some<T> = T extends unknown ? { [P in keyof T]?: Given<T[P]> } : never;
type Fields<T, K> = Some<Queried<T, K>>;

/** A function, or fields that must each equal the document's. Never read as operators or paths. */
type Predicate<T extends object, K> =
  ((doc: Stored<T, K>) => unknown) | (string extends keyof T ? Record<string, unknown> : Fields<T, K>);

export interface UpdateResult {
  matchedCount: number;
  modifiedCount: number;
  upsertedId: Id | undefined;
  /** 1 if an upsert inserted a document, and 0 if not. It is not enumerable. */
  readonly upsertedCount: number;
}

/** What `status()` found. */
export interface Status {
  /** Whether the handle could catch up with its storage just now. */
  reachable: boolean;
  /** Why not. */
  error: Warning | undefined;
  /** When the handle last had everything that was saved. */
  caughtUp: Date | undefined;
  /** The newest backup by any process, of the collection or of its whole database. With increments, `time` is that of the newest. */
  lastBackup: { key: string; time: Date } | undefined;
}

interface Ordered {
  /** By default, one write that fails stops them all. With `false`, the others are saved, and the error lists the rest. */
  ordered?: boolean;
}

type Deleted = { deletedCount: number };
type UpdatingOne<T, K> = UpdateOptions & Sorting<T, K>;
type Replacing<T, K> = Upserts & Sorting<T, K>;

interface Add<T extends object, K, M extends Mode> {
  (docs: readonly Input<T, K>[]): Result<M, Stored<T, K>[]>;
  (doc: Input<T, K>, ...more: Input<T, K>[]): Result<M, [Stored<T, K>, ...Stored<T, K>[]]>;
  (...docs: Input<T, K>[]): Result<M, Stored<T, K>[]>;
}

interface Documents<T extends object, K, M extends Mode> extends Iterable<Stored<T, K>> {
  /** The number of documents. */
  readonly size: number;
  /** Every document, in insertion order. */
  all(): Stored<T, K>[];
  /** The documents that a function accepts, or whose fields equal those given. */
  where(predicate?: Predicate<T, K>): Stored<T, K>[];
  /** The document with that id. */
  get(id: Id): Stored<T, K> | undefined;
  /** Also sets the id, hash and timestamps on the objects given, unless they are frozen. */
  add: Add<T, K, M>;
  /** The same as `add`. */
  append: Add<T, K, M>;
  /** The same as `add`. */
  create: Add<T, K, M>;
  /** A shallow merge. Gives the number of documents changed. */
  update(predicate: Predicate<T, K>, values: Some<(T | Taken<K>) & Managed<T, K>>): Result<M, number>;
  /** Gives the number of documents removed. */
  delete(predicate: Predicate<T, K>): Result<M, number>;
  /** Not saved until `commit()` or the next saved write. */
  empty(): Result<M, void>;

  /** The documents that match a MongoDB query, in insertion order unless sorted. */
  find<const P extends Projection<T, K> | undefined = undefined>(
    query?: Query<T, K>,
    options?: FindOptions<T, K> & Projects<T, K, P>,
  ): Projected<T, K, P>[];
  /** The first match. */
  findOne<const P extends Projection<T, K> | undefined = undefined>(
    query?: Query<T, K>,
    options?: FindOptions<T, K> & Projects<T, K, P>,
  ): Projected<T, K, P> | undefined;
  /** How many documents `find` would give. */
  count(query?: Query<T, K>, options?: FindOptions<T, K>): number;
  /** The same as `count`. */
  countDocuments(query?: Query<T, K>, options?: FindOptions<T, K>): number;
  /** The same as `size`, which is exact. */
  estimatedDocumentCount(): number;
  /** Each value of a field once, in order of first appearance. An array counts as its items. */
  distinct<P extends Field<T, K>>(
    field: P,
    query?: Query<T, K>,
    options?: QueryOptions,
  ): Distinct<At<Stored<T, K>, P>>[];
  /** Runs a MongoDB pipeline. Give the type of its results as `R`. */
  aggregate<R extends object = AnyDocument>(pipeline: readonly Stage[], options?: QueryOptions): R[];
  /** Runs a pipeline that ends in `$out` or `$merge`. It is one write of that collection, and gives an empty array. */
  aggregate<Done>(pipeline: Storing<Done>, options?: QueryOptions): Done extends Promise<void> ? Promise<[]> : [];
  // An argument of type `any` gets the first signature and `ReturnType` the last, and both have to be the one that reads.
  aggregate<R extends object = AnyDocument>(pipeline: readonly Stage[], options?: QueryOptions): R[];
  /** Runs a query or a pipeline, and says how its documents were found. */
  explain(
    query?: Query<T, K> | readonly Stage[] | Storing<unknown>,
    options?: FindOptions<T, K> & { projection?: Projection<T, K> },
  ): Explanation;
  /** Gives the document as it was stored. */
  insertOne(doc: Input<T, K>): Result<M, Stored<T, K>>;
  /** Gives the documents as they were stored. */
  insertMany(docs: readonly Input<T, K>[], options?: Ordered): Result<M, Stored<T, K>[]>;
  /** Changes the first match, by operators such as `$set` or by a pipeline. */
  updateOne(query: Query<T, K>, update: Changes<T, K>, options?: UpdatingOne<T, K>): Result<M, UpdateResult>;
  /** Changes every match, or none if that fails for one. */
  updateMany(query: Query<T, K>, update: Changes<T, K>, options?: UpdateOptions): Result<M, UpdateResult>;
  /** Gives the first match other content. It keeps its id and its place. */
  replaceOne(query: Query<T, K>, doc: Input<T, K>, options?: Replacing<T, K>): Result<M, UpdateResult>;
  /** Like `updateOne`, and gives the document: by default, as it is afterwards. */
  findOneAndUpdate<const P extends Projection<T, K> | undefined = undefined>(
    query: Query<T, K>,
    update: Changes<T, K>,
    options?: UpdatingOne<T, K> & Returns & Projects<T, K, P>,
  ): Result<M, Projected<T, K, P> | undefined>;
  /** Like `replaceOne`, and gives the document: by default, as it is afterwards. */
  findOneAndReplace<const P extends Projection<T, K> | undefined = undefined>(
    query: Query<T, K>,
    doc: Input<T, K>,
    options?: Replacing<T, K> & Returns & Projects<T, K, P>,
  ): Result<M, Projected<T, K, P> | undefined>;
  /** Removes the first match, and gives it. */
  findOneAndDelete<const P extends Projection<T, K> | undefined = undefined>(
    query: Query<T, K>,
    options?: Sorting<T, K> & Projects<T, K, P>,
  ): Result<M, Projected<T, K, P> | undefined>;
  /** Removes the first match. */
  deleteOne(query: Query<T, K>, options?: QueryOptions): Result<M, Deleted>;
  /** Removes every match. */
  deleteMany(query: Query<T, K>, options?: QueryOptions): Result<M, Deleted>;
  /** Makes several writes, in order, as one commit. */
  bulkWrite(
    operations: readonly BulkOperation<T, K>[],
    options?: Ordered & Pick<QueryOptions, 'let' | 'comment'>,
  ): Result<M, BulkResult>;

  /** Adds an index for all processes, unless it is there already, and gives its name. */
  createIndex(fields: IndexFields, options?: IndexOptions): Result<M, string>;
  /** Removes an index, by its name or its fields. */
  dropIndex(which: IndexFields): Result<M, void>;
  /** The indexes, with that of the key field first. */
  listIndexes(): IndexInfo[];
}

/** Its writes return at once, on both kinds of collection: they are saved together when the transaction ends. */
export interface Transaction<T extends object = AnyDocument, K = unknown> extends Documents<T, K, 'sync'> {
  transaction<R>(fn: (tx: Transaction<T, K>) => R): R;
}

/** What a `change` listener gets. */
export type ChangeEvent<T extends object = AnyDocument, K = unknown> = ChangeOf<Stored<T, K>, IdOf<K>>;

type ChangeOf<Doc, Key> = { id: Key; local: boolean } & (
  | { type: 'insert'; doc: Doc; previous: undefined }
  | { type: 'update'; doc: Doc; previous: Doc }
  | { type: 'delete'; doc: undefined; previous: Doc }
);

interface Events<Change> {
  change: Change;
  warning: Warning;
  backup: BackupResult;
  progress: BackupProgress;
}

/** The type of a well-known symbol, in projects whose libraries declare it. */
export type Known<Name extends string> = SymbolConstructor extends Record<Name, infer S extends symbol> ? S : never;

interface Handle<T extends object, K, M extends Mode> extends Documents<T, K, M> {
  readonly name: string;
  readonly dataType: string;
  readonly filepath: string;
  /** Saves pending changes and brings `filepath` up to date. */
  commit(): Result<M, void>;
  sync(): Result<M, void>;
  /** Drops pending changes and catches up. */
  reload(): Result<M, void>;
  /** Catches up with everything saved so far, and keeps pending changes. */
  refresh(): Result<M, void>;
  close(): Result<M, void>;
  drop(): Result<M, void>;
  /**
   * Gives the id, hash or timestamp fields other names, in every document and index, as one step for all processes.
   * It does nothing if they have those names already. For the new types, ask for the collection again.
   */
  renameFields(names: KeyOptions): Result<M, void>;
  /** The names of the id, hash and timestamp fields, as the collection has them now. `''` is one that is turned off. */
  managedFields(): Required<KeyOptions>;
  /** Who holds the lock, if anyone does. */
  lockOwner(): LockOwner | undefined;
  /** Looks at the storage, for a readiness check. It never throws, and answers within two seconds. */
  status(): Result<M, Status>;
  on<E extends keyof Events<unknown>>(name: E, listener: (event: Events<ChangeEvent<T, K>>[E]) => unknown): this;
  off<E extends keyof Events<unknown>>(name: E, listener: (event: Events<ChangeEvent<T, K>>[E]) => unknown): this;
  /** Makes a full backup now, unless the newest already holds this state. */
  s3(): Promise<BackupResult>;
  /** Backs up on `backupSchedule`, and at each `backupEvery`, until stopped. It keeps the process alive. */
  scheduleS3(): Schedule;
  /** The full backups, newest first. `details` costs a request for each. */
  backups(options: { details: true }): Promise<BackupDetails[]>;
  backups(options?: { details?: boolean }): Promise<BackupInfo[]>;
  /** Replaces the collection with a backup: by default the newest state that it backed up itself. */
  restore(which?: RestoreOptions): Promise<RestoreResult>;
}

/** A collection whose writes are saved when they return. */
export interface Collection<T extends object = AnyDocument, K = unknown>
  extends Handle<T, K, 'sync'>,
    Record<Known<'dispose'>, () => void> {
  transaction<R>(fn: (tx: Transaction<T, K>) => R extends PromiseLike<unknown> ? never : R): R;
}

/** A collection whose writes return promises and share flushes. */
export interface AsyncCollection<T extends object = AnyDocument, K = unknown>
  extends Handle<T, K, 'async'>,
    Record<Known<'asyncDispose'>, () => Promise<void>> {
  transaction<R>(fn: (tx: Transaction<T, K>) => R): Promise<Awaited<R>>;
}

/** The library's own view: any fields, and none that are known to be managed. The code is checked against these. */
type NoKeys = Required<KeyOptions>;
export type UntypedDocuments<M extends Mode> = Documents<AnyDocument, NoKeys, M>;
export type UntypedTransaction = Transaction<AnyDocument, NoKeys>;
export interface UntypedHandle<M extends Mode> extends Handle<AnyDocument, NoKeys, M> {
  transaction<R>(fn: (tx: UntypedTransaction) => R): Result<M, { sync: R; async: Awaited<R> }[M]>;
}
