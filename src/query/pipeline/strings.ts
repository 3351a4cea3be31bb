import { compareText } from '../compare';
import { type Apply, type Call, fn, isNull, named, type Operator, orNull, type Result } from './operator';
import { SLOT } from './scale';
import { advance, countPoints, detached, unitsAt } from './text';

/** Null counts as empty, and a number as its digits. */
function lenient(value: Result, call: Call): string {
  return isNull(value) ? '' : typeof value === 'number' ? String(value) : call.text(value);
}

const SPACE = new Set('\0 \t\n\v\f\r\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a');

function trimming(left: boolean, right: boolean): Operator {
  return named('input chars?', ([input, chars], call) => {
    if (input === null) return null;
    const text = call.text(input);
    if (chars === null) return null;
    const unwanted = chars === undefined ? SPACE : new Set(call.text(chars));
    let [from, to] = [0, text.length];
    while (left && from < to && unwanted.has(text.slice(from, from + unitsAt(text, from)))) from += unitsAt(text, from);
    while (right && from < to && unwanted.has(text.slice(to - unitsAt(text, to - 2), to))) to -= unitsAt(text, to - 2);
    return detached(text.slice(from, to));
  });
}

function occurrences(text: string, part: string): number {
  if (part === '') return text.length + 1;
  let count = 0;
  for (let at = text.indexOf(part); at >= 0; at = text.indexOf(part, at + part.length)) count++;
  return count;
}

function replacing(all: boolean): Operator {
  return named('input find replacement', (values, call) => {
    const [input, find, replacement] = values.map((value) => (value === null ? null : call.text(value)));
    if (isNull(input) || isNull(find) || isNull(replacement)) return null;
    if (!all) return input.replace(find, () => replacement);
    const count = occurrences(input, find);
    call.scope.budget.expectItems(count, 4 * SLOT);
    call.scope.budget.expectText(input.length + count * (replacement.length - find.length));
    return (find === '' ? ['', ...input, ''] : input.split(find)).join(replacement);
  });
}

const byBytes = fn(3, 3, ([value, start, count], call) => {
  const [from, length] = [call.count(Math.trunc(call.number(start))), Math.trunc(call.number(count))];
  const to = length < 0 ? Infinity : from + length;
  // A character is at least one byte.
  const bytes = Buffer.from(lenient(value, call).slice(0, to + 2));
  if ([from, to].some((at) => (bytes[at] ?? 0) >> 6 === 2)) call.refuse('a range that splits no character', value);
  return bytes.toString('utf8', from, to);
});

/** `find` gives the first place of `sought` from `start` on. */
function indexOf(find: (text: string, sought: string, start: number, end: number) => number): Operator {
  return fn(2, 4, ([value, sought, ...range], call) => {
    if (isNull(value)) return null;
    const [text, part] = [call.text(value), call.text(sought)];
    const [start = 0, end = Infinity] = range.map((each) => call.count(each));
    return start > end ? -1 : find(text, part, start, end);
  });
}

export const concat: Apply = orNull((values, call) => {
  call.scope.budget.expectText(values.reduce((sum: number, value) => sum + call.text(value).length, 0));
  return values.join('');
});

export const STRINGS = {
  $concat: fn(0, Infinity, concat),
  $toLower: fn(1, 1, ([value], call) => lenient(value, call).toLowerCase()),
  $toUpper: fn(1, 1, ([value], call) => lenient(value, call).toUpperCase()),
  $trim: trimming(true, true),
  $ltrim: trimming(true, false),
  $rtrim: trimming(false, true),
  $split: fn(
    2,
    2,
    orNull(([value, between], call) => {
      const [text, separator] = [call.text(value), call.text(between) || call.refuse('a separator', between)];
      call.scope.budget.expectItems(occurrences(text, separator), 4 * SLOT);
      return text.split(separator).map(detached);
    }),
  ),
  $strLenCP: fn(1, 1, ([value], call) => countPoints(call.text(value))),
  $strLenBytes: fn(1, 1, ([value], call) => Buffer.byteLength(call.text(value))),
  $substrCP: fn(3, 3, ([value, start, count], call) => {
    const text = lenient(value, call);
    const from = advance(text, 0, call.count(start));
    return detached(text.slice(from, advance(text, from, call.count(count))));
  }),
  $substr: byBytes,
  $substrBytes: byBytes,
  $indexOfCP: indexOf((text, sought, start, end) => {
    const from = advance(text, 0, start);
    const at = from > text.length ? -1 : text.indexOf(sought, from);
    const found = start + countPoints(text.slice(from, at));
    // The text has to begin before the end, and may go on past it.
    return at >= 0 && (found < end || sought === '') ? found : -1;
  }),
  $indexOfBytes: indexOf((text, sought, start, end) => {
    const bytes = Buffer.from(text).subarray(0, end);
    return start > bytes.length ? -1 : bytes.indexOf(sought, start);
  }),
  $strcasecmp: fn(2, 2, ([a, b], call) =>
    Math.sign(compareText(lenient(a, call).toUpperCase(), lenient(b, call).toUpperCase())),
  ),
  $replaceOne: replacing(false),
  $replaceAll: replacing(true),
} satisfies Record<string, Operator>;
