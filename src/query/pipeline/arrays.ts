import { isArray, type Json } from '../../document/json';
import { compileItemSort } from '../sort';
import { type Apply, Call, fn, isNull, isTrue, namedIn, type Operator, orNull, type Result } from './operator';
import { SLOT } from './scale';

export const concatArrays: Apply = orNull((values, call) => {
  call.scope.budget.expectItems(values.reduce((sum: number, value) => sum + call.array(value).length, 0));
  const all: Json[] = [];
  for (const value of values) for (const item of value as Json[]) all.push(item);
  return all;
});

function zip(inputs: readonly Result[], longest: boolean, defaults: readonly Result[], call: Call): Result {
  if (inputs.some(isNull)) return null;
  const lists = inputs.map((input) => call.array(input));
  const length = lists.map((list) => list.length).reduce((a, b) => (longest ? Math.max(a, b) : Math.min(a, b)));
  call.scope.budget.expectItems(length * (lists.length + 1), 2 * SLOT);
  return Array.from({ length }, (_, at) => lists.map((list, i) => (at < list.length ? list[at] : defaults[i]) ?? null));
}

export const ARRAYS = {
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
      if (count === undefined) return from < 0 ? items.slice(from) : items.slice(0, from);
      const start = from < 0 ? Math.max(0, items.length + from) : from;
      return items.slice(start, start + (call.count(count) || call.refuse('a count above 0', count)));
    }),
  ),
  $concatArrays: fn(0, Infinity, concatArrays),
  $reverseArray: fn(
    1,
    1,
    orNull(([value], call) => call.array(value).toReversed()),
  ),
  $range: fn(2, 3, (values, call) => {
    const [from, to, step = 1] = values.map((value) => call.whole(value)) as [number, number, number?];
    const length = Math.max(0, Math.ceil((to - from) / (step || call.refuse('a step other than 0', step))));
    call.scope.budget.expectItems(length);
    return Array.from({ length }, (_, i) => from + i * step);
  }),
  $anyElementTrue: fn(1, 1, ([value], call) => call.array(value).some(isTrue)),
  $allElementsTrue: fn(1, 1, ([value], call) => call.array(value).every(isTrue)),
  $sortArray: (given, scope, name) => {
    const { input, sortBy } = namedIn(given, name, 'input sortBy');
    const sort = compileItemSort(sortBy, scope.sorting, `The sortBy of ${name}`);
    const bytesEach = SLOT * (typeof sortBy === 'number' ? 2 : 8 + Object.keys(sortBy as object).length);
    const apply = orNull(([value], call) => {
      scope.budget.expectItems(call.array(value).length, bytesEach);
      return sort(call.array(value));
    });
    return fn(1, 1, apply)([input], scope, name);
  },
  $zip: (given, scope, name) => {
    const {
      inputs,
      useLongestLength: longest = false,
      defaults = [],
    } = namedIn(given, name, 'inputs useLongestLength? defaults?');
    const call: Call = new Call(name, scope);
    if (!Array.isArray(inputs) || inputs.length === 0) call.refuse('a list of inputs', inputs);
    if (typeof longest !== 'boolean') call.refuse('true or false for useLongestLength', longest);
    if (!Array.isArray(defaults) || (defaults.length > 0 && (!longest || defaults.length !== inputs.length))) {
      call.refuse('one default for each input, and only with useLongestLength', defaults);
    }
    const apply: Apply = (values) => zip(values.slice(0, inputs.length), longest, values.slice(inputs.length), call);
    return fn(0, Infinity, apply)([...inputs, ...defaults], scope, name);
  },
} satisfies Record<string, Operator>;
