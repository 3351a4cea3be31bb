import { type Doc, isArray, isObject, type Json } from '../../document/json';
import { show } from '../../errors';
import type { Collation } from '../collation';
import { checkOptions, invalidQuery } from '../given';
import type { TextSearch } from '../text';
import type { Budget } from './budget';

/** What the files of expression operators are written with. */

/** Undefined is a missing field. */
export type Result = Json | undefined;
export type Expression = (doc: Doc) => Result;

/** Where a variable's value is while an expression runs. */
export interface Cell {
  value: Result;
  /** How many scopes are around the one that declares it. */
  readonly level: number;
}

/** What an operator is compiled in. */
export interface Scope {
  readonly text: TextSearch | undefined;
  readonly collation: Collation;
  readonly sorting: Collation;
  readonly budget: Budget;
  compile(given: unknown): Expression;
  /** A scope with more variables, and their cells. With `loops`, they change many times for one document. */
  declare(names: readonly unknown[], loops?: boolean): [Scope, Cell[]];
  /** What `compile` gives, and which of the variables known here it reads. */
  watching<T>(compile: () => T): [T, readonly Cell[]];
}

/** `name` is the operator's own, for messages. */
export type Operator = (given: unknown, scope: Scope, name: string) => Expression;

/** An operator at work: its scope, and checks on its arguments that name it when they fail. */
export class Call {
  constructor(
    readonly name: string,
    readonly scope: Scope,
  ) {}

  refuse(wanted: string, value: unknown): never {
    throw invalidQuery(`${this.name} needs ${wanted}, not ${value === undefined ? 'a missing value' : show(value)}.`);
  }

  number(value: Result): number {
    return typeof value === 'number' ? value : this.refuse('a number', value);
  }

  whole(value: Result): number {
    return Number.isInteger(value) ? (value as number) : this.refuse('a whole number', value);
  }

  count(value: Result): number {
    return this.whole(value) >= 0 ? (value as number) : this.refuse('a number that is not negative', value);
  }

  text(value: Result): string {
    if (typeof value !== 'string') this.refuse('a string', value);
    return value;
  }

  array(value: Result): readonly Json[] {
    return isArray(value) ? value : this.refuse('an array', value);
  }

  object(value: Result): Doc {
    return isObject(value) ? value : this.refuse('an object', value);
  }

  /** Adding zero turns -0 into 0, as JSON does. */
  finite(value: number): number {
    if (!Number.isFinite(value)) throw invalidQuery(`${this.name} gives ${value}, which JSON cannot hold.`);
    return value + 0;
  }
}

export const isNull = (value: Result): value is null | undefined => value === null || value === undefined;

/** Only these four are false. An empty string or array is true. */
export const isTrue = (value: Result): boolean => !isNull(value) && value !== false && value !== 0;

/** Compiles an array of arguments, or a single one by itself. */
export function argumentsOf(given: unknown, scope: Scope, name: string, least: number, most: number): Expression[] {
  const list = Array.isArray(given) ? Array.from(given) : [given];
  if (list.length >= least && list.length <= most) return list.map((each) => scope.compile(each));
  const count = least === most ? least : most === Infinity ? `at least ${least}` : `${least} to ${most}`;
  throw invalidQuery(`${name} takes ${count} argument${most === 1 ? '' : 's'}, not ${list.length}.`);
}

/** Checks arguments that go by name. A name that ends in "?" may be left out. */
export function namedIn(given: unknown, name: string, names: string): Record<string, unknown> {
  const options = checkOptions(given, names.replaceAll('?', '').split(' '), name);
  const missing = names.split(' ').find((each) => !each.endsWith('?') && options[each] === undefined);
  if (missing) throw invalidQuery(`${name} needs ${show(missing)}.`);
  return options;
}

export type Apply = (values: Result[], call: Call) => Result;

function applying(parts: readonly Expression[], call: Call, apply: Apply): Expression {
  const [first, second] = parts as [Expression, Expression];
  if (parts.length === 1) return (doc) => apply([first(doc)], call);
  if (parts.length === 2) return (doc) => apply([first(doc), second(doc)], call);
  return (doc) =>
    apply(
      parts.map((part) => part(doc)),
      call,
    );
}

/** An operator that is a function of the values of its arguments. */
export function fn(least: number, most: number, apply: Apply): Operator {
  return (given, scope, name) => applying(argumentsOf(given, scope, name, least, most), new Call(name, scope), apply);
}

/** Gives null if any argument is null or missing. */
export function orNull(apply: Apply): Apply {
  return (values, call) => (values.some(isNull) ? null : apply(values, call));
}

function partsOf(options: Record<string, unknown>, names: string, scope: Scope): Expression[] {
  return names.split(' ').map((each): Expression => {
    const argument = options[each.replace('?', '')];
    const part = argument === undefined ? undefined : scope.compile(argument);
    return (doc) => (part ? (part(doc) ?? null) : undefined);
  });
}

/** Like `fn`, for arguments that go by name. One that is left out is undefined, and one that is missing is null. */
export function named(names: string, apply: Apply): Operator {
  return (given, scope, name) =>
    applying(partsOf(namedIn(given, name, names), names, scope), new Call(name, scope), apply);
}

/** Says that a value cannot be converted. Unlike a mistake in the other arguments, `onError` covers that. */
export class Unfit {
  constructor(readonly wanted: string) {}
}

/**
 * Like `named`, for an operator that converts its first argument. `fallbacks` lists which of `onNull` and `onError` it
 * takes. They are evaluated only when they are needed.
 */
export function converting(
  names: string,
  fallbacks: string,
  apply: (values: Result[], call: Call) => Result | Unfit,
): Operator {
  return (given, scope, name) => {
    const options = namedIn(given, name, `${names} ${fallbacks}`);
    const [call, parts] = [new Call(name, scope), partsOf(options, names, scope)];
    const onNull = scope.compile(options.onNull ?? null);
    const onError = options.onError === undefined ? undefined : scope.compile(options.onError);
    return (doc) => {
      const values = parts.map((part) => part(doc));
      const result = apply(values, call);
      if (values[0] === null) return onNull(doc);
      if (!(result instanceof Unfit)) return result;
      return onError ? onError(doc) : call.refuse(result.wanted, values[0]);
    };
  };
}
