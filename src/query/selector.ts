import type { Doc, Json } from '../document/json';
import type { Collation } from './collation';
import type { TextSearch } from './text';

export type Scalar = null | boolean | number | string;
export type Test = (doc: Doc) => boolean;
export type ValueTest = (value: Json | undefined) => boolean;

/** One end of a range. */
export interface Limit {
  readonly value: number | string;
  readonly inclusive: boolean;
}

/** What every match must have at a field: a value, or an item, that `passes`. The rest says which values can. */
export interface Bound {
  readonly field: string;
  readonly passes: ValueTest;
  /** How its strings compare. Undefined if it has none. */
  readonly collation: Collation | undefined;
  readonly values?: readonly Scalar[];
  readonly low?: Limit;
  readonly high?: Limit;
}

/** A compiled query. `test` decides; the rest lets an index narrow down what is tested. */
export interface Selector {
  test: Test;
  bounds: readonly Bound[];
  /** For each `$or`, its branches. Every match is a match of one of them. */
  choices?: readonly (readonly Selector[])[];
  /** Set if the bounds are the whole query, so that what an index holds under all of them needs no test. */
  exact?: boolean;
  /** With this, the text index finds the matches, and `test` cannot be used. */
  text?: TextSearch;
  /** The only index to consider, by its name or its fields. */
  hint?: string | readonly string[];
}

export const EVERYTHING: Selector = { test: () => true, bounds: [], exact: true };

export function isScalar(value: unknown): value is Scalar {
  return value === null || typeof value !== 'object';
}

export function allOf<V>(tests: readonly ((value: V) => boolean)[]): (value: V) => boolean {
  const [first, second] = tests;
  if (!first) return () => true;
  if (!second) return first;
  if (tests.length === 2) return (value) => first(value) && second(value);
  return (value) => {
    for (const test of tests) if (!test(value)) return false;
    return true;
  };
}
