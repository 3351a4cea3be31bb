import type { CollationSpec } from '../../query/collation';
import type { AnyDocument, Frozen, Given, Input, Managed, Queried, Taken } from './document';
import type { TextScore } from './expression';
import type { Reshaping } from './pipeline';

type Leaf = string | number | boolean | null | undefined | { toJSON(): unknown };
type Item<V> = V extends readonly (infer E)[] ? E : never;
export type IsLoose<T> = string extends keyof T ? true : false;

/** What can stand for items of an array in the path of an update. */
type Positional = `${number}` | '$' | `$[${string}]`;

/** Dotted paths into `T`. Below five levels, anything goes. */
export type Path<T, Position extends string = `${number}`, Depth extends 0[] = []> = unknown extends T
  ? string
  : T extends Leaf
    ? never
    : Depth['length'] extends 5
      ? string
      : T extends readonly (infer E)[]
        ? Position | `${Position}.${Path<E, Position, [...Depth, 0]>}` | Path<E, Position, [...Depth, 0]>
        : { [P in keyof T & string]: P | `${P}.${Path<T[P], Position, [...Depth, 0]>}` }[keyof T & string];

type Step<T, P> = T extends readonly (infer E)[]
  ? P extends Positional
    ? E
    : Step<E, P>
  : P extends keyof T
    ? T[P]
    : never;

type Found<T, P> = unknown extends T
  ? T
  : P extends `${infer Head}.${infer Rest}`
    ? Found<Step<T, Head>, Rest>
    : Step<T, P>;

/** The type of the value at a path. */
export type At<T, P> = [Found<T, P>] extends [never] ? unknown : Found<T, P>;

/** A condition on an array may name the array or one of its items. */
type Operand<V> = Given<V> | Given<Item<V>> | null;
type Pattern<V> = [Extract<Frozen<V | Item<V>>, string>] extends [never]
  ? unknown extends V
    ? RegExp
    : never
  : RegExp;
type TypeName = 'double' | 'int' | 'number' | 'string' | 'object' | 'array' | 'bool' | 'null' | number;
type ItemCondition<E> = Operators<E> | (E extends Leaf ? never : Filter<E>);

interface Operators<V> {
  $eq?: Operand<V>;
  $ne?: Operand<V>;
  $gt?: Operand<V>;
  $gte?: Operand<V>;
  $lt?: Operand<V>;
  $lte?: Operand<V>;
  $in?: readonly (Operand<V> | Pattern<V>)[];
  $nin?: readonly (Operand<V> | Pattern<V>)[];
  $exists?: boolean;
  $type?: TypeName | readonly TypeName[];
  $regex?: [Pattern<V>] extends [never] ? never : string | RegExp;
  $options?: string;
  $mod?: readonly [divisor: number, remainder: number];
  $size?: number;
  $all?: readonly (Operand<V> | Pattern<V> | { $elemMatch: ItemCondition<Item<V>> })[];
  $elemMatch?: ItemCondition<Item<V>>;
  $not?: Operators<V> | Pattern<V>;
}

type Conditions<T> = { [P in Path<T>]?: Operand<At<T, P>> | Pattern<At<T, P>> | Operators<At<T, P>> };

interface Logic<T> {
  $and?: readonly Filter<T>[];
  $or?: readonly Filter<T>[];
  $nor?: readonly Filter<T>[];
  /** An aggregation expression, such as `{ $gt: ['$spent', '$budget'] }`. */
  $expr?: unknown;
  /** Any of the words, `"a phrase"` and `-word`, in the text index. With `$prefix`, the last word may be unfinished. */
  $text?: { $search: string; $prefix?: boolean; $language?: string };
  $comment?: string;
}

type Filter<T> = IsLoose<T> extends true ? AnyDocument : Conditions<T> & Logic<T>;

export type Query<T extends object = AnyDocument, K = unknown> = Filter<Queried<T, K>>;

/** Maps the paths whose value is a `Kind`. */
type PathsOf<T, Kind> = {
  [P in Path<T, Positional> as unknown extends At<T, P>
    ? P
    : [Extract<At<T, P>, Kind>] extends [never]
      ? never
      : P]: At<T, P>;
};
type Values<T> = { [P in Path<T, Positional>]?: Given<At<T, P>> };
type Numbers<T> = { [P in keyof PathsOf<T, number>]?: number };
type Lists<T> = PathsOf<T, readonly unknown[]>;
type Element<V> = unknown extends V ? unknown : Given<Item<V>>;
type Each<V> = { $each: readonly Element<V>[] };
type PushOptions = { $position?: number; $slice?: number; $sort?: 1 | -1 | Record<string, 1 | -1> };

interface Edits<T> {
  $set?: Values<T>;
  $setOnInsert?: Values<T>;
  $min?: Values<T>;
  $max?: Values<T>;
  $unset?: { [P in Path<T, Positional>]?: '' | 1 | true };
  $rename?: { [P in Path<T>]?: string };
  $inc?: Numbers<T>;
  $mul?: Numbers<T>;
  $bit?: { [P in keyof PathsOf<T, number>]?: { and: number } | { or: number } | { xor: number } };
  $currentDate?: { [P in keyof PathsOf<T, string | Date>]?: true | { $type: 'date' } };
  $push?: { [P in keyof Lists<T>]?: Element<Lists<T>[P]> | (Each<Lists<T>[P]> & PushOptions) };
  $addToSet?: { [P in keyof Lists<T>]?: Element<Lists<T>[P]> | Each<Lists<T>[P]> };
  $pop?: { [P in keyof Lists<T>]?: 1 | -1 };
  $pull?: { [P in keyof Lists<T>]?: Element<Lists<T>[P]> | Pattern<Lists<T>[P]> | ItemCondition<Item<Lists<T>[P]>> };
  $pullAll?: { [P in keyof Lists<T>]?: readonly Element<Lists<T>[P]>[] };
}

export type Update<T extends object = AnyDocument> =
  IsLoose<T> extends true ? { [Operator in keyof Edits<T>]?: AnyDocument } : Edits<T>;

export type Field<T, K> = IsLoose<T> extends true ? string : Path<T & Managed<T, K>>;

export type Sort<T = AnyDocument, K = unknown> = { [P in Field<T, K> | '$natural']?: 1 | -1 };

/** MongoDB lets the score have any name there. A type cannot, and still check the others. */
type ScoreSort<T, K> = { [P in Field<T, K> | 'score' | 'textScore']?: 1 | -1 | TextScore } & (
  | { score: TextScore }
  | { textScore: TextScore }
);

export type Projection<T, K> = {
  [P in Field<T, K> | `${Field<T, K>}.$`]?:
    | 0
    | 1
    | boolean
    | { $slice: number | readonly [skip: number, count: number] }
    | { $elemMatch: AnyDocument }
    | TextScore;
};

/** What every method that takes a query takes. */
export interface QueryOptions {
  /** Orders text in the sort. With `match: true`, it decides equality and ranges too. */
  collation?: CollationSpec & { match?: boolean };
  /** Values that expressions can use as `$$name`. They are data, so they can come from a request. */
  let?: Record<string, unknown>;
  /** The only index to consider, by its name or its key. */
  hint?: string | Record<string, 1 | -1>;
  /** A note to the reader. It has no effect. */
  comment?: unknown;
}

export interface Sorting<T, K> extends QueryOptions {
  /** Fields with 1 for up and -1 for down. Ties keep insertion order. */
  sort?: Sort<T, K> | ScoreSort<T, K>;
}

export interface FindOptions<T = AnyDocument, K = unknown> extends Sorting<T, K> {
  /** How many matches to leave out first. */
  skip?: number;
  /** The most to give. 0 is no limit. */
  limit?: number;
}

export interface Projects<T, K, P> {
  /** The fields to keep, with 1, or to leave out, with 0. The key stays unless it is turned off. */
  projection?: P & { [Unknown in Exclude<keyof P, keyof Projection<T, K>>]: TextScore };
}

export interface Upserts {
  /** Inserts a document if none matches. */
  upsert?: boolean;
}

export interface UpdateOptions extends QueryOptions, Upserts {
  /** A condition for each `$[name]` in the update, as in `[{ 'item.size': 'M' }]`. */
  arrayFilters?: readonly AnyDocument[];
}

export interface Returns {
  /** Which version of the document to give. Default `'after'`. */
  returnDocument?: 'before' | 'after';
}

export type Changes<T extends object, K> =
  Update<T> | ([Taken<K>] extends [never] ? never : Update<Taken<K>>) | readonly Reshaping[];

/** One write of a `bulkWrite`. */
export type BulkOperation<T extends object = AnyDocument, K = unknown> =
  | { insertOne: { document: Input<T, K> } }
  | { updateOne: { filter: Query<T, K>; update: Changes<T, K> } & UpdateOptions & Sorting<T, K> }
  | { updateMany: { filter: Query<T, K>; update: Changes<T, K> } & UpdateOptions }
  | { replaceOne: { filter: Query<T, K>; replacement: Input<T, K> } & Upserts & Sorting<T, K> }
  | { deleteOne: { filter: Query<T, K> } & QueryOptions }
  | { deleteMany: { filter: Query<T, K> } & QueryOptions };

/** The values that `distinct` gives for a field: arrays are opened. */
export type Distinct<V> = V extends readonly (infer E)[] ? E : Exclude<V, undefined>;
