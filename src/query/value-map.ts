import { hash } from 'node:crypto';
import type { Json } from '../document/json';
import { BINARY, type Collation } from './collation';
import { compare } from './compare';
import { SortedList } from './sorted-list';

/** V8 hashes a longer string by its length alone, so all of one length would collide in a `Map` or a `Set`. */
export const MAX_HASHED = 16_383;
/** A longer text is kept as its digest. */
const MAX_KEPT = 256;

const isPlainKey = (key: Json): boolean =>
  typeof key === 'string' ? key.length <= MAX_HASHED : typeof key !== 'object' || key === null;

function textOf(key: Json): string {
  const text = JSON.stringify(key);
  return text.length > MAX_KEPT ? hash('sha256', text, 'base64') : text;
}

/** A map whose keys are equal when MongoDB would call them equal. It keeps the order in which they first came. */
export class ValueMap<V> {
  readonly values: V[] = [];
  private readonly scalars = new Map<Json, V>();
  private texts: Map<Json, V> | undefined;
  /** Under a collation, equal values have no common text, and can only be found by comparing. */
  private readonly collated: SortedList<Json> | undefined;

  constructor(private readonly collation: Collation = BINARY) {
    if (collation !== BINARY) this.collated = new SortedList((a, b) => compare(a, b, collation.compare));
  }

  get(key: Json): V | undefined {
    const collated = this.listFor(key);
    if (!collated) return isPlainKey(key) ? this.scalars.get(key) : this.texts?.get(textOf(key));
    const order = (other: Json): number => compare(other, key, this.collation.compare);
    const at = collated.search((other) => order(other) < 0);
    return at < collated.size && order(collated.keyAt(at)) === 0 ? this.values[collated.slotAt(at)] : undefined;
  }

  /** The value for a key, made first if there is none. */
  ensure(key: Json, make: (key: Json) => V): V {
    const collated = this.listFor(key);
    const text = collated || isPlainKey(key) ? undefined : textOf(key);
    const known = text === undefined ? this.get(key) : this.texts?.get(text);
    if (known !== undefined) return known;
    const value = make(key);
    if (collated) collated.add(key, this.values.length);
    else if (text === undefined) this.scalars.set(key, value);
    else this.texts = (this.texts ?? new Map()).set(text, value);
    this.values.push(value);
    return value;
  }

  private listFor(key: Json): SortedList<Json> | undefined {
    return typeof key === 'string' || (typeof key === 'object' && key !== null) ? this.collated : undefined;
  }
}

export const itself = <V>(value: V): V => value;

/** Each value once, in order of first appearance. */
export function setOf(values: Iterable<Json>, collation: Collation): ValueMap<Json> {
  const set = new ValueMap<Json>(collation);
  for (const value of values) set.ensure(value, itself);
  return set;
}
