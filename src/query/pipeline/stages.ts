import { type Doc, freezeNew, isArray, isObject, type Json, own } from '../../document/json';
import { show } from '../../errors';
import { invalidQuery, listOperand, startCompiling } from '../given';
import { compileMatch } from '../match';
import { type Context, flag, onlyField, wholeNumber } from '../options';
import { parsePath } from '../path';
import { allOf, EVERYTHING, type Selector } from '../selector';
import { compileSort, type Order } from '../sort';
import { Compiler } from './expression';
import { checkFieldName, compileGroup } from './group';
import { compileLookup } from './lookup';
import { namedIn } from './operator';
import { RESHAPERS, type Reshape, withValue } from './reshape';
import type { Pipeline, Resolve, Source } from './source';

/** What a stage does, and the same in a form that a collection can do for it. */
interface Stage {
  run(docs: Doc[], pk: string): Doc[];
  match?: Selector;
  order?: Order;
  skip?: number;
  limit?: number;
  counted?(count: number): Doc[];
  /** Set if its documents have `_id` for a key, and no longer the collection's. */
  groups?: boolean;
}

type MakeStage = (given: unknown, compiler: Compiler, resolve: Resolve) => Stage;

const unwind: MakeStage = (given, { budget }) => {
  const names = 'path includeArrayIndex? preserveNullAndEmptyArrays?';
  const options = namedIn(typeof given === 'string' ? { path: given } : given, '$unwind', names);
  if (typeof options.path !== 'string' || !/^\$[^$]/.test(options.path)) {
    throw invalidQuery(`$unwind needs a path such as '$items', not ${show(options.path)}.`);
  }
  const path = parsePath(options.path.slice(1));
  const counter = options.includeArrayIndex === undefined ? undefined : parsePath(options.includeArrayIndex);
  const preserve = flag(options.preserveNullAndEmptyArrays, 'preserveNullAndEmptyArrays');
  const numbered = (doc: Doc, position: number | null): Doc => (counter ? withValue(doc, counter, position) : doc);
  const each = (doc: Doc): Doc[] => {
    const value = path.reduce((at: Json | undefined, part) => (isObject(at) ? own(at, part) : undefined), doc);
    if (!isArray(value)) return preserve || (value !== undefined && value !== null) ? [numbered(doc, null)] : [];
    if (value.length === 0) return preserve ? [numbered(withValue(doc, path, undefined), null)] : [];
    budget.spend(value.length * Object.keys(doc).length);
    return value.map((item, position) => numbered(withValue(doc, path, item), position));
  };
  return { run: (docs) => docs.flatMap(each) };
};

const STAGES: Record<string, MakeStage> = {
  $match(given, compiler) {
    const match = compiler.nested((depth) => compileMatch(given, compiler.queryContext, depth));
    return { match, run: (docs) => docs.filter(match.test) };
  },
  $sort(given, { sorting }) {
    const order = compileSort(given, sorting);
    if (!order?.terms.length) throw invalidQuery('$sort needs at least one field.');
    return { order, run: (docs) => order.sort(docs) };
  },
  $skip(given) {
    const skip = wholeNumber(given ?? null, '$skip');
    return { skip, run: (docs) => docs.slice(skip) };
  },
  $limit(given) {
    const limit = wholeNumber(given, '$limit');
    if (limit === 0) throw invalidQuery('$limit must be above 0.');
    return { limit, run: (docs) => docs.slice(0, limit) };
  },
  $count(given) {
    const field = checkFieldName(given, '$count');
    const counted = (count: number): Doc[] => (count > 0 ? [{ [field]: count }] : []);
    return { counted, groups: true, run: (docs) => counted(docs.length) };
  },
  $group: (given, compiler) => ({ groups: true, run: compileGroup(given, compiler) }),
  $unwind: unwind,
  $lookup: (given, compiler, resolve) => ({
    run: compileLookup(given, compiler, resolve, (stages, inner) =>
      inner.nested(() => compileStages(stages, inner, resolve)),
    ),
  }),
};
const NAMES = [...Object.keys(STAGES), ...Object.keys(RESHAPERS)];

function compileStage(given: unknown, compiler: Compiler, resolve: Resolve): Stage {
  const [name, argument] = onlyField(given, NAMES, 'stage');
  const reshape = RESHAPERS[name]?.(argument, compiler, name);
  if (!reshape) return (STAGES[name] as MakeStage)(argument, compiler, resolve);
  return { run: (docs, pk) => docs.map((doc) => reshape(doc, pk)) };
}

function both(a: Selector, b: Selector): Selector {
  if (a === EVERYTHING) return b;
  const choices = [...(a.choices ?? []), ...(b.choices ?? [])];
  return { test: allOf([a.test, b.test]), bounds: [...a.bounds, ...b.bounds], choices, exact: a.exact && b.exact };
}

function runAll(stages: readonly Stage[], docs: Doc[], key: string): Doc[] {
  let [result, pk] = [docs, key];
  for (const stage of stages) [result, pk] = [stage.run(result, pk), stage.groups ? '' : pk];
  return result;
}

function compileStages(given: unknown, compiler: Compiler, resolve: Resolve): Pipeline {
  const stages = listOperand(given, 'A pipeline').map((stage) =>
    compiler.nested(() => compileStage(stage, compiler, resolve)),
  );
  let [selector, skip, limit, taken] = [EVERYTHING, 0, Infinity, 0];
  let order: Order | undefined;
  for (const stage of stages) {
    const whole = skip === 0 && limit === Infinity;
    if (stage.match && whole) selector = both(selector, stage.match);
    else if (stage.order && whole && !order) order = stage.order;
    else if (stage.skip !== undefined) [skip, limit] = [skip + stage.skip, Math.max(0, limit - stage.skip)];
    else if (stage.limit) limit = Math.min(limit, stage.limit);
    else break;
    taken++;
  }
  const rest = stages.slice(taken);
  const run = (source: Source): Doc[] => {
    const counted = rest[0]?.counted?.(Math.min(limit, source.count(selector) - skip));
    if (counted) return runAll(rest.slice(1), counted, '');
    const docs = source.select(selector, limit, order, skip);
    compiler.budget.spend(docs.length);
    return runAll(rest, docs, source.pk);
  };
  return { run, over: (docs, pk) => runAll(stages, docs, pk) };
}

/** The result is for one run. */
export function compilePipeline(given: unknown, context: Context, resolve: Resolve): (source: Source) => Doc[] {
  startCompiling();
  const compiler = Compiler.for(context);
  const allowing = (source: Source): Source => {
    compiler.budget.allowFor(source.size);
    return source;
  };
  const { run } = compileStages(given, compiler, (from) => allowing(resolve(from)));
  return (source) => run(allowing(source)).map(freezeNew);
}

export function compileUpdatePipeline(given: readonly unknown[], context: Context): Reshape {
  if (given.length === 0) throw invalidQuery('An update that is a pipeline needs at least one stage.');
  const compiler = Compiler.for(context);
  const stages = Array.from(given, (stage) => {
    const [name, argument] = onlyField(stage, Object.keys(RESHAPERS), 'stage of an update');
    return (RESHAPERS[name] as (typeof RESHAPERS)[string])(argument, compiler, name);
  });
  return (doc, pk) => {
    compiler.budget.reset();
    return stages.reduce((edited, stage) => stage(edited, pk), doc);
  };
}
