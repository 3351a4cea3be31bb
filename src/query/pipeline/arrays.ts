import { type Doc, isArray, type Json } from '../../document/json';
import { compare } from '../compare';
import { compileSort } from '../sort';
import { setOf } from '../value-map';
import {
  Call,
  type Cell,
  fn,
  isNull,
  isTrue,
  namedIn,
  type Operator,
  orNull,
  type Result,
  type Scope,
} from './operator';

const isEqual =
  (wanted: Result, { scope }: Call) =>
  (item: Json): boolean =>
    wanted !== undefined && compare(item, wanted, scope.collation.compare) === 0;

/** An operator that runs an expression for each item of its `input`. */
function looping(
  names: string,
  compile: (options: Record<string, unknown>, scope: Scope, call: Call) => (items: readonly Json[], doc: Doc) => Result,
): Operator {
  return (given, scope, name) => {
    const options = namedIn(given, name, names);
    const call = new Call(name, scope);
    const [input, run] = [scope.compile(options.input), compile(options, scope, call)];
    return (doc) => {
      const items = input(doc);
      if (isNull(items)) return null;
      scope.budget.spend(call.array(items).length);
      return run(call.array(items), doc);
    };
  };
}

/** The expression `body`, as a function of the item that it calls `$$this`, or by the name in `as`. */
function ofItem(options: Record<string, unknown>, body: unknown, scope: Scope): (item: Json, doc: Doc) => Result {
  const [inner, cell] = scope.declare(options.as ?? 'this') as [Scope, Cell];
  const expression = inner.compile(body);
  return (item, doc) => {
    cell.value = item;
    return expression(doc);
  };
}

function ofSets(
  least: number,
  most: number,
  apply: (sets: ReturnType<typeof setOf>[], call: Call) => Json[] | boolean,
): Operator {
  return fn(
    least,
    most,
    orNull((values, call) =>
      apply(
        values.map((value) => setOf(call.made(call.array(value)), call.scope.collation)),
        call,
      ),
    ),
  );
}

export const ARRAYS: Record<string, Operator> = {
  $isArray: fn(1, 1, ([value]) => isArray(value)),
  $size: fn(1, 1, ([value], call) => call.array(value).length),
  $arrayElemAt: fn(
    2,
    2,
    orNull(([value, at], call) => call.array(value).at(call.whole(at))),
  ),
  $first: fn(
    1,
    1,
    orNull(([value], call) => call.array(value)[0]),
  ),
  $last: fn(
    1,
    1,
    orNull(([value], call) => call.array(value).at(-1)),
  ),
  $slice: fn(
    2,
    3,
    orNull(([value, first, count], call) => {
      const [items, from] = [call.array(value), call.whole(first)];
      if (count === undefined) return call.made(from < 0 ? items.slice(from) : items.slice(0, from));
      return call.made(items.slice(from).slice(0, call.count(count) || call.refuse('a count above 0', count)));
    }),
  ),
  $concatArrays: fn(
    0,
    Infinity,
    orNull((values, call) => {
      for (const value of values) call.scope.budget.spend(call.array(value).length);
      return call.scope.budget.checked(values.flatMap((value) => call.array(value)));
    }),
  ),
  $reverseArray: fn(
    1,
    1,
    orNull(([value], call) => call.made(call.array(value).toReversed())),
  ),
  $in: fn(2, 2, ([wanted, value], call) => call.array(value).some(isEqual(wanted, call))),
  $indexOfArray: fn(2, 4, ([value, wanted, start = 0, end], call) => {
    if (isNull(value)) return null;
    const part = call.array(value).slice(call.count(start), end === undefined ? undefined : call.count(end));
    const at = part.findIndex(isEqual(wanted, call));
    return at < 0 ? at : at + call.count(start);
  }),
  $range: fn(2, 3, ([start, end, step = 1], call) => {
    const [from, by] = [call.whole(start), call.whole(step) || call.refuse('a step other than 0', step)];
    const length = Math.max(0, Math.ceil((call.whole(end) - from) / by));
    call.scope.budget.spend(length);
    return Array.from({ length }, (_, i) => from + i * by);
  }),
  $anyElementTrue: fn(1, 1, ([value], call) => call.array(value).some(isTrue)),
  $allElementsTrue: fn(1, 1, ([value], call) => call.array(value).every(isTrue)),
  $setUnion: ofSets(0, Infinity, (sets, call) =>
    call.made(
      setOf(
        sets.flatMap(({ values }) => values),
        call.scope.collation,
      ).values,
    ),
  ),
  $setIntersection: ofSets(
    0,
    Infinity,
    (sets) => sets[0]?.values.filter((item) => sets.every((set) => set.get(item) !== undefined)) ?? [],
  ),
  $setDifference: ofSets(2, 2, ([a, b]) => a?.values.filter((item) => b?.get(item) === undefined) ?? []),
  $setIsSubset: ofSets(2, 2, ([a, b]) => a?.values.every((item) => b?.get(item) !== undefined) ?? true),
  $map: looping('input as? in', (options, scope) => {
    const each = ofItem(options, options.in, scope);
    return (items, doc) => scope.budget.checked(items.map((item) => each(item, doc) ?? null));
  }),
  $filter: looping('input as? cond limit?', (options, scope, call) => {
    const [test, limit] = [ofItem(options, options.cond, scope), scope.compile(options.limit ?? null)];
    return (items, doc) => {
      const most = limit(doc);
      const kept = items.filter((item) => isTrue(test(item, doc)));
      return isNull(most) ? kept : kept.slice(0, call.count(most) || call.refuse('a limit above 0', most));
    };
  }),
  $reduce: looping('input initialValue in', (options, scope) => {
    const [inner, sum] = scope.declare('value') as [Scope, Cell];
    const [initial, next] = [scope.compile(options.initialValue), ofItem({}, options.in, inner)];
    return (items, doc) => {
      sum.value = initial(doc);
      for (const item of items) sum.value = next(item, doc);
      return sum.value;
    };
  }),
  $sortArray: looping('input sortBy', ({ sortBy }, { sorting }) => {
    if (sortBy === 1 || sortBy === -1)
      return (items) => items.toSorted((a, b) => compare(a, b, sorting.compare) * sortBy);
    const order = compileSort(sortBy, sorting);
    return (items) => order?.sort(items) ?? items;
  }),
};
