import { transactionAcross } from './collection/handle/across';
import { openAsync, openSync } from './collection/handle/registry';
import { type Factory, type TransactionAcross, typed } from './collection/types/factory';
import type { OpenDatabase } from './database/types';
import { StowError } from './errors';

export type { AsyncCollection, ChangeEvent, Collection, Status, Transaction } from './collection/types/collection';
export type { AnyDocument, Stored } from './collection/types/document';
export type { Accumulator, Expression } from './collection/types/expression';
export type { Index, Migration, Options } from './collection/types/options';
export type { Stage } from './collection/types/pipeline';
export type { BulkOperation, FindOptions, Query, Sort, Update } from './collection/types/query';
export type { Database, DatabaseOptions } from './database/types';
export type { BulkResult, ErrorCode, WriteError, WriteOutcome } from './errors';
export { StowError };

/** Gives the collection of that name. Its writes return promises and share flushes. */
export const open: Factory<true> = typed<'async'>(openAsync);

/**
 * Runs `fn` once, alone among all writers of the collections, with a `tx` for each. All that it wrote is saved, or
 * nothing. The collections must be all sync or all async, and in one folder or database.
 */
export const transaction = transactionAcross as TransactionAcross;

/** Opens a folder or a PostgreSQL database as one thing, which gives its collections and is backed up as a whole. */
export const database = (async (options) =>
  (await import('./database/database')).openDatabase(options)) as OpenDatabase;

/** Gives the collection of that name. Its writes are saved when they return. */
const stowdb: Factory<false> & {
  open: typeof open;
  database: typeof database;
  transaction: typeof transaction;
  StowError: typeof StowError;
} = Object.assign(typed<'sync'>(openSync), { open, database, transaction, StowError });

// For code that was compiled from `import stowdb from 'stowdb'` without interop helpers.
Object.defineProperty(stowdb, 'default', { value: stowdb });

export default stowdb;
