import { invalidQuery } from '../given';
import { isoOf, timeOf } from './dates';
import { fn, type Operator, orNull } from './operator';

/** A function of one or two numbers. */
function numeric(least: number, most: number, apply: (a: number, b: number) => number): Operator {
  return fn(
    least,
    most,
    orNull(([a, b = 0], call) => call.finite(apply(call.number(a), call.number(b)))),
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

/** A date moves by whole milliseconds, and a half counts as one in either direction. */
const wholeMs = (ms: number): number => Math.sign(ms) * Math.round(Math.abs(ms));

export const ARITHMETIC = {
  $add: fn(
    0,
    Infinity,
    orNull((values, call) => {
      const date = values.findIndex((value) => typeof value === 'string');
      if (date < 0) return call.finite(values.reduce((sum: number, value) => sum + call.number(value), 0));
      const ms = values.reduce((sum: number, value, i) => (i === date ? sum : sum + wholeMs(call.number(value))), 0);
      return isoOf(timeOf(values[date], call) + ms, call);
    }),
  ),
  $subtract: fn(
    2,
    2,
    orNull(([a, b], call) => {
      if (typeof a !== 'string') return call.finite(call.number(a) - call.number(b));
      return typeof b === 'string'
        ? timeOf(a, call) - timeOf(b, call)
        : isoOf(timeOf(a, call) - wholeMs(call.number(b)), call);
    }),
  ),
  $multiply: fn(
    0,
    Infinity,
    orNull((values, call) => call.finite(values.reduce((a: number, b) => a * call.number(b), 1))),
  ),
  $divide: dividing((a, b) => a / b),
  $mod: dividing((a, b) => a % b),
  $abs: numeric(1, 1, Math.abs),
  $ceil: numeric(1, 1, Math.ceil),
  $floor: numeric(1, 1, Math.floor),
  $sqrt: numeric(1, 1, Math.sqrt),
  $exp: numeric(1, 1, Math.exp),
  $ln: numeric(1, 1, Math.log),
  $log10: numeric(1, 1, Math.log10),
  $log: numeric(2, 2, (value, base) => (base > 0 ? Math.log(value) / Math.log(base) : NaN)),
  $pow: numeric(2, 2, Math.pow),
  $round: numeric(1, 2, (value, places) => toPlaces(value, places, true)),
  $trunc: numeric(1, 2, (value, places) => toPlaces(value, places, false)),
  $isNumber: fn(1, 1, ([value]) => typeof value === 'number'),
} satisfies Record<string, Operator>;
