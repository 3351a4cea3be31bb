import type { Json } from '../document/json';
import { BINARY, type Collation } from './collation';
import { compare } from './compare';
import { SortedList } from './sorted-list';

/** A map whose keys are equal when MongoDB would call them equal. It keeps the order in which they first came. */
export class ValueMap<V> {
  readonly values: V[] = [];
  private readonly scalars = new Map<Json, V>();
  private readonly texts = new Map<string, V>();
  /** Under a collation, equal values have no common text, and can only be found by comparing. */
  private readonly collated: SortedList<Json> | undefined;

  constructor(private readonly collation: Collation = BINARY) {
    if (collation !== BINARY) this.collated = new SortedList((a, b) => compare(a, b, collation.compare));
  }

  get(key: Json): V | undefined {
    const { collated } = this;
    const isComposite = typeof key === 'object' && key !== null;
    if (!collated || !(isComposite || typeof key === 'string')) {
      return isComposite ? this.texts.get(JSON.stringify(key)) : this.scalars.get(key);
    }
    const order = (other: Json): number => compare(other, key, this.collation.compare);
    const at = collated.search((other) => order(other) < 0);
    return at < collated.size && order(collated.keyAt(at)) === 0 ? this.values[collated.slotAt(at)] : undefined;
  }

  /** The value for a key, made first if there is none. */
  ensure(key: Json, make: (key: Json) => V): V {
    const known = this.get(key);
    if (known !== undefined) return known;
    const value = make(key);
    const isComposite = typeof key === 'object' && key !== null;
    if (this.collated && (isComposite || typeof key === 'string')) this.collated.add(key, this.values.length);
    else if (isComposite) this.texts.set(JSON.stringify(key), value);
    else this.scalars.set(key, value);
    this.values.push(value);
    return value;
  }
}

export const itself = <V>(value: V): V => value;

/** Each value once, in order of first appearance. */
export function setOf(values: Iterable<Json>, collation: Collation): ValueMap<Json> {
  const set = new ValueMap<Json>(collation);
  for (const value of values) set.ensure(value, itself);
  return set;
}
