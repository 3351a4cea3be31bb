import { messageOf, StowError, show } from '../errors';
import { invalidQuery, isRegExp } from './given';

/** A pattern that is given as a string is in MongoDB's dialect, PCRE, parts of which JavaScript takes for plain letters. */

const ANCHORS: Record<string, string> = { A: '(?<![^])', z: '(?![^])', Z: '(?=\\n?(?![^]))' };
const VERTICAL = '\\n-\\r\\x85\\u2028\\u2029';
const HORIZONTAL = '\\t \\xa0\\u1680\\u180e\\u2000-\\u200a\\u202f\\u205f\\u3000';
/** Escapes that stand for the contents of a class. */
const SETS: Record<string, string> = { h: HORIZONTAL, v: VERTICAL, a: '\\x07', e: '\\x1b' };
const OUTSIDE_CLASSES: Record<string, string> = {
  ...ANCHORS,
  H: `[^${HORIZONTAL}]`,
  V: `[^${VERTICAL}]`,
  N: '[^\\n]',
  R: `(?:\\r\\n|[${VERTICAL}])`,
};
const POSIX: Record<string, string> = {
  alnum: '0-9A-Za-z',
  alpha: 'A-Za-z',
  ascii: '\\x00-\\x7f',
  blank: '\\t ',
  cntrl: '\\x00-\\x1f\\x7f',
  digit: '0-9',
  graph: '!-~',
  lower: 'a-z',
  print: ' -~',
  punct: '!-\\/:-@\\[-`{-~',
  space: '\\t-\\r ',
  upper: 'A-Z',
  word: '\\w',
  xdigit: '0-9A-Fa-f',
};
/** The escapes by letter that mean the same in both dialects, or that only JavaScript has. */
const SHARED = /^\\([bBdDsSwWfnrt]|c[A-Za-z]|x[0-9A-Fa-f]{2}|u|k<|[pP]\{)/;
const TOKEN = /\\Q.*?(?:\\E|$)|\\[xo]\{[^}]*\}|\\[pP][A-Z]|\\.|\[:\^?\w+:\]|\[\^?|./gs;

function unsupported(token: string): never {
  throw invalidQuery(`$regex does not support ${show(token)}.`);
}

const hex = (code: number): string => `\\x${code.toString(16).padStart(2, '0')}`;

/** Escapes in a way that is valid with and without the u flag, in a class and outside. */
function literal(text: string): string {
  return text.replace(/[^\w\x80-\uffff]/g, (char) => hex(char.charCodeAt(0)));
}

/** `rest` is the pattern from the escape on. */
function translateEscape(token: string, rest: string, inClass: boolean, flags: Set<string>): string {
  const letter = token[1] as string;
  if (letter === 'Q') return literal(token.slice(2).replace(/\\E$/, ''));
  if (letter === 'E') return '';
  if (token[2] === '{') {
    const code = Number(`0${letter}${token.slice(3, -1)}`);
    if (!(code <= 0x10ffff)) unsupported(token);
    if (code > 0xffff) flags.add('u');
    return literal(String.fromCodePoint(code));
  }
  if (letter === 'p' || letter === 'P') flags.add('u');
  if (token.length === 3) return `\\${letter}{${token[2]}}`;
  if (Object.hasOwn(SETS, letter)) return inClass ? (SETS[letter] as string) : `[${SETS[letter]}]`;
  if (!inClass && Object.hasOwn(OUTSIDE_CLASSES, letter)) return OUTSIDE_CLASSES[letter] as string;
  if (/[A-Za-z]/.test(letter)) return SHARED.test(rest) ? token : unsupported(token);
  return /\d/.test(letter) ? token : literal(letter);
}

/** Rewrites a pattern for JavaScript, and adds the flags that it needs. */
function translate(pattern: string, flags: Set<string>): string {
  let [source, inClass, inComment] = ['', false, false];
  for (const { 0: token, index } of pattern.matchAll(TOKEN)) {
    if (inComment || (!inClass && flags.has('x') && /^[\s#]$/.test(token))) {
      inComment = (inComment || token === '#') && !token.includes('\n');
    } else if (token.length > 1 && token.startsWith('\\')) {
      source += translateEscape(token, pattern.slice(index, index + 4), inClass, flags);
    } else if (token.startsWith('[:')) {
      const name = token.slice(2, -2);
      source += inClass && Object.hasOwn(POSIX, name) ? POSIX[name] : unsupported(token);
    } else {
      source += token;
      inClass = token.startsWith('[') || (inClass && token !== ']');
    }
  }
  return source;
}

export function compileRegex(pattern: unknown, options?: unknown): RegExp {
  if (typeof pattern !== 'string' && !isRegExp(pattern)) {
    throw invalidQuery(`$regex needs a string or a RegExp, not ${show(pattern)}.`);
  }
  if (options !== undefined && (typeof options !== 'string' || !/^[imsxu]*$/.test(options))) {
    throw invalidQuery(`$options takes the letters i, m, s, x and u, not ${show(options)}.`);
  }
  // The g and y flags would make each test start where the last one ended.
  const flags = new Set((typeof pattern === 'string' ? '' : pattern.flags.replace(/[gy]/g, '')) + (options ?? ''));
  let source: string;
  if (typeof pattern === 'string') {
    const [inline = '', letters = ''] = /^\(\?([imsx]+)\)/.exec(pattern) ?? [];
    for (const letter of letters) flags.add(letter);
    source = translate(pattern.slice(inline.length), flags);
  } else {
    source = flags.has('x') ? pattern.source.replace(/(\\.|\[(?:\\.|[^\]\\])*\])|\s+|#.*/g, '$1') : pattern.source;
  }
  flags.delete('x');
  try {
    return new RegExp(source, [...flags].join(''));
  } catch (error) {
    throw invalidQuery(`$regex is not valid: ${messageOf(error)}.`);
  }
}

/** The engine compiles a pattern at its first use, and has a stack of fixed size for going back. Either can give out. */
function outOfRoom(cause: unknown): StowError {
  const problem = cause instanceof RangeError ? 'repeats a group too often for so long a text' : 'is too large';
  return new StowError('LIMIT', `A pattern ${problem}.`, cause);
}

export function isMatch(pattern: RegExp, text: string): boolean {
  try {
    return pattern.test(text);
  } catch (error) {
    throw outOfRoom(error);
  }
}

export function nextMatch(pattern: RegExp, text: string): RegExpExecArray | null {
  try {
    return pattern.exec(text);
  } catch (error) {
    throw outOfRoom(error);
  }
}

/** The text that every match begins with, as far as is plain to see. */
export function prefixOf({ source, flags }: RegExp): string {
  if (/[im]/.test(flags) || source.includes('|')) return '';
  const [, start = '', optional] =
    /^(?:\^|\(\?<!\[\^\]\))((?:[^\\^$.|?*+()[\]{}\ud7ff-\uffff]|\\x[0-9a-f]{2}|\\[!-/:-@[-^{-~])*)([?*{]?)/.exec(
      source,
    ) ?? [];
  const text = start.replace(/\\x(..)|\\(.)/g, (_, code, char) => char ?? String.fromCharCode(Number(`0x${code}`)));
  return optional ? text.slice(0, -1) : text;
}
