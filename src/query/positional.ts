import { type Doc, isArray, isRecord, type Json } from '../document/json';
import { show } from '../errors';
import { hasOperators, invalidQuery, listOperand } from './given';
import { compileMatch, LOGICAL } from './match';
import type { Context } from './options';
import type { Path } from './path';
import { allOf, type Test, type ValueTest } from './selector';

/** Which items of an array `$` and `$[name]` stand for. */

/** These say nothing about any one item. */
const NOT_POINTING = ['$ne', '$nin', '$not', '$size', '$options'];

/** Gives the test for the items that a condition points at, if it points at any. Each item is in a document by itself. */
type Pointer = (doc: Doc, items: readonly Doc[]) => Test | undefined;

function conditionsIn(condition: unknown, onArray: boolean): unknown[] {
  if (!hasOperators(condition)) return [condition];
  return Object.entries(condition).flatMap(([operator, given]) => {
    if (NOT_POINTING.includes(operator) || (operator === '$exists' && (onArray || !given))) return [];
    if (operator === '$all') return given as unknown[];
    return operator === '$regex' ? { $regex: given, $options: condition.$options ?? '' } : { [operator]: given };
  });
}

const testsOf = (pointers: readonly Pointer[], doc: Doc, items: readonly Doc[]): Test[] =>
  pointers.flatMap((pointer) => pointer(doc, items) ?? []);

/** Points at the items that meet all the conditions. If different items meet different ones, the last decides. */
function together(pointers: readonly Pointer[]): Pointer {
  return (doc, items) => {
    const tests = testsOf(pointers, doc, items);
    return tests.length > 1 ? [allOf(tests), ...tests.reverse()].find((test) => items.some(test)) : tests[0];
  };
}

function pointersTo(array: string, query: unknown, context: Context): Pointer[] {
  const testOf = (part: unknown): Test => compileMatch(part, context, 0).test;
  const branch = (part: unknown): Pointer => {
    const [holds, pointer] = [testOf(part), together(pointersTo(array, part, context))];
    return (doc, items) => (holds(doc) ? pointer(doc, items) : undefined);
  };
  return Object.entries(query as object).flatMap(([key, given]): Pointer | Pointer[] => {
    if (key === '$and') return (given as unknown[]).flatMap((part) => pointersTo(array, part, context));
    if (key === '$or') {
      const branches = (given as unknown[]).map(branch);
      return (doc, items) => {
        const tests = testsOf(branches, doc, items);
        return tests.length > 0 ? (item) => tests.some((test) => test(item)) : undefined;
      };
    }
    if (key !== array && !key.startsWith(`${array}.`)) return [];
    return conditionsIn(given, key === array)
      .map((condition) => testOf({ [key]: condition }))
      .map((test) => () => test);
  });
}

/** For `$` after `path`: finds the first item of that array that the query, already checked, points at. */
export function compilePosition(
  query: unknown,
  path: Path,
  context: Context,
): (doc: Doc, array: Json | undefined) => number {
  const field = path.join('.');
  const pointer = together(pointersTo(field, query, context));
  const alone = (item: Json): Doc => path.reduceRight((inner: Json, part): Json => ({ [part]: inner }), [item]) as Doc;
  return (doc, array) => {
    const items = isArray(array) ? array.map(alone) : [];
    const position = items.findIndex(pointer(doc, items) ?? (() => false));
    if (position >= 0) return position;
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
