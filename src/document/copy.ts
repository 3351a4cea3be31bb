import { type ErrorCode, messageOf, StowError, show } from '../errors';
import { type Doc, type Fields, isArray, isObject, type Json, kindOf, MAX_BYTES, MAX_DEPTH, put } from './json';

type Step = string | number;

function pathText(path: readonly Step[]): string {
  const parts = path.map((step) =>
    typeof step === 'string' && /^[\w$]+$/.test(step) ? `.${step}` : `[${show(step)}]`,
  );
  return parts.join('').replace(/^\./, '');
}

/** The exact limit is checked on a document's content, without its id, hash and timestamps. This leaves room for those. */
export const MAX_BYTES_WHOLE = MAX_BYTES + 64 * 1024;
/** In a value of this size, parts of `SHARED_BYTES` or more that are reached a second time are not copied again. */
const LARGE_BYTES = 64 * 1024;
const SHARED_BYTES = 256;

/** Copies a caller's value into the form it would have after a restart, refusing what JSON would damage. */
class Copier {
  private readonly path: Step[] = [];
  private readonly parents: object[] = [];
  /** A lower bound on the JSON size, so that a huge value is refused before it is copied whole. */
  private bytes = 0;
  private shared: Map<object, { copy: Json; bytes: number; depth: number }> | undefined;

  constructor(
    private readonly subject: string,
    private readonly code: ErrorCode,
  ) {}

  /** The copy is frozen below its top level. */
  copy(value: unknown): Json {
    this.count(typeof value === 'string' ? value.length + 2 : 1);
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        // Adding zero turns -0 into 0, as JSON does.
        return Number.isFinite(value) ? value + 0 : this.refuse(String(value));
      case 'object':
        return value === null ? null : this.object(value);
      case 'undefined':
        return this.refuse('undefined');
      default:
        return this.refuse(typeof value === 'bigint' ? 'a BigInt' : `a ${typeof value}`);
    }
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes > MAX_BYTES_WHOLE) throw tooLarge(this.subject);
  }

  /** A small value can reach one part by billions of paths. Its size then has to be found without copying them all. */
  private object(given: object): Json {
    const depth = this.parents.length;
    const known = this.shared?.get(given);
    if (known && depth <= known.depth) {
      this.count(known.bytes);
      return known.copy;
    }
    const before = this.bytes;
    const copy = this.contents(given);
    const bytes = this.bytes - before;
    if (this.bytes > LARGE_BYTES && bytes >= SHARED_BYTES) {
      this.shared ??= new Map();
      this.shared.set(given, { copy, bytes, depth });
    }
    return copy;
  }

  private contents(given: object): Json {
    const value = this.unwrap(given);
    if (typeof value !== 'object' || value === null) {
      this.bytes--;
      return this.copy(value);
    }
    if (this.parents.push(given) > MAX_DEPTH) this.tooDeep();
    const result = Array.isArray(value) ? this.items(value) : this.fields(value as Record<string, unknown>);
    this.parents.pop();
    return result;
  }

  private unwrap(value: object): unknown {
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON !== 'function') return value;
    if (kindOf(value) === 'Date' && Number.isNaN(Number(value))) this.refuse('an invalid Date');
    try {
      return toJSON.call(value, String(this.path.at(-1) ?? ''));
    } catch (error) {
      throw new StowError(this.code, `${this.subject} has a toJSON${this.at()} that threw: ${messageOf(error)}`, error);
    }
  }

  private child(step: Step, value: unknown): Json {
    // A comma or a closing bracket, and a field's name with its quotes and colon.
    this.bytes += typeof step === 'string' ? step.length + 4 : 1;
    this.path.push(step);
    const result = this.copy(value);
    this.path.pop();
    return typeof result === 'object' ? Object.freeze(result) : result;
  }

  private items(value: unknown[]): Json[] {
    const result: Json[] = [];
    for (let i = 0; i < value.length; i++) result.push(this.child(i, value[i]));
    // A pushed array has spare room, which would stay in memory with the document.
    return result.slice();
  }

  private fields(value: Record<string, unknown>): Fields {
    if (Object.getPrototypeOf(value) !== Object.prototype && kindOf(value) !== 'Object') {
      this.refuse(`a ${kindOf(value)}`);
    }
    const result: Fields = {};
    for (const field of Object.keys(value)) {
      const item = value[field];
      if (item !== undefined) put(result, field, this.child(field, item));
    }
    return result;
  }

  private tooDeep(): never {
    const repeat = this.parents.findIndex((parent, i) => this.parents.indexOf(parent) < i);
    if (repeat < 0) throw new StowError('LIMIT', `${this.subject} is nested more than ${MAX_DEPTH} levels deep.`);
    this.path.length = repeat;
    return this.refuse('a cycle');
  }

  private at(): string {
    return this.path.length > 0 ? ` at ${pathText(this.path)}` : '';
  }

  private refuse(what: string): never {
    const advice = what === 'undefined' ? 'Leave it out, or give null' : 'Convert it to a JSON value first';
    throw new StowError(this.code, `${this.subject} has ${what}${this.at()}, which JSON cannot hold. ${advice}.`);
  }
}

export function tooLarge(subject: string): StowError {
  return new StowError('LIMIT', `${subject} is over 16 MiB as JSON. Split it, or keep large content in files.`);
}

/** A deeply frozen copy of any JSON value. */
export function copyValue(value: unknown, subject: string, code: ErrorCode): Json {
  return Object.freeze(new Copier(subject, code).copy(value));
}

/** A copy of a document whose top level is still open, for the id, hash and timestamps. */
export function copyFields(value: unknown, subject = 'The document'): Fields {
  const copy = typeof value === 'object' ? new Copier(subject, 'INVALID_DOCUMENT').copy(value) : undefined;
  if (isObject(copy)) return copy;
  throw new StowError('INVALID_DOCUMENT', `${subject} must be a JSON object, not ${show(copy ?? value)}.`);
}

/** Freezes what is new in an edited value. It gives a lower bound on the size of that, or Infinity if JSON cannot hold it. */
function sealed(value: Json, previous: Json | undefined, depth: number): number {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0) ? 1 : Infinity;
  if (typeof value !== 'object' || value === null) return typeof value === 'string' ? value.length : 1;
  if (depth > MAX_DEPTH) return Infinity;
  const before = (typeof previous === 'object' && previous !== null ? previous : {}) as Doc;
  let bytes = 1;
  if (isArray(value)) {
    for (let i = 0; i < value.length && bytes <= MAX_BYTES_WHOLE; i++) {
      if (value[i] !== before[i]) bytes += sealed(value[i] as Json, before[i], depth + 1);
    }
  } else {
    for (const field in value) {
      const item = value[field] as Json;
      if (item !== before[field] && bytes <= MAX_BYTES_WHOLE) bytes += sealed(item, before[field], depth + 1);
    }
  }
  if (depth > 1) Object.freeze(value);
  return bytes;
}

/**
 * Makes an edit of a stored document fit to be stored. The edit is built from JSON values only, so it shares the parts
 * that it did not change instead of copying them. If anything is amiss, the copier puts it right or says what it is.
 */
export function seal(edited: Doc, previous: Doc): Doc {
  return sealed(edited, previous, 1) <= MAX_BYTES_WHOLE ? edited : copyFields(edited);
}
