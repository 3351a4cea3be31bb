import fc from 'fast-check';
import { find as mingoFind, update as mingoUpdate } from 'mingo';
import { expect, test } from 'vitest';
import { compileQuery } from '../../src/query/match';
import { compilePredicate } from '../../src/query/predicate';
import { compileUpdate } from '../../src/query/update';
import { Draft } from '../../src/table/draft';
import { find } from '../../src/table/reads';
import {
  list,
  named,
  number,
  one,
  plain,
  present,
  SEED,
  scalar,
  some,
  tableOf,
  text,
  throughJson,
} from '../support/arbitraries.mjs';

function queries(condition) {
  return fc.letrec((tie) => ({
    query: fc.oneof({ maxDepth: 2 }, condition, condition, one(named('$and', '$or', '$nor'), list(tie('query'), 1))),
  })).query;
}

/**
 * mingo departs from MongoDB's manual on nested arrays, on the order of an object's fields, and on null and $size
 * along paths through arrays. Those cases are left out here, and pinned to the manual in operators.test.mjs.
 */
test('queries agree with mingo', () => {
  const value = fc.oneof(scalar, list(scalar));
  const doc = some({ a: value, b: value, o: some({ x: value }), l: list(fc.record({ x: present, y: number })) });
  const operators = (operand) =>
    fc.oneof(
      one(named('$eq', '$ne'), operand),
      one(named('$gt', '$gte', '$lt', '$lte'), fc.oneof(number, text)),
      one(named('$in', '$nin'), list(operand)),
      one(named('$regex'), named('^a', 'b$')),
    );
  const condition = fc.oneof(
    one(named('a', 'b', 'o.x'), fc.oneof(value, operators(scalar), one(named('$not'), operators(scalar)))),
    one(named('a', 'o.x', 'l.0', 'l.1.x'), one(named('$exists'), fc.boolean())),
    one(named('a', 'l'), one(named('$size'), fc.nat(3))),
    one(named('l.x', 'l.0.y'), fc.oneof(present, operators(present))),
    one(named('l'), one(named('$elemMatch'), fc.record({ x: present, y: operators(number) }))),
    one(named('l.y'), one(named('$all'), list(number, 1))),
    one(named('a'), one(named('$elemMatch'), fc.record({ $gt: number, $lte: number }))),
  );
  const property = fc.property(plain(fc.array(doc, { minLength: 8 })), plain(queries(condition)), (docs, query) => {
    expect(docs.filter(compileQuery(query).test)).toEqual(mingoFind(docs, query).all());
  });
  fc.assert(property, { seed: SEED, numRuns: 2000 });
});

test('sorts agree with mingo', () => {
  const docs = fc
    .array(fc.record({ a: scalar, o: fc.record({ x: scalar }) }))
    .map((all) => all.map((doc, id) => ({ ...doc, id })));
  const property = fc.property(plain(docs), named(1, -1), named(1, -1), (all, first, second) => {
    const sort = { a: first, 'o.x': second, id: 1 };
    expect(find(tableOf(all, []), {}, { sort })).toEqual(mingoFind(all, {}).sort(sort).all());
  });
  fc.assert(property, { seed: SEED, numRuns: 500 });
});

test('updates agree with mingo', () => {
  const doc = fc.record({ n: number, s: scalar, o: some({ n: number }), l: fc.uniqueArray(number, { maxLength: 4 }) });
  const update = fc.oneof(
    one(named('$set'), one(named('s', 'o.n', 'new.deep', 'l'), fc.oneof(scalar, list(scalar)))),
    one(named('$unset'), one(named('s', 'o.n', 'none'), named(''))),
    one(named('$inc', '$mul', '$min', '$max'), one(named('n'), number)),
    one(named('$rename'), one(named('n'), named('m', 'o.m'))),
    one(named('$push', '$addToSet', '$pull'), one(named('l'), number)),
    one(
      named('$push'),
      one(
        named('l'),
        fc.record(
          { $each: list(number), $position: fc.nat(3), $slice: number, $sort: named(1, -1) },
          { requiredKeys: ['$each'] },
        ),
      ),
    ),
    one(named('$pull'), one(named('l'), one(named('$gt', '$lte'), number))),
    one(named('$pullAll'), one(named('l'), list(number))),
    one(named('$pop'), one(named('l'), named(1, -1))),
  );
  const property = fc.property(plain(doc), plain(update), (before, operators) => {
    const expected = structuredClone(before);
    mingoUpdate(expected, operators);
    expect(throughJson(compileUpdate(operators)(before, false))).toEqual(throughJson(expected));
  });
  fc.assert(property, { seed: SEED, numRuns: 2000 });
});

test('positional updates agree with mingo', () => {
  const item = fc.record({ x: number, tags: list(number) });
  const doc = fc.record({ l: list(item, 1), n: list(number, 1) });
  const condition = fc.oneof(number, one(named('$gt', '$lte', '$ne'), number));
  const editing = (...paths) => one(named('$set', '$inc', '$mul', '$min', '$max'), one(named(...paths), number));
  const cases = fc.oneof(
    fc.record({
      update: fc.oneof(
        editing('n.$[]', 'l.$[].x', 'l.$[].tags.$[]'),
        one(named('$push', '$pull'), one(named('l.$[].tags'), number)),
      ),
    }),
    fc.record({ update: editing('n.$[i]', 'l.$[].tags.$[i]'), arrayFilters: fc.tuple(one(named('i'), condition)) }),
    fc.record({
      update: editing('l.$[i].tags.$[j]'),
      arrayFilters: fc.tuple(one(named('i.x'), condition), one(named('j'), condition)),
    }),
    fc.record({ update: editing('n.$'), query: one(named('n'), one(named('$gte', '$lt'), number)) }),
    fc.record({
      update: editing('l.$.x'),
      query: one(named('l'), one(named('$elemMatch'), fc.record({ x: condition }))),
    }),
  );
  let changed = 0;
  const property = fc.property(plain(doc), plain(cases), (before, { update, arrayFilters, query = {} }) => {
    if (!compileQuery(query).test(before)) return;
    const expected = structuredClone(before);
    changed += mingoUpdate(expected, update, arrayFilters, query).length;
    expect(throughJson(compileUpdate(update, { query, arrayFilters })(before, false))).toEqual(throughJson(expected));
  });
  fc.assert(property, { seed: SEED, numRuns: 3000 });
  expect(changed).toBeGreaterThan(1000);
});

test('neither an index nor a draft ever changes a result or its order', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 2 }, scalar, scalar, list(tie('value')), some({ x: tie('value') })),
  }));
  const id = fc.nat(25);
  const field = named('a', 'b', 'a.x', 'a.0', 'id');
  const doc = (of) => fc.record({ id, a: of, b: of }, { requiredKeys: ['id'] });
  const changes = (of) =>
    fc.array(fc.record({ del: list(id), put: fc.array(doc(of), { maxLength: 12 }) }), { minLength: 2, maxLength: 5 });
  const range = one(named('$gt', '$gte', '$lt', '$lte'), scalar);
  const condition = fc.oneof(
    scalar,
    value,
    one(named('$in'), list(scalar)),
    fc.tuple(range, range).map((both) => Object.assign({}, ...both)),
  );
  const search = fc.record({
    query: fc.dictionary(field, condition, { maxKeys: 2 }),
    options: some({ sort: fc.dictionary(field, named(1, -1), { maxKeys: 2 }), skip: fc.nat(2), limit: fc.nat(4) }),
    predicate: one(field, value),
  });
  const indexes = list(
    fc.record({ fields: fc.uniqueArray(field, { minLength: 1, maxLength: 2 }), unique: named(false) }),
    1,
  );
  let served = 0;
  const property = fc.property(
    plain(fc.oneof(changes(value), changes(scalar))),
    plain(list(search, 3)),
    indexes,
    (steps, searches, specs) => {
      const [scanned, indexed, below] = [tableOf([], []), tableOf([], specs), tableOf([], specs)];
      const draft = new Draft(() => below);
      for (const [i, change] of steps.entries()) {
        for (const view of [scanned, indexed, i === 0 ? below : draft]) view.apply(change);
        for (const { query, options, predicate } of searches) {
          const answers = (view) => [
            find(view, query, options),
            view.select(compilePredicate(predicate)),
            view.all(),
            view.size,
          ];
          expect(answers(indexed)).toEqual(answers(scanned));
          expect(answers(draft)).toEqual(answers(scanned));
          const trace = {};
          indexed.select(compileQuery(query), Infinity, undefined, trace);
          if (trace.strategy === 'index') served++;
        }
      }
      below.apply(draft.toChange());
      expect(below.all()).toEqual(scanned.all());
    },
  );
  fc.assert(property, { seed: SEED, numRuns: 1500 });
  expect(served).toBeGreaterThan(1000);
});

test('order and indexes survive the compaction that follows many deletes', () => {
  const table = tableOf(
    Array.from({ length: 5000 }, (_, id) => ({ id, odd: id % 2 })),
    [{ fields: ['odd'], unique: false }],
  );
  find(table, { odd: 1 });
  table.apply({ del: [...Array(4996).keys()], put: [{ id: 1, odd: 1 }] });
  expect([table.end, find(table, { odd: 1 }).map(({ id }) => id), table.get(4998)]).toEqual([
    5,
    [4997, 4999, 1],
    { id: 4998, odd: 0 },
  ]);
});
