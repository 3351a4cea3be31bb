import type { Doc } from '../document/json';
import { show, suggest } from '../errors';
import { invalidQuery } from '../query/given';
import type { Selector, Test } from '../query/selector';
import type { Order } from '../query/sort';
import { Best } from './best';
import type { Entry } from './field-index';
import { nameOf } from './index-spec';
import type { Layer, Mask } from './layer';
import { keyIndexOf, keysIn, narrowest, type Plan, plansFor, type Span, type Walk } from './planner';
import { searchText } from './text/search';
import type { IndexSpec, Trace, View } from './view';

/** Carries out a search: chooses among the plans and a scan by their cost, and stops as soon as it has enough. */

export interface Search {
  readonly selector: Selector;
  readonly order: Order | undefined;
  readonly skip: number;
  readonly limit: number;
  readonly trace: Trace | undefined;
}

/** Testing the next document of a scan, against fetching and testing one from an index. */
const SCAN_COST = 0.5;
/** A plan with so few candidates is used whatever else might be faster. */
const FEW = 256;
const always: Test = () => true;

/** The indexes that a search may use. */
function hinted({ indexes, shape }: View, hint: Selector['hint']): readonly IndexSpec[] {
  if (hint === undefined) return indexes;
  const all = [...indexes, keyIndexOf(shape) ?? []].flat();
  const named = all.filter((spec) =>
    typeof hint === 'string' ? nameOf(spec) === hint : `${spec.fields}` === `${hint}`,
  );
  if (named.length > 0 || `${hint}` === '$natural') return named.filter((spec) => indexes.includes(spec));
  throw invalidQuery(`The hint ${show(`${hint}`)} names no index.${suggest(`${hint}`, all.map(nameOf))}`);
}

/** Sorts slots into insertion order and drops repeats. */
function inOrder(slots: number[]): number[] {
  let i = 1;
  while (i < slots.length && (slots[i - 1] as number) < (slots[i] as number)) i++;
  if (i >= slots.length) return slots;
  const result: number[] = [];
  for (const slot of Uint32Array.from(slots).sort()) if (slot !== result[result.length - 1]) result.push(slot);
  return result;
}

/** A search in one layer. It gives slots, in the order that is wanted. */
class Run {
  private readonly plans: Plan[];
  /** How many more documents a way that was chosen on a guess may look at. */
  private budget = Infinity;

  constructor(
    private readonly view: View,
    private readonly layer: Layer,
    private readonly mask: Mask | undefined,
    private readonly search: Search,
  ) {
    const { selector, order, limit, trace } = search;
    const indexes = hinted(view, selector.hint);
    this.plans = plansFor(selector, {
      layer,
      shape: view.shape,
      indexes,
      order,
      limited: limit < Infinity,
      thorough: !!trace,
    });
  }

  count(): number {
    const { selector } = this.search;
    if (selector.exact && selector.bounds.length === 0) return this.layer.size;
    return this.plans.find(({ exact }) => exact)?.count ?? this.slots(0, Infinity).length;
  }

  /**
   * The narrowest plan bounds the number of matches, and so says how far a scan or an ordered walk should have to go
   * to find `want` of them. If they lie further on than that guess, the narrowest plan takes over.
   */
  slots(skip: number, want: number): number[] {
    const { plans, layer } = this;
    const safe = narrowest(plans);
    if (!safe) return this.scan(skip, want);
    const share = want / Math.max(safe.count, 1);
    const costOf = ({ spans, slots, count }: Plan): number =>
      spans.every(({ walk }) => walk) ? Math.min(count, slots.length + spans.length * count * share) : count * 1.1;
    const best = plans.reduce((a, b) => (costOf(b) < costOf(a) ? b : a), safe);
    const scanned = layer.size * (this.search.order?.terms.length ? 1 : Math.min(1, share));
    const scans = safe.count > FEW && scanned * (best.exact ? 1 : SCAN_COST) < costOf(best);
    if (best === safe && !scans) return this.follow(safe, skip, want);
    this.budget = share < 1 ? 2 * safe.count : Infinity;
    const found = scans ? this.scan(skip, want) : this.follow(best, skip, want);
    if (this.budget >= 0) return found;
    this.budget = Infinity;
    return this.follow(safe, skip, want);
  }

  /** Undefined if every candidate is a match, and none has to be counted. */
  private tester(exact: boolean): Test | undefined {
    const { mask } = this;
    const { selector, trace } = this.search;
    const own = exact ? undefined : selector.test;
    const test = mask ? (doc: Doc): boolean => !mask.hides(doc) && (!own || own(doc)) : own;
    return trace ? (doc) => ++trace.examined > 0 && (!test || test(doc)) : test;
  }

  private note(plan: Plan | undefined): void {
    const { trace } = this.search;
    if (trace && this.layer === this.view.layers[0]?.layer)
      Object.assign(trace, { strategy: plan?.strategy ?? 'scan', index: plan?.fields ?? null });
  }

  private scan(skip: number, want: number): number[] {
    const { layer, mask } = this;
    const { selector, order, trace } = this.search;
    this.note(undefined);
    const everything = selector.exact === true && selector.bounds.length === 0;
    const best = order?.terms.length ? new Best(order, want) : undefined;
    // Values that go up with time are common, and going backwards meets their best first.
    const step = order && order.terms[0]?.sign !== 1 ? -1 : 1;
    let [at, end] = step > 0 ? [layer.start, layer.end] : [layer.end - 1, layer.start - 1];
    if (mask) at = mask.skip(layer, at, end, step, (position) => layer.at(layer.slotAt(position)));
    let passed = 0;
    if (everything && !best && !mask && layer.end - layer.start === layer.size) {
      passed = Math.min(skip, layer.size);
      at += passed * step;
    }
    const stop = at + Math.min(Math.abs(end - at), this.budget) * step;
    const own = this.tester(everything);
    const admits = best?.admits;
    // The sort's cutoff is the cheaper test, but explain has to count every document that is looked at.
    const test = !admits
      ? (own ?? always)
      : !own
        ? admits
        : trace
          ? (doc: Doc) => own(doc) && admits(doc)
          : (doc: Doc) => admits(doc) && own(doc);
    const found: number[] = [];
    for (; best || passed < want; at += step) {
      at = layer.seek(at, stop, step, test);
      if (at === stop) break;
      const slot = layer.slotAt(at);
      if (best) best.add(slot, layer.at(slot) as Doc);
      else if (passed++ >= skip) found.push(slot);
    }
    if (stop !== end && (best || passed < want)) this.budget = -1;
    return best ? best.slots().slice(skip) : found;
  }

  private follow(plan: Plan, skip: number, want: number): number[] {
    const { layer } = this;
    const { order } = this.search;
    const { spans, slots, exact } = plan;
    const test = this.tester(exact);
    this.note(plan);
    const [only] = spans;
    if (only?.walk?.total && spans.length === 1 && slots.length === 0) {
      const jump = exact && !this.mask ? skip : 0;
      const found = this.walk(only, only.walk, test, jump, want - jump);
      return jump === skip ? found : found.slice(skip);
    }
    const [matches, candidates]: [number[], number[]] = [[], [...slots]];
    for (const span of spans) {
      const { list } = span.index;
      if (span.walk && want < span.to - span.from)
        for (const slot of this.walk(span, span.walk, test, 0, want)) matches.push(slot);
      else for (let at = span.from; at < span.to; at++) candidates.push(list.slotAt(at));
    }
    const tested = new Set(matches);
    const best = order && new Best(order, want);
    const found: number[] = [];
    if (this.budget < Infinity) this.budget -= candidates.length;
    for (const slot of this.budget < 0 ? [] : inOrder(candidates.concat(matches))) {
      const doc = layer.at(slot) as Doc;
      if (test && !tested.has(slot) && !test(doc)) continue;
      if (!best && found.push(slot) >= want) break;
      if (best?.admits(doc)) best.add(slot, doc);
    }
    return (best?.slots() ?? found).slice(skip);
  }

  /** Reads a span in order, from its `jump`th entry, until it has `want` matches and any that tie with the last. */
  private walk(
    span: Span,
    { step, fields, total }: Walk,
    test: Test | undefined,
    jump: number,
    want: number,
  ): number[] {
    const { layer, mask } = this;
    const { index } = span;
    const { list } = index;
    const docAt = (position: number): Doc => layer.at(list.slotAt(position)) as Doc;
    const seen = index.multikey && fields > 0 ? new Set<number>() : undefined;
    const found: number[] = [];
    const read = (from: number, stop: number, by: 1 | -1): void => {
      for (let at = mask?.skip(list, from, stop, by, docAt) ?? from; (stop - at) * by > 0; at += by) {
        if ((total && found.length >= want) || --this.budget < 0) return;
        const slot = list.slotAt(at);
        if (seen && seen.size === seen.add(slot).size) continue;
        if (!test || test(layer.at(slot) as Doc)) found.push(slot);
      }
    };
    let [at, stop] = step > 0 ? [span.from, span.to] : [span.to - 1, span.from - 1];
    if (fields === 0 || (total && step > 0)) {
      read(at + jump * step, stop, step);
      return found;
    }
    at = mask?.skip(list, at, stop, step, docAt) ?? at - jump;
    // Going down, ties are still read upwards, so a jump lands as far from the start of its run as from the end.
    let into = jump > 0 && at > stop ? Math.min(index.edgeOfRun(at, fields, 1), span.to) - 1 - at : 0;
    for (at += into; (stop - at) * step > 0 && found.length < want && this.budget >= 0; into = 0) {
      const edge = index.edgeOfRun(at, fields, step);
      if (step > 0) read(at, Math.min(edge, span.to), 1);
      else read(Math.max(edge, span.from) + into, at + 1, 1);
      at = step > 0 ? edge : edge - 1;
    }
    return found;
  }
}

export function search(view: View, wanted: Search): Doc[] {
  const { selector, order, skip, limit, trace } = wanted;
  if (limit === 0) return [];
  if (selector.text) return searchText(view, selector.text, wanted);
  const keys = !trace && selector.hint === undefined ? keysIn(selector, view.shape) : undefined;
  if (keys?.length === 1) {
    const doc = view.get(keys[0] as string);
    return doc && skip === 0 && selector.test(doc) ? [doc] : [];
  }
  const { layers } = view;
  const [lowest] = layers;
  if (lowest && layers.length === 1) {
    const { layer, mask } = lowest;
    return new Run(view, layer, mask, wanted).slots(skip, skip + limit).map((slot) => layer.at(slot) as Doc);
  }
  const hits = layers.flatMap(({ layer, mask }) =>
    new Run(view, layer, mask, wanted).slots(0, skip + limit).map((slot) => ({ slot, doc: layer.at(slot) as Doc })),
  );
  const docs = hits.sort((a, b) => a.slot - b.slot).map(({ doc }) => doc);
  return (order ? order.sort(docs) : docs).slice(skip, skip + limit);
}

/** How many documents of one layer of a view match, hidden or not. */
export function countIn(view: View, layer: Layer, selector: Selector): number {
  return new Run(view, layer, undefined, {
    selector,
    order: undefined,
    skip: 0,
    limit: Infinity,
    trace: undefined,
  }).count();
}

/** The documents that may have an entry of an index. */
export function holdersOf(view: View, spec: IndexSpec, entry: Entry): Doc[] {
  const docs: Doc[] = [];
  for (const { layer, mask } of view.layers) {
    const slots =
      layer.index(spec, true)?.holders(entry) ?? Array.from({ length: layer.size }, (_, i) => layer.slotAt(i));
    for (const slot of slots) if (!mask?.hides(layer.at(slot) as Doc)) docs.push(layer.at(slot) as Doc);
  }
  return docs;
}
