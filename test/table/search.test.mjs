import { expect, test } from 'vitest';
import { compileQuery } from '../../src/query/match';
import { contextOf } from '../../src/query/options';
import { compileSort } from '../../src/query/sort';
import { SortedList } from '../../src/query/sorted-list';
import { Draft } from '../../src/table/draft';
import { parseIndex } from '../../src/table/index-spec';
import { count, distinct, explain, find } from '../../src/table/reads';
import { tableOf } from '../support/arbitraries.mjs';
import { seeded } from '../support/random.mjs';

const NO_CASE = { locale: 'en', strength: 2 };

/** Tables that are large enough for every choice that the planner can make, and queries of every kind that it plans. */
function generators(seed) {
  const { next, pick } = seeded(seed);
  const below = (n) => Math.floor(next() * n);
  const maybe = (chance, make) => (next() < chance ? make() : undefined);
  const arrays = next() < 0.4;
  const scalar = () =>
    pick([
      () => below(4),
      () => below(300),
      () => pick(['a', 'A', 'ab', 'Ab', 'b', 'é', '']),
      () => pick([null, true]),
    ])();
  const value = () => maybe(0.9, () => (arrays && next() < 0.1 ? Array.from({ length: below(3) }, scalar) : scalar()));
  const inner = () => ({ x: value(), y: value() });
  const id = () => below(1500);
  const doc = () =>
    JSON.parse(
      JSON.stringify({
        id: id(),
        a: value(),
        b: value(),
        o: arrays && next() < 0.2 ? [inner(), scalar(), inner()] : inner(),
      }),
    );
  const field = () => pick(['a', 'a', 'b', 'b', 'o.x', 'o.y', 'id', 'o.0.x']);
  const range = () => ({ [pick(['$gt', '$gte', '$lt', '$lte'])]: scalar() });
  const condition = () =>
    pick([
      scalar,
      scalar,
      range,
      () => ({ ...range(), ...range() }),
      () => ({ $in: Array.from({ length: below(4) }, scalar) }),
      () => pick([/^a/, /^ab?/, { $exists: true }, { $type: 'string' }, { $ne: 1 }, { $all: [1, 2] }]),
    ])();
  const several = (most, entry) => Object.fromEntries(Array.from({ length: below(most + 1) }, entry));
  const clauses = () => several(2, () => [field(), condition()]);
  return {
    below,
    change: (size) => ({ del: Array.from({ length: below(size) }, id), put: Array.from({ length: below(size) }, doc) }),
    index: () =>
      parseIndex({
        fields: [...new Set([field(), ...(next() < 0.4 ? [field()] : [])])],
        collation: maybe(0.25, () => NO_CASE),
        partialFilterExpression: maybe(0.25, () => ({
          [field()]: pick([scalar, range, () => ({ $exists: true }), () => ({ $type: pick(['string', 'int']) })])(),
        })),
      }),
    query: () => (next() < 0.2 ? { $or: [clauses(), clauses()], ...maybe(0.3, clauses) } : clauses()),
    field,
    options: () => ({
      sort: next() < 0.1 ? { $natural: -1 } : several(2, () => [field(), pick([1, -1])]),
      skip: pick([0, 0, 1, 7, 200]),
      limit: pick([0, 1, 3, 40]),
      collation: maybe(0.25, () => ({ ...NO_CASE, match: next() < 0.6 })),
    }),
  };
}

/** What a search has to give, worked out with no plan at all. */
function expected(docs, query, options) {
  const context = contextOf(options);
  const matches = docs.filter(compileQuery(query, context).test);
  const sorted = compileSort(options.sort, context.sorting)?.sort(matches) ?? matches;
  return { matches, page: sorted.slice(options.skip).slice(0, options.limit || undefined) };
}

test('no index, collation, filter or draft changes a result, a count or an order', () => {
  const strategies = { scan: 0, key: 0, index: 0 };
  const text = (docs) => docs.map(({ id }) => id).join();
  for (let seed = 1; seed <= 30; seed++) {
    const make = generators(seed);
    const table = tableOf([], Array.from({ length: 5 }, make.index));
    const lower = new Draft(() => table);
    const upper = new Draft(() => lower);
    const model = new Map();
    const apply = (view, change) => {
      view.apply(change);
      for (const id of change.del) model.delete(id);
      for (const doc of change.put) model.set(doc.id, doc);
    };
    for (const [view, size] of [
      [table, 3000],
      [table, 3000],
      [table, 3000],
      [lower, 10],
      [lower, 600],
      [upper, 10],
      [upper, 300],
    ]) {
      apply(view, make.change(size));
      const docs = [...model.values()];
      for (let round = 0; round < 25; round++) {
        if (view !== table && round % 5 === 0) {
          const undo = [];
          view.apply(make.change(20), undo);
          find(view, {}, { limit: 1 });
          for (const step of undo.reverse()) step();
        }
        const [query, options, field] = [make.query(), make.options(), make.field()];
        const { matches, page } = expected(docs, query, options);
        const { collation } = options;
        const where = `seed ${seed}: ${JSON.stringify([query, options, table.indexes])}`;
        expect(text(find(view, query, options)), where).toBe(text(page));
        expect([count(view, query, { collation }), view.size], where).toEqual([matches.length, docs.length]);
        if (round === 0)
          expect(distinct(view, field, {}, { collation }), where).toEqual(
            distinct(tableOf(docs), field, {}, { collation }),
          );
        strategies[explain(() => view, undefined, query, options).strategy]++;
      }
    }
  }
  expect(Math.min(...Object.values(strategies))).toBeGreaterThan(200);
});

test('a sorted list keeps its positions through inserts and deletes', () => {
  const { next } = seeded(5);
  const list = new SortedList((a, b) => a - b);
  const model = new Set();
  for (let i = 0; i < 20_000; i++) {
    const pair = Math.floor(next() * 3000);
    const how = next() < (i < 12_000 ? 0.7 : 0.05) ? 'add' : 'delete';
    list[how](pair >> 3, pair & 7);
    model[how](pair);
    if (i % 199 > 0) continue;
    const pairs = [...model].sort((a, b) => a - b);
    expect(list.search((key) => key < pair >> 3)).toBe(pairs.filter((each) => each >> 3 < pair >> 3).length);
    expect(Array.from({ length: list.size }, (_, at) => list.keyAt(at) * 8 + list.slotAt(at))).toEqual(pairs);
  }
});
