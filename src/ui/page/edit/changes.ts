import type { Doc, Json } from '../../protocol';
import { fieldOf, isDoc } from '../../values';

/** Undefined for a field that is missing. */
type Found = Json | undefined;

export interface Change {
  path: string[];
  before: Found;
  after: Found;
}

const namesIn = (...docs: Doc[]): string[] => [...new Set(docs.flatMap(Object.keys))];

/** The fields that differ. Objects are looked into, and an array is one value. */
export function changesBetween(before: Found, after: Found, path: string[] = []): Change[] {
  if (!isDoc(before) || !isDoc(after))
    return JSON.stringify(before) === JSON.stringify(after) ? [] : [{ path, before, after }];
  return namesIn(before, after).flatMap((name) =>
    changesBetween(fieldOf(before, name), fieldOf(after, name), [...path, name]),
  );
}

export const isSame = (a: Found, b: Found): boolean => changesBetween(a, b).length === 0;

export function valueAt(doc: Found, path: readonly string[]): Found {
  return path.reduce((value: Found, name) => (isDoc(value) ? fieldOf(value, name) : undefined), doc);
}

/** Makes my changes to `base` again, on top of theirs. Where both have changed a value, mine stands. */
export function rebase(base: Found, mine: Found, theirs: Found): Found {
  if (isSame(base, mine)) return theirs;
  if (!isDoc(base) || !isDoc(mine) || !isDoc(theirs)) return mine;
  const merged = namesIn(theirs, mine).map((name) => [
    name,
    rebase(fieldOf(base, name), fieldOf(mine, name), fieldOf(theirs, name)),
  ]);
  return Object.fromEntries(merged.filter(([, value]) => value !== undefined));
}
