// biome-ignore lint/suspicious/noExplicitAny: the document of an untyped collection, as usable as JSON.parse's result
export type AnyDocument = Record<string, any>;

export type Id = string | number;

/** A value as it is stored: frozen, and with a `Date` as its text. */
export type Frozen<V> = 0 extends 1 & V
  ? V
  : V extends { toJSON(): infer J }
    ? J
    : V extends object
      ? { readonly [P in keyof V]: Frozen<V[P]> }
      : V;

/** The rest of those paths that go through a field. `''` is the field itself, and `string` any path. */
type Below<Paths, Field> = string extends Paths
  ? string
  : Paths extends Field
    ? ''
    : Paths extends `${Field & string}.${infer Rest}`
      ? Rest
      : never;

/** A value as it is read with `Date`s at some paths. If the compiler does not know which, each `Date` stays one. */
type Dated<V, Paths, Thawed> = 0 extends 1 & V
  ? V
  : V extends Date
    ? '' extends Paths
      ? Date
      : string
    : V extends string
      ? [string extends Paths ? never : Extract<Paths, ''>] extends [never]
        ? V
        : Date
      : V extends { toJSON(): infer J }
        ? J
        : V extends object
          ? Thawed extends true
            ? { -readonly [P in keyof V]: Dated<V[P], V extends readonly unknown[] ? Paths : Below<Paths, P>, Thawed> }
            : { readonly [P in keyof V]: Dated<V[P], V extends readonly unknown[] ? Paths : Below<Paths, P>, Thawed> }
          : V;

type DatePathsOf<K> = K extends { dates: readonly (infer Paths)[] } ? Paths : never;

/** A document's own fields, as they are read under the `dates` and `frozen` options. */
type Shown<T, K> = K extends { dates: unknown } | { frozen: false }
  ? Dated<T, DatePathsOf<K>, K extends { frozen: false } ? true : false>
  : Frozen<T>;

/** The name that key option `O` has under the options `K`; never if it is off or not known. */
type Name<K, O extends string, Default extends string> = K extends { [P in O]: infer N extends string }
  ? string extends N
    ? never
    : Exclude<N, ''>
  : Default;

export type KeyName<K> = Name<K, 'pk', 'id'>;
type StampName<K> = Name<K, 'hk', 'hash'> | Name<K, 'ck', 'created'> | Name<K, 'mk', 'modified'>;
type MadeId<K> = K extends { ids: 'count' } ? number : string;
type KeyType<T, P, K> = string extends keyof T ? Id : P extends keyof T ? NonNullable<T[P]> & Id : MadeId<K>;

export type Managed<T, K> = { readonly [P in KeyName<K>]: KeyType<T, P, K> } & {
  readonly [P in StampName<K>]: Dated<string, Below<DatePathsOf<K>, P>, false>;
};

/** A document's id. Without a key field that is known, there may be none. */
export type IdOf<K> = [KeyName<K>] extends [never] ? Id | undefined : Id;

/** A document of type `T` as it is read. `K` holds the options that bear on that, such as `pk` and `dates`. */
export type Stored<T extends object = AnyDocument, K = unknown> = Shown<T, K> & Managed<T, K>;

/** A value as it may be written: as declared, or as it was read. */
export type Given<V> = V | Frozen<V> | Dated<V, string, false>;

type Optional<T, Names> = { [P in keyof T as P extends Names ? never : P]: Given<T[P]> } & {
  [P in keyof T as P extends Names ? P : never]?: Given<T[P]>;
};

/** What a schema takes, if that differs from the `T` that it gives. `K` carries it. */
export type Taken<K> = K extends { input: infer I extends object } ? I : never;

type Written<T, K> = T extends unknown ? Optional<T, KeyName<K> | StampName<K>> & Partial<Managed<T, K>> : never;

/** A document as it is written: the id, hash and timestamps may be left out. */
export type Input<T, K> = Written<T | Taken<K>, K>;

type TimeName<K> = Name<K, 'ck', 'created'> | Name<K, 'mk', 'modified'>;

/** A document as a query sees it: its timestamps can be compared with a `Date`. */
export type Queried<T, K> = T extends unknown
  ? string extends keyof T
    ? T
    : Omit<T & Managed<T, K>, TimeName<K>> & { readonly [P in TimeName<K>]: string | Date }
  : never;
