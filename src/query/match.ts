import { type Doc, isArray, isObject, isRecord, type Json } from '../document/json';
import { show, suggest } from '../errors';
import { anyOf, FEW } from './branches';
import { BINARY } from './collation';
import { type Comparison, compares, equals, hasRemainder, hasSize, hasType, isAmong, matches } from './conditions';
import { directCompares, directEquals } from './direct';
import { LATE_DATES, mayBeginFarDate } from './far-dates';
import { deeper, hasOperators, invalidQuery, isPlain, isRegExp, listOperand, operand, startCompiling } from './given';
import { type Context, PLAIN } from './options';
import { isDirect, isPosition, parsePath, someAt } from './path';
import { compileExpr } from './pipeline/expression';
import { compileRegex, prefixOf } from './regex';
import { allOf, type Bound, isScalar, type Selector, type Test, type ValueTest } from './selector';
import { misplacedText, parseText } from './text';
import { setOf } from './value-map';

export const LOGICAL = ['$and', '$or', '$nor'];
const TOP_LEVEL = [...LOGICAL, '$expr', '$text', '$comment'];
const OPERATORS = '$eq $ne $gt $gte $lt $lte $in $nin $exists $type $regex $options $mod $size $all $elemMatch $not';

export const QUERY_OPERATORS = [...LOGICAL, '$expr', '$text', ...OPERATORS.split(' ')];

/** A compiled MongoDB query. */
export interface Match extends Selector {
  bounds: Bound[];
  choices: Selector[][];
  /** What an upsert starts its document from. One that is only `implied` gives way to any other on its path. */
  equalities: { field: string; value: Json; implied: boolean }[];
}

/** Where to note what every match must satisfy. Absent under a negation. */
type Facts = Omit<Match, 'test'> | undefined;

function emptyMatch(): Match {
  return { test: () => true, bounds: [], choices: [], equalities: [], exact: true, hint: undefined, text: undefined };
}

/** What operators apply to: a field of a document, or one item of an array. */
interface Target {
  name: string;
  /** The field, if it can be read without walking a path. */
  direct?: string;
  /** Whether the path picks by position. An index then holds more values than a query sees, and fewer nulls. */
  positional?: boolean;
  /** Passes if the value does, taken as it is. */
  whole(test: ValueTest): ValueTest;
  /** Passes if the value or, for an array, any of its items does. */
  any(test: ValueTest): ValueTest;
  facts?: Facts;
  context: Context;
}

const not =
  (test: ValueTest): ValueTest =>
  (value) =>
    !test(value);

const orAnItem =
  (test: ValueTest): ValueTest =>
  (value) =>
    test(value) || (isArray(value) && value.some(test));

function fieldTarget(name: string, facts: Facts, context: Context): Target {
  const path = parsePath(name);
  if (isDirect(name)) {
    const whole =
      (test: ValueTest): ValueTest =>
      (doc) =>
        test((doc as Doc)[name]);
    return { name, direct: name, positional: false, whole, any: (test) => whole(orAnItem(test)), facts, context };
  }
  const walk =
    (test: ValueTest, atPosition: ValueTest): ValueTest =>
    (doc) =>
      someAt(doc, path, test, atPosition);
  const positional = path.slice(1).some(isPosition);
  const [whole, any] = [(test: ValueTest) => walk(test, test), (test: ValueTest) => walk(orAnItem(test), test)];
  return { name, direct: undefined, positional, whole, any, facts, context };
}

/** Notes that the query says more than its bounds do. */
function inexact<T>({ facts }: Pick<Target, 'facts'>, result: T): T {
  if (facts) facts.exact = false;
  return result;
}

function bind(target: Target, passes: ValueTest, what: Pick<Bound, 'values' | 'low' | 'high'>): void {
  const { name: field, facts, positional, context } = target;
  if (positional) inexact(target, undefined);
  if (!facts || (positional && what.values?.includes(null))) return;
  const { values, low, high } = what;
  const hasText = values?.some((value) => typeof value === 'string') ?? typeof (low ?? high)?.value === 'string';
  facts.bounds.push({ field, passes, collation: hasText ? context.collation : undefined, values, low, high });
}

function equality(target: Target, given: unknown, implied = false): ValueTest {
  const { name, direct, facts, context } = target;
  const value = isPlain(given) ? given : operand(given, `The query on ${show(name)}`);
  const passes = equals(value, context.collation);
  const test = target.any(passes);
  facts?.equalities.push({ field: name, value, implied });
  if (!isScalar(value)) return inexact(target, test);
  bind(target, passes, { values: [value] });
  const isSimple = value !== null && (context.collation === BINARY || typeof value !== 'string');
  return direct && isSimple ? (directEquals(direct, value, test) as ValueTest) : test;
}

function comparison(target: Target, operator: Comparison, given: unknown): ValueTest {
  const { name, direct, context } = target;
  const usable = isPlain(given) || given === Infinity || given === -Infinity;
  const value = usable ? (given as Json) : operand(given, `${operator} on ${show(name)}`);
  const passes = compares(operator, value, context.collation);
  const test = target.any(passes);
  if (typeof value !== 'number' && typeof value !== 'string') return inexact(target, test);
  const limit = { value, inclusive: operator.endsWith('e') };
  bind(target, passes, operator.startsWith('$g') ? { low: limit } : { high: limit });
  return direct && typeof value === 'number' ? (directCompares(direct, operator, value, test) as ValueTest) : test;
}

function membership(target: Target, operator: string, given: unknown): ValueTest {
  const values = listOperand(given, operator).map((item) => {
    if (hasOperators(item)) throw invalidQuery(`${operator} takes values, not operators.`);
    return isPlain(item) || isRegExp(item) ? item : operand(item, `${operator} on ${show(target.name)}`);
  });
  if (values.length === 1 && !isRegExp(values[0])) return equality(target, values[0], true);
  const passes = isAmong(values, target.context.collation);
  if (values.every(isScalar)) bind(target, passes, { values });
  else inexact(target, undefined);
  return target.any(passes);
}

/** A pattern takes no notice of a collation. */
function pattern(target: Target, given: unknown, options?: unknown): ValueTest {
  const regex = compileRegex(given, options);
  const [passes, prefix] = [matches(regex), prefixOf(regex)];
  const bindRange = (facts: Facts, from: string, to: string): void =>
    bind({ ...target, facts, context: PLAIN }, passes, {
      low: { value: from, inclusive: true },
      high: { value: to, inclusive: false },
    });
  const after = prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  if (prefix && !mayBeginFarDate(prefix)) bindRange(target.facts, prefix, after);
  else if (prefix.startsWith('-')) bindRange(target.facts, '-', '.');
  else if (prefix) {
    // A date that begins like this is not among the other strings that do.
    const [near, far] = [emptyMatch(), emptyMatch()];
    bindRange(near, prefix, after);
    bindRange(far, LATE_DATES.from, LATE_DATES.to);
    target.facts?.choices.push([near, far]);
  }
  return inexact(target, target.any(passes));
}

/** A condition that no index can look up, but that a partial index may be defined by. */
function noted(target: Target, passes: ValueTest): ValueTest {
  bind(target, passes, {});
  return passes;
}

/** Reads the field once, however many values it has to have. */
function hasAll(target: Target, values: readonly Json[]): ValueTest {
  const wanted = setOf(values, target.context.collation);
  const found = new Set<Json>();
  const test = target.any((value = null) => {
    const known = wanted.get(value);
    return known !== undefined && found.add(known).size === wanted.values.length;
  });
  return (doc) => {
    found.clear();
    return test(doc);
  };
}

function all(target: Target, given: unknown, depth: number): ValueTest {
  const items = listOperand(given, '$all');
  // Several values cannot all be the one that an upsert stores.
  const each = { ...target, facts: target.facts && { ...target.facts, equalities: [] } };
  const [tests, further]: [ValueTest[], Json[]] = [[], []];
  for (const item of items) {
    if (hasOperators(item) && !('$elemMatch' in item)) throw invalidQuery('$all takes values or $elemMatch.');
    const isValue = !hasOperators(item) && !isRegExp(item);
    if (isValue && items.length === 1) tests.push(equality(target, item, true));
    else if (isValue && tests.length >= FEW) further.push(operand(item, `$all on ${show(target.name)}`));
    else tests.push(compileCondition(each, item, deeper(depth)));
  }
  if (further.length > 0) tests.push(hasAll(target, further));
  return inexact(target, tests.length > 0 ? allOf(tests) : () => false);
}

function compileOperator(
  target: Target,
  condition: Record<string, unknown>,
  operator: string,
  depth: number,
): ValueTest {
  const given = condition[operator];
  if (given === undefined) throw invalidQuery(`${operator} on ${show(target.name)} is undefined.`);
  const negated = (): Target => inexact(target, { ...target, facts: undefined });
  switch (operator) {
    case '$eq':
      return equality(target, given);
    case '$ne':
      return not(equality(negated(), given));
    case '$gt':
    case '$gte':
    case '$lt':
    case '$lte':
      return comparison(target, operator, given);
    case '$in':
      return membership(target, operator, given);
    case '$nin':
      return not(membership(negated(), operator, given));
    case '$exists': {
      if (typeof given !== 'boolean' && typeof given !== 'number') throw invalidQuery('$exists needs true or false.');
      const exists = target.whole(noted(given ? target : negated(), (value) => value !== undefined));
      return given ? exists : not(exists);
    }
    case '$type':
      return target.any(noted(target, hasType(given)));
    case '$regex':
      return pattern(target, given, condition.$options);
    case '$options':
      if (!('$regex' in condition)) throw invalidQuery('$options needs a $regex beside it.');
      return () => true;
    case '$mod':
      return inexact(target, target.any(hasRemainder(given)));
    case '$size':
      return inexact(target, target.whole(hasSize(given)));
    case '$all':
      return all(target, given, depth);
    case '$elemMatch': {
      const test = compileItemTest(given, target.context, deeper(depth));
      return inexact(
        target,
        target.whole((value) => isArray(value) && value.some(test)),
      );
    }
    case '$not':
      if (!isRegExp(given) && !hasOperators(given)) throw invalidQuery('$not needs operators or a RegExp.');
      return not(compileCondition(negated(), given, deeper(depth)));
    default:
      throw invalidQuery(
        `Unknown operator ${show(operator)} on ${show(target.name)}.${suggest(operator, OPERATORS.split(' '))}`,
      );
  }
}

function compileCondition(target: Target, condition: unknown, depth: number): ValueTest {
  if (typeof condition !== 'object') return equality(target, condition);
  if (isRegExp(condition)) return pattern(target, condition);
  if (!hasOperators(condition)) return equality(target, condition);
  return allOf(Object.keys(condition).map((operator) => compileOperator(target, condition, operator, depth)));
}

/** Whether a condition on array items is made of operators on the item itself, as in `{ $gt: 5 }`. */
export function isAboutItem(condition: unknown): boolean {
  return hasOperators(condition) && !Object.keys(condition).some((key) => TOP_LEVEL.includes(key));
}

/** The test of `$elemMatch`: operators on the item, or a query on an item that is an object or an array. */
export function compileItemTest(condition: unknown, context: Context, depth = 0): ValueTest {
  const itself = (test: ValueTest): ValueTest => test;
  const item = { name: 'item', whole: itself, any: itself, context };
  if (isAboutItem(condition)) return compileCondition(item, condition, depth);
  const test = compileClauses(condition, undefined, context, depth);
  return (value) => (isArray(value) ? test(Object.fromEntries(value.entries())) : isObject(value) && test(value));
}

function compileTopLevel(operator: string, given: unknown, facts: Facts, context: Context, depth: number): Test {
  if (operator === '$comment') return () => true;
  if (operator === '$expr') return inexact({ facts }, compileExpr(given, context, deeper(depth)));
  if (operator === '$text') {
    if (!facts || facts.text) misplacedText();
    facts.text = parseText(given);
    return inexact({ facts }, () => true);
  }
  if (!LOGICAL.includes(operator)) {
    throw invalidQuery(`Unknown top-level operator ${show(operator)}.${suggest(operator, TOP_LEVEL)}`);
  }
  const queries = listOperand(given, operator);
  if (queries.length === 0) throw invalidQuery(`${operator} needs at least one query.`);
  if (operator === '$and') return allOf(queries.map((query) => compileClauses(query, facts, context, deeper(depth))));
  const branches = queries.map((query) => compileMatch(query, context, deeper(depth)));
  if (branches.some(({ text }) => text)) misplacedText();
  const wanted = operator === '$or';
  if (wanted) facts?.choices.push(branches);
  for (const each of (wanted && branches.length === 1 && branches[0]?.equalities) || []) {
    facts?.equalities.push({ ...each, implied: true });
  }
  const test = anyOf(branches);
  return inexact({ facts }, wanted ? test : (doc) => !test(doc));
}

function compileClauses(query: unknown, facts: Facts, context: Context, depth: number): Test {
  if (typeof query === 'function')
    throw invalidQuery('A query must be an object. To choose by a function, use where(), update() or delete().');
  if (!isRecord(query)) throw invalidQuery(`A query must be an object, not ${show(query)}. {} matches everything.`);
  return allOf(
    Object.keys(query).map((key) =>
      key.startsWith('$')
        ? compileTopLevel(key, query[key], facts, context, depth)
        : compileCondition(fieldTarget(key, facts, context), query[key], depth),
    ),
  );
}

/** For a query that is part of something larger, whose clauses count together. */
export function compileMatch(query: unknown, context: Context, depth: number): Match {
  const match = emptyMatch();
  match.test = compileClauses(query, match, context, depth);
  if (match.text) [match.text.others, match.test] = [match.test, misplacedText];
  return match;
}

export function compileQuery(query: unknown, context = PLAIN): Match {
  startCompiling();
  return compileMatch(query, context, 0);
}
