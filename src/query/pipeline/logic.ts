import { isArray } from '../../document/json';
import { compare } from '../compare';
import { checkOptions, invalidQuery, listOperand, stored } from '../given';
import {
  argumentsOf,
  type Cell,
  type Expression,
  fn,
  isNull,
  isTrue,
  namedIn,
  type Operator,
  type Result,
} from './operator';

/** Unlike a query, an expression compares across types, and puts a missing field before null. */
function comparing(result: (order: number) => Result): Operator {
  return (given, scope, name) => {
    const [left, right] = argumentsOf(given, scope, name, 2, 2) as [Expression, Expression];
    return (doc) => {
      const [a, b] = [left(doc), right(doc)];
      return result(compare(a, b, scope.collation.compare) || Number(b === undefined) - Number(a === undefined));
    };
  };
}

const connecting =
  (method: 'every' | 'some'): Operator =>
  (given, scope, name) => {
    const parts = argumentsOf(given, scope, name, 0, Infinity);
    return (doc) => parts[method]((part) => isTrue(part(doc)));
  };

function typeOf(value: Result): string {
  if (isNull(value)) return value === null ? 'null' : 'missing';
  if (typeof value === 'number') return (value | 0) === value ? 'int' : 'double';
  return isArray(value) ? 'array' : typeof value === 'boolean' ? 'bool' : typeof value;
}

export const LOGIC = {
  $eq: comparing((order) => order === 0),
  $ne: comparing((order) => order !== 0),
  $gt: comparing((order) => order > 0),
  $gte: comparing((order) => order >= 0),
  $lt: comparing((order) => order < 0),
  $lte: comparing((order) => order <= 0),
  $cmp: comparing(Math.sign),
  $and: connecting('every'),
  $or: connecting('some'),
  $not: fn(1, 1, ([value]) => !isTrue(value)),
  $type: fn(1, 1, ([value]) => typeOf(value)),
  $literal: (given) => {
    const value = stored(given, '$literal');
    return () => value;
  },
  $cond: (given, scope, name) => {
    const options = Array.isArray(given) ? undefined : namedIn(given, name, 'if then else');
    const list = options ? [options.if, options.then, options.else] : given;
    const [test, yes, no] = argumentsOf(list, scope, name, 3, 3) as [Expression, Expression, Expression];
    return (doc) => (isTrue(test(doc)) ? yes(doc) : no(doc));
  },
  $ifNull: (given, scope, name) => {
    const parts = argumentsOf(given, scope, name, 2, Infinity);
    return (doc) => parts.reduce((value: Result, part) => value ?? part(doc), undefined);
  },
  $switch: (given, scope, name) => {
    const options = namedIn(given, name, 'branches default?');
    const branches = listOperand(options.branches, 'The branches of $switch').map((branch) => {
      const parts = namedIn(branch, 'A branch of $switch', 'case then');
      return { test: scope.compile(parts.case), result: scope.compile(parts.then) };
    });
    const otherwise = options.default === undefined ? undefined : scope.compile(options.default);
    return (doc) => {
      const result = branches.find(({ test }) => isTrue(test(doc)))?.result ?? otherwise;
      if (!result) throw invalidQuery('No branch of $switch matched, and it has no default.');
      return result(doc);
    };
  },
  $let: (given, scope, name) => {
    const options = namedIn(given, name, 'vars in');
    const variables = checkOptions(options.vars, undefined, 'The vars of $let');
    const values = Object.values(variables).map((value) => scope.compile(value));
    const [inner, cells] = scope.declare(Object.keys(variables));
    const body = inner.compile(options.in);
    return (doc) => {
      for (const [i, value] of values.entries()) (cells[i] as Cell).value = value(doc);
      return body(doc);
    };
  },
} satisfies Record<string, Operator>;
