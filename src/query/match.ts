import { type Doc, isArray, isObject, isRecord, type Json, MAX_DEPTH } from '../document/json';
import { StowError, show, suggest } from '../errors';
import {
  type Comparison,
  compares,
  equals,
  hasRemainder,
  hasSize,
  hasType,
  isAmong,
  isRegExp,
  listOperand,
  matchesPattern,
  operand,
} from './conditions';
import { directCompares, directEquals } from './direct';
import { invalidQuery, isDirect, parsePath, someAt, type ValueTest } from './path';
import { allOf, type Bound, isScalar, type Selector, type Test } from './selector';

const LOGICAL = ['$and', '$or', '$nor'];
const OPERATORS = '$eq $ne $gt $gte $lt $lte $in $nin $exists $type $regex $options $mod $size $all $elemMatch $not';

export const QUERY_OPERATORS = [...LOGICAL, ...OPERATORS.split(' ')];

/** A compiled MongoDB query. `equalities` are what an upsert starts its document from. */
export interface Match extends Selector {
  bounds: Bound[];
  equalities: [field: string, value: Json][];
}

/** What operators apply to: a field of a document, or one item of an array. */
interface Target {
  name: string;
  /** The field, if it can be read without walking a path. */
  direct?: string;
  /** Passes if the value does, taken as it is. */
  whole(test: ValueTest): ValueTest;
  /** Passes if the value or, for an array, any of its items does. */
  any(test: ValueTest): ValueTest;
  /** Where to note what every match must satisfy; absent under a negation or an alternative. */
  facts?: Omit<Match, 'test'>;
}

const not =
  (test: ValueTest): ValueTest =>
  (value) =>
    !test(value);

function hasOperators(condition: unknown): condition is Record<string, unknown> {
  return isRecord(condition) && Object.keys(condition).some((key) => key.startsWith('$'));
}

/** A small object can reach one clause by billions of paths, each of which would be compiled. */
const MAX_CLAUSES = 200_000;
let clauses = 0;

/** The depth of a clause inside one at `depth`. */
function deeper(depth: number): number {
  if (++clauses > MAX_CLAUSES) throw new StowError('LIMIT', `The query has more than ${MAX_CLAUSES} clauses.`);
  if (depth >= MAX_DEPTH) throw new StowError('LIMIT', `The query is nested more than ${MAX_DEPTH} levels deep.`);
  return depth + 1;
}

function fieldTarget(name: string, facts: Target['facts']): Target {
  const path = parsePath(name);
  const direct = isDirect(name) ? name : undefined;
  const whole = (test: ValueTest): ValueTest =>
    direct ? (doc) => test((doc as Doc)[direct]) : (doc) => someAt(doc, path, test);
  const any = (test: ValueTest): ValueTest => whole((value) => test(value) || (isArray(value) && value.some(test)));
  return { name, direct, whole, any, facts };
}

function equality(target: Target, given: unknown): ValueTest {
  const { name, direct, facts } = target;
  const value = operand(given, `The query on ${show(name)}`);
  const test = target.any(equals(value));
  facts?.equalities.push([name, value]);
  if (!isScalar(value)) return test;
  facts?.bounds.push({ field: name, values: [value] });
  return direct && value !== null ? (directEquals(direct, value, test) as ValueTest) : test;
}

function comparison(target: Target, operator: Comparison, given: unknown): ValueTest {
  const { name, direct, facts } = target;
  const infinite = given === Infinity || given === -Infinity;
  const limit = infinite ? (given as number) : operand(given, `${operator} on ${show(name)}`);
  const test = target.any(compares(operator, limit));
  if (typeof limit !== 'number' && typeof limit !== 'string') return test;
  facts?.bounds.push(operator.startsWith('$g') ? { field: name, low: limit } : { field: name, high: limit });
  return direct && typeof limit === 'number' ? (directCompares(direct, operator, limit, test) as ValueTest) : test;
}

function membership(target: Target, operator: string, given: unknown): ValueTest {
  const values = listOperand(given, operator).map((item) => {
    if (hasOperators(item)) throw invalidQuery(`${operator} takes values, not operators.`);
    return isRegExp(item) ? item : operand(item, `${operator} on ${show(target.name)}`);
  });
  if (values.every(isScalar)) target.facts?.bounds.push({ field: target.name, values });
  return target.any(isAmong(values));
}

function compileOperator(target: Target, all: Record<string, unknown>, operator: string, depth: number): ValueTest {
  const given = all[operator];
  if (given === undefined) throw invalidQuery(`${operator} on ${show(target.name)} is undefined.`);
  const negated = { ...target, facts: undefined };
  switch (operator) {
    case '$eq':
      return equality(target, given);
    case '$ne':
      return not(equality(negated, given));
    case '$gt':
    case '$gte':
    case '$lt':
    case '$lte':
      return comparison(target, operator, given);
    case '$in':
      return membership(target, operator, given);
    case '$nin':
      return not(membership(negated, operator, given));
    case '$exists': {
      if (typeof given !== 'boolean' && typeof given !== 'number') throw invalidQuery('$exists needs true or false.');
      const exists = target.whole((value) => value !== undefined);
      return given ? exists : not(exists);
    }
    case '$type':
      return target.any(hasType(given));
    case '$regex':
      return target.any(matchesPattern(given, all.$options));
    case '$options':
      if (!('$regex' in all)) throw invalidQuery('$options needs a $regex beside it.');
      return () => true;
    case '$mod':
      return target.any(hasRemainder(given));
    case '$size':
      return target.whole(hasSize(given));
    case '$all': {
      const tests = listOperand(given, operator).map((item) => {
        if (hasOperators(item) && !('$elemMatch' in item)) throw invalidQuery('$all takes values or $elemMatch.');
        return compileCondition(negated, item, deeper(depth));
      });
      return tests.length > 0 ? allOf(tests) : () => false;
    }
    case '$elemMatch': {
      const test = compileItemTest(given, deeper(depth));
      return target.whole((value) => isArray(value) && value.some(test));
    }
    case '$not':
      if (!isRegExp(given) && !hasOperators(given)) throw invalidQuery('$not needs operators or a RegExp.');
      return not(compileCondition(negated, given, deeper(depth)));
    default:
      throw invalidQuery(
        `Unknown operator ${show(operator)} on ${show(target.name)}.${suggest(operator, OPERATORS.split(' '))}`,
      );
  }
}

function compileCondition(target: Target, condition: unknown, depth: number): ValueTest {
  if (isRegExp(condition)) return target.any(matchesPattern(condition));
  if (!hasOperators(condition)) return equality(target, condition);
  return allOf(Object.keys(condition).map((operator) => compileOperator(target, condition, operator, depth)));
}

/** Whether a condition on array items is made of operators on the item itself, as in `{ $gt: 5 }`. */
export function isAboutItem(condition: unknown): boolean {
  return hasOperators(condition) && !Object.keys(condition).some((key) => LOGICAL.includes(key));
}

/** The test of `$elemMatch`: operators on the item, or a query on an item that is an object. */
export function compileItemTest(condition: unknown, depth = 0): ValueTest {
  if (depth === 0) clauses = 0;
  const itself = (test: ValueTest): ValueTest => test;
  if (isAboutItem(condition)) return compileCondition({ name: 'item', whole: itself, any: itself }, condition, depth);
  const test = compileClauses(condition, undefined, depth);
  return (value) => isObject(value) && test(value);
}

function compileLogical(operator: string, given: unknown, facts: Target['facts'], depth: number): Test {
  if (!LOGICAL.includes(operator)) {
    throw invalidQuery(`Unknown top-level operator ${show(operator)}.${suggest(operator, LOGICAL)}`);
  }
  const tests = listOperand(given, operator).map((query) =>
    compileClauses(query, operator === '$and' ? facts : undefined, deeper(depth)),
  );
  if (tests.length === 0) throw invalidQuery(`${operator} needs at least one query.`);
  if (operator === '$and') return allOf(tests);
  const wanted = operator === '$or';
  return (doc) => tests.some((test) => test(doc)) === wanted;
}

function compileClauses(query: unknown, facts: Target['facts'], depth: number): Test {
  if (!isRecord(query)) throw invalidQuery(`A query must be an object, not ${show(query)}. {} matches everything.`);
  return allOf(
    Object.keys(query).map((key) =>
      key.startsWith('$')
        ? compileLogical(key, query[key], facts, depth)
        : compileCondition(fieldTarget(key, facts), query[key], depth),
    ),
  );
}

export function compileQuery(query: unknown): Match {
  clauses = 0;
  const facts = { bounds: [], equalities: [] };
  const test = compileClauses(query, facts, 0);
  const exact = Object.values(query as object).every((value) => typeof value !== 'object');
  return { test, bounds: facts.bounds, equalities: facts.equalities, exact };
}
