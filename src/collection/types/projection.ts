import type { KeyName, Stored } from './document';
import type { IsLoose } from './query';

/** The type of a document under a projection. */

/** The paths of a projection whose value is one of `Values`. */
type Named<P, Values> = {
  [F in keyof P & string]: P[F] extends Values ? (F extends `${infer List}.$` ? List : F) : never;
}[keyof P & string];

type Head<Paths> = Paths extends `${infer First}.${string}` ? First : Paths;
type Below<Paths, Field> = Paths extends `${Field & string}.${infer Rest}` ? Rest : never;

type Only<V, Paths> = V extends readonly (infer E)[]
  ? readonly Only<E, Paths>[]
  : V extends object
    ? { [F in keyof V as F extends Head<Paths> ? F : never]: F extends Paths ? V[F] : Only<V[F], Below<Paths, F>> }
    : undefined;

type Without<V, Paths> = V extends readonly (infer E)[]
  ? readonly Without<E, Paths>[]
  : V extends object
    ? { [F in keyof V as F extends Paths ? never : F]: F extends Head<Paths> ? Without<V[F], Below<Paths, F>> : V[F] }
    : V;

type Off<P> = Named<P, 0 | false>;
type On<P> = Named<P, 1 | true>;
/** Such a field is missing if no item matches. */
type Matched<P> = Named<P, { $elemMatch: unknown }>;
type Keeps<P, Key> = [Exclude<On<P>, Key>] extends [never]
  ? [Exclude<Off<P>, Key>] extends [never]
    ? [On<P> | Matched<P>] extends [never]
      ? false
      : true
    : false
  : true;
type Maybe<V, Fields> = [Fields] extends [never] ? V : Without<V, Fields> & Partial<Only<V, Fields>>;
/** Whether the compiler knows what each field of the projection is set to. */
type IsKnown<P> = keyof P extends Off<P> | Named<P, object> | On<P> | `${On<P>}.$` ? true : false;

type Scores<P> = Named<P, { $meta: unknown }>;

export type Projected<T extends object, K, P> = [P] extends [undefined]
  ? Stored<T, K>
  : [IsLoose<T>, IsKnown<P>] extends [false, true]
    ? [Scores<P>] extends [never]
      ? Chosen<T, K, P>
      : Chosen<T, K, Omit<P, Scores<P>>> & { readonly [F in Scores<P>]: number }
    : Partial<Stored<T, K>>;

type Chosen<T extends object, K, P> = Maybe<
  Keeps<P, KeyName<K>> extends true
    ? Only<Stored<T, K>, On<P> | Named<P, object> | Exclude<KeyName<K>, Off<P>>>
    : Without<Stored<T, K>, Off<P>>,
  Matched<P>
>;
