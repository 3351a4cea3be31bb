import { type Fields, isArray, isObject } from '../document/json';
import { show } from '../errors';
import { Malformed } from '../format/malformed';
import { Scanner } from '../format/scanner';
import { droppedBackslashIn, parseJson5 } from '../typed/json5';
import { usageError } from './arguments';
import { say } from './terminal';

/** Arguments as people type them: JSON, or JSON5 such as `{age: {$gt: 66}}`. Nothing is evaluated. */

const SHELL_ADVICE = "Put it in single quotes for the shell, as in '{age: {$gt: 66}}'.";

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
    const value = parseJson5(text, what, SHELL_ADVICE);
    const dropped = droppedBackslashIn(text);
    if (dropped) say(dropped, 'warning');
    const objects = isArray(value) ? value : [value];
    if (!objects.every(isObject)) throw usageError(`${what} must be made of objects, as in '{age: 36}'.`);
    return objects as Fields[];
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
