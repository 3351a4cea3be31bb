import type { Json } from '../../document/json';
import { parseTime } from '../../document/time';
import { readDate } from './date-reading';
import { isoOf, storedTime } from './dates';
import { type Call, converting, fn, isNull, isTrue, type Operator, orNull, type Result, Unfit } from './operator';
import { MAX_TIME } from './time-zone';

type Convert = (value: NonNullable<Json>, call: Call) => Result | Unfit;

const WHOLE = /^[+-]?\d+$/;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** NaN if the value is no number in that form. */
function numberIn(value: Json, form: RegExp): number {
  return typeof value === 'object' || (typeof value === 'string' && !form.test(value)) ? NaN : Number(value);
}

/** A date counts as its milliseconds, if it is in the form in which a `Date` is stored. */
const orDate =
  (convert: Convert): Convert =>
  (value, call) =>
    storedTime(value) ?? convert(value, call);

function whole(limit: number): Convert {
  return (value) => {
    const number = Math.trunc(numberIn(value, WHOLE)) + 0;
    if (!(number >= -limit && number < limit)) return new Unfit('a whole number within its range');
    const isExact = typeof value !== 'string' || Number.isSafeInteger(number) || BigInt(value) === BigInt(number);
    return isExact ? number : new Unfit('no more digits than a number can hold');
  };
}

const toDouble = orDate((value) => {
  const number = numberIn(value, DECIMAL) + 0;
  return Number.isFinite(number) ? number : new Unfit('a number');
});
const toLong = orDate(whole(2 ** 63));
const toText: Convert = (value) =>
  typeof value === 'object' ? new Unfit('a string, a number or a boolean') : `${value}`;
const toDate: Convert = (value, call) => {
  const time =
    typeof value === 'number'
      ? Math.trunc(value)
      : typeof value === 'string'
        ? (parseTime(value) ?? storedTime(value) ?? readDate(value)?.time)
        : NaN;
  return Math.abs(time ?? NaN) <= MAX_TIME ? isoOf(time as number, call) : new Unfit('a date or its milliseconds');
};

/** What `$convert` can give, by name and by BSON number. */
const TARGETS: [name: string, number: number, convert: Convert][] = [
  ['double', 1, toDouble],
  ['string', 2, toText],
  ['bool', 8, isTrue],
  ['date', 9, toDate],
  ['int', 16, whole(2 ** 31)],
  ['long', 18, toLong],
];

function to(convert: Convert): Operator {
  return fn(
    1,
    1,
    orNull(([value], call) => {
      const result = convert(value as NonNullable<Json>, call);
      return result instanceof Unfit ? call.refuse(result.wanted, value) : result;
    }),
  );
}

export const CONVERSIONS = {
  $toInt: to(whole(Infinity)),
  $toLong: to(toLong),
  $toDouble: to(toDouble),
  $toString: to(toText),
  $toBool: to(isTrue),
  $toDate: to(toDate),
  $convert: converting('input to', 'onError? onNull?', ([value, target], call) => {
    const type = typeof target === 'object' && target !== null && 'type' in target ? target.type : target;
    if (isNull(type)) return null;
    const [, , convert] =
      TARGETS.find(([name, number]) => type === name || type === number) ??
      call.refuse(`one of ${TARGETS.map(([name]) => name).join(', ')} to convert to`, type);
    return isNull(value) ? null : convert(value, call);
  }),
} satisfies Record<string, Operator>;
