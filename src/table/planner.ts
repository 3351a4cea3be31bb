import type { Key, Shape } from '../document/shape';
import { BINARY } from '../query/collation';
import type { Bound, Limit, Selector } from '../query/selector';
import type { Order } from '../query/sort';
import { combine, type Entry, type FieldIndex } from './field-index';
import { type IndexRules, type IndexSpec, rulesOf } from './index-spec';
import type { Layer } from './layer';

/** How to read a span so that its documents come in the order that is wanted. */
export interface Walk {
  readonly step: 1 | -1;
  /** Entries that agree in this many fields are ties. With none, the span is just read from one end. */
  readonly fields: number;
  /** Whether ties are in the right order too. Otherwise all of them have to be sorted. */
  readonly total: boolean;
}

/** The entries of an index from one position up to another. */
export interface Span {
  readonly index: FieldIndex;
  readonly from: number;
  readonly to: number;
  readonly walk: Walk | undefined;
}

/** Where all the matches of a query are. It only proposes: the query still tests each, unless the plan is `exact`. */
export interface Plan {
  readonly strategy: 'key' | 'index';
  readonly fields: readonly string[];
  readonly spans: readonly Span[];
  /** More candidates, in no order. */
  readonly slots: readonly number[];
  /** How many candidates there are. */
  readonly count: number;
  /** Whether each of them is a match, and is there once. */
  readonly exact: boolean;
}

/** What plans are made for. */
export interface Planning {
  readonly layer: Layer;
  readonly shape: Shape;
  readonly indexes: readonly IndexSpec[];
  readonly order: Order | undefined;
  readonly limited: boolean;
  /** Whether to wait for an index that is not built yet. */
  readonly thorough: boolean;
}

const keyIndexes = new WeakMap<Shape, IndexSpec>();

/** The key field is looked up in a map. It also gets an index, if a query asks for a range of keys or their order. */
export function keyIndexOf(shape: Shape): IndexSpec | undefined {
  const { pk } = shape.fields;
  if (!pk || pk.includes('.')) return undefined;
  if (!keyIndexes.has(shape)) keyIndexes.set(shape, { fields: [pk], unique: true, name: `${pk}_` });
  return keyIndexes.get(shape);
}

/** The keys that a query allows, if it names them. */
export function keysIn({ bounds }: Selector, { fields: { pk } }: Shape): readonly Key[] | undefined {
  if (!pk || pk.includes('.')) return undefined;
  for (const { field, values, collation = BINARY } of bounds) {
    if (field === pk && values && collation === BINARY) return values as Key[];
  }
}

/** Whether every document that meets `asked` meets `needed`. */
function implies(asked: Bound, needed: Bound): boolean {
  if (asked.field !== needed.field) return false;
  const { collation = BINARY, values, low, high } = asked;
  if (values) {
    const allPass = values.every((value) => needed.passes(value) && (value !== null || needed.passes(undefined)));
    return allPass && (collation === BINARY || collation === needed.collation || !needed.collation);
  }
  const limit = low ?? high;
  if (!limit || needed.values) return false;
  // What is neither a range nor a list is $exists or $type. Those hold for all strings or none, but not so for numbers.
  if (!needed.low && !needed.high) return (typeof limit.value === 'string' ? [''] : [0, 0.5]).every(needed.passes);
  const within = (inner: Limit | undefined, outer: Limit | undefined): boolean =>
    !outer || (!!inner && (needed.passes(inner.value) || (!inner.inclusive && inner.value === outer.value)));
  return asked.collation === needed.collation && within(low, needed.low) && within(high, needed.high);
}

/** A partial index serves a query only if that can be shown to ask for nothing outside it. */
function hasAllMatches({ filter }: IndexRules, { bounds }: Selector): boolean {
  return (
    !filter ||
    (filter.exact === true && filter.bounds.every((needed) => bounds.some((asked) => implies(asked, needed))))
  );
}

/** The positions that a range leaves of the entries after a prefix. A range stays within its type. */
function positionsOf(index: FieldIndex, prefix: Entry, { low, high }: Bound): [number, number] {
  // The empty object is the first value after all strings.
  const [least, most] = typeof (low ?? high)?.value === 'number' ? [-Infinity, Infinity] : ['', {}];
  const [from, to] = [
    [...prefix, low?.value ?? least],
    [...prefix, high?.value ?? most],
  ];
  const inclusive = high?.inclusive ?? typeof most === 'number';
  return [
    low?.inclusive === false ? index.after(from) : index.first(from),
    inclusive ? index.after(to) : index.first(to),
  ];
}

function walkFor(
  spec: IndexSpec,
  index: FieldIndex,
  fixed: number,
  ranged: boolean,
  order: Order | undefined,
): Walk | undefined {
  const { multikey, rules } = index;
  const rest = spec.fields.slice(fixed);
  if (!order?.terms.length) return rest.length > 0 ? undefined : { step: order ? -1 : 1, fields: 0, total: true };
  if (order.collation !== rules.collation) return undefined;
  const terms = multikey
    ? order.terms
    : order.terms.filter(({ field }) => !spec.fields.slice(0, fixed).includes(field));
  const [lead] = terms;
  if (!lead) return walkFor(spec, index, fixed, ranged, undefined);
  // With arrays, the item that a document sorts by need not be the item that is in range.
  if (multikey && (ranged || order.paired)) return undefined;
  let shared = 0;
  while (
    shared < (multikey ? 1 : terms.length) &&
    terms[shared]?.field === rest[shared] &&
    terms[shared]?.sign === lead.sign
  )
    shared++;
  const total = !multikey && shared === terms.length && shared === rest.length;
  return shared > 0 ? { step: lead.sign, fields: fixed + shared, total } : undefined;
}

/** Two conditions on one array may be met by different items. So an index that pairs them can only serve the first. */
function unpairedFields({ fields }: IndexSpec, { paths }: IndexRules): readonly string[] {
  const tops = paths.map(([top]) => top);
  return fields.slice(
    0,
    tops.findIndex((top, i) => tops.indexOf(top) < i),
  );
}

function planIndex(
  spec: IndexSpec,
  selector: Selector,
  planning: Planning,
  isKey: boolean,
  usable = spec.fields,
): Plan | undefined {
  const { bounds } = selector;
  const { order } = planning;
  const rules = rulesOf(spec);
  const sameText = ({ collation }: Bound): boolean => !collation || collation === rules.collation;
  const equal: Bound[] = [];
  for (const field of usable) {
    // Strings that are the very same are equal under any collation.
    const bound = bounds.find(
      (each) => each.field === field && each.values && (sameText(each) || each.collation === BINARY),
    );
    if (!bound) break;
    equal.push(bound);
  }
  const next = usable[equal.length];
  const ranges = bounds.filter((bound) => bound.field === next && (bound.low || bound.high) && sameText(bound));
  const sorts = order?.terms[0]?.field === next && order?.collation === rules.collation && (planning.limited || !isKey);
  if (!(equal.length > 0 || ranges.length > 0 || sorts || rules.filter) || !hasAllMatches(rules, selector))
    return undefined;
  const prefixes = combine(equal.map(({ values }) => values ?? []));
  const index = prefixes && planning.layer.index(spec, planning.thorough);
  if (!index) return undefined;
  const { multikey, paired } = index;
  if (paired && usable === spec.fields) return planIndex(spec, selector, planning, isKey, unpairedFields(spec, rules));

  const walk = paired ? undefined : walkFor(spec, index, equal.length, ranges.length > 0, order);
  const spans = new Map<number, Span>();
  let count = index.overflow.size;
  for (const prefix of prefixes) {
    const all = ranges.map((range) => positionsOf(index, prefix, range));
    // With arrays, two ends of a range can be met by different items, so only one of them can narrow it.
    const [from, to] = all.reduce(
      (a, b) => (!multikey ? [Math.max(a[0], b[0]), Math.min(a[1], b[1])] : b[1] - b[0] < a[1] - a[0] ? b : a),
      all[0] ?? [index.first(prefix), index.after(prefix)],
    );
    if (from >= to || spans.has(from)) continue;
    spans.set(from, { index, from, to, walk });
    count += to - from;
  }
  const exact =
    selector.exact === true &&
    !paired &&
    bounds.length === equal.length + ranges.length &&
    equal.every(sameText) &&
    (!multikey ||
      (next === undefined && index.overflow.size === 0 && prefixes.length === 1 && !prefixes[0]?.includes(null)));
  const strategy = isKey ? 'key' : 'index';
  return { strategy, fields: spec.fields, spans: [...spans.values()], slots: [...index.overflow], count, exact };
}

export function narrowest(plans: readonly Plan[]): Plan | undefined {
  let best: Plan | undefined;
  for (const plan of plans)
    if (!best || plan.count < best.count || (plan.count === best.count && plan.exact && !best.exact)) best = plan;
  return best;
}

/** The candidates of all the branches of an `$or`, if each has some plan. */
function planChoice(branches: readonly Selector[], outer: Selector, planning: Planning): Plan | undefined {
  const parts: Plan[] = [];
  for (const { bounds, choices, test } of branches) {
    const part = narrowest(plansFor({ test, bounds: [...bounds, ...outer.bounds], choices }, planning));
    if (!part) return undefined;
    parts.push(part);
  }
  return {
    strategy: parts.every(({ strategy }) => strategy === 'key') ? 'key' : 'index',
    fields: [...new Set(parts.flatMap(({ fields }) => fields))],
    spans: parts.flatMap(({ spans }) => spans),
    slots: parts.flatMap(({ slots }) => slots),
    count: parts.reduce((sum, { count }) => sum + count, 0),
    exact: false,
  };
}

/** Every way to find the matches in a layer without a scan. It stops at one that leaves nothing to gain. */
export function plansFor(selector: Selector, planning: Planning): Plan[] {
  const { layer, shape, indexes } = planning;
  const keys = keysIn(selector, shape);
  if (keys) {
    const slots = keys.map((key) => layer.slotOf(key)).filter((slot) => slot !== undefined);
    return [{ strategy: 'key', fields: [shape.fields.pk], spans: [], slots, count: slots.length, exact: false }];
  }
  const plans: Plan[] = [];
  const isEnough = (plan: Plan | undefined): boolean => plan !== undefined && plans.push(plan) > 0 && plan.count <= 1;
  const byKey = keyIndexOf(shape);
  for (const spec of indexes) if (isEnough(planIndex(spec, selector, planning, false))) return plans;
  const hasOwn = indexes.some(({ fields }) => fields[0] === shape.fields.pk) && plans.length > 0;
  if (byKey && !hasOwn && isEnough(planIndex(byKey, selector, planning, true))) return plans;
  for (const branches of selector.choices ?? []) if (isEnough(planChoice(branches, selector, planning))) break;
  return plans;
}
