import type { Json } from '../../document/json';
import { compare } from '../compare';
import { setOf, ValueMap } from '../value-map';
import { concatArrays } from './arrays';
import { Holding } from './budget';
import { type Apply, type Call, fn, isNull, type Operator, orNull, type Result } from './operator';
import { SLOT } from './scale';

/** The operators that look for values in arrays. */

const ENTRY = 4 * SLOT;
/** A search of an array is cheaper than its set, unless it has more items than this, and is searched as often. */
const FEW = 8;

/** One argument of an operator. It keeps the set of the last array that it was, since it is often the same again. */
class Members {
  private items: readonly Json[] = [];
  private set: ValueMap<number> | undefined;
  private searches = 0;
  private readonly holding: Holding;

  constructor(private readonly call: Call) {
    this.holding = new Holding(call.scope.budget);
  }

  of(value: Result): this {
    if (value !== this.items) [this.items, this.set, this.searches] = [this.call.array(value), undefined, 0];
    return this;
  }

  /** The position of the first of each value. */
  get firsts(): ValueMap<number> {
    if (this.set) return this.set;
    const { items } = this;
    this.holding.add(items, ENTRY * (items.length + 1), 1);
    const set = new ValueMap<number>(this.call.scope.collation);
    for (let i = 0; i < items.length; i++) set.ensure(items[i] as Json, () => i);
    this.set = set;
    return set;
  }

  get size(): number {
    return this.firsts.values.length;
  }

  /** Each value once. */
  get values(): Json[] {
    return this.at(this.firsts.values);
  }

  at(positions: readonly number[]): Json[] {
    return positions.map((position) => this.items[position] as Json);
  }

  has(value: Result): boolean {
    return this.indexOf(value) >= 0;
  }

  indexOf(value: Result, from = 0, to = Infinity): number {
    const { items } = this;
    if (value === undefined) return -1;
    const first = items.length > FEW && ++this.searches > FEW ? this.firsts.get(value) : 0;
    if (first === undefined) return -1;
    const { compare: text } = this.call.scope.collation;
    for (let i = Math.max(from, first); i < to && i < items.length; i++)
      if (compare(items[i], value, text) === 0) return i;
    return -1;
  }
}

/** Like `fn`. `members` gives the argument at a position as an array to search. */
function searching(
  least: number,
  most: number,
  apply: (values: Result[], members: (position: number) => Members, call: Call) => Result,
): Operator {
  return (given, scope, name) => {
    const all: Members[] = [];
    const run: Apply = (values, call) =>
      apply(
        values,
        (position) => {
          all[position] ??= new Members(call);
          return all[position].of(values[position]);
        },
        call,
      );
    return fn(least, most, run)(given, scope, name);
  };
}

function ofSets(least: number, most: number, apply: (sets: [Members, Members, ...Members[]]) => Result): Operator {
  return searching(least, most, (values, members) =>
    values.some(isNull) ? null : apply(values.map((_, i) => members(i)) as [Members, Members]),
  );
}

const isSubset = (a: Members, b: Members): boolean => a.size <= b.size && a.values.every((value) => b.has(value));

function intersection(sets: readonly Members[]): Json[] {
  const [first] = sets;
  if (!first) return [];
  const smallest = sets.reduce((a, b) => (b.size < a.size ? b : a));
  const common = smallest.values.filter((value) => sets.every((set) => set.has(value)));
  return first.at(common.map((value) => first.indexOf(value)).sort((a, b) => a - b));
}

export const setUnion: Apply = orNull((values, call) => {
  const all = concatArrays(values, call) as Json[];
  call.scope.budget.expectItems(all.length, ENTRY);
  return setOf(all, call.scope.collation).values;
});

export const SETS = {
  $in: searching(2, 2, ([wanted], members) => members(1).has(wanted)),
  $indexOfArray: searching(2, 4, (values, members, call) => {
    if (isNull(values[0])) return null;
    const [from, to] = values.slice(2).map((value) => call.count(value));
    return members(0).indexOf(values[1], from, to);
  }),
  $setUnion: fn(0, Infinity, setUnion),
  $setIntersection: ofSets(0, Infinity, intersection),
  $setDifference: ofSets(2, 2, ([a, b]) => a.values.filter((value) => !b.has(value))),
  $setIsSubset: ofSets(2, 2, ([a, b]) => isSubset(a, b)),
  $setEquals: searching(2, Infinity, (values, members) =>
    values.map((_, i) => members(i)).every((set) => set.size === members(0).size && isSubset(set, members(0))),
  ),
} satisfies Record<string, Operator>;
