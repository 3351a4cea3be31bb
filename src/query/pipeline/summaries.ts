import type { Fields, Json } from '../../document/json';
import { SortedList } from '../sorted-list';
import { itself, ValueMap } from '../value-map';
import { mergeInto } from './objects';
import type { Call, Result } from './operator';

/** The ways in which values are summed up, for a group, for a window or for an array. */

export interface Summary {
  /** How many of the values it holds on to, which says how much memory to count for it. */
  readonly size: number;
  add(value: Result): void;
  /** Adds all that a later one was given. It costs no more than the result does. */
  addAll?(later: this): void;
  /** Takes back the oldest value. A moving window needs either this or `addAll`. */
  remove?(value: Result): void;
  /** It can be asked again, after more has been added. */
  result(): Json;
}

/** Passes over what is not a number. Like MongoDB, it carries the rounding error along, so ten times 0.1 is 1. */
export class Sum implements Summary {
  readonly size = 0;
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

  addAll({ total, error, count }: this): void {
    this.add(total);
    this.error += error;
    this.count += count - 1;
  }

  result(): Json {
    const sum = this.call.finite(this.total + this.error);
    return !this.average ? sum : this.count > 0 ? sum / this.count : null;
  }
}

/** The standard deviation. It sums squared distances from the mean, since the squares of large numbers would cancel out. */
export class Deviation implements Summary {
  readonly size = 0;
  private count = 0;
  private mean = 0;
  private squares = 0;

  constructor(
    private readonly call: Call,
    private readonly ofSample: boolean,
  ) {}

  add(value: Result): void {
    if (typeof value === 'number') this.join(1, value, 0);
  }

  addAll({ count, mean, squares }: this): void {
    if (count > 0) this.join(count, mean, squares);
  }

  result(): Json {
    const divisor = this.count - Number(this.ofSample);
    return divisor > 0 ? this.call.finite(Math.sqrt(this.squares / divisor)) : null;
  }

  private join(count: number, mean: number, squares: number): void {
    const [distance, share] = [mean - this.mean, count / (this.count + count)];
    this.squares += squares + distance * (distance * this.count) * share;
    this.mean += distance * share;
    this.count += count;
  }
}

/** Keeps one value: each new one that `wins` against the one so far. */
export class Winner implements Summary {
  readonly size = 1;
  private kept: Json | undefined;

  constructor(private readonly wins: (value: Result, kept: Json | undefined) => boolean) {}

  add(value: Result): void {
    if (this.wins(value, this.kept)) this.kept = value ?? null;
  }

  addAll({ kept }: this): void {
    if (kept !== undefined) this.add(kept);
  }

  result(): Json {
    return this.kept ?? null;
  }
}

/** Which values a `List` keeps, and what it makes of them. */
export interface Choice<Item> {
  /** Undefined for a value that does not count. */
  itemOf(value: Result): Item | undefined;
  /** Without it, items stay in the order in which they came. So do ties. */
  compare?(a: Item, b: Item): number;
  fromEnd?: boolean;
  resultOf(items: readonly Item[]): Json;
}

/** Keeps the first or the last `n` values. */
export class List<Item> implements Summary {
  private items: Item[] = [];

  constructor(
    private readonly choice: Choice<Item>,
    private readonly n: number,
  ) {}

  get size(): number {
    return this.items.length;
  }

  add(value: Result): void {
    const item = this.choice.itemOf(value);
    if (item !== undefined) this.push(item);
  }

  addAll({ items }: this): void {
    for (const item of items) this.push(item);
  }

  result(): Json {
    this.trim();
    return this.choice.resultOf(this.items);
  }

  private push(item: Item): void {
    if (this.items.push(item) > 2 * this.n + 4) this.trim();
  }

  private trim(): void {
    const { items, n, choice } = this;
    if (choice.compare) items.sort(choice.compare);
    if (items.length > n) this.items = choice.fromEnd ? items.slice(-n) : items.slice(0, n);
  }
}

export class Distinct implements Summary {
  private readonly set: ValueMap<Json>;

  constructor(call: Call) {
    this.set = new ValueMap(call.scope.collation);
  }

  get size(): number {
    return this.set.values.length;
  }

  add(value: Result): void {
    if (value !== undefined) this.set.ensure(value, itself);
  }

  addAll({ set }: this): void {
    for (const value of set.values) this.add(value);
  }

  result(): Json {
    return [...this.set.values];
  }
}

export class Merger implements Summary {
  size = 0;
  private readonly fields: Fields = {};

  constructor(private readonly call: Call) {}

  add(value: Result): void {
    for (const field of Object.keys(value ?? {})) if (!Object.hasOwn(this.fields, field)) this.size++;
    mergeInto(this.fields, value, this.call);
  }

  addAll({ fields }: this): void {
    this.add(fields);
  }

  result(): Json {
    return { ...this.fields };
  }
}

/** Each percentile is the least of the numbers that has that share of them at or below it. */
export class Percentiles implements Summary {
  private readonly numbers = new SortedList<number>((a, b) => a - b);
  private added = 0;

  /** With a single share and not a list, the result is a single number too. */
  constructor(private readonly shares: number | readonly number[]) {}

  get size(): number {
    return this.numbers.size;
  }

  add(value: Result): void {
    if (typeof value === 'number') this.numbers.add(value, this.added++);
  }

  remove(value: Result): void {
    if (typeof value === 'number') this.numbers.delete(value, this.added - this.size);
  }

  result(): Json {
    const { numbers, shares, size } = this;
    const at = (share: number): Json => (size > 0 ? numbers.keyAt(Math.max(0, Math.ceil(share * size) - 1)) : null);
    return typeof shares === 'number' ? at(shares) : shares.map(at);
  }
}
