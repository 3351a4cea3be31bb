import JSON5 from 'json5';
import { isArray, isObject, type Json } from '../document/json';
import { attempt, messageOf, StowError } from '../errors';
import { survivesAsNumber } from '../format/syntax';

const STRINGS_AND_COMMENTS = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*'|\/\/[^\n]*|\/\*.*?\*\//gs;
const RISKY_NUMBER = /(?<![\w$.])(?:0x[\da-f]{14,}|[\d.]{16,}(?:e[+-]?\d+)?|[\d.]+e-\d{3,})/gi;
const NOT_EVALUATED =
  'Nothing is evaluated, so write a pattern as {$regex: "^A", $options: "i"}, and a date as its ISO string.';

const invalid = (message: string): StowError => new StowError('INVALID_OPTION', message.trimEnd());

const isExact = (number: string): boolean =>
  number.startsWith('0x') ? Number.isSafeInteger(Number(number)) : survivesAsNumber(number);

function fieldsIn(value: Json): number {
  const inside = isArray(value) ? value : isObject(value) ? Object.values(value) : [];
  return inside.reduce((sum: number, item) => sum + fieldsIn(item), isObject(value) ? inside.length : 0);
}

/**
 * Reads JSON, or JSON5 such as `{age: {$gt: 66}}`. Nothing is evaluated. It refuses what either parser would change in
 * silence: two fields with one name, and a number that is too long. `advice` is for other errors of syntax.
 */
export function parseJson5(text: string, what: string, advice = ''): Json {
  const bare = text.replace(STRINGS_AND_COMMENTS, ' ');
  // The built-in parser is many times faster, which matters for a large document.
  const strict = attempt(() => JSON.parse(text));
  const parsed = strict.ok ? strict : attempt(() => JSON5.parse(text));
  if (!parsed.ok) {
    const reason = messageOf(parsed.error).replace('JSON5: ', '');
    throw invalid(`${what} is not valid JSON: ${reason}. ${/:\s*\/|\(/.test(bare) ? NOT_EVALUATED : advice}`);
  }
  const rounded = bare.match(RISKY_NUMBER)?.find((number) => !isExact(number.toLowerCase()));
  if (rounded) throw invalid(`${what} has the number ${rounded}, which would be rounded. Put it in quotes.`);
  if (fieldsIn(parsed.value) < bare.split(':').length - 1)
    throw invalid(`${what} has the same field twice in one object.`);
  return parsed.value;
}

/** JSON5 drops a backslash that begins no escape, so the pattern `"\d"` would look for a `d`. This tells of the first. */
export function droppedBackslashIn(text: string): string | undefined {
  for (const [part] of text.matchAll(STRINGS_AND_COMMENTS)) {
    if (part.startsWith('/')) continue;
    for (const [pair] of part.matchAll(/\\./gu))
      if (!/^\\["'\\/bfnrtv0xu]/.test(pair))
        return `${pair} is read as ${pair.slice(1)}. For a backslash, write \\${pair}.`;
  }
  return undefined;
}
