import { type Doc, type Fields, isArray, isObject, type Json, put } from '../document/json';
import { parseTime } from '../document/time';
import { survivesAsNumber } from '../format/syntax';

/** The one-field objects in which NeDB and mongoexport write what JSON lacks. */

export function isoTime(value: Json | undefined): string | undefined {
  const date = typeof value === 'number' || typeof value === 'string' ? new Date(parseTime(value) ?? value) : undefined;
  return date && !Number.isNaN(+date) ? date.toISOString() : undefined;
}

/** A number that JSON or a double cannot hold stays the text that it is. */
function number(text: Json): Json | undefined {
  if (typeof text !== 'string') return undefined;
  return /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text) && Number.isFinite(+text) && survivesAsNumber(text.toLowerCase())
    ? +text
    : text;
}

const WRAPPERS = new Map<string, (inner: Json) => Json | undefined>([
  ['$oid', (inner) => (typeof inner === 'string' ? inner : undefined)],
  ['$date', (inner) => isoTime(unwrap(inner))],
  ['$$date', isoTime],
  ['$numberInt', number],
  ['$numberLong', number],
  ['$numberDecimal', number],
  [
    '$numberDouble',
    (inner) => (typeof inner === 'string' && inner.trim() && Number.isFinite(+inner) ? +inner : number(inner)),
  ],
]);

/** Told the name of each wrapper that has no plain value of the same meaning. */
type Inexact = (wrapper: string) => void;

function unwrap(value: Json, inexact?: Inexact): Json {
  if (isArray(value)) return value.map((item) => unwrap(item, inexact));
  if (!isObject(value)) return value;
  const [first = '', ...others] = Object.keys(value);
  const plain = others.length === 0 ? WRAPPERS.get(first)?.(value[first] as Json) : undefined;
  if (plain === undefined ? first.startsWith('$') : first.startsWith('$number') && typeof plain === 'string')
    inexact?.(first);
  return plain ?? unwrapFields(value, inexact);
}

export function unwrapFields(doc: Doc, inexact?: Inexact): Fields {
  const result: Fields = {};
  for (const [field, value] of Object.entries(doc)) put(result, field, unwrap(value, inexact));
  return result;
}
