import { type Doc, type Fields, isArray, isObject, isRecord, type Json } from '../../document/json';
import { compare, type Value } from '../compare';
import { invalidQuery } from '../given';
import type { Order } from '../sort';
import { compileOrder } from './fields';
import { mergeInto } from './objects';
import {
  type Apply,
  Call,
  type Expression,
  fn,
  isNull,
  namedIn,
  type Operator,
  type Result,
  type Scope,
} from './operator';
import { type Choice, Deviation, Distinct, List, Merger, Percentiles, Sum, type Summary, Winner } from './summaries';

/** One accumulator of a stage, compiled. */
export interface Column {
  /** What a document adds. */
  readonly value: Expression;
  /** Begins a summary. An argument such as `n` is worked out from `doc`, which for a group is its `_id`. */
  start(doc: Doc): Summary;
}

export type Accumulator = (given: unknown, scope: Scope, name: string) => Column;
type Start = (call: Call) => Summary;

/** An accumulator whose argument is just an expression. */
function simple(start: Start): Accumulator {
  return (given, scope, name) => {
    if (Array.isArray(given)) throw invalidQuery(`${name} takes one expression here, not an array of them.`);
    const call = new Call(name, scope);
    return { value: scope.compile(given), start: () => start(call) };
  };
}

const extreme =
  (sign: number): Start =>
  ({ scope: { collation } }) =>
    new Winner(
      (value, kept) => !isNull(value) && (kept === undefined || compare(value, kept, collation.compare) * sign > 0),
    );

/** These are expressions too. */
const STATISTICS = {
  $sum: (call) => new Sum(call, false),
  $avg: (call) => new Sum(call, true),
  $min: extreme(-1),
  $max: extreme(1),
  $stdDevPop: (call) => new Deviation(call, false),
  $stdDevSamp: (call) => new Deviation(call, true),
} satisfies Record<string, Start>;

function listing<Item>(choice: Choice<Item>, count: unknown, scope: Scope, name: string): Column['start'] {
  const [call, n] = [new Call(name, scope), scope.compile(count)];
  return (doc) => new List(choice, call.count(n(doc)) || call.refuse('an n above 0', 0));
}

const copy = (items: readonly Json[]): Json => [...items];
const EVERY_VALUE: Choice<Json> = { itemOf: (value) => value, resultOf: copy };

/** `sign` orders the values, which then leave out null. Without it, they are taken as they come. */
function someOf({ sign, fromEnd }: { sign?: number; fromEnd?: boolean }): Accumulator {
  return (given, scope, name) => {
    const { input, n } = namedIn(given, name, 'input n');
    const choice: Choice<Json> = {
      itemOf: (value) => value ?? (sign ? undefined : null),
      compare: sign ? (a, b) => compare(a, b, scope.collation.compare) * sign : undefined,
      fromEnd,
      resultOf: copy,
    };
    return { value: scope.compile(input), start: listing(choice, n, scope, name) };
  };
}

interface Ranked {
  key: Value[];
  result: Json;
}

/** For values that are each a document and what to give for it. */
export const byOrder = (order: Order): Choice<Ranked> => ({
  itemOf(value) {
    const [doc, result] = value as [Doc, Json];
    return { key: order.keyOf(doc), result };
  },
  compare: (a, b) => order.compare(a.key, b.key),
  resultOf: (items) => items.map(({ result }) => result),
});

/** The `output` of the first or the last documents by `sortBy`. */
function ranked(fromEnd: boolean, several: boolean): Accumulator {
  return (given, scope, name) => {
    const options = namedIn(given, name, several ? 'output sortBy n' : 'output sortBy');
    const [order, output] = [
      compileOrder(options.sortBy, scope, `The sortBy of ${name}`),
      scope.compile(options.output),
    ];
    const choice = { ...byOrder(order), fromEnd };
    if (!several) choice.resultOf = (items) => items[0]?.result ?? null;
    return { value: (doc) => [doc, output(doc) ?? null], start: listing(choice, several ? options.n : 1, scope, name) };
  };
}

function percentiles(names: string): Accumulator {
  return (given, scope, name) => {
    const { input, method, p } = namedIn(given, name, names);
    const call: Call = new Call(name, scope);
    if (method !== 'approximate') call.refuse("the method 'approximate'", method);
    const value = scope.compile(input);
    if (p === undefined) return { value, start: () => new Percentiles(0.5) };
    const list = scope.compile(p);
    const isShare = (share: Json): share is number => typeof share === 'number' && share >= 0 && share <= 1;
    const start = (doc: Doc): Summary => {
      const shares = list(doc);
      if (isArray(shares) && shares.length > 0 && shares.every(isShare)) return new Percentiles(shares);
      return call.refuse('a list of numbers from 0 to 1 for p', shares);
    };
    return { value, start };
  };
}

export const ACCUMULATORS = {
  $sum: simple(STATISTICS.$sum),
  $avg: simple(STATISTICS.$avg),
  $min: simple(STATISTICS.$min),
  $max: simple(STATISTICS.$max),
  $stdDevPop: simple(STATISTICS.$stdDevPop),
  $stdDevSamp: simple(STATISTICS.$stdDevSamp),
  $first: simple(() => new Winner((_, kept) => kept === undefined)),
  $last: simple(() => new Winner(() => true)),
  $push: simple(() => new List(EVERY_VALUE, Infinity)),
  $addToSet: simple((call) => new Distinct(call)),
  $mergeObjects: simple((call) => new Merger(call)),
  $count: (given, scope, name) => {
    if (!isRecord(given) || Object.keys(given).length > 0) throw invalidQuery(`${name} takes {} here.`);
    return simple(STATISTICS.$sum)(1, scope, name);
  },
  $firstN: someOf({}),
  $lastN: someOf({ fromEnd: true }),
  $minN: someOf({ sign: 1 }),
  $maxN: someOf({ sign: -1 }),
  $top: ranked(false, false),
  $bottom: ranked(true, false),
  $topN: ranked(false, true),
  $bottomN: ranked(true, true),
  $median: percentiles('input method'),
  $percentile: percentiles('input p method'),
} satisfies Record<string, Accumulator>;

/** What an argument such as `n` sees of a group's key. */
export const keyAsDocument = (key: Result): Doc => (isObject(key) ? key : {});

function summed(summary: Summary, values: readonly Result[]): Json {
  for (const value of values) summary.add(value);
  return summary.result();
}

/** An operator with any number of arguments works on those, or on the items of its only one. */
const spread = (values: readonly Result[]): readonly Result[] =>
  values.length === 1 && isArray(values[0]) ? values[0] : values;

const ofArguments = (start: Start): Operator => fn(0, Infinity, (values, call) => summed(start(call), spread(values)));

/** With `lenient`, an input that is no array counts as a single item. */
function ofInput(accumulator: Accumulator, lenient = false): Operator {
  return (given, scope, name) => {
    const [{ value, start }, call] = [accumulator(given, scope, name), new Call(name, scope)];
    return (doc) => summed(start(doc), lenient ? spread([value(doc)]) : call.array(value(doc)));
  };
}

export const mergeObjects: Apply = (values, call) => {
  const result: Fields = {};
  for (const value of spread(values)) mergeInto(result, value, call);
  return result;
};

/** The accumulators that are also expressions, on the items of an array. */
export const ACCUMULATING = {
  $sum: ofArguments(STATISTICS.$sum),
  $avg: ofArguments(STATISTICS.$avg),
  $min: ofArguments(STATISTICS.$min),
  $max: ofArguments(STATISTICS.$max),
  $stdDevPop: ofArguments(STATISTICS.$stdDevPop),
  $stdDevSamp: ofArguments(STATISTICS.$stdDevSamp),
  $mergeObjects: fn(0, Infinity, mergeObjects),
  $firstN: ofInput(ACCUMULATORS.$firstN),
  $lastN: ofInput(ACCUMULATORS.$lastN),
  $minN: ofInput(ACCUMULATORS.$minN),
  $maxN: ofInput(ACCUMULATORS.$maxN),
  $median: ofInput(ACCUMULATORS.$median, true),
  $percentile: ofInput(ACCUMULATORS.$percentile, true),
} satisfies Record<string, Operator>;
