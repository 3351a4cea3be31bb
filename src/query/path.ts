import { type Doc, type Fields, isArray, isObject, type Json, MAX_DEPTH, own, put } from '../document/json';
import { StowError, show } from '../errors';
import { EMPTY, type Value } from './compare';
import { invalidQuery } from './given';
import type { ValueTest } from './selector';

export type Path = readonly string[];

export function parsePath(field: unknown): Path {
  if (typeof field !== 'string') throw invalidQuery(`A field path must be a string, not ${show(field)}.`);
  const path = field.includes('.') ? field.split('.') : [field];
  if (path.length > MAX_DEPTH) throw new StowError('LIMIT', `The path ${show(field)} has over ${MAX_DEPTH} parts.`);
  if (path.includes('')) throw invalidQuery(`The path ${show(field)} has an empty part.`);
  return path;
}

export function isPosition(part: string): boolean {
  const first = part.charCodeAt(0);
  return first >= 48 && first <= 57 && /^(0|[1-9]\d*)$/.test(part);
}

/** Whether `doc[field]` is safe to read directly: one level, and no name that objects inherit. */
export function isDirect(field: string): boolean {
  return !field.includes('.') && !(field in Object.prototype);
}

/**
 * Whether a query finds a value at the path that passes. An array on the way stands for each object in it. A number
 * also picks the item at that position, and if the path ends there, `atPosition` tests that item as a whole.
 */
export function someAt(value: Json | undefined, path: Path, test: ValueTest, atPosition = test, depth = 0): boolean {
  const part = path[depth];
  if (part === undefined) return test(value);
  if (isObject(value)) return someAt(own(value, part), path, test, atPosition, depth + 1);
  if (!isArray(value)) return test(undefined);
  for (const item of value) if (isObject(item) && someAt(item, path, test, atPosition, depth)) return true;
  const picked = isPosition(part) ? value[Number(part)] : undefined;
  if (picked === undefined) return false;
  if (depth + 1 === path.length) return atPosition(picked);
  return typeof picked === 'object' && picked !== null && someAt(picked, path, test, atPosition, depth + 1);
}

export function childOf(value: Json | undefined, part: string): Json | undefined {
  return isObject(value) ? own(value, part) : isArray(value) && isPosition(part) ? value[Number(part)] : undefined;
}

/** The value at a path that meets no array before its end, or else the first array that it meets. */
export function plainAt(doc: Json, path: Path): Json | undefined {
  let value: Json | undefined = doc;
  for (let i = 0; i < path.length && !isArray(value); i++)
    value = isObject(value) ? own(value, path[i] as string) : undefined;
  return value;
}

function gather(value: Json | undefined, path: Path, depth: number, values: Value[]): void {
  const part = path[depth];
  if (!isArray(value)) {
    if (part !== undefined && isObject(value)) gather(own(value, part), path, depth + 1, values);
    else values.push(part === undefined ? value : undefined);
  } else if (part === undefined) {
    if (value.length === 0) values.push(EMPTY);
    for (const item of value) values.push(item);
  } else {
    const positional = isPosition(part);
    if (positional) gather(value[Number(part)], path, depth + 1, values);
    for (const item of value) {
      if (isObject(item) && (!positional || Object.hasOwn(item, part))) gather(item, path, depth, values);
      else if (!positional) values.push(undefined);
    }
  }
}

/** What a document is sorted and indexed by: the values at the path, or the items of those that are arrays. Never empty. */
export function valuesAt(doc: Json, path: Path): Value[] {
  const values: Value[] = [];
  gather(doc, path, 0, values);
  return values.length > 0 ? values : [undefined];
}

/** Several arrays, each with paths that go together, multiply. */
const MAX_PARTS = 1_000_000;

/** Undefined if there would be too many. */
export type Pairing = (doc: Json) => Json[] | undefined;

/** The document once for each item of the array at `path`, with that item in the array's place. */
function splitAt(doc: Json | undefined, [field, ...rest]: Path): (Json | undefined)[] {
  // An item that is an array stays inside one, since a path does not look into it.
  if (field === undefined)
    return isArray(doc) && doc.length > 0 ? doc.map((item) => (isArray(item) ? [item] : item)) : [doc];
  const inner = isObject(doc) ? own(doc, field) : undefined;
  if (typeof inner !== 'object') return [doc];
  return splitAt(inner, rest).map((item) => (item === inner ? doc : ({ ...(doc as Doc), [field]: item } as Doc)));
}

/**
 * Paths that lead through one array go together item by item, as in MongoDB. The result gives what they need of a
 * document once for each item of such arrays. It is undefined if the paths share nothing.
 */
export function pairing(paths: readonly Path[]): Pairing | undefined {
  const [seen, repeated] = [new Set<string>(), new Set<string>()];
  for (const path of paths) {
    for (let i = 1; i < path.length; i++) {
      const parent = path.slice(0, i).join('.');
      if (!isPosition(path[i] as string)) (seen.has(parent) ? repeated : seen).add(parent);
    }
  }
  if (repeated.size === 0) return undefined;
  const [shared, tops] = [[...repeated].sort().map(parsePath), new Set(paths.map(([top]) => top as string))];
  return (doc) => {
    const needed: Fields = {};
    for (const top of tops) put(needed, top, childOf(doc, top) as Json);
    let parts: Json[] = [needed];
    for (const path of shared) {
      const more: Json[] = [];
      for (const part of parts) {
        for (const each of splitAt(part, path)) more.push(each as Json);
        if (parts.length > 1 && more.length > MAX_PARTS) return undefined;
      }
      parts = more;
    }
    return parts;
  };
}

/** Named paths as a tree. A leaf ends a path. */
export type PathTree<Leaf = true> = Map<string, PathTree<Leaf> | Leaf>;

/** Whether a path is in the tree, is inside one that is, or has one inside it. */
export function overlaps(tree: PathTree, path: Path): boolean {
  let node: PathTree | true | undefined = tree;
  for (const part of path) if (node instanceof Map) node = node.get(part);
  return node !== undefined;
}

/** Adds a path, refusing one that is inside another or has one inside it. */
export function addPath<Leaf>(tree: PathTree<Leaf>, path: Path, leaf: Leaf, subject: string): void {
  let node = tree;
  for (let i = 0; i < path.length; i++) {
    const part = path[i] as string;
    const known = node.get(part);
    const last = i === path.length - 1;
    if (known !== undefined && (last || !(known instanceof Map))) {
      throw invalidQuery(`${subject} names ${show(path.join('.'))} twice, or with a path that overlaps it.`);
    }
    const next = last ? leaf : (known ?? new Map());
    node.set(part, next);
    node = next as PathTree<Leaf>;
  }
}
