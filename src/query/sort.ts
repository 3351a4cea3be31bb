import { type Doc, isRecord, type Json } from '../document/json';
import { show } from '../errors';
import { BINARY, type Collation } from './collation';
import { compare, type Value } from './compare';
import { invalidQuery } from './given';
import { isDirect, type Path, pairing, parsePath, valuesAt } from './path';

interface Term {
  readonly field: string;
  readonly sign: 1 | -1;
  /** What a document sorts by: for an array, its smallest item going up and its largest going down. */
  readonly sortValue: (doc: Json) => Value;
}

function termOf(field: string, path: Path, sign: 1 | -1, { compare: text }: Collation): Term {
  const general = (doc: Json): Value =>
    valuesAt(doc, path).reduce((best, next) => (compare(next, best, text) * sign < 0 ? next : best));
  // An item of an array that is being sorted need not be an object.
  const direct = (doc: Json): Value => {
    const value = typeof doc === 'object' && doc !== null && !Array.isArray(doc) ? (doc as Doc)[field] : null;
    return typeof value === 'object' ? general(doc) : value;
  };
  return { field, sign, sortValue: isDirect(field) ? direct : general };
}

/** A sort. With no terms, it is the reverse of insertion order. */
export class Order {
  /** The first value of `keyOf`. */
  readonly leadOf: (doc: Json) => Value;
  private readonly parts: ((doc: Json) => Json[]) | undefined;

  constructor(
    readonly terms: readonly Term[],
    readonly collation: Collation,
  ) {
    this.parts = terms.length > 1 ? pairing(terms.map(({ field }) => parsePath(field))) : undefined;
    this.leadOf = (!this.parts && terms[0]?.sortValue) || ((doc) => this.keyOf(doc)[0]);
  }

  /** Whether its fields may be inside one array, and then go together item by item. */
  get paired(): boolean {
    return this.parts !== undefined;
  }

  /** One value for each term. */
  keyOf(doc: Json): Value[] {
    const whole = (part: Json): Value[] => this.terms.map((term) => term.sortValue(part));
    const keys = this.parts?.(doc).map(whole);
    return keys?.length ? keys.reduce((best, next) => (this.compare(next, best) < 0 ? next : best)) : whole(doc);
  }

  compare(a: readonly Value[], b: readonly Value[]): number {
    const { terms, collation } = this;
    for (let i = 0; i < terms.length; i++) {
      const order = compare(a[i], b[i], collation.compare);
      if (order) return order * (terms[i] as Term).sign;
    }
    return 0;
  }

  /** A stable sort: ties keep their order. */
  sort<V extends Json>(items: readonly V[]): V[] {
    if (this.terms.length === 0) return items.toReversed();
    const keyed = items.map((item) => ({ item, key: this.keyOf(item) }));
    return keyed.sort((a, b) => this.compare(a.key, b.key)).map(({ item }) => item);
  }
}

/** Undefined for insertion order. */
export function compileSort(spec: unknown, collation = BINARY): Order | undefined {
  if (spec === undefined) return undefined;
  if (!isRecord(spec)) throw invalidQuery(`A sort must be an object such as { age: -1 }, not ${show(spec)}.`);
  const terms = Object.entries(spec).map(([field, sign]) => {
    if (sign !== 1 && sign !== -1) throw invalidQuery(`The sort on ${show(field)} must be 1 or -1, not ${show(sign)}.`);
    return termOf(field, parsePath(field), sign, collation);
  });
  if (spec.$natural === undefined) return terms.length > 0 ? new Order(terms, collation) : undefined;
  if (terms.length > 1) throw invalidQuery('A sort by $natural cannot have other fields.');
  return spec.$natural === 1 ? undefined : new Order([], collation);
}
