import { type Doc, isArray, type Json, MAX_DEPTH } from '../../document/json';
import { StowError } from '../../errors';
import { MIB } from '../room';

/** Estimates of memory, in bytes, that are rather too high than too low. */
export const SLOT = 16;
const CONTAINER = 48;
/** An object with more fields than this may be a hash table. */
const MAX_COMPACT = 20;
export const bytesOfText = (chars: number): number => SLOT + 2 * chars;

const MAX_JSON = 64 * MIB;
/** A part that takes this many steps to weigh is remembered, since one part can be reached by billions of paths. */
const REMEMBERED_STEPS = 128;

/** `json` is a lower bound on the size of a value as JSON. */
export function checkSize(json: number): void {
  if (json > MAX_JSON) throw new StowError('LIMIT', 'The pipeline or expression makes a value of over 64 MiB.');
}

/**
 * Weighs arrays and objects, and refuses one that has grown too large or too deep by repeating its parts. It freezes
 * what it has weighed. Stored documents are frozen too, so whatever is not frozen is new memory.
 */
export class Scale {
  /** The memory of the value that was weighed last, if it shared nothing. */
  bytes = 0;
  /** The part of that which was new. */
  fresh = 0;
  private json = 0;
  private steps = 0;
  private last: object | undefined;
  private known: WeakMap<object, { json: number; bytes: number; height: number }> | undefined;

  /** Nothing shows whether a string is new. With `newText`, those in new arrays and objects are. */
  weigh(value: Doc | readonly Json[], newText: boolean): this {
    this.fresh = 0;
    if (value === this.last) return this;
    this.bytes = this.json = 0;
    this.last = undefined;
    this.visit(value, 1, !Object.isFrozen(value), newText);
    checkSize(this.json);
    this.last = value;
    return this;
  }

  private inner(item: Doc | readonly Json[], depth: number, isNew: boolean, newText: boolean): number {
    return 1 + this.visit(item, depth + 1, isNew && !Object.isFrozen(item), newText);
  }

  /** Gives the number of levels in the value. */
  private visit(value: Doc | readonly Json[], depth: number, isNew: boolean, newText: boolean): number {
    const known = isNew ? undefined : this.known?.get(value);
    // Twice what can be stored, so that any document can be wrapped.
    if (depth + (known?.height ?? 1) - 1 > 2 * MAX_DEPTH) {
      throw new StowError('LIMIT', 'The pipeline or expression makes a value that is nested too deeply.');
    }
    if (known) {
      this.json += known.json;
      this.bytes += known.bytes;
      return known.height;
    }
    const { json, bytes, steps } = this;
    let height = 1;
    let count = 0;
    // The characters of its strings and of the names of its fields.
    let chars = 0;
    let names = 0;
    if (isArray(value)) {
      for (; count < value.length; count++) {
        const item = value[count];
        if (typeof item === 'string') chars += item.length + 2;
        else if (typeof item === 'object' && item) height = Math.max(height, this.inner(item, depth, isNew, newText));
      }
    } else {
      for (const field in value) {
        const item = value[field];
        count++;
        names += field.length;
        if (typeof item === 'string') chars += item.length + 2;
        else if (typeof item === 'object' && item) height = Math.max(height, this.inner(item, depth, isNew, newText));
      }
    }
    const own = CONTAINER + SLOT * count * (names > 0 && count > MAX_COMPACT ? 3 : 1);
    const text = 2 * (chars + names);
    this.json += 2 * count + chars + names;
    this.bytes += own + text;
    this.steps += count;
    if (isNew) {
      this.fresh += newText ? own + text : own;
      Object.freeze(value);
    }
    if (this.steps - steps >= REMEMBERED_STEPS) {
      this.known ??= new WeakMap();
      this.known.set(value, { json: this.json - json, bytes: this.bytes - bytes, height });
      this.steps = steps;
    }
    return height;
  }
}
