import { copyValue } from '../document/copy';
import { equal, isRecord, own } from '../document/json';
import { show } from '../errors';
import { isThenable } from '../steps';
import { BINARY } from './collation';
import { invalidQuery } from './given';
import { isDirect } from './path';
import { allOf, type Bound, isScalar, type Selector, type Test } from './selector';

/** Compiles a predicate of the plain methods. Its fields and values are data, never paths or operators. */
export function compilePredicate(predicate: unknown): Selector {
  if (typeof predicate === 'function') {
    const test: Test = (doc) => {
      const result = predicate(doc);
      // A promise is truthy, so an async predicate would match, and delete, everything.
      if (isThenable(result)) throw invalidQuery('A predicate function cannot be async.');
      return Boolean(result);
    };
    return { test, bounds: [] };
  }
  if (!isRecord(predicate)) {
    throw invalidQuery(`A predicate must be a function or an object of fields, not ${show(predicate)}.`);
  }
  const bounds: Bound[] = [];
  const tests = Object.keys(predicate).map((field): Test => {
    if (predicate[field] === undefined) return () => false;
    const value = copyValue(predicate[field], `The predicate's field ${show(field)}`, 'INVALID_QUERY');
    if (!isScalar(value) || !isDirect(field)) return (doc) => equal(value, own(doc, field));
    const collation = typeof value === 'string' ? BINARY : undefined;
    bounds.push({ field, passes: (found) => found === value, collation, values: [value] });
    return (doc) => doc[field] === value;
  });
  return { test: allOf(tests), bounds };
}
