import { type Doc, isObject, isRecord, type Json } from '../document/json';
import { StowError, show } from '../errors';
import { BINARY, type Collation } from './collation';
import { compare, type Value } from './compare';
import { invalidQuery } from './given';
import { childOf, isDirect, type Pairing, type Path, pairing, parsePath, valuesAt } from './path';
import { asksForMeta, compileScore, type TextSearch } from './text';

/** Each takes memory for every document. */
const MAX_TERMS = 100;

interface Term {
  readonly field: string;
  readonly sign: 1 | -1;
  /** Set if it is the text score, which `field` only names. */
  readonly isScore?: true;
  /** What a document sorts by: for an array, its smallest item going up and its largest going down. */
  readonly sortValue: (doc: Json) => Value;
}

function termOf(field: string, path: Path, sign: 1 | -1, { compare: text }: Collation): Term {
  const general = (doc: Json): Value =>
    valuesAt(doc, path).reduce((best, next) => (compare(next, best, text) * sign < 0 ? next : best));
  const direct = (doc: Json): Value => {
    const value = (doc as Doc)[field];
    return typeof value === 'object' ? general(doc) : value;
  };
  // The name of a field may begin with $, so only a document can show that it was written as in an expression.
  const [top = ''] = path;
  const doubted = (doc: Json): Value => {
    if (!isObject(doc) || Object.hasOwn(doc, top) || !Object.hasOwn(doc, top.slice(1))) return general(doc);
    throw invalidQuery(`A sort names a field without $ before it: ${show(field.slice(1))}, not ${show(field)}.`);
  };
  return { field, sign, sortValue: field.startsWith('$') ? doubted : isDirect(field) ? direct : general };
}

/** A sort. With no terms, it is the reverse of insertion order. */
export class Order {
  /** The first value of `keyOf`. */
  readonly leadOf: (doc: Json) => Value;
  private readonly parts: Pairing | undefined;

  constructor(
    readonly terms: readonly Term[],
    readonly collation: Collation,
  ) {
    this.parts =
      terms.length > 1 && !terms.some(({ isScore }) => isScore)
        ? pairing(terms.map(({ field }) => parsePath(field)))
        : undefined;
    this.leadOf = (!this.parts && terms[0]?.sortValue) || ((doc) => this.keyOf(doc)[0]);
  }

  /** Whether its fields may be inside one array, and then go together item by item. */
  get paired(): boolean {
    return this.parts !== undefined;
  }

  /** One value for each term. */
  keyOf(doc: Json): Value[] {
    const whole = (part: Json): Value[] => this.terms.map((term) => term.sortValue(part));
    if (!this.parts) return whole(doc);
    const keys = this.parts(doc)?.map(whole);
    if (!keys) throw new StowError('LIMIT', 'The arrays of a document make too many combinations for the sort.');
    return keys.reduce((best, next) => (this.compare(next, best) < 0 ? next : best));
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
  sort(items: readonly Doc[]): Doc[] {
    if (this.terms.length === 0) return items.toReversed();
    const keyed = items.map((item) => ({ item, key: this.keyOf(item) }));
    return keyed.sort((a, b) => this.compare(a.key, b.key)).map(({ item }) => item);
  }
}

/** Undefined for insertion order. */
export function compileSort(spec: unknown, collation = BINARY, text?: TextSearch): Order | undefined {
  if (spec === undefined) return undefined;
  if (!isRecord(spec)) throw invalidQuery(`A sort must be an object such as { age: -1 }, not ${show(spec)}.`);
  if (Object.keys(spec).length > MAX_TERMS) throw new StowError('LIMIT', `A sort has over ${MAX_TERMS} fields.`);
  const terms = Object.entries(spec).map(([field, sign]): Term => {
    if (asksForMeta(sign))
      return { field, sign: -1, isScore: true, sortValue: compileScore(sign, text) as Term['sortValue'] };
    if (sign !== 1 && sign !== -1) throw invalidQuery(`The sort on ${show(field)} must be 1 or -1, not ${show(sign)}.`);
    return termOf(field, parsePath(field), sign, collation);
  });
  if (spec.$natural === undefined) return terms.length > 0 ? new Order(terms, collation) : undefined;
  if (terms.length > 1) throw invalidQuery('A sort by $natural cannot have other fields.');
  return spec.$natural === 1 ? undefined : new Order([], collation);
}

/** For `$sortArray` and `$push`. Unlike a sort of documents, it takes a field that is an array as a whole. */
export function compileItemSort(
  spec: unknown,
  collation: Collation,
  subject: string,
): (items: readonly Json[]) => Json[] {
  if (spec === 1 || spec === -1) return (items) => items.toSorted((a, b) => compare(a, b, collation.compare) * spec);
  const order = isRecord(spec) ? compileSort(spec, collation) : undefined;
  if (!order?.terms.length) throw invalidQuery(`${subject} needs 1, -1, or fields such as { age: -1 }.`);
  const paths = order.terms.map(({ field }) => parsePath(field));
  return (items) =>
    items
      .map((item) => ({ item, key: paths.map((path) => (isObject(item) ? path.reduce(childOf, item) : null)) }))
      .sort((a, b) => order.compare(a.key, b.key))
      .map(({ item }) => item);
}
