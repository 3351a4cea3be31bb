import type { Doc, Json } from '../../protocol';
import { fieldOf, isDoc, isList } from '../../values';

/** Undefined for a field that is missing. */
type Found = Json | undefined;

export interface Change {
  path: string[];
  before: Found;
  after: Found;
}

const namesIn = (...values: object[]): string[] => [...new Set(values.flatMap(Object.keys))];
const partOf = (value: Found, name: string): Found =>
  typeof value === 'object' && value !== null ? fieldOf(value as Doc, name) : undefined;

/** The fields and the items of arrays that differ. */
export function changesBetween(before: Found, after: Found, path: string[] = []): Change[] {
  if (JSON.stringify(before) === JSON.stringify(after)) return [];
  if (!(isDoc(before) && isDoc(after)) && !(isList(before) && isList(after))) return [{ path, before, after }];
  return namesIn(before, after).flatMap((name) =>
    changesBetween(partOf(before, name), partOf(after, name), [...path, name]),
  );
}

export const isSame = (a: Found, b: Found): boolean => changesBetween(a, b).length === 0;

export function valueAt(doc: Found, path: readonly string[]): Found {
  return path.reduce(partOf, doc);
}

/** Makes my changes to `base` again, on top of theirs. Where both have changed a value or an array, mine stands. */
export function rebase(base: Found, mine: Found, theirs: Found): Found {
  if (isSame(base, mine)) return theirs;
  if (!isDoc(base) || !isDoc(mine) || !isDoc(theirs)) return mine;
  const merged = namesIn(theirs, mine).map((name) => [
    name,
    rebase(fieldOf(base, name), fieldOf(mine, name), fieldOf(theirs, name)),
  ]);
  return Object.fromEntries(merged.filter(([, value]) => value !== undefined));
}
