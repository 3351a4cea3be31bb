import type { Doc, Json } from '../document/json';
import { BINARY } from '../query/collation';
import { EMPTY } from '../query/compare';
import { checkOptions } from '../query/given';
import { contextOf, wholeNumber } from '../query/options';
import { isDirect, parsePath, valuesAt } from '../query/path';
import { compilePipeline } from '../query/pipeline/pipeline';
import type { Source } from '../query/pipeline/source';
import { NOTHING } from '../query/project';
import type { Room } from '../query/room';
import type { Selector } from '../query/selector';
import { itself, ValueMap } from '../query/value-map';
import { rulesOf } from './index-spec';
import { optionsWith, parseHint, parseRequest, type Request } from './request';
import type { Trace, View } from './view';

export interface Explanation extends Trace {
  /** How many documents the call gives. */
  returned: number;
}

/** The last two tune a server's cursor, and make no difference to an array. */
const FIND_OPTIONS = optionsWith('sort', 'skip', 'limit', 'projection', 'batchSize', 'allowDiskUse');
const DISTINCT_OPTIONS = optionsWith();
const AGGREGATE_OPTIONS = optionsWith('batchSize', 'allowDiskUse');

/** As in MongoDB, a limit of 0 is no limit. */
function pageOf({ options }: Request): { skip: number; limit: number } {
  return { skip: wholeNumber(options.skip, 'skip'), limit: wholeNumber(options.limit, 'limit') || Infinity };
}

function search(view: View, query: unknown, options: unknown, most: number, trace?: Trace): Doc[] {
  const request = parseRequest(query, options, FIND_OPTIONS);
  const { match, order, project } = request;
  const { skip, limit } = pageOf(request);
  const { pk } = view.shape.fields;
  project?.(NOTHING, pk);
  const page = view.select(match, Math.min(most, limit), order, trace, skip);
  return project ? page.map((doc) => project(doc, pk)) : page;
}

export function find(view: View, query: unknown = {}, options?: unknown): Doc[] {
  return search(view, query, options, Infinity);
}

export function findOne(view: View, query: unknown, options?: unknown): Doc | undefined {
  return search(view, query, options, 1)[0];
}

/** Takes all the options of `find`, so that one object can serve a page and its count. */
export function count(view: View, query: unknown = {}, options?: unknown): number {
  const request = parseRequest(query, options, FIND_OPTIONS);
  const { skip, limit } = pageOf(request);
  if (limit < Infinity) return view.select(request.match, limit, undefined, undefined, skip).length;
  return Math.max(0, view.count(request.match) - skip);
}

/** For each value of a field, the first document that has it. Undefined if no index can tell. */
function firstHolders(view: View, field: string, { match, context }: Request): Doc[] | undefined {
  const [{ layer } = { layer: undefined }, other] = view.layers;
  const spec = view.indexes.find((each) => {
    const { filter, collation } = rulesOf(each);
    return each.fields.length === 1 && each.fields[0] === field && !filter && collation === context.collation;
  });
  const index = spec && !other && match.exact && match.bounds.length === 0 ? layer?.index(spec, false) : undefined;
  if (!index || !layer || index.multikey) return undefined;
  const { list } = index;
  const slots: number[] = [];
  for (let at = 0; at < list.size; at = index.edgeOfRun(at, 1, 1)) {
    // Those that lack the field are among those in which it is null.
    while (at < list.size && list.keyAt(at) === undefined) at++;
    if (at === list.size) break;
    slots.push(list.slotAt(at));
  }
  return Array.from(Uint32Array.from(slots).sort(), (slot) => layer.at(slot) as Doc);
}

/** In order of first appearance. */
export function distinct(view: View, field: unknown, query: unknown = {}, options?: unknown): Json[] {
  const path = parsePath(field);
  const request = parseRequest(query, options, DISTINCT_OPTIONS);
  const values = new ValueMap<Json>(request.context.collation);
  const direct = isDirect(field as string) ? (field as string) : undefined;
  for (const doc of firstHolders(view, field as string, request) ?? view.select(request.match)) {
    const plain = direct === undefined ? null : doc[direct];
    for (const value of typeof plain === 'object' ? valuesAt(doc, path) : [plain]) {
      if (value !== undefined && value !== EMPTY) values.ensure(value, itself);
    }
  }
  return values.values;
}

function sourceOf(view: View, hint?: Selector['hint'], trace?: Trace): Source {
  const { pk } = view.shape.fields;
  const leads = (field: string) => (spec: View['indexes'][0]) =>
    spec.fields[0] === field && !rulesOf(spec).filter && rulesOf(spec).collation === BINARY;
  return {
    pk,
    size: view.size,
    hasIndexOn: (field) =>
      (field === pk && isDirect(pk)) ||
      view.indexes.filter(leads(field)).some((spec) => view.layers[0]?.layer.index(spec, false)),
    select: (selector, limit, order, skip) => view.select({ ...selector, hint }, limit, order, trace, skip),
    count: (selector) =>
      trace ? view.select({ ...selector, hint }, Infinity, undefined, trace).length : view.count({ ...selector, hint }),
  };
}

/** Gives the collection that a stage was handed, or throws. `subject` says where, for the message. */
export type ViewOf = (from: unknown, subject: string) => View;

/** The result is for one run. */
export function compileAggregate(
  viewOf: ViewOf,
  pipeline: unknown,
  given: unknown,
  toStore?: Room,
): (view: View, trace?: Trace) => Doc[] {
  const options = checkOptions(given, AGGREGATE_OPTIONS, 'The options');
  const hint = parseHint(options.hint);
  const run = compilePipeline(
    pipeline,
    contextOf(options),
    (from, subject) => sourceOf(viewOf(from, subject)),
    toStore,
  );
  return (view, trace) => run(sourceOf(view, hint, trace));
}

export function aggregate(
  view: () => View,
  viewOf: ViewOf,
  pipeline: unknown,
  options?: unknown,
  trace?: Trace,
): Doc[] {
  return compileAggregate(viewOf, pipeline, options)(view(), trace);
}

export function explain(view: () => View, viewOf: ViewOf, query: unknown = {}, options?: unknown): Explanation {
  const trace: Trace = { strategy: 'scan', index: null, examined: 0 };
  const found = Array.isArray(query)
    ? aggregate(view, viewOf, query, options, trace)
    : search(view(), query, options, Infinity, trace);
  return { ...trace, returned: found.length };
}
