export type Json = null | boolean | number | string | readonly Json[] | Doc;
export interface Doc {
  readonly [field: string]: Json;
}
/** An object still being built. */
export type Fields = Record<string, Json>;

export const MAX_DEPTH = 100;
export const MAX_BYTES = 16 * 1024 * 1024;

export function isObject(value: unknown): value is Doc {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const isArray = Array.isArray as (value: unknown) => value is readonly Json[];

/** The built-in kind of a value ("Date", "Map"), whichever realm made it. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** An object literal or class instance, as opposed to an array, Date, Map and so on. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return kindOf(value) === 'Object';
}

/** Reads a field without seeing what objects inherit, such as `constructor`. */
export function own(doc: Doc, field: string): Json | undefined {
  return Object.hasOwn(doc, field) ? doc[field] : undefined;
}

/** Sets a field, even one named `__proto__`. */
export function put<V>(target: Record<string, V>, field: string, value: V): void {
  if (field !== '__proto__') target[field] = value;
  else Object.defineProperty(target, field, { value, enumerable: true, writable: true, configurable: true });
}

/** Every field that any of the objects has, in order of first appearance. */
export function fieldsOf(docs: readonly object[]): string[] {
  const seen = new Set<string>();
  for (const doc of docs) for (const field of Object.keys(doc)) seen.add(field);
  return [...seen];
}

/** Deeply freezes what `JSON.parse` returned. */
export function freeze<T extends Json>(value: T): T {
  if (isArray(value)) {
    for (let i = 0; i < value.length; i++) {
      const item = value[i] as Json;
      if (typeof item === 'object' && item !== null) freeze(item);
    }
  } else {
    for (const field in value as Doc) {
      const item = (value as Doc)[field] as Json;
      if (typeof item === 'object' && item !== null) freeze(item);
    }
  }
  return Object.freeze(value);
}

/** Deeply freezes a value that was built around parts which are deeply frozen already. */
export function freezeNew<T extends Json>(value: T): T {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  for (const item of isArray(value) ? value : Object.values(value)) freezeNew(item);
  return Object.freeze(value);
}

/** Deep equality, whatever the order of fields. */
export function equal(a: Json | undefined, b: Json | undefined): boolean {
  if (a === b) return true;
  if (isArray(a)) return isArray(b) && a.length === b.length && a.every((item, i) => equal(item, b[i]));
  if (!isObject(a) || !isObject(b)) return false;
  const fields = Object.keys(a);
  return fields.length === Object.keys(b).length && fields.every((field) => equal(a[field], own(b, field)));
}
