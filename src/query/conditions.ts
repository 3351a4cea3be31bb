import { isArray, isObject, type Json } from '../document/json';
import { show, suggest } from '../errors';
import { FEW } from './branches';
import { BINARY, type Collation } from './collation';
import { compare, typeRank } from './compare';
import { invalidQuery, isRegExp, listOperand } from './given';
import { compileRegex, isMatch } from './regex';
import { isScalar, type ValueTest } from './selector';
import { MAX_HASHED, setOf } from './value-map';

/** Tests on one value. Paths, arrays and logic are in match.ts. */

/** Whether only the very same value is equal to it. */
function isExact(value: unknown, collation: Collation): boolean {
  return isScalar(value) && (collation === BINARY || typeof value !== 'string');
}

export function equals(expected: Json, collation: Collation): ValueTest {
  if (expected === null) return (value) => value === null || value === undefined;
  if (isExact(expected, collation)) return (value) => value === expected;
  return (value) => compare(value, expected, collation.compare) === 0;
}

export type Comparison = '$gt' | '$gte' | '$lt' | '$lte';

const SIGNS: Record<Comparison, (order: number) => boolean> = {
  $gt: (order) => order > 0,
  $gte: (order) => order >= 0,
  $lt: (order) => order < 0,
  $lte: (order) => order <= 0,
};

/** Only values of the operand's own type compare. */
export function compares(operator: Comparison, limit: Json, collation: Collation): ValueTest {
  const rank = typeRank(limit);
  const accepts = SIGNS[operator];
  return (value) => typeRank(value) === rank && accepts(compare(value, limit, collation.compare));
}

export function matches(regex: RegExp): ValueTest {
  return (value) => typeof value === 'string' && isMatch(regex, value);
}

export function isAmong(values: readonly (Json | RegExp)[], collation: Collation): ValueTest {
  const [scalars, compared, tests]: [Set<unknown>, Json[], ValueTest[]] = [new Set(), [], []];
  for (const item of values) {
    if (isRegExp(item)) tests.push(matches(compileRegex(item)));
    else if (isExact(item, collation) && !(typeof item === 'string' && item.length > MAX_HASHED)) scalars.add(item);
    else compared.push(item);
  }
  if (scalars.has(null)) scalars.add(undefined);
  const set = compared.length > FEW && setOf(compared, collation);
  if (set) tests.push((value) => value !== undefined && set.get(value) !== undefined);
  else for (const item of compared) tests.push(equals(item, collation));
  return (value) => scalars.has(value) || tests.some((test) => test(value));
}

const isInt = (value: unknown): boolean => typeof value === 'number' && (value | 0) === value;

/** Names and BSON numbers. A number has the type that MongoDB's Node.js driver would store it as. */
const TYPES: [string, number | undefined, ValueTest][] = [
  ['double', 1, (value) => typeof value === 'number' && !isInt(value)],
  ['string', 2, (value) => typeof value === 'string'],
  ['object', 3, isObject],
  ['array', 4, isArray],
  ['bool', 8, (value) => typeof value === 'boolean'],
  ['null', 10, (value) => value === null],
  ['int', 16, isInt],
  ['number', undefined, (value) => typeof value === 'number'],
];

export function hasType(given: unknown): ValueTest {
  const tests = (Array.isArray(given) ? Array.from(given) : [given]).map((type) => {
    const found = TYPES.find(([name, number]) => type === name || (number && type === number));
    if (found) return found[2];
    const names = TYPES.map(([name]) => name);
    throw invalidQuery(`$type takes ${names.join(', ')}; not ${show(type)}.${suggest(String(type), names)}`);
  });
  return (value) => tests.some((test) => test(value));
}

export function hasRemainder(given: unknown): ValueTest {
  const parts = listOperand(given, '$mod');
  const [divisor, remainder] = (parts as number[]).map(Math.trunc);
  if (parts.length !== 2 || !parts.every(Number.isFinite) || !divisor) {
    throw invalidQuery('$mod needs [divisor, remainder]: two numbers, the first not zero.');
  }
  return (value) => typeof value === 'number' && Math.trunc(value) % divisor === remainder;
}

export function hasSize(size: unknown): ValueTest {
  if (!Number.isInteger(size) || (size as number) < 0) {
    throw invalidQuery(`$size needs a whole number, not ${show(size)}.`);
  }
  return (value) => isArray(value) && value.length === size;
}
