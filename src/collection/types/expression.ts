import type { ACCUMULATORS } from '../../query/pipeline/accumulators';
import type { OPERATORS } from '../../query/pipeline/expression';
import type { POSITIONAL } from '../../query/pipeline/window';

/** An object with just one of the fields of `T`. */
export type OneOf<T> = { [N in keyof T]: Pick<T, N> }[keyof T];

/** Compiles only if the types have the names that a table of the pipeline has. */
export type SameNames<Types extends Record<keyof Table, unknown>, Table extends Record<keyof Types, unknown>> = Types;

/** A constant, a path such as `'$total'`, a variable such as `'$$NOW'`, an operator, or an array or object of those. */
export type Expression =
  | string
  | number
  | boolean
  | null
  | Date
  | readonly Expression[]
  | Operation
  | { readonly [field: string]: Expression; readonly [operator: `$${string}`]: never };

/** How well a document matches the `$text` of its query. */
export type TextScore = { $meta: 'textScore' };

interface Operation extends Partial<Operators>, Partial<TextScore> {}

export type SortBy = Record<string, 1 | -1 | TextScore>;

type Two = readonly [Expression, Expression];
type Three = readonly [Expression, Expression, Expression];
type Many = readonly Expression[];
type Named<Needed extends string, Optional extends string = never> = { [N in Needed]: Expression } & {
  [N in Optional]?: Expression;
};
type Each<Names extends string, Argument> = { [N in Names as `$${N}`]: Argument };

type SomeOf = Each<'firstN' | 'lastN' | 'minN' | 'maxN', Named<'input' | 'n'>>;
type Statistics = Each<'sum' | 'avg' | 'min' | 'max' | 'stdDevPop' | 'stdDevSamp' | 'mergeObjects', Expression> & {
  $median: { input: Expression; method: 'approximate' };
  $percentile: { input: Expression; p: Expression; method: 'approximate' };
};

interface Operators
  extends SomeOf,
    Statistics,
    Each<'abs' | 'ceil' | 'floor' | 'sqrt' | 'exp' | 'ln' | 'log10' | 'round' | 'trunc', Expression>,
    Each<'not' | 'type' | 'isArray' | 'isNumber' | 'toLower' | 'toUpper' | 'strLenCP' | 'strLenBytes', Expression>,
    Each<'toInt' | 'toLong' | 'toDouble' | 'toString' | 'toBool' | 'toDate', Expression>,
    Each<'size' | 'first' | 'last' | 'reverseArray' | 'anyElementTrue' | 'allElementsTrue', Expression>,
    Each<'objectToArray' | 'arrayToObject', Expression>,
    Each<'eq' | 'ne' | 'gt' | 'gte' | 'lt' | 'lte' | 'cmp' | 'subtract' | 'divide' | 'mod' | 'pow' | 'log', Two>,
    Each<'split' | 'strcasecmp' | 'arrayElemAt' | 'in' | 'setDifference' | 'setIsSubset', Two>,
    Each<'substr' | 'substrBytes' | 'substrCP', Three>,
    Each<'slice' | 'range', Two | Three>,
    Each<'indexOfArray' | 'indexOfCP' | 'indexOfBytes', readonly [...Two, Expression?, Expression?]>,
    Each<'add' | 'multiply' | 'and' | 'or' | 'concat' | 'concatArrays' | 'setUnion' | 'setIntersection', Many>,
    Each<'ifNull' | 'setEquals', readonly [...Two, ...Many]>,
    Each<'trim' | 'ltrim' | 'rtrim', Named<'input', 'chars'>>,
    Each<'replaceOne' | 'replaceAll', Named<'input' | 'find' | 'replacement'>>,
    Each<'regexMatch' | 'regexFind' | 'regexFindAll', Named<'input', 'options'> & { regex: Expression | RegExp }>,
    Each<'year' | 'month' | 'dayOfMonth' | 'hour' | 'minute' | 'second' | 'millisecond', Expression>,
    Each<'dayOfYear' | 'dayOfWeek' | 'week' | 'isoDayOfWeek' | 'isoWeek' | 'isoWeekYear', Expression>,
    Each<'dateAdd' | 'dateSubtract', Named<'startDate' | 'unit' | 'amount', 'timezone'>> {
  $literal: unknown;
  $cond: Three | Named<'if' | 'then' | 'else'>;
  $switch: { branches: readonly Named<'case' | 'then'>[]; default?: Expression };
  $let: { vars: Record<string, Expression>; in: Expression };
  $map: Named<'input' | 'in'> & { as?: string };
  $filter: Named<'input' | 'cond', 'limit'> & { as?: string };
  $reduce: Named<'input' | 'initialValue' | 'in'>;
  $sortArray: { input: Expression; sortBy: 1 | -1 | SortBy };
  $zip: { inputs: Many; useLongestLength?: boolean; defaults?: Many };
  $getField: Expression;
  $setField: Named<'field' | 'input' | 'value'>;
  $unsetField: Named<'field' | 'input'>;
  $convert: Named<'input' | 'to', 'onError' | 'onNull'>;
  $dateDiff: Named<'startDate' | 'endDate' | 'unit', 'timezone' | 'startOfWeek'>;
  $dateTrunc: Named<'date' | 'unit', 'binSize' | 'timezone' | 'startOfWeek'>;
  $dateFromParts: (Named<'year', 'month' | 'day'> | Named<'isoWeekYear', 'isoWeek' | 'isoDayOfWeek'>) &
    Named<never, 'hour' | 'minute' | 'second' | 'millisecond' | 'timezone'>;
  $dateToParts: Named<'date', 'timezone' | 'iso8601'>;
  $dateFromString: Named<'dateString', 'format' | 'timezone' | 'onError' | 'onNull'>;
  $dateToString: Named<'date', 'format' | 'timezone' | 'onNull'>;
}

type Nothing = Record<string, never>;

interface Accumulators
  extends SomeOf,
    Statistics,
    Each<'first' | 'last' | 'push' | 'addToSet', Expression>,
    Each<'top' | 'bottom', { output: Expression; sortBy: SortBy }>,
    Each<'topN' | 'bottomN', { output: Expression; sortBy: SortBy; n: Expression }> {
  $count: Nothing;
}

/** Sums up the documents of a group, a bucket or a window, as `{ $sum: '$total' }` does. */
export type Accumulator = OneOf<Accumulators>;

interface Positional extends Each<'rank' | 'denseRank' | 'documentNumber', Nothing> {
  $shift: { output: Expression; by: number; default?: Expression };
}

type Bounds = readonly [lower: number | 'current' | 'unbounded', upper: number | 'current' | 'unbounded'];
type Unit = 'millisecond' | 'second' | 'minute' | 'hour' | 'day' | 'week' | 'month' | 'quarter' | 'year';

/** One field that `$setWindowFields` adds. Without a `window`, an accumulator takes the whole partition. */
export type WindowFunction =
  OneOf<Positional> | (Accumulator & { window?: { documents?: Bounds } | { range: Bounds; unit?: Unit } });

export type Checked = [
  SameNames<Operators, typeof OPERATORS>,
  SameNames<Accumulators, typeof ACCUMULATORS>,
  SameNames<Positional, typeof POSITIONAL>,
];
