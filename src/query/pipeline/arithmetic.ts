import { isArray } from '../../document/json';
import { invalidQuery } from '../given';
import { ACCUMULATORS, type Accumulate } from './accumulators';
import { isoOf, timeOf } from './dates';
import { type Call, fn, type Operator, orNull, type Result } from './operator';

function numeric(least: number, most: number, apply: (...numbers: number[]) => number): Operator {
  return fn(
    least,
    most,
    orNull((values, call) => call.finite(apply(...values.map((value) => call.number(value))))),
  );
}

function dividing(apply: (a: number, b: number) => number): Operator {
  return numeric(2, 2, (a, b) => {
    if (b === 0) throw invalidQuery('An expression divides by zero.');
    return apply(a, b);
  });
}

/** Goes by the digits that the number really has, so 2.675, which is a little less than that, is rounded down. */
function toPlaces(value: number, places: number, round: boolean): number {
  if (!Number.isInteger(places) || places < -20 || places > 100)
    throw invalidQuery('The place must be from -20 to 100.');
  if (Number.isInteger(value) && places >= 0) return value;
  const size = Math.abs(value);
  // A number that is cut off is taken as it is written, so that 1.15 keeps its 5.
  const [digits = '', exponent] = (round ? size.toExponential(60) : size.toExponential()).replace('.', '').split('e');
  const keep = Number(exponent) + 1 + places;
  if (keep < 0) return 0;
  const [kept, rest] = [BigInt(digits.slice(0, keep).padEnd(keep, '0')), digits.slice(keep)];
  const up = round && (/^50*$/.test(rest) ? kept % 2n === 1n : rest > '5');
  return Math.sign(value) * Number(`${kept + BigInt(up)}e${-places}`);
}

function toNumber(value: Result, call: Call, whole: boolean): number {
  const form = whole ? /^[+-]?\d+$/ : /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
  const usable = typeof value === 'string' ? form.test(value) : typeof value !== 'object';
  if (!usable) call.refuse(whole ? 'a whole number' : 'a number', value);
  return call.finite(whole ? Math.trunc(Number(value)) : Number(value));
}

/** An accumulator used as an expression works on its arguments, or on the items of its only one. */
function accumulating(start: Accumulate): Operator {
  return fn(0, Infinity, (values, call) => {
    const accumulator = start(call);
    for (const value of values.length === 1 && isArray(values[0]) ? values[0] : values) accumulator.add(value);
    return accumulator.result();
  });
}

export const ARITHMETIC: Record<string, Operator> = {
  $add: fn(
    0,
    Infinity,
    orNull((values, call) => {
      const date = values.findIndex((value) => typeof value === 'string');
      const sum = values.reduce(
        (total: number, value, i) => total + (i === date ? timeOf(value, call) : call.number(value)),
        0,
      );
      return date < 0 ? call.finite(sum) : isoOf(sum, call);
    }),
  ),
  $subtract: fn(
    2,
    2,
    orNull(([a, b], call) => {
      if (typeof a !== 'string') return call.finite(call.number(a) - call.number(b));
      return typeof b === 'string' ? timeOf(a, call) - timeOf(b, call) : isoOf(timeOf(a, call) - call.number(b), call);
    }),
  ),
  $multiply: numeric(0, Infinity, (...numbers) => numbers.reduce((a, b) => a * b, 1)),
  $divide: dividing((a, b) => a / b),
  $mod: dividing((a, b) => a % b),
  $abs: numeric(1, 1, Math.abs),
  $ceil: numeric(1, 1, Math.ceil),
  $floor: numeric(1, 1, Math.floor),
  $sqrt: numeric(1, 1, Math.sqrt),
  $exp: numeric(1, 1, Math.exp),
  $ln: numeric(1, 1, Math.log),
  $log10: numeric(1, 1, Math.log10),
  $log: numeric(2, 2, (value, base) => Math.log(value) / Math.log(base)),
  $pow: numeric(2, 2, Math.pow),
  $round: numeric(1, 2, (value, places = 0) => toPlaces(value, places, true)),
  $trunc: numeric(1, 2, (value, places = 0) => toPlaces(value, places, false)),
  $isNumber: fn(1, 1, ([value]) => typeof value === 'number'),
  $toInt: fn(
    1,
    1,
    orNull(([value], call) => toNumber(value, call, true)),
  ),
  $toLong: fn(
    1,
    1,
    orNull(([value], call) => toNumber(value, call, true)),
  ),
  $toDouble: fn(
    1,
    1,
    orNull(([value], call) => toNumber(value, call, false)),
  ),
  ...Object.fromEntries(
    ['$sum', '$avg', '$min', '$max'].map((name) => [name, accumulating(ACCUMULATORS[name] as Accumulate)]),
  ),
};
