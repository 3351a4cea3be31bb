import fc from 'fast-check';
import { aggregate as mingoAggregate } from 'mingo';
import { expect, test } from 'vitest';
import { compileQuery } from '../../src/query/match';
import { compileUpdate } from '../../src/query/update';
import { aggregate } from '../../src/table/reads';
import { list, named, number, one, plain, SEED, tableOf, text, throughJson } from '../support/arbitraries.mjs';

/**
 * Expressions are made by type, so that none fails. Where mingo departs from the manual, as on missing values, halves,
 * the order of types and the scope of $$this, the cases are left out here and pinned to the manual in pipeline.test.mjs.
 */
const { num, str, bool, nums } = fc.letrec((tie) => {
  const [num, str, bool, nums] = ['num', 'str', 'bool', 'nums'].map(tie);
  const op = (names, ...args) => one(named(...names.split(' ')), fc.tuple(...args));
  const of = (name, fields) => one(named(name), fc.record(fields));
  const shallow = { maxDepth: 3, depthIdentifier: 'expression' };
  const choosing = (value) => [
    op('$cond', bool, value, value),
    op('$ifNull', named('$none', '$nothing'), value),
    of('$switch', { branches: list(fc.record({ case: bool, ['th' + 'en']: value }), 1), default: value }),
  ];
  return {
    num: fc.oneof(
      shallow,
      fc.oneof(number, named('$a', '$b', '$o.x')),
      op('$add $subtract $multiply', num, num),
      op('$divide $mod', num, named(2, 4, -1)),
      one(named('$abs', '$ceil', '$floor'), num),
      one(named('$size', '$sum'), nums),
      op('$indexOfArray', nums, num),
      of('$reduce', { input: nums, initialValue: num, in: named({ $add: ['$$value', '$$this'] }) }),
      of('$let', { vars: fc.record({ v: num }), in: op('$multiply', named('$$v'), num) }),
      one(named('$strLenCP'), str),
      ...choosing(num),
    ),
    str: fc.oneof(
      shallow,
      fc.oneof(text, named('$s')),
      op('$concat', str, str),
      one(named('$toUpper', '$toLower'), str),
      op('$substrCP', named('$s', 'abc'), fc.nat(2), fc.nat(2)),
      of('$replaceAll', { input: str, find: named('a', 'b'), replacement: text }),
      ...choosing(str),
    ),
    bool: fc.oneof(
      shallow,
      fc.oneof(fc.boolean(), named('$f')),
      op('$eq $ne $gt $gte $lt $lte', num, num),
      op('$eq $lt', str, str),
      op('$and $or', bool, bool),
      op('$not', bool),
      op('$in', num, nums),
    ),
    nums: fc.oneof(
      shallow,
      named('$n', '$l.x'),
      op('$concatArrays', nums, nums),
      op('$slice', nums, named(1, 2, -1)),
      one(named('$reverseArray'), nums),
      op('$range', fc.nat(2), fc.nat(4)),
      of('$map', { input: nums, as: named('m'), in: op('$add', named('$$m'), num) }),
      of('$filter', { input: nums, as: named('i'), cond: op('$gt', named('$$i'), num) }),
    ),
  };
});

const value = fc.oneof(num, str, bool, nums);
const computed = value.map((each) =>
  typeof each === 'object' || `${each}`.startsWith('$') ? each : { $literal: each },
);
const doc = fc.record({
  a: number,
  b: number,
  s: text,
  f: fc.boolean(),
  nothing: named(null),
  o: fc.record({ x: number }),
  n: list(number),
  l: list(fc.record({ x: number })),
});
const docs = plain(fc.array(doc, { minLength: 4, maxLength: 10 })).map((all) =>
  all.map((each, _id) => ({ _id, ...each })),
);
const sign = named(1, -1);

/** These leave the fields that expressions read as they were. */
const keeping = fc.oneof(
  one(
    named('$match'),
    fc.oneof(one(named('a', 'n', 'l.x'), one(named('$gt', '$lte'), number)), one(named('$expr'), bool)),
  ),
  one(named('$sort'), fc.record({ a: sign, s: sign })),
  one(named('$skip', '$limit'), named(1, 2, 5)),
  one(named('$set', '$addFields'), one(named('z', 'o.z', 'deep.er'), computed)),
  one(named('$unset'), named('z', ['o.z', 'deep'])),
);
const reshaping = fc.oneof(
  one(named('$project'), fc.record({ a: named(1), 'o.x': named(true), z: computed, _id: named(0, 1) })),
  one(named('$project'), named({ a: 0, 'l.x': 0 }, { 'l.x': 1 }, { o: { x: 1 } })),
  one(named('$replaceRoot'), fc.record({ newRoot: fc.oneof(named('$o'), fc.record({ v: computed })) })),
);
const accumulator = fc.oneof(
  one(named('$sum', '$avg', '$min', '$max'), num),
  one(named('$first', '$last', '$push'), value),
  named({ $count: {} }, { $addToSet: '$a' }),
);
const last = fc.oneof(
  reshaping,
  one(
    named('$group'),
    fc.record({
      _id: fc.oneof(named(null, '$s'), bool, fc.record({ k: named('$a'), f: bool })),
      v: accumulator,
      w: accumulator,
    }),
  ),
  one(
    named('$unwind'),
    fc.oneof(
      named('$n', '$l', '$none'),
      fc.record({ path: named('$n'), includeArrayIndex: named('at'), preserveNullAndEmptyArrays: fc.boolean() }),
    ),
  ),
  one(
    named('$lookup'),
    fc.record({
      from: named('self'),
      localField: named('a', 'o.x'),
      foreignField: named('b', '_id'),
      as: named('joined'),
    }),
  ),
);

test('pipelines agree with mingo, with and without indexes', () => {
  const indexes = ['a', 'b', 'n'].map((field) => ({ fields: [field], unique: false }));
  let rows = 0;
  const property = fc.property(docs, plain(list(keeping)), plain(last), (all, first, final) => {
    const pipeline = [...first, final];
    const collectionResolver = () => structuredClone(all);
    const expected = throughJson(
      mingoAggregate(structuredClone(all), structuredClone(pipeline), { collectionResolver }),
    );
    for (const table of [tableOf(all, [], '_id'), tableOf(all, indexes, '_id')]) {
      expect(
        aggregate(
          () => table,
          () => table,
          pipeline,
        ),
      ).toEqual(expected);
    }
    rows += expected.length;
  });
  fc.assert(property, { seed: SEED, numRuns: 2500 });
  expect(rows).toBeGreaterThan(5000);
});

test('$expr, and updates that are pipelines, agree with mingo', () => {
  const stages = fc.tuple(one(named('$set'), one(named('z', 'a', 'o.x'), num)), reshaping);
  const property = fc.property(docs, plain(bool), plain(stages), (all, $expr, pipeline) => {
    const expected = mingoAggregate(structuredClone(all), [{ $match: { $expr } }, ...structuredClone(pipeline)]);
    const update = compileUpdate(pipeline);
    expect(all.filter(compileQuery({ $expr }).test).map((each) => update(each, false, '_id'))).toEqual(
      throughJson(expected),
    );
  });
  fc.assert(property, { seed: SEED, numRuns: 1000 });
});

test('dates agree with Intl in any zone', () => {
  const time = fc.integer({ min: 0, max: 2 ** 21 }).map((n) => new Date(Date.UTC(1990, 0, 1) + n * 600_000));
  const zones = named('UTC', 'Europe/Oslo', 'America/Sao_Paulo', 'Asia/Kathmandu', 'Australia/Lord_Howe');
  const property = fc.property(time, zones, (at, timezone) => {
    const local = (iso) => new Date(iso).toLocaleString('sv', { timeZone: timezone });
    const date = { date: '$at', timezone };
    const start = (unit) => ({ $dateTrunc: { ...date, unit } });
    const table = tableOf([{ id: 1, at: at.toISOString() }]);
    const [got] = aggregate(() => table, undefined, [
      {
        $project: {
          text: { $dateToString: { ...date, format: '%Y-%m-%d %H:%M:%S' } },
          parts: [{ $year: date }, { $month: date }, { $dayOfMonth: date }],
          day: start('day'),
          month: start('month'),
        },
      },
    ]);
    expect([got.text, got.parts]).toEqual([local(at), local(at).slice(0, 10).split('-').map(Number)]);
    for (const [first, length] of [
      [got.day, 10],
      [got.month, 7],
    ]) {
      expect(local(first).slice(0, length)).toBe(got.text.slice(0, length));
      expect(local(Date.parse(first) - 1).slice(0, length)).not.toBe(got.text.slice(0, length));
    }
  });
  const examples = ['2018-11-04T12:00Z', '2019-02-17T02:30Z', '2026-10-25T01:30Z'].map((iso) => [
    new Date(iso),
    'America/Sao_Paulo',
  ]);
  fc.assert(property, { seed: SEED, numRuns: 400, examples });
});
