import type { Json } from '../../document/json';
import { compare } from '../compare';
import { itself, ValueMap } from '../value-map';
import { type Call, isNull, type Result } from './operator';

export interface Accumulator {
  add(value: Result): void;
  result(): Json;
}

/** Starts an accumulator for one group. */
export type Accumulate = (call: Call) => Accumulator;

/** Passes over what is not a number. Like MongoDB, it carries the rounding error along, so ten times 0.1 is 1. */
class Sum implements Accumulator {
  private total = 0;
  private error = 0;
  private count = 0;

  constructor(
    private readonly call: Call,
    private readonly average: boolean,
  ) {}

  add(value: Result): void {
    if (typeof value !== 'number') return;
    const next = this.total + value;
    this.error += Math.abs(this.total) >= Math.abs(value) ? this.total - next + value : value - next + this.total;
    this.total = next;
    this.count++;
  }

  result(): Json {
    const sum = this.call.finite(this.total + this.error);
    return !this.average ? sum : this.count > 0 ? sum / this.count : null;
  }
}

/** Keeps one value: each new one that `wins` against the one so far. */
function keeping(wins: (value: Result, kept: Json | undefined, call: Call) => boolean): Accumulate {
  return (call) => {
    let kept: Json | undefined;
    return {
      add(value) {
        if (wins(value, kept, call)) kept = value ?? null;
      },
      result: () => kept ?? null,
    };
  };
}

const extreme = (sign: number): Accumulate =>
  keeping(
    (value, kept, { scope }) =>
      !isNull(value) && (kept === undefined || compare(value, kept, scope.collation.compare) * sign > 0),
  );

export const ACCUMULATORS: Record<string, Accumulate> = {
  $sum: (call) => new Sum(call, false),
  $avg: (call) => new Sum(call, true),
  $min: extreme(-1),
  $max: extreme(1),
  $first: keeping((_, kept) => kept === undefined),
  $last: keeping(() => true),
  $push: (call) => {
    const items: Json[] = [];
    return { add: (value) => void (value !== undefined && items.push(value)), result: () => call.made(items) };
  },
  $addToSet: (call) => {
    const set = new ValueMap<Json>(call.scope.collation);
    return {
      add: (value) => void (value !== undefined && set.ensure(value, itself)),
      result: () => call.made(set.values),
    };
  },
};
