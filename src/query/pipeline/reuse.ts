import { type Budget, Holding } from './budget';
import type { Cell, Expression, Result } from './operator';
import { SLOT } from './scale';

/** Stands for the document among the variables that an expression reads. */
export const DOCUMENT: Cell = { value: undefined, level: 0 };

/**
 * Gives the last result again for as long as the inputs are the same. That keeps a constant list from being built for
 * each document, and the sum of an array from being worked out for each item of a `$map` over it.
 */
export class Reuse {
  /** Set if an expression around this one is reused for the same inputs, which leaves nothing to gain here. */
  needless = false;
  private readonly seen: Result[] = [];
  private last: { result: Result } | undefined;
  private readonly holding: Holding;

  constructor(
    private readonly expression: Expression,
    readonly inputs: readonly Cell[],
    budget: Budget,
  ) {
    this.holding = new Holding(budget);
  }

  readonly run: Expression = (doc) => {
    if (this.needless) return this.expression(doc);
    const { inputs, seen } = this;
    for (let i = 0; i < inputs.length; i++) {
      const input = inputs[i] === DOCUMENT ? doc : (inputs[i] as Cell).value;
      if (seen[i] !== input) this.last = undefined;
      seen[i] = input;
    }
    if (!this.last) {
      this.last = { result: this.expression(doc) };
      this.holding.add(this.last.result, SLOT, 1);
    }
    return this.last.result;
  };
}
