import { type Doc, isArray, isRecord, type Json } from '../document/json';
import { show } from '../errors';
import { hasOperators, invalidQuery, listOperand } from './given';
import { compileMatch, LOGICAL } from './match';
import type { Context } from './options';
import type { Path } from './path';
import type { Test, ValueTest } from './selector';

/** Which items of an array `$` and `$[name]` stand for. */

/** These say nothing about any one item. */
const NOT_POINTING = ['$ne', '$nin', '$not', '$size', '$options'];

interface Clause {
  test: Test;
  /** The branches of `$or` that it is in. */
  within: Test[];
}

function conditionsIn(condition: unknown, onArray: boolean): unknown[] {
  if (!hasOperators(condition)) return [condition];
  return Object.entries(condition).flatMap(([operator, given]) => {
    if (NOT_POINTING.includes(operator) || (operator === '$exists' && (onArray || !given))) return [];
    if (operator === '$all') return given as unknown[];
    return operator === '$regex' ? { $regex: given, $options: condition.$options ?? '' } : { [operator]: given };
  });
}

function clausesOn(array: string, query: unknown, context: Context, within: Test[]): Clause[] {
  const testOf = (part: unknown): Test => compileMatch(part, context, 0).test;
  return Object.entries(query as object).flatMap(([key, given]): Clause[] => {
    if (key === '$and' || key === '$or') {
      return (given as unknown[]).flatMap((part) =>
        clausesOn(array, part, context, key === '$or' ? [...within, testOf(part)] : within),
      );
    }
    if (key !== array && !key.startsWith(`${array}.`)) return [];
    return conditionsIn(given, key === array).map((condition) => ({ test: testOf({ [key]: condition }), within }));
  });
}

/**
 * For `$` after `path`: finds the first item that meets all that the query, already checked, asks of that array. If
 * different items meet different conditions, the last condition decides.
 */
export function compilePosition(
  query: unknown,
  path: Path,
  context: Context,
): (doc: Doc, array: Json | undefined) => number {
  const field = path.join('.');
  const clauses = clausesOn(field, query, context, []);
  const alone = (item: Json): Doc => path.reduceRight((inner: Json, part): Json => ({ [part]: inner }), [item]) as Doc;
  return (doc, array) => {
    const tests = clauses.filter(({ within }) => within.every((test) => test(doc))).map(({ test }) => test);
    const items = isArray(array) && tests.length > 0 ? array : [];
    for (const wanted of [tests, ...tests.toReversed().map((test) => [test])]) {
      const position = items.findIndex((item) => wanted.every((test) => test(alone(item))));
      if (position >= 0) return position;
    }
    throw invalidQuery(`${show(`${field}.$`)} needs the query to match an item of the array ${show(field)}.`);
  };
}

function namesIn(filter: unknown): string[] {
  if (!isRecord(filter)) return [];
  return Object.entries(filter).flatMap(([key, given]) =>
    LOGICAL.includes(key) ? (given as unknown[]).flatMap(namesIn) : (key.split('.')[0] as string),
  );
}

/** The test on an item for each name in `arrayFilters`. */
export function compileArrayFilters(given: unknown, context: Context): Map<string, ValueTest> {
  const filters = new Map<string, ValueTest>();
  for (const filter of given === undefined ? [] : listOperand(given, 'arrayFilters')) {
    const { test } = compileMatch(filter, context, 0);
    const [name = '', other] = new Set(namesIn(filter));
    if (other !== undefined || !/^[a-z][A-Za-z0-9]*$/.test(name) || filters.has(name)) {
      throw invalidQuery(
        "Each of arrayFilters needs one name of its own that begins with a small letter, as in { 'item.size': 'M' }.",
      );
    }
    filters.set(name, (item) => test({ [name]: item as Json }));
  }
  return filters;
}
