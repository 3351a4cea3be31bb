import * as api from './stowdb.cjs';

declare const stowdb: typeof api.default;

type Keys = Pick<api.Options, 'pk' | 'hk' | 'ck' | 'mk'>;

declare namespace stowdb {
  export type StowError = api.StowError;
  export type ErrorCode = api.ErrorCode;
  export type WriteOutcome = api.WriteOutcome;
  export type Options = api.Options;
  export type DatabaseOptions = api.DatabaseOptions;
  export type Database<K extends Keys = Keys> = api.Database<K>;
  export type Collection<T extends object = api.AnyDocument, K = unknown> = api.Collection<T, K>;
  export type AsyncCollection<T extends object = api.AnyDocument, K = unknown> = api.AsyncCollection<T, K>;
  export type Transaction<T extends object = api.AnyDocument, K = unknown> = api.Transaction<T, K>;
  export type Stored<T extends object = api.AnyDocument, K = unknown> = api.Stored<T, K>;
  export type Query<T extends object = api.AnyDocument, K = unknown> = api.Query<T, K>;
  export type Update<T extends object = api.AnyDocument> = api.Update<T>;
  export type Sort<T = api.AnyDocument, K = unknown> = api.Sort<T, K>;
  export type FindOptions<T = api.AnyDocument, K = unknown> = api.FindOptions<T, K>;
  export type ChangeEvent<T extends object = api.AnyDocument, K = unknown> = api.ChangeEvent<T, K>;
  export type Index = api.Index;
  export type Stage = api.Stage;
  export type Expression = api.Expression;
  export type Accumulator = api.Accumulator;
  export type BulkOperation<T extends object = api.AnyDocument, K = unknown> = api.BulkOperation<T, K>;
  export type BulkResult = api.BulkResult;
  export type WriteError = api.WriteError;
  export type Migration = api.Migration;
  export type Status = api.Status;
  export type AnyDocument = api.AnyDocument;
}

export = stowdb;
