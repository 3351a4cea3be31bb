import type { Json } from '../../document/json';
import type { Budget } from './budget';
import type { Result } from './operator';
import { SLOT } from './scale';
import type { Summary } from './summaries';

/**
 * Sums up a stretch of values that moves forward, at a cost for each step that does not grow with its length.
 *
 * Most summaries cannot take a value back, and a sum that did would keep its rounding error. So the stretch is in two
 * parts: the newer has one summary, and the older has one for each place at which the stretch may come to start.
 */
export class Frame {
  private from = 0;
  private to = 0;
  /** The last is for all of the older part, and each one before it for one value less. */
  private older: Summary[] = [];
  private newer: Summary;

  constructor(
    private readonly values: readonly Result[],
    private readonly start: () => Summary,
    private readonly budget: Budget,
  ) {
    this.newer = start();
  }

  /** The result for the values from one position up to another. */
  over(from: number, to: number): Json {
    const { values } = this;
    // A month before the 31st can be earlier than a month before the 30th, so a stretch may go back.
    if (from < this.from || to < this.to || from > this.to) {
      [this.from, this.to, this.older, this.newer] = [from, from, [], this.start()];
    }
    for (; this.from < from; this.from++) {
      if (this.newer.remove) this.newer.remove(values[this.from]);
      else if (!this.older.pop()) this.age();
    }
    for (; this.to < to; this.to++) this.newer.add(values[this.to]);
    const older = this.older.at(-1);
    if (!older) return this.newer.result();
    const both = this.start();
    both.addAll?.(older);
    both.addAll?.(this.newer);
    return both.result();
  }

  /** Makes the older part out of all but the first value. */
  private age(): void {
    let bytes = 0;
    for (let at = this.to - 1; at > this.from; at--) {
      const [summary, later] = [this.start(), this.older.at(-1)];
      summary.add(this.values[at]);
      if (later) summary.addAll?.(later);
      this.older.push(summary);
      bytes += 2 * SLOT * (8 + summary.size);
      this.budget.expect(bytes);
    }
    this.newer = this.start();
  }
}
