import { MAX_BYTES_WHOLE } from '../document/copy';
import { type Fields, isArray, type Json, MAX_BYTES, MAX_DEPTH } from '../document/json';
import { CutShort, countLines, Malformed } from './malformed';
import { excerpt, findFault, survivesAsNumber } from './syntax';

export type Format = 'json' | 'jsonl';

/** One top-level object, not yet frozen, and the lines it spans. */
export interface Found {
  value: Fields;
  text: string;
  line: number;
  lastLine: number;
}

const [TAB, LF, CR, SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [9, 10, 13, 32, 34, 44, 58, 92];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];
const [DOLLAR, LETTER_U] = [36, 117];
const WRAPPER_CHARS = 22;
/** Bounds the text of one document with its indentation and escapes, which do not count towards 16 MiB. */
const MAX_TEXT = 8 * MAX_BYTES;
const LONG_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])(-?\d{16,})(?![\d.eE])/g;

const EXPECTED = {
  start: 'a JSON array or one JSON object a line',
  first: 'an object or "]"',
  item: 'an object',
  next: '"," or "]"',
  end: 'nothing after the closing "]"',
  line: 'an object',
};

function countFields(value: Json): number {
  if (typeof value !== 'object' || value === null) return 0;
  let count = 0;
  if (isArray(value)) for (const item of value) count += countFields(item);
  else for (const field in value) count += 1 + countFields(value[field] as Json);
  return count;
}

/**
 * Cuts a stream of text into the objects of a JSON array or of JSON Lines, so that no file has to fit in one
 * string. It refuses what `JSON.parse` would silently damage: repeated fields and oversized integers.
 */
export class Scanner {
  format: Format | undefined;
  private state: keyof typeof EXPECTED = 'start';
  private line = 1;
  // The object being read, which may span chunks:
  private held = '';
  private firstLine = 0;
  private depth = 0;
  private inString = false;
  private escaped = false;
  private colons = 0;
  private digits = 0;
  private longNumber = false;
  /** How many of its characters would not be there if it were written compactly. */
  private padding = 0;
  /** Where in it the string that is being read began, not counting padding. */
  private stringStart = 0;

  /** With `wholeLimit`, a first object outside an array may hold whole collections, and have text of that length. */
  constructor(private wholeLimit?: number) {}

  /** Whether the text so far stops inside an object of JSON Lines, on the line where that object began. */
  get isMidLine(): boolean {
    return this.format === 'jsonl' && this.depth > 0 && this.line === this.firstLine;
  }

  /** Adds the objects that end in this text to `found`. After a fault, that has the ones before it. */
  push(text: string, found: Found[] = []): Found[] {
    for (let at = 0; at < text.length; ) {
      if (this.depth === 0) at = this.skipToObject(text, at);
      if (at === text.length) break;
      const end = this.skipObject(text, at);
      this.held += text.slice(at, end);
      this.checkSize();
      if (this.depth === 0) found.push(this.parse());
      at = end;
    }
    return found;
  }

  end(): void {
    if (this.depth > 0) {
      const { line, reason } = this.fault(this.held);
      throw new CutShort(line, reason);
    }
    if (this.format === 'json' && this.state !== 'end') throw this.unexpected('', 0);
  }

  /** Refuses an object as soon as it is sure to be too large, and before it is parsed. */
  private checkSize(): void {
    const { length } = this.held;
    if (length <= MAX_BYTES_WHOLE) return;
    const whole = this.format === 'jsonl' ? this.wholeLimit : undefined;
    const size = length - this.padding - (whole ? (this.inString ? this.stringStart : Infinity) : 0);
    if (size > MAX_BYTES_WHOLE) throw new Malformed(this.firstLine, 'the object is over 16 MiB as JSON');
    if (length > (whole ?? MAX_TEXT)) {
      const advice = whole
        ? ' to read in one piece with this much memory. Raise --max-old-space-size, or split it'
        : '';
      throw new Malformed(this.firstLine, `the object is too large${advice}`);
    }
  }

  private skipToObject(text: string, from: number): number {
    for (let at = from; at < text.length; at++) {
      const char = text.charCodeAt(at);
      const { state } = this;
      if (char === LF) this.line++;
      else if (char === SPACE || char === TAB || char === CR) continue;
      else if (char === OPEN_OBJECT && state !== 'next' && state !== 'end') {
        this.format ??= 'jsonl';
        this.state = this.format === 'json' ? 'next' : 'line';
        this.firstLine = this.line;
        return at;
      } else if (char === OPEN_ARRAY && state === 'start') {
        this.format = 'json';
        this.state = 'first';
      } else if (char === COMMA && state === 'next') this.state = 'item';
      else if (char === CLOSE_ARRAY && (state === 'next' || state === 'first')) this.state = 'end';
      else throw this.unexpected(text, at);
    }
    return text.length;
  }

  /** Returns the position after the object, or the end of the text if the object goes on. */
  private skipObject(text: string, from: number): number {
    for (let at = from; at < text.length; at++) {
      const char = text.charCodeAt(at);
      if (this.inString) {
        if (this.escaped) {
          this.escaped = false;
          this.padding += char === LETTER_U ? 5 : 1;
        } else if (char === BACKSLASH) this.escaped = true;
        else if (char === QUOTE) this.inString = false;
        else if (char === LF) throw this.fault(this.held + text.slice(from, at + 1));
        continue;
      }
      this.digits = char >= 48 && char <= 57 ? this.digits + 1 : 0;
      if (this.digits > 15) this.longNumber = true;
      else if (char === QUOTE) {
        this.inString = true;
        this.stringStart = this.held.length + at - from - this.padding;
        // The import takes off wrappers such as {"$numberInt": "5"}.
        if (text.charCodeAt(at + 1) === DOLLAR) this.padding += WRAPPER_CHARS;
      } else if (char === COLON) this.colons++;
      else if (char <= SPACE) {
        this.padding++;
        if (char === LF) this.line++;
      } else if (char === OPEN_OBJECT || char === OPEN_ARRAY) {
        // A little slack, for formats that wrap documents; the exact limit is checked on each document.
        if (++this.depth > MAX_DEPTH + 10) throw new Malformed(this.line, `nested more than ${MAX_DEPTH} levels deep`);
      } else if ((char === CLOSE_OBJECT || char === CLOSE_ARRAY) && --this.depth === 0) return at + 1;
    }
    return text.length;
  }

  private parse(): Found {
    const text = this.held;
    let value: Fields;
    try {
      value = JSON.parse(text);
    } catch {
      throw this.fault(text);
    }
    if (countFields(value) !== this.colons) throw this.fault(text);
    for (const { 1: digits, index } of this.longNumber ? text.matchAll(LONG_NUMBER) : []) {
      if (!digits || survivesAsNumber(digits)) continue;
      const reason = `the integer ${digits.slice(0, 40)} is too large to hold exactly. Put it in quotes`;
      throw new Malformed(this.firstLine + countLines(text, index), reason);
    }
    this.held = '';
    this.wholeLimit = undefined;
    this.padding = 0;
    this.colons = 0;
    this.longNumber = false;
    return { value, text, line: this.firstLine, lastLine: this.line };
  }

  private fault(text: string): Malformed {
    const { at, reason } = findFault(text);
    const line = this.firstLine + countLines(text, at);
    return new Malformed(line, line > this.firstLine ? `${reason}, in the object from line ${this.firstLine}` : reason);
  }

  private unexpected(text: string, at: number): Malformed {
    return new Malformed(this.line, `syntax error: expected ${EXPECTED[this.state]} but found ${excerpt(text, at)}`);
  }
}
