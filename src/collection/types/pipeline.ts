import type { STAGES } from '../../query/pipeline/stages';
import type { AnyDocument } from './document';
import type { Accumulator, Expression, OneOf, SameNames, SortBy, WindowFunction } from './expression';

/** A collection itself, or its `tx`. A name is never enough. */
interface Readable {
  readonly size: number;
  aggregate(pipeline: never): unknown;
}

interface Reshapers {
  $set: AnyDocument;
  $addFields: AnyDocument;
  $project: AnyDocument;
  $unset: string | readonly string[];
  $replaceRoot: { newRoot: unknown };
  $replaceWith: unknown;
}

/** The stages that change each document by itself. An update can be a list of these. */
export type Reshaping = OneOf<Reshapers>;

interface Lookup {
  /** The collection itself, or its `tx`. */
  from: Readable;
  as: string;
  localField?: string;
  foreignField?: string;
  let?: AnyDocument;
  pipeline?: readonly Stage[];
}

interface GraphLookup {
  /** The collection itself, or its `tx`. */
  from: Readable;
  /** The value, or the array of values, to look for first. */
  startWith: Expression;
  /** The field of each document found that has the values to look for next. */
  connectFromField: string;
  /** The field in which they are looked for. */
  connectToField: string;
  /** The field for the array of all that is found. */
  as: string;
  /** How many steps to take after the first. By default there is no end. */
  maxDepth?: number;
  /** A field to add to each document found, with the number of its step from 0. */
  depthField?: string;
  /** A query. The search passes only through documents that match it. */
  restrictSearchWithMatch?: AnyDocument;
}

interface Buckets {
  /** A path or an operator, whose value decides the bucket. */
  groupBy: Expression;
  /** The fields of each bucket. By default there is just `count`. */
  output?: Record<string, Accumulator>;
}

interface Bucket extends Buckets {
  /** Going up. A bucket has the values from one of them up to, but not with, the next. */
  boundaries: readonly Expression[];
  /** The `_id` of a bucket for all other values. Without it, they are an error. */
  default?: Expression;
}

interface BucketAuto extends Buckets {
  /** The most buckets to make. */
  buckets: number;
  /** A series of round numbers for the boundaries. */
  granularity?: `R${5 | 10 | 20 | 40 | 80}` | `E${6 | 12 | 24 | 48 | 96 | 192}` | '1-2-5' | 'POWERSOF2';
}

interface SetWindowFields {
  /** Documents see only those that have the same value of this. */
  partitionBy?: Expression;
  /** The order within a partition. */
  sortBy?: SortBy;
  /** The fields to add. */
  output: Record<string, WindowFunction>;
}

interface Stages extends Reshapers {
  $match: AnyDocument;
  $group: { _id: unknown } & AnyDocument;
  $unwind: string | { path: string; includeArrayIndex?: string; preserveNullAndEmptyArrays?: boolean };
  $sort: SortBy;
  $skip: number;
  $limit: number;
  $count: string;
  $sample: { size: number };
  $sortByCount: Expression;
  $bucket: Bucket;
  $bucketAuto: BucketAuto;
  $setWindowFields: SetWindowFields;
  $facet: Record<string, readonly Stage[]>;
  $lookup: Lookup;
  $graphLookup: GraphLookup;
  $unionWith: Readable | { coll: Readable; pipeline?: readonly Stage[] };
}

/** A stage of a pipeline. Each changes the shape of the documents, so the fields that it names are not checked. */
export type Stage = OneOf<Stages>;

/** A collection or a `tx`, whose writes give `Done`: nothing, or a promise. */
interface Writable<Done> extends Readable {
  empty(): Done;
}

interface Merge<Done> {
  /** The collection itself, or its `tx`. */
  into: Writable<Done>;
  /** The fields by which a result matches a document. They need a unique index. By default it is the key. */
  on?: string | readonly string[];
  /** What becomes of the document that a result matches. A pipeline has the result as `$$new`. Default `'merge'`. */
  whenMatched?: 'merge' | 'replace' | 'keepExisting' | 'fail' | readonly Reshaping[];
  /** What becomes of a result that matches none. Default `'insert'`. */
  whenNotMatched?: 'insert' | 'discard' | 'fail';
  /** More variables for the pipeline of `whenMatched`, worked out from the result. */
  let?: Record<string, Expression>;
}

/** A pipeline whose last stage stores the results. */
export type Storing<Done> = readonly [...Stage[], { $out: Writable<Done> } | { $merge: Writable<Done> | Merge<Done> }];

export type Checked = SameNames<Stages, typeof STAGES>;
