import { isArray, type Json, MAX_DEPTH } from '../../document/json';
import { StowError } from '../../errors';

/** How many values a run may make: a fixed part, and a part for each document that it starts from. */
const BASE_VALUES = 10_000_000;
const VALUES_PER_DOCUMENT = 100;
/** A string counts as one value for each of these. */
const CHARS_PER_VALUE = 16;
const MAX_VALUE_BYTES = 64 * 1024 * 1024;
/** The size of a part of this many bytes is remembered, since one part can be reached by billions of paths. */
const REMEMBERED_BYTES = 512;

interface Measure {
  bytes: number;
  depth: number;
}

/** Stops a pipeline or an expression that multiplies its input, before it fills the memory. */
export class Budget {
  private left = BASE_VALUES;
  private measured: WeakMap<object, Measure> | undefined;
  private deepest = 0;

  /** Begins again, for another run. */
  reset(): void {
    this.left = BASE_VALUES;
  }

  allowFor(documents: number): void {
    this.left += documents * VALUES_PER_DOCUMENT;
  }

  spend(values: number): void {
    this.left -= values;
    if (this.left >= 0) return;
    const limit = `${BASE_VALUES.toLocaleString('en')} values, and ${VALUES_PER_DOCUMENT} for each document`;
    throw new StowError('LIMIT', `The pipeline or expression makes more than ${limit}. Narrow it down with $match.`);
  }

  spendOnText(chars: number): void {
    this.spend(chars / CHARS_PER_VALUE);
  }

  /** Refuses a value that has grown too large or too deep by repeating its parts. */
  checked<V extends Json | undefined>(value: V): V {
    if (typeof value === 'object' && this.bytesOf(value, 1) > MAX_VALUE_BYTES) {
      throw new StowError('LIMIT', 'The pipeline or expression makes a value of over 64 MiB.');
    }
    return value;
  }

  /** A lower bound on the size as JSON. */
  private bytesOf(value: Json, depth: number): number {
    if (typeof value !== 'object' || value === null) return typeof value === 'string' ? value.length + 3 : 2;
    const known = this.measured?.get(value);
    // Twice what can be stored, so that any document can be wrapped.
    if (depth + (known?.depth ?? 0) > 2 * MAX_DEPTH) {
      throw new StowError('LIMIT', 'The pipeline or expression makes a value that is nested too deeply.');
    }
    const outer = Math.max(this.deepest, depth + (known?.depth ?? 0));
    let bytes = known?.bytes ?? 2;
    this.deepest = depth;
    if (!known) {
      for (const item of isArray(value) ? value : Object.values(value)) bytes += this.bytesOf(item, depth + 1);
      if (bytes >= REMEMBERED_BYTES) {
        this.measured ??= new WeakMap();
        this.measured.set(value, { bytes, depth: this.deepest - depth });
      }
    }
    this.deepest = depth === 1 ? 0 : Math.max(outer, this.deepest);
    return bytes;
  }
}
