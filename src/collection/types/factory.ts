import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { AsyncCollection, Collection, Mode, Result, UntypedHandle } from './collection';
import type { AnyDocument } from './document';
import type { KeyOptions, Options } from './options';

type Made<Async, T extends object, K> = Async extends true ? Promise<AsyncCollection<T, K>> : Collection<T, K>;
type Rest<T, I = unknown> = Omit<Options, keyof KeyOptions | 'schema'> & { schema?: StandardSchemaV1<I, T> };
/** Notes what the schema takes, if that is more than it gives. */
type Taking<I, T> = unknown extends I ? unknown : [I] extends [T] ? unknown : { input: I };

/** The name that some options give to a key field, or else its usual one. */
type Named<S, N extends keyof KeyOptions, Usual> = S extends Record<N, infer Name extends string> ? Name : Usual;
type Renames = { pk: string } | { hk: string } | { ck: string } | { mk: string };
type Dates = { dates: readonly string[] };
type Thawed = { frozen: false };
type Counted = { ids: 'count' };
/** What a collection has from the options of its database. */
type Inherited<S, With> = (S extends Dates ? (With extends Dates ? unknown : Pick<S, 'dates'>) : unknown) &
  (S extends Thawed ? Thawed : unknown) &
  (S extends Counted ? Counted : unknown);
type Including<With, O> = unknown extends With ? [options?: O] : [options: O & With];
type Noted<With, Paths> = With extends Dates ? Omit<With, 'dates'> & { dates: readonly Paths[] } : With;

/** The calls whose options include `With`. `T` comes from the schema or the first type argument. `S` is a database's options. */
interface Calls<Async, With, S> {
  <
    T extends object = AnyDocument,
    PK extends string = Named<S, 'pk', 'id'>,
    HK extends string = Named<S, 'hk', 'hash'>,
    CK extends string = Named<S, 'ck', 'created'>,
    MK extends string = Named<S, 'mk', 'modified'>,
    I = unknown,
    Paths extends string = string,
  >(
    name: string,
    ...options: Including<With, Rest<T, I> & { pk?: PK; hk?: HK; ck?: CK; mk?: MK; dates?: readonly Paths[] }>
  ): Made<
    Async,
    T,
    Simplest<{ pk: PK; hk: HK; ck: CK; mk: MK }> & Taking<I, T> & Noted<With, Paths> & Inherited<S, With>
  >;
  /** TypeScript infers nothing once `T` is explicit, so name renamed fields too: `<User, { pk: '_id' }>`. */
  <T extends object, K extends KeyOptions = Required<KeyOptions>>(
    name: string,
    options: Rest<T> & With & KeyOptions & Renames & Partial<K>,
  ): Made<Async, T, K & With & Inherited<S, With>>;
  /** For an object of the type `Options`, which is taken to rename no field. */
  <T extends object>(
    name: string,
    ...options: Including<With, Rest<T> & KeyOptions>
  ): Made<Async, T, With & Inherited<S, With>>;
}

/** Names of fields that are given as `K`, and that the type of the options does not show. */
type Declared<Async> = <T extends object, K extends KeyOptions = Required<KeyOptions>>(
  name: string,
  options: Rest<T> & KeyOptions & Partial<K>,
) => Made<Async, T, K>;

/** With an explicit `T`, only an overload can tell which options a call has, so there is one for each mix of them. */
export interface Factory<Async, S = unknown>
  extends Calls<Async, Dates & Thawed & Counted, S>,
    Calls<Async, Dates & Thawed, S>,
    Calls<Async, Dates & Counted, S>,
    Calls<Async, Thawed & Counted, S>,
    Calls<Async, Dates, S>,
    Calls<Async, Thawed, S>,
    Calls<Async, Counted, S>,
    Calls<Async, unknown, S>,
    Declared<Async> {}

/** Lets a collection with the default names be a plain `Collection<T>`. */
type Simplest<K> = K extends { pk: 'id'; hk: 'hash'; ck: 'created'; mk: 'modified' } ? unknown : K;

/** The one step that the compiler cannot check: from documents of any shape to those that the caller declares. */
export function typed<M extends Mode>(
  open: (name: string, options?: Options) => Result<M, UntypedHandle<M>>,
): Factory<M extends 'async' ? true : false> {
  return open as never;
}

/** What a collection's own `transaction` gives to its function. */
type Txs<C extends readonly unknown[]> = {
  -readonly [I in keyof C]: C[I] extends { transaction(fn: (tx: infer Tx) => never): unknown } ? Tx : never;
};
type Deleted = { deletedCount: number };

export interface TransactionAcross {
  <const C extends readonly { deleteOne(query: never): Promise<Deleted> }[], R>(
    collections: C,
    fn: (...txs: Txs<C>) => R,
  ): Promise<Awaited<R>>;
  <const C extends readonly { deleteOne(query: never): Deleted; commit(): void }[], R>(
    collections: C,
    fn: (...txs: Txs<C>) => R extends PromiseLike<unknown> ? never : R,
  ): R;
}
