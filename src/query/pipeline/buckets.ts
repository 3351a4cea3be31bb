import type { Doc, Json } from '../../document/json';
import { show } from '../../errors';
import { compare, typeRank } from '../compare';
import { invalidQuery } from '../given';
import type { Compiler } from './expression';
import { COUNT, type Columns, compileColumns, compileGroupBy, grouping, resultOf, startRow } from './group';
import { Call, type Expression, namedIn, type Result } from './operator';
import { GRANULARITIES, type Rounder } from './preferred-numbers';
import { SLOT } from './scale';
import type { MakeStage } from './source';

/** The number of leading items, out of `length`, that are `before` what is sought. */
export function countBefore(length: number, before: (position: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (before(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const bucket: MakeStage = (given, compiler, name) => {
  const options = namedIn(given, name, 'groupBy boundaries default? output?');
  const call: Call = new Call(name, compiler);
  const order = (a: Result, b: Result): number => compare(a, b, compiler.collation.compare);
  const bounds = call.array(compiler.constant(options.boundaries, `The boundaries of ${name}`));
  const rises = (bound: Json, i: number): boolean =>
    i === 0 || (typeRank(bound) === typeRank(bounds[0]) && order(bounds[i - 1], bound) < 0);
  if (bounds.length < 2 || !bounds.every(rises)) {
    throw invalidQuery(`${name} needs at least two boundaries, of one type and each above the one before.`);
  }
  const lowerBoundOf = (value: Result): Result => {
    const passed = value === undefined ? 0 : countBefore(bounds.length, (i) => order(bounds[i], value) <= 0);
    return passed < bounds.length ? bounds[passed - 1] : undefined;
  };
  const other =
    options.default === undefined ? undefined : compiler.constant(options.default, `The default of ${name}`);
  if (lowerBoundOf(other) !== undefined) call.refuse('a default outside its boundaries', other);
  const value = compileGroupBy(options.groupBy, compiler, `The groupBy of ${name}`);
  const keyOf: Expression = (doc) => {
    const found = value(doc);
    const bound = lowerBoundOf(found);
    if (bound !== undefined) return bound;
    return other !== undefined ? other : call.refuse('a default, or a value within its boundaries', found);
  };
  const columns = compileColumns(options.output ?? COUNT, compiler, name);
  return {
    groups: true,
    gather: grouping(keyOf, columns, compiler, (groups) => groups.sort((a, b) => order(a.key, b.key))),
  };
};

/** A bucket has the keys from one position up to another. */
interface Range {
  from: number;
  to: number;
  min: Json;
  max: Json;
}

/** Divides sorted keys into parts of about one size. Equal keys stay together, and so do those below a rounded bound. */
function divide(keys: readonly Json[], count: number, round: Rounder | undefined, { collation }: Compiler): Range[] {
  const size = Math.max(1, Math.round(keys.length / count));
  const rounded = (key: Result, side: 0 | 1): number => (key === 0 ? 0 : (round?.(key as number)[side] as number));
  const ranges: Range[] = [];
  for (let from = 0; from < keys.length; from = (ranges.at(-1) as Range).to) {
    let to = ranges.length + 1 === count ? keys.length : Math.min(keys.length, from + size);
    const last = keys[to - 1] as Json;
    const bound = round && rounded(last, 1);
    const belongs = (key: Json): boolean =>
      bound ? (key as number) < bound : compare(key, last, collation.compare) === 0;
    while (to < keys.length && belongs(keys[to] as Json)) to++;
    const next = to < keys.length ? (keys[to] as Json) : last;
    const first = keys[from] as Json;
    const min = !round ? first : (ranges.at(-1)?.max ?? rounded(first, 0));
    ranges.push({ from, to, min, max: !round ? next : bound || rounded(next, 0) });
  }
  return ranges;
}

function summed(columns: Columns, _id: Doc, docs: readonly Doc[]): Doc {
  const row = startRow(columns, {});
  for (const doc of docs) for (const [i, { value }] of columns.entries()) row[i]?.add(value(doc));
  return resultOf(columns, _id, row);
}

export const bucketAuto: MakeStage = (given, compiler, name) => {
  const { groupBy, buckets, output, granularity } = namedIn(given, name, 'groupBy buckets output? granularity?');
  const call = new Call(name, compiler);
  const count = call.count(buckets as Json) || call.refuse('a number of buckets above 0', buckets);
  const round = GRANULARITIES.get(granularity);
  if (granularity !== undefined && !round) {
    throw invalidQuery(`The granularity is one of ${[...GRANULARITIES.keys()].join(', ')}; not ${show(granularity)}.`);
  }
  const value = compileGroupBy(groupBy, compiler, `The groupBy of ${name}`);
  const columns = compileColumns(output ?? COUNT, compiler, name);
  const keyOf = (doc: Doc): Json => {
    const key = value(doc) ?? null;
    return !round || call.number(key) >= 0 ? key : call.refuse('a number that is not negative', key);
  };
  function* whole(docs: readonly Doc[]): Iterable<Doc> {
    compiler.budget.spend(docs.length * 6 * SLOT);
    const sorted = docs
      .map((doc, position) => ({ position, key: keyOf(doc) }))
      .sort((a, b) => compare(a.key, b.key, compiler.collation.compare));
    for (const { from, to, min, max } of divide(
      sorted.map(({ key }) => key),
      count,
      round,
      compiler,
    )) {
      const positions = Uint32Array.from(sorted.slice(from, to), ({ position }) => position).sort();
      yield summed(
        columns,
        { min, max },
        Array.from(positions, (position) => docs[position] as Doc),
      );
    }
  }
  return { groups: true, whole };
};
