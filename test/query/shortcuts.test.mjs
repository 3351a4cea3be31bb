import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileQuery } from '../../src/query/match';
import { contextOf } from '../../src/query/options';
import { compileUpdate } from '../../src/query/update';
import { aggregate, count, find } from '../../src/table/reads';
import { list, named, number, one, plain, SEED, scalar, some, tableOf } from '../support/arbitraries.mjs';

/** What keeps a large call in proportion must give the same as the plain way, and look at less. */

const holds = (arbitraries, check, numRuns = 80) =>
  fc.assert(fc.property(...arbitraries, check), { seed: SEED, numRuns });
const times = (n, make = (i) => i) => Array.from({ length: n }, (_, i) => make(i));
const many = (item) => plain(fc.array(item, { minLength: 10, maxLength: 16 }));
const withIds = (docs) => docs.map((doc, id) => ({ id, ...doc }));
const value = fc.oneof(scalar, named('A', 'B'), list(scalar), some({ x: number }));
const item = fc.oneof({ weight: 4, arbitrary: some({ x: fc.oneof(number, list(number)), y: number }) }, value);
const docs = many(some({ a: value, l: fc.oneof(list(item), list(item), item) })).map(withIds);
const path = named('a', 'l', 'l.x', 'l.y', 'l.0', 'l.0.x');
const collation = named({}, { collation: { locale: 'en', strength: 2, match: true } }).map(contextOf);
const piped = (table, pipeline, from = table) =>
  aggregate(
    () => table,
    () => from,
    pipeline,
  );

test('a long $or, $in or $all matches what its parts do one by one', () => {
  const branch = fc.oneof(
    one(path, value),
    one(path, one(named('$in'), list(scalar))),
    some({ a: scalar, 'l.x': number }),
  );
  holds(
    [docs, many(branch), path, many(value), collation],
    (all, branches, field, values, context) => {
      const matching = (query) => all.filter(compileQuery(query, context).test);
      const ofAny = (queries) => all.filter((doc) => queries.some((query) => compileQuery(query, context).test(doc)));
      const each = values.map(($eq) => ({ [field]: { $eq } }));
      const strict = branches.filter((query) => Object.keys(query).length > 0);
      if (strict.length > 0) expect(matching({ $or: strict })).toEqual(ofAny(strict));
      expect(matching({ [field]: { $in: values } })).toEqual(ofAny(each));
      const repeated = [...Array(9).fill(0), 1, 2].map((i) => values[i]);
      expect(matching({ [field]: { $all: repeated } })).toEqual(matching({ $and: each.slice(0, 3) }));
    },
    30,
  );
});

test('$addToSet and $pullAll of many values do what they would one by one', () => {
  holds(
    [many(value), many(value), collation],
    (l, values, context) => {
      const apply = (doc, update) => compileUpdate(update, { context })(doc, false);
      const inTurn = (make) => values.reduce((doc, each) => apply(doc, make(each)), { l });
      expect(apply({ l }, { $addToSet: { l: { $each: values } } })).toEqual(inTurn((l) => ({ $addToSet: { l } })));
      expect(apply({ l }, { $pullAll: { l: values } })).toEqual(inTurn((each) => ({ $pullAll: { l: [each] } })));
    },
    30,
  );
});

test('long strings of one length stay apart', () => {
  const texts = times(20, (i) => `${i % 10}`.padStart(17_000, 'x'));
  const table = tableOf(withIds(texts.map((s) => ({ s }))));
  expect(piped(table, [{ $group: { _id: '$s', n: { $sum: 1 } } }]).map(({ n }) => n)).toEqual(Array(10).fill(2));
  expect(count(table, { s: { $in: texts.slice(0, 9) } })).toBe(18);
});

test('an index that pairs the fields of items changes no result', () => {
  const condition = fc.oneof(number, named(null), one(named('$gt', '$lte'), number));
  const query = plain(some({ 'l.x': condition, 'l.y': condition, a: scalar }));
  const fields = named(['l.x', 'l.y'], ['l.y', 'a', 'l.x'], ['a', 'l.x', 'l.y'], ['l.0.x', 'l.x', 'l.y']);
  holds([docs, fields, query, named(undefined, { 'l.x': 1 }, { 'l.y': -1 })], (all, fields, query, sort) => {
    const [bare, indexed] = [tableOf(all), tableOf(all, [{ fields, unique: false }])];

    expect(find(indexed, query, { sort, limit: 4 })).toEqual(find(bare, query, { sort, limit: 4 }));
    expect(count(indexed, query)).toBe(count(bare, query));
  });
});

test('such an index has an entry for each item', () => {
  const spec = { fields: ['l.x', 'l.y'], unique: false };
  const table = tableOf([{ id: 1, l: times(50, (x) => ({ x, y: x })) }], [spec]);
  expect(table.index(spec, true).list.size).toBe(50);
});

test('a $lookup by $expr finds what testing each document would', () => {
  const field = path.map((name) => `$${name}`);
  const guarded = (array, condition) => ({ $and: [{ $isArray: [array] }, condition] });
  const condition = fc.oneof(
    field.map((name) => ({ $eq: ['$$v', name] })),
    field.map((name) => guarded(name, { $in: ['$$v', name] })),
    field.map((name) => guarded('$$v', { $in: [name, '$$v'] })),
    field.map((name) => ({ $and: [{ $isNumber: '$$v' }, { $eq: [name, { $abs: '$$v' }] }] })),
  );
  holds(
    [docs, field, condition, named([], ['a', 'l.x'])],
    (all, v, $expr, indexed) => {
      const table = tableOf(
        all,
        indexed.map((name) => ({ fields: [name], unique: false })),
      );
      const joined = (...before) =>
        piped(table, [{ $lookup: { from: table, let: { v }, as: 'j', pipeline: [...before, { $match: { $expr } }] } }]);
      expect(joined()).toEqual(joined({ $skip: 0 }));
    },
    50,
  );
});

/** Documents that count how often their field `n` is read. */
function watched(size) {
  const counter = { reads: 0 };
  const doc = (id) =>
    Object.freeze({
      id,
      half: id % 2,
      get n() {
        return ++counter.reads && id;
      },
    });
  return [tableOf(times(size, doc)), counter];
}

test.each([
  ['a long $or', () => [{ $match: { $or: times(200, (n) => ({ n, half: 1 })) } }]],
  [
    'a join by $expr',
    (from) => [
      { $lookup: { from, let: { id: '$id' }, as: 'j', pipeline: [{ $match: { $expr: { $eq: ['$n', '$$id'] } } }] } },
    ],
  ],
  [
    'a join of many to one value',
    (from) => [
      {
        $lookup: {
          from,
          localField: 'half',
          foreignField: 'half',
          as: 'j',
          pipeline: [{ $group: { _id: null, n: { $sum: '$n' } } }],
        },
      },
    ],
  ],
  [
    'what a loop does not change',
    () => [{ $project: { v: { $map: { input: times(200), in: { $add: ['$$this', { $abs: '$n' }] } } } } }],
  ],
])('%s reads each document only a few times', (_, pipeline) => {
  const [table, counter] = watched(200);
  expect(piped(table, pipeline(table)).length).toBeGreaterThan(0);
  expect(counter.reads).toBeLessThan(200 * 10);
});

test('an update of many fields leaves the document that it was given as it was', () => {
  const doc = { counts: { w0: 1 }, l: [{ x: 1 }, { x: 2 }] };
  const before = structuredClone(doc);
  const $inc = { 'counts.w0': 1, 'counts.w1': 1, 'l.$[].x': 1, 'l.$[].y': 1, 'l.0.z': 1 };
  expect(compileUpdate({ $inc })(doc, false)).toEqual({
    counts: { w0: 2, w1: 1 },
    l: [
      { x: 2, y: 1, z: 1 },
      { x: 3, y: 1 },
    ],
  });
  expect(doc).toEqual(before);
});

test.each([
  ['$concatArrays', [], ['$$this'], (all) => all],
  ['$setUnion', [], [{ $mod: ['$$this', 7] }], () => times(7)],
  ['$concat', '', { $toString: '$$this' }, (all) => all.join('')],
  ['$mergeObjects', {}, { last: '$$this' }, (all) => ({ last: all.at(-1) })],
])('$reduce by %s joins many parts in order', (name, initialValue, part, expected) => {
  const $reduce = { input: '$l', initialValue, in: { [name]: ['$$value', part] } };
  expect(piped(tableOf([{ id: 1, l: times(5000) }]), [{ $project: { v: { $reduce } } }])[0].v).toEqual(
    expected(times(5000)),
  );
});
