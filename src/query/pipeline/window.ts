import { type Doc, isArray, type Json } from '../../document/json';
import { show } from '../../errors';
import { compare, type Value } from '../compare';
import { checkOptions, invalidQuery } from '../given';
import { onlyField } from '../options';
import { addPath, parsePath, plainAt } from '../path';
import type { Order } from '../sort';
import { ValueMap } from '../value-map';
import { ACCUMULATORS, type Accumulator, keyAsDocument } from './accumulators';
import { countBefore } from './buckets';
import { addTo } from './calendar';
import { timeOf, unitIn } from './dates';
import type { Compiler } from './expression';
import { compileOrder, fieldPath } from './fields';
import { Frame } from './frames';
import { Call, namedIn, type Result } from './operator';
import { assign, type Computed } from './reshape';
import { SLOT } from './scale';
import type { MakeStage } from './source';
import { UTC } from './time-zone';

/** The documents that have one value of `partitionBy`, in the order of `sortBy`. */
interface Partition {
  key: Json;
  docs: Doc[];
}

/** Gives a field's value for each position in a partition. It is asked for them in order. */
type Output = (partition: Partition) => (position: number) => Result;
/** Gives the positions, from and up to, of the window around each position. */
type Window = (docs: readonly Doc[]) => (position: number) => [from: number, to: number];
/** For a function that goes by the order of the documents, and takes no window. */
type Positional = (given: unknown, compiler: Compiler, order: Order, name: string) => Output;

/** `next` gives the rank of a document that does not tie with the one before. */
function ranking(next: (rank: number, position: number) => number, ties = true): Positional {
  return (given, _, order, name) => {
    checkOptions(given ?? null, [], name);
    return ({ docs }) => {
      let [rank, before]: [number, Value[] | undefined] = [0, undefined];
      return (position) => {
        const key = order.keyOf(docs[position] as Doc);
        if (!ties || !before || order.compare(before, key) !== 0) rank = next(rank, position);
        before = key;
        return rank;
      };
    };
  };
}

export const POSITIONAL = {
  $rank: ranking((_, position) => position + 1),
  $denseRank: ranking((rank) => rank + 1),
  $documentNumber: ranking((rank) => rank + 1, false),
  $shift(given, compiler, _, name) {
    const options = namedIn(given, name, 'output by default?');
    const [output, by] = [compiler.compile(options.output), new Call(name, compiler).whole(options.by as Json)];
    const otherwise = compiler.constant(options.default ?? null, `The default of ${name}`);
    return ({ docs }) =>
      (position) => {
        const doc = docs[position + by];
        const value = doc && output(doc);
        return value === undefined ? otherwise : value;
      };
  },
} satisfies Record<string, Positional>;
const NAMES = [...Object.keys(POSITIONAL), ...Object.keys(ACCUMULATORS)];

/** The ends of a window, as distances from the document that it is for. */
function boundsIn(given: unknown, whole: boolean, call: Call): [number, number] {
  if (!Array.isArray(given) || given.length !== 2) call.refuse('a lower and an upper bound for its window', given);
  const [low, high] = Array.from(given, (bound, i) => {
    if (bound === 'unbounded') return i === 0 ? -Infinity : Infinity;
    return bound === 'current' ? 0 : whole ? call.whole(bound) : call.finite(call.number(bound));
  }) as [number, number];
  return low <= high ? [low, high] : call.refuse('a lower bound that is not above the upper one', low);
}

function byRange(range: unknown, unit: unknown, order: Order | undefined, call: Call): Window {
  const [term, other] = order?.terms ?? [];
  if (term?.sign !== 1 || other) throw invalidQuery('A window by range needs a sortBy of one field, going up.');
  const [low, high] = boundsIn(range, unit !== undefined, call);
  // 'current' is the document itself, where 0 is all that tie with it.
  const [fromItself, toItself] = (range as unknown[]).map((bound) => bound === 'current');
  const [step, path] = [unit === undefined ? undefined : unitIn(unit, call), parsePath(term.field)];
  const moved = (place: number, by: number): number =>
    step && Number.isFinite(by) ? call.finite(addTo(place, step, by, UTC)) : place + by;
  return (docs) => {
    const places = docs.map((doc) => (step ? timeOf(plainAt(doc, path), call) : call.number(plainAt(doc, path))));
    if (places.some((place, i) => place < (places[i - 1] ?? place))) {
      throw invalidQuery(`The dates in ${show(term.field)} are not in order as text. Pass them through $toDate first.`);
    }
    return (position) => {
      const [least, most] = [moved(places[position] as number, low), moved(places[position] as number, high)];
      return [
        fromItself ? position : countBefore(places.length, (i) => (places[i] as number) < least),
        toItself ? position + 1 : countBefore(places.length, (i) => (places[i] as number) <= most),
      ];
    };
  };
}

function compileWindow(given: unknown, order: Order | undefined, call: Call): Window {
  const { documents, range, unit } = checkOptions(given, ['documents', 'range', 'unit'], 'A window');
  if (range !== undefined && documents === undefined) return byRange(range, unit, order, call);
  if ((range ?? unit) !== undefined)
    throw invalidQuery('A window has either documents, or a range and perhaps a unit.');
  const [low, high] = boundsIn(documents ?? ['unbounded', 'unbounded'], true, call);
  if (!order && (low > -Infinity || high < Infinity)) throw invalidQuery('A window with bounds needs a sortBy.');
  return ({ length }) => {
    const within = (position: number): number => Math.max(0, Math.min(length, position));
    return (position) => [within(position + low), within(position + high + 1)];
  };
}

function compileOutput(spec: unknown, compiler: Compiler, order: Order | undefined): Output {
  const { window: bounds, ...rest } = checkOptions(spec, undefined, 'Each output of $setWindowFields');
  const [name, given] = onlyField(rest, NAMES, 'window function');
  if (name in POSITIONAL) {
    if (!order || bounds !== undefined) throw invalidQuery(`${name} needs a sortBy, and takes no window.`);
    return POSITIONAL[name as keyof typeof POSITIONAL](given, compiler, order, name);
  }
  const accumulator: Accumulator = ACCUMULATORS[name as keyof typeof ACCUMULATORS];
  // Here, unlike in $group, an array is just a value.
  const { value, start } = accumulator(Array.isArray(given) ? { $concatArrays: [given] } : given, compiler, name);
  const window = compileWindow(bounds, order, new Call(name, compiler));
  const { budget } = compiler;
  return ({ key, docs }) => {
    budget.spend(docs.length * 4 * SLOT);
    const values = docs.map((doc) => budget.settle(budget.loose, value(doc)));
    const [frame, around] = [new Frame(values, () => start(keyAsDocument(key)), budget), window(docs)];
    let last: { from: number; to: number; result: Json } | undefined;
    return (position) => {
      const [from, to] = around(position);
      if (last?.from !== from || last.to !== to) last = { from, to, result: frame.over(from, to) };
      return last.result;
    };
  };
}

export const setWindowFields: MakeStage = (given, compiler, name) => {
  const { partitionBy, sortBy, output } = namedIn(given, name, 'partitionBy? sortBy? output');
  const { budget, collation, sorting } = compiler;
  const [keyOf, call] = [compiler.compile(partitionBy ?? null), new Call(name, compiler)];
  const order = sortBy === undefined ? undefined : compileOrder(sortBy, compiler, `The sortBy of ${name}`);
  const tree: Computed = new Map();
  let values: Result[] = [];
  const outputs = Object.entries(checkOptions(output, undefined, `The output of ${name}`)).map(([field, spec], i) => {
    addPath(tree, fieldPath(field, name), () => values[i], name);
    return compileOutput(spec, compiler, order);
  });
  function* whole(all: readonly Doc[]): Iterable<Doc> {
    const partitions = new ValueMap<Partition>(collation);
    budget.spend(all.length * SLOT * (8 + (order?.terms.length ?? 0)));
    for (const doc of all) {
      const found = keyOf(doc) ?? null;
      if (isArray(found)) call.refuse('one value to partition by', found);
      partitions.ensure(found, (key) => ({ key, docs: [] })).docs.push(doc);
    }
    for (const { key, docs: unsorted } of partitions.values.sort((a, b) => compare(a.key, b.key, sorting.compare))) {
      const docs = order?.sort(unsorted) ?? unsorted;
      const columns = outputs.map((each) => each({ key, docs }));
      for (const [position, doc] of docs.entries()) {
        values = columns.map((column) => column(position));
        yield assign(doc, tree, doc, budget) as Doc;
      }
    }
  }
  return { whole };
};
