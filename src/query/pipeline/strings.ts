import { isRegExp } from '../given';
import { compileRegex } from '../regex';
import { Call, fn, isNull, named, namedIn, type Operator, orNull, type Result } from './operator';

/** Null counts as empty, and a number as its digits. */
function lenient(value: Result, call: Call): string {
  return isNull(value) ? '' : typeof value === 'number' ? String(value) : call.text(value);
}

const SPACE = new Set('\0 \t\n\v\f\r\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a');

function trimming(left: boolean, right: boolean): Operator {
  return named('input chars?', ([input, chars], call) => {
    if (input === null || chars === null) return null;
    const [points, unwanted] = [[...call.text(input)], chars === undefined ? SPACE : new Set(call.text(chars))];
    const isKept = (point: string): boolean => !unwanted.has(point);
    const first = points.findIndex(isKept);
    return first < 0
      ? ''
      : points.slice(left ? first : 0, right ? points.findLastIndex(isKept) + 1 : undefined).join('');
  });
}

function replacing(method: 'replace' | 'replaceAll'): Operator {
  return named(
    'input find replacement',
    orNull((values, call) => {
      const [input, find, replacement] = values.map((value) => call.text(value)) as [string, string, string];
      return call.made(input[method](find, () => call.made(replacement)));
    }),
  );
}

const byBytes = fn(3, 3, ([value, start, count], call) => {
  const [bytes, from, length] = [Buffer.from(lenient(value, call)), call.count(start), call.whole(count)];
  const to = length < 0 ? bytes.length : from + length;
  if ([from, to].some((at) => (bytes[at] ?? 0) >> 6 === 2)) call.refuse('a range that splits no character', value);
  return bytes.toString('utf8', from, to);
});

export const STRINGS: Record<string, Operator> = {
  $concat: fn(
    0,
    Infinity,
    orNull((values, call) => values.map((value) => call.made(call.text(value))).join('')),
  ),
  $toLower: fn(1, 1, ([value], call) => lenient(value, call).toLowerCase()),
  $toUpper: fn(1, 1, ([value], call) => lenient(value, call).toUpperCase()),
  $toString: fn(
    1,
    1,
    orNull(([value], call) => (typeof value === 'object' ? call.text(value) : String(value))),
  ),
  $trim: trimming(true, true),
  $ltrim: trimming(true, false),
  $rtrim: trimming(false, true),
  $split: fn(
    2,
    2,
    orNull(([value, separator], call) =>
      call.made(call.text(value).split(call.text(separator) || call.refuse('a separator', separator))),
    ),
  ),
  $strLenCP: fn(1, 1, ([value], call) => [...call.text(value)].length),
  $strLenBytes: fn(1, 1, ([value], call) => Buffer.byteLength(call.text(value))),
  $substrCP: fn(3, 3, ([value, start, count], call) =>
    [...lenient(value, call)].slice(call.count(start), call.count(start) + call.count(count)).join(''),
  ),
  $substr: byBytes,
  $substrBytes: byBytes,
  $indexOfCP: fn(2, 4, ([value, sought, start = 0, end], call) => {
    if (isNull(value)) return null;
    const [points, from] = [[...call.text(value)], call.count(start)];
    const part = points.slice(from, end === undefined ? undefined : call.count(end)).join('');
    const at = from > points.length ? -1 : part.indexOf(call.text(sought));
    return at < 0 ? at : from + [...part.slice(0, at)].length;
  }),
  $strcasecmp: fn(2, 2, (values, call) => {
    const [a, b] = values.map((value) => lenient(value, call).toUpperCase()) as [string, string];
    return Number(a > b) - Number(a < b);
  }),
  $replaceOne: replacing('replace'),
  $replaceAll: replacing('replaceAll'),
  $regexMatch: (given, scope, name) => {
    const { input, regex, options } = namedIn(given, name, 'input regex options?');
    const [call, text, flags] = [new Call(name, scope), scope.compile(input), scope.compile(options ?? '')];
    const source = isRegExp(regex) ? () => regex : scope.compile(regex);
    let last: { pattern: unknown; letters: Result; compiled: RegExp } | undefined;
    return (doc) => {
      const [value, pattern, letters] = [text(doc), source(doc), flags(doc) ?? ''];
      if (isNull(value) || pattern === null || pattern === undefined) return false;
      if (last?.pattern !== pattern || last.letters !== letters) {
        last = { pattern, letters, compiled: compileRegex(pattern, letters) };
      }
      return last.compiled.test(call.text(value));
    };
  },
};
