import type { Json } from '../../document/json';
import { StowError } from '../../errors';
import { MIB, Room } from '../room';
import { bytesOfText, checkSize, Scale, SLOT } from './scale';

/** How much a run may hold at once: a fixed part, and a part for each document in the collections that it reads. */
const BASE = 512 * MIB;
const PER_DOCUMENT = 64 * 1024;
/** It may make this many times as much in all. That ends one which multiplies its input and keeps none of it. */
const TURNOVER = 8;

/**
 * Counts the memory that a pipeline or an expression holds. What each operator and each stage gives is counted for
 * it, by `settle`. That memory is `loose`, and stops counting once the value that it went into is done with, unless a
 * `Holding` has taken it over.
 */
export class Budget {
  /** Read it before some work, for the `mark` to give to `settle` or `release` afterwards. */
  loose = 0;
  private kept = 0;
  private made = 0;
  private allowed = BASE;
  private readonly room = new Room();
  private readonly scale = new Scale();

  /** Begins again, for another document that is by itself. */
  reset(): void {
    this.loose = this.made = 0;
  }

  allowFor(documents: number): void {
    this.allowed += documents * PER_DOCUMENT;
  }

  /** Counts what is new in a value, and lets go of whatever else was made since `mark`. */
  settle<V extends Json | undefined>(mark: number, value: V, newText = false): V {
    if (typeof value === 'string') {
      if (newText) {
        checkSize(value.length);
        this.spend(bytesOfText(value.length));
      }
      this.release(mark + bytesOfText(value.length));
    } else if (typeof value !== 'object' || value === null) this.release(mark);
    else if (this.loose > mark || !Object.isFrozen(value)) {
      const { fresh, bytes } = this.scale.weigh(value, newText);
      this.spend(fresh);
      this.release(mark + bytes);
    }
    return value;
  }

  release(mark: number): void {
    if (this.loose > mark) this.loose = mark;
  }

  /** Counts memory that is no value, such as a list to work with. */
  spend(bytes: number): void {
    this.loose += bytes;
    this.made += bytes;
    this.expect(0);
  }

  /** Throws unless there is room. It is for an operator that can make, in one step, many times what it was given. */
  expect(bytes: number): void {
    const held = this.loose + this.kept + bytes;
    if (held > this.allowed || this.made > TURNOVER * this.allowed) {
      const problem =
        held > this.allowed ? `holds over ${BASE / MIB} MiB` : `makes over ${(TURNOVER * BASE) / MIB} MiB`;
      throw new StowError('LIMIT', `The pipeline or expression ${problem}. Narrow it down with $match.`);
    }
    this.room.check(held, bytes);
  }

  expectItems(count: number, bytesEach = SLOT): void {
    checkSize(2 * count);
    this.expect(count * bytesEach);
  }

  expectText(chars: number): void {
    checkSize(chars);
    this.expect(bytesOfText(chars));
  }

  /** The memory of a value, if it shared nothing. */
  sizeOf(value: Json | undefined): number {
    if (typeof value === 'string') return bytesOfText(value.length);
    return typeof value === 'object' && value !== null
      ? this.scale.weigh(this.settle(this.loose, value), false).bytes
      : 0;
  }

  /** For `Holding`. Moves loose memory to what is kept, or with a negative number back. */
  keep(bytes: number): void {
    this.loose -= bytes;
    this.kept += bytes;
  }
}

/** Keeps values counted for as long as a stage or a cache holds on to them. */
export class Holding {
  private bytes = 0;
  private largest = 0;

  constructor(private readonly budget: Budget) {}

  /** `extra` is the memory that it takes to hold the value. If some are dropped again, `count` says how many are left. */
  add(value: Json | undefined, extra = SLOT, count = Infinity): void {
    const { budget } = this;
    // A value can hold no more new memory than is loose, and that is none while documents only pass through.
    const cost = extra + (budget.loose > 0 ? Math.min(budget.sizeOf(value), budget.loose) : 0);
    this.largest = Math.max(this.largest, cost);
    const more = Math.min(cost, count * this.largest - this.bytes);
    if (more <= 0) return;
    budget.spend(Math.min(extra, more));
    budget.keep(more);
    this.bytes += more;
  }

  /** The values are loose again, so that whatever takes them next can keep them. */
  release(): void {
    this.budget.keep(-this.bytes);
    this.bytes = 0;
  }
}
