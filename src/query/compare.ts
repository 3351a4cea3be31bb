import { type Doc, isArray, type Json } from '../document/json';
import { FAR_LENGTH, placeOf } from './far-dates';

/** What an empty array sorts and is indexed as: MongoDB puts it before null. */
export const EMPTY: unique symbol = Symbol('empty array');

/** A value found at a path; undefined if it is missing. */
export type Value = Json | undefined | typeof EMPTY;
export type CompareText = (a: string, b: string) => number;

/** MongoDB's order of types. Missing sorts as null. */
export function typeRank(value: Value): number {
  switch (typeof value) {
    case 'number':
      return 2;
    case 'string':
      return 3;
    case 'boolean':
      return 6;
    case 'symbol':
      return 0;
    default:
      return value === null || value === undefined ? 1 : isArray(value) ? 5 : 4;
  }
}

/** By code point, like MongoDB's UTF-8 bytes. `<` alone would put emoji before U+E000 to U+FFFF. */
function compareCodePoints(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let i = 0; i < length; i++) {
    const x = a.charCodeAt(i);
    const y = b.charCodeAt(i);
    if (x === y) continue;
    return x < 0xd800 || y < 0xd800 ? x - y : (x < 0xe000 ? x + 0x10000 : x) - (y < 0xe000 ? y + 0x10000 : y);
  }
  return a.length - b.length;
}

const comparePlaces = (a: string, b: string): number =>
  compareCodePoints(placeOf(a), placeOf(b)) || compareCodePoints(a, b);

/** How strings compare without a collation. */
export function compareText(a: string, b: string): number {
  return a.length === FAR_LENGTH || b.length === FAR_LENGTH ? comparePlaces(a, b) : compareCodePoints(a, b);
}

function compareObjects(a: Doc, b: Doc, text: CompareText): number {
  const left = Object.entries(a);
  const right = Object.entries(b);
  for (let i = 0; i < left.length && i < right.length; i++) {
    const [fieldA, x] = left[i] as [string, Json];
    const [fieldB, y] = right[i] as [string, Json];
    const order = typeRank(x) - typeRank(y) || compareCodePoints(fieldA, fieldB) || compare(x, y, text);
    if (order) return order;
  }
  return left.length - right.length;
}

/** MongoDB's total order of values. Objects compare field by field, so the order of their fields matters. */
export function compare(a: Value, b: Value, text: CompareText = compareText): number {
  if (typeof a === 'string' && typeof b === 'string') return text(a, b);
  if (a === b) return 0;
  const rank = typeRank(a);
  if (rank !== typeRank(b)) return rank - typeRank(b);
  if (typeof a === 'number' || typeof a === 'boolean') return a < (b as number | boolean) ? -1 : 1;
  if (!isArray(a)) return rank === 4 ? compareObjects(a as Doc, b as Doc, text) : 0;
  const other = b as readonly Json[];
  for (let i = 0; i < a.length && i < other.length; i++) {
    const order = compare(a[i], other[i], text);
    if (order) return order;
  }
  return a.length - other.length;
}
