import { type Doc, isArray, isObject, isRecord, type Json } from '../document/json';
import { now } from '../document/shape';
import { show } from '../errors';
import { compare } from './compare';
import { equals, isAmong } from './conditions';
import { checkOptions, hasOperators, invalidQuery, isRegExp, listOperand, operand, stored } from './given';
import { compileItemTest, isAboutItem } from './match';
import { type Context, onlyField } from './options';
import type { ValueTest } from './selector';
import { compileItemSort } from './sort';
import { setOf } from './value-map';

/** Gives a field's new value from its old one; undefined is a missing field on either side. */
export type Edit = (value: Json | undefined) => Json | undefined;
/** `subject` names the operator and the field, for messages. */
type MakeEdit = (given: unknown, subject: string, context: Context) => Edit;

function arithmetic(apply: (value: number, by: number) => number): MakeEdit {
  return (given, subject) => {
    if (!Number.isFinite(given)) throw invalidQuery(`${subject} needs a number, not ${show(given)}.`);
    return (value = 0) => {
      if (typeof value !== 'number') throw invalidQuery(`${subject} found ${show(value)}, which is not a number.`);
      // Adding zero turns -0 into 0, as JSON does.
      return apply(value, given as number) + 0;
    };
  };
}

function extreme(sign: number): MakeEdit {
  return (given, subject, { collation }) => {
    const limit = stored(given, subject);
    return (value) => (value === undefined || compare(limit, value, collation.compare) * sign > 0 ? limit : value);
  };
}

function items(value: Json, subject: string): readonly Json[] {
  if (isArray(value)) return value;
  throw invalidQuery(`${subject} found ${show(value)}, which is not an array.`);
}

/** The values to add, which are those of `$each` or the one given, and the other modifiers. */
export function additions(given: unknown, subject: string, allowed?: string[]): [readonly Json[], Doc] {
  if (!hasOperators(given)) return [[stored(given, subject)], {}];
  const { $each, ...modifiers } = checkOptions(given, allowed, subject);
  return [stored(listOperand($each, `$each in ${subject}`), subject) as Json[], operand(modifiers, subject) as Doc];
}

const push: MakeEdit = (given, subject, context) => {
  const [added, { $position, $slice, $sort }] = additions(given, subject, ['$each', '$position', '$slice', '$sort']);
  if (![$position, $slice].every((number) => number === undefined || Number.isInteger(number))) {
    throw invalidQuery(`$position and $slice in ${subject} need whole numbers.`);
  }
  const sort = $sort === undefined ? undefined : compileItemSort($sort, context.sorting, `$sort in ${subject}`);
  const at = ($position ?? Infinity) as number;
  const keep = ($slice ?? Infinity) as number;
  return (value = []) => {
    const list = items(value, subject);
    const longer = [...list.slice(0, at), ...added, ...list.slice(at)];
    const sorted = sort?.(longer) ?? longer;
    return keep < 0 ? sorted.slice(keep) : sorted.slice(0, keep);
  };
};

const addToSet: MakeEdit = (given, subject, { collation }) => {
  const [all] = additions(given, subject, ['$each']);
  const added = all.length > 1 ? setOf(all, collation).values : all;
  const isAdded = isAmong(added, collation);
  return (value = []) => {
    const list = items(value, subject);
    const isThere = isAmong(list.filter(isAdded), collation);
    return [...list, ...added.filter((item) => !isThere(item))];
  };
};

function removing(test: ValueTest, subject: string): Edit {
  return (value) => (value === undefined ? value : items(value, subject).filter((item) => !test(item)));
}

const pull: MakeEdit = (given, subject, context) => {
  if (isRegExp(given) || isAboutItem(given)) {
    // Unlike $elemMatch, $pull treats each item as a field, and so looks inside items that are arrays.
    const test = compileItemTest({ item: given }, context);
    return removing((item) => test({ item: item as Json }), subject);
  }
  if (!isRecord(given) || typeof given.toJSON === 'function') {
    return removing(equals(operand(given, subject), context.collation), subject);
  }
  const test = compileItemTest(given, context);
  return removing((item) => isObject(item) && test(item), subject);
};

const set: MakeEdit = (given, subject) => {
  const value = stored(given, subject);
  return () => value;
};

const currentDate: MakeEdit = (given, subject) => {
  if (typeof given !== 'boolean' && !(isRecord(given) && given.$type === 'date')) {
    throw invalidQuery(`${subject} needs true or { $type: 'date' }. It stores an ISO string.`);
  }
  return now;
};

const BITWISE: Record<string, (a: bigint, b: bigint) => bigint> = {
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};

const bit: MakeEdit = (given, subject) => {
  const whole = (value: unknown): bigint => {
    if (Number.isSafeInteger(value)) return BigInt(value as number);
    throw invalidQuery(`${subject} works on whole numbers, not ${show(value)}.`);
  };
  const [name, by] = onlyField(given, Object.keys(BITWISE), 'operation of $bit');
  const [apply, mask] = [BITWISE[name] as (typeof BITWISE)[string], whole(by)];
  return (value = 0) => Number(apply(whole(value), mask));
};

/** The update operators that work on one field. */
export const EDITS: Record<string, MakeEdit> = {
  $set: set,
  $setOnInsert: set,
  $unset: () => () => undefined,
  $inc: arithmetic((value, by) => value + by),
  $mul: arithmetic((value, by) => value * by),
  $min: extreme(-1),
  $max: extreme(1),
  $currentDate: currentDate,
  $bit: bit,
  $push: push,
  $addToSet: addToSet,
  $pull: pull,
  $pullAll: (given, subject, { collation }) => {
    const values = listOperand(given, subject).map((item) => operand(item, subject));
    return removing(isAmong(values, collation), subject);
  },
  $pop: (given, subject) => {
    if (given !== 1 && given !== -1) throw invalidQuery(`${subject} needs 1 or -1, not ${show(given)}.`);
    return (value) => (value === undefined ? value : items(value, subject).slice(...(given === 1 ? [0, -1] : [1])));
  },
};
