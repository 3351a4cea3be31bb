import JSON5 from 'json5';
import { type Fields, isArray, isObject, type Json } from '../document/json';
import { messageOf, show } from '../errors';
import { Malformed } from '../format/malformed';
import { Scanner } from '../format/scanner';
import { survivesAsNumber } from '../format/syntax';
import { usageError } from './arguments';
import { say } from './terminal';

/** Arguments as people type them: JSON, or JSON5 such as `{age: {$gt: 66}}`. Nothing is evaluated. */

const STRINGS_AND_COMMENTS = /"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\/\/[^\n]*|\/\*.*?\*\//gs;

function fieldsIn(value: Json): number {
  const inside = isArray(value) ? value : isObject(value) ? Object.values(value) : [];
  return inside.reduce((sum: number, item) => sum + fieldsIn(item), isObject(value) ? inside.length : 0);
}

/** JSON5 would keep only the last of two fields with one name, and round a long number, which changes a query. */
function parseJson5(text: string, what: string): Fields[] {
  let value: Json;
  try {
    value = JSON5.parse(text);
  } catch (error) {
    const reason = messageOf(error).replace('JSON5: ', '');
    const advice = /:\s*\/|\(/.test(text.replace(STRINGS_AND_COMMENTS, ' '))
      ? 'Nothing is evaluated, so write a pattern as {$regex: "^A", $options: "i"}, and a date as its ISO string'
      : "Put it in single quotes for the shell, as in '{age: {$gt: 66}}'";
    throw usageError(`${what} is not valid JSON: ${reason}. ${advice}.`);
  }
  const bare = text.replace(STRINGS_AND_COMMENTS, ' ');
  const rounded = bare.match(/(?<![\w$.])\d[\d.]{15,}/g)?.find((number) => !survivesAsNumber(number));
  if (rounded) throw usageError(`${what} has the number ${rounded}, which would be rounded. Put it in quotes.`);
  if (fieldsIn(value) < bare.split(':').length - 1) throw usageError(`${what} has the same field twice in one object.`);
  const objects = isArray(value) ? value : [value];
  if (!objects.every(isObject)) throw usageError(`${what} must be made of objects, as in '{age: 36}'.`);
  return objects as Fields[];
}

/** The objects that end in one piece of a longer text, which has to be strict JSON. */
export function scanObjects(scanner: Scanner, text: string, what: string, isLast: boolean): Fields[] {
  try {
    const found = scanner.push(text);
    if (isLast) scanner.end();
    return found.map(({ value }) => value);
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    const reason = error.reason.replace('a JSON array or one JSON object a line', 'an object');
    throw usageError(`${what} is not valid JSON: ${reason}.`);
  }
}

/** One object, an array of them, or several lines of JSON. */
export function parseObjects(text: string, what: string): Fields[] {
  try {
    return scanObjects(new Scanner(), text, what, true);
  } catch {
    return parseJson5(text, what);
  }
}

export function parseObject(text: string, what: string): Fields {
  const [value, more] = parseObjects(text, what);
  if (!value || more || !text.trimStart().startsWith('{'))
    throw usageError(`${what} must be one JSON object, as in '{age: 36}'.`);
  return value;
}

/** There is no `Date` to type here, so a time in another form than a stored one's is an easy mistake. */
export function parseQuery(text = '{}'): Fields {
  const query = parseObject(text, 'The query');
  for (const [, typed = ''] of JSON.stringify(query).matchAll(/"(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+))"/g)) {
    const stored = new Date(typed).toJSON();
    if (stored && stored !== typed)
      say(`${show(typed)} is compared as text. To compare it with stored dates, write ${show(stored)}.`, 'warning');
  }
  return query;
}

/** The query of a command that changes things, which must not take in everything by accident. */
export function parseTarget(text: string | undefined, all: boolean | undefined): Fields {
  const query = parseQuery(text);
  if (Object.keys(query).length === 0 && !all)
    throw usageError('With no query this matches every document. Pass --all if you mean that.');
  return query;
}
