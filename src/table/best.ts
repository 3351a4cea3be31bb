import type { Doc } from '../document/json';
import { compare, type Value } from '../query/compare';
import type { Test } from '../query/selector';
import type { Order } from '../query/sort';

/** Keeps the first `want` of the documents that it is offered, in a sort's order and then by slot. */
export class Best {
  private items: { slot: number; key: Value[] }[] = [];
  /** Once there are enough, the first sort value of the last that is wanted. */
  private cutoff: Value;
  private full = false;
  /** A quick test for a document that cannot be among them. */
  readonly admits: Test;

  constructor(
    private readonly order: Order,
    private readonly want: number,
  ) {
    const { leadOf, collation, terms } = order;
    const sign = terms[0]?.sign ?? 1;
    this.admits = (doc) => {
      if (!this.full) return true;
      const lead = leadOf(doc);
      const { cutoff } = this;
      const bothNumbers = typeof lead === 'number' && typeof cutoff === 'number';
      return (bothNumbers ? lead - cutoff : compare(lead, cutoff, collation.compare)) * sign <= 0;
    };
  }

  add(slot: number, doc: Doc): void {
    if (this.items.push({ slot, key: this.order.keyOf(doc) }) >= 2 * this.want + 32) this.trim();
  }

  slots(): number[] {
    this.trim();
    return this.items.map(({ slot }) => slot);
  }

  private trim(): void {
    const { order, items, want } = this;
    const tie = order.terms.length > 0 ? 1 : -1;
    items.sort((a, b) => order.compare(a.key, b.key) || (a.slot - b.slot) * tie);
    if (items.length < want) return;
    items.length = want;
    [this.cutoff, this.full] = [items.at(-1)?.key[0], order.terms.length > 0];
  }
}
