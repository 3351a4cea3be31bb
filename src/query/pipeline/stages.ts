import { type Doc, isRecord } from '../../document/json';
import { checkOptions, invalidQuery } from '../given';
import { compileMatch } from '../match';
import { wholeNumber } from '../options';
import type { Order } from '../sort';
import { byOrder } from './accumulators';
import { bucket, bucketAuto } from './buckets';
import { compileOrder, fieldName } from './fields';
import type { Stage } from './flow';
import { graphLookup } from './graph-lookup';
import { group, sortByCount } from './group';
import { lookup } from './lookup';
import { namedIn } from './operator';
import { type MakeReshape, RESHAPERS } from './reshape';
import { SLOT } from './scale';
import type { MakeStage } from './source';
import { List } from './summaries';
import { unwind } from './unwind';
import { setWindowFields } from './window';

function reshaping(make: MakeReshape): MakeStage {
  return (given, compiler, name) => {
    const reshape = make(given, compiler, name);
    return { each: (emit, pk) => (doc) => emit(reshape(doc, pk)) };
  };
}

/** A sort that keeps only its first documents. */
function best(order: Order, count: number): Stage {
  return {
    gather(hold) {
      const [list, holding] = [new List(byOrder(order), count), hold()];
      return {
        add(doc) {
          list.add([doc, doc]);
          holding.add(doc, SLOT * (6 + order.terms.length), list.size);
        },
        results: () => list.result() as Doc[],
      };
    },
  };
}

/** The first steps of a shuffle. It notes what it would have moved, and leaves `docs` as they are. */
function* drawn(docs: readonly Doc[], size: number): Iterable<Doc> {
  const moved = new Map<number, number>();
  for (let i = 0; i < Math.min(size, docs.length); i++) {
    const at = i + Math.floor(Math.random() * (docs.length - i));
    yield docs[moved.get(at) ?? at] as Doc;
    moved.set(at, moved.get(i) ?? i);
  }
}

export const STAGES = {
  ...(Object.fromEntries(Object.entries(RESHAPERS).map(([name, make]) => [name, reshaping(make)])) as Record<
    keyof typeof RESHAPERS,
    MakeStage
  >),
  $match(given, compiler) {
    const match = compiler.nested((depth) => compileMatch(given, compiler.queryContext, depth));
    return { match, each: (emit) => (doc) => !match.test(doc) || emit(doc) };
  },
  $sort(given, compiler, name) {
    const order = compileOrder(given, compiler, name);
    const whole = (docs: readonly Doc[]): Doc[] => {
      compiler.budget.expect(docs.length * SLOT * (6 + order.terms.length));
      return order.sort(docs);
    };
    return { order, whole, first: (count) => best(order, count) };
  },
  $skip(given) {
    const skip = wholeNumber(given ?? null, '$skip');
    return {
      skip,
      each(emit) {
        let seen = 0;
        return (doc) => ++seen <= skip || emit(doc);
      },
    };
  },
  $limit(given) {
    const limit = wholeNumber(given, '$limit');
    if (limit === 0) throw invalidQuery('$limit must be above 0.');
    return {
      limit,
      each(emit) {
        let seen = 0;
        return (doc) => emit(doc) && ++seen < limit;
      },
    };
  },
  $count(given, _, name) {
    const field = fieldName(given, name);
    const counted = (count: number): Doc[] => (count > 0 ? [Object.freeze({ [field]: count })] : []);
    return {
      counted,
      groups: true,
      gather() {
        let count = 0;
        return { add: () => void count++, results: () => counted(count) };
      },
    };
  },
  $sample(given, compiler, name) {
    const size = wholeNumber(namedIn(given, name, 'size').size, `The size of ${name}`);
    if (size === 0) throw invalidQuery(`The size of ${name} must be above 0.`);
    // As if it read a variable, so that nothing reuses its result.
    compiler.reading({ value: undefined, level: 0 });
    return { whole: (docs) => drawn(docs, size) };
  },
  $facet(given, compiler, name, { compile }) {
    const facets = Object.entries(checkOptions(given, undefined, name)).map(([field, stages]) => ({
      field: fieldName(field, name),
      pipeline: compile(stages, compiler),
    }));
    if (facets.length === 0) throw invalidQuery(`${name} needs at least one field.`);
    return {
      groups: true,
      whole: (docs, pk) => [Object.fromEntries(facets.map(({ field, pipeline }) => [field, pipeline.over(docs, pk)]))],
    };
  },
  $unionWith(given, compiler, name, { resolve, compile }) {
    const hasOptions = isRecord(given) && ('coll' in given || 'pipeline' in given);
    const { coll, pipeline = [] } = hasOptions ? namedIn(given, name, 'coll pipeline?') : { coll: given };
    const [source, stages] = [resolve(coll, `The coll of ${name}`), compile(pipeline, compiler)];
    return { whole: (docs) => docs.concat(stages.run(source)) };
  },
  $unwind: unwind,
  $group: group,
  $sortByCount: sortByCount,
  $bucket: bucket,
  $bucketAuto: bucketAuto,
  $setWindowFields: setWindowFields,
  $lookup: lookup,
  $graphLookup: graphLookup,
} satisfies Record<string, MakeStage>;
