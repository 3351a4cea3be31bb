import type { Doc } from '../document/json';
import type { Key, Shape } from '../document/shape';
import type { Selector, Test } from '../query/selector';
import type { Order } from '../query/sort';
import { type Entry, IndexTree } from './index-tree';
import { addSlots, choosePlan, inOrder, runPlan } from './planner';
import type { Change, Contents, IndexSpec, Meta, Trace, View } from './view';

/** Told of each document that a change adds, replaces or removes. */
type Observer = (doc: Doc | undefined, previous: Doc | undefined) => void;

function scan(docs: readonly (Doc | undefined)[], test: Test, want: number): Doc[] {
  const found: Doc[] = [];
  for (let slot = 0; slot < docs.length; slot++) {
    const doc = docs[slot];
    if (doc !== undefined && test(doc) && found.push(doc) >= want) break;
  }
  return found;
}

/** Documents in memory. Each sits in a numbered slot, in insertion order; a delete leaves a hole. */
export class Table implements View {
  private docs: (Doc | undefined)[] = [];
  private readonly slots = new Map<Key, number>();
  /** Built on first use, so that opening costs nothing for an index that this process never needs. */
  private readonly trees = new Map<IndexSpec, IndexTree>();

  constructor(
    readonly shape: Shape,
    public indexes: readonly IndexSpec[],
  ) {}

  get meta(): Meta {
    return { fields: this.shape.fields, indexes: this.indexes };
  }

  get contents(): Contents {
    return { meta: this.meta, docs: this.all() };
  }

  get size(): number {
    return this.slots.size;
  }

  get end(): number {
    return this.docs.length;
  }

  get(key: Key): Doc | undefined {
    const slot = this.slots.get(key);
    return slot === undefined ? undefined : this.docs[slot];
  }

  rank(key: Key): number {
    return this.slots.get(key) as number;
  }

  all(): Doc[] {
    return this.size === this.end ? (this.docs.slice() as Doc[]) : this.docs.filter((doc) => doc !== undefined);
  }

  select({ test, bounds, exact }: Selector, want = Infinity, order?: Order['lead'], trace?: Trace): Doc[] {
    const { docs } = this;
    const { pk } = this.shape.fields;
    const keys = pk.includes('.') ? undefined : bounds.find((bound) => bound.field === pk && bound.values)?.values;
    if (pk && keys) {
      if (trace) Object.assign(trace, { strategy: 'key', index: [pk] });
      const slots = keys.map((key) => this.slots.get(key as Key)).filter((slot) => slot !== undefined);
      return this.at(inOrder(slots)).filter(test);
    }
    const plan = choosePlan(this.indexes, bounds, want < Infinity ? order : undefined);
    if (!plan) return scan(docs, test, order ? Infinity : want);
    if (trace) Object.assign(trace, { strategy: 'index', index: plan.spec.fields });
    const index = this.tree(plan.spec);
    // Testing a document is a cache miss or two, which is most of the cost of a plain lookup.
    if (
      exact &&
      !order &&
      index.overflow.size === 0 &&
      bounds.length === plan.spec.fields.length &&
      plan.prefixes[0]?.length === bounds.length
    ) {
      return this.at(inOrder(addSlots([], index.tree.get(plan.prefixes[0]))));
    }
    return this.at(runPlan(index, plan, want, order !== undefined, (slot) => test(docs[slot] as Doc)));
  }

  lookup(index: IndexSpec, entry: Entry): Doc[] {
    const { tree, overflow } = this.tree(index);
    return this.at(addSlots([...overflow], tree.get(entry)));
  }

  apply({ indexes, del, put }: Change, observe?: Observer): void {
    if (indexes) {
      this.indexes = indexes;
      this.trees.clear();
    }
    for (const key of del ?? []) {
      const slot = this.slots.get(key);
      if (slot === undefined) continue;
      this.slots.delete(key);
      this.fill(slot, undefined, observe);
    }
    for (const doc of put ?? []) {
      const key = this.shape.keyOf(doc);
      let slot = this.slots.get(key);
      if (slot === undefined) {
        slot = this.docs.push(undefined) - 1;
        this.slots.set(key, slot);
      }
      this.fill(slot, doc, observe);
    }
    if (this.end > 2 * this.size + 1024) this.compact();
  }

  private fill(slot: number, doc: Doc | undefined, observe: Observer | undefined): void {
    const previous = this.docs[slot];
    this.docs[slot] = doc;
    if (this.trees.size > 0) for (const tree of this.trees.values()) tree.replace(slot, previous, doc);
    observe?.(doc, previous);
  }

  /** Runs once half the slots are holes, so its cost is constant for each delete. */
  private compact(): void {
    const docs = this.all();
    for (const [slot, doc] of docs.entries()) this.slots.set(this.shape.keyOf(doc), slot);
    this.docs = docs;
    this.trees.clear();
  }

  private at(slots: readonly number[]): Doc[] {
    return slots.map((slot) => this.docs[slot] as Doc);
  }

  private tree(index: IndexSpec): IndexTree {
    const tree = this.trees.get(index) ?? new IndexTree(index, this.docs);
    this.trees.set(index, tree);
    return tree;
  }
}
