import { describe, expect, test } from 'vitest';
import { ids, openSync, refuses, uniqueName } from '../support/index.mjs';

/** MongoDB's rules at the edges: null against missing, arrays inside arrays, rounding, and what has to be refused. */

function of(...docs) {
  const made = openSync(uniqueName(), { dir: ':memory:', hk: '', ck: '', mk: '' });
  made.insertMany(docs.map((doc, id) => ({ id, ...doc })));
  return made;
}
const NOON = new Date('2025-05-05T12:00Z');
const evaluate = (v) => of({ grid: [[{ x: 1 }], { x: 2 }] }).aggregate([{ $project: { v } }])[0].v;
const inOslo = (operator, options) => ({ [operator]: { ...options, timezone: 'Europe/Oslo' } });
const read = (dateString, more) => ({ $dateFromString: { dateString, ...more } });
const convert = (input, to) => ({ $convert: { input, to, onError: 'unfit', onNull: 'none' } });

const VALUES = [
  ['a path does not look into an array inside an array', '$grid.x', [2]],
  [
    'an inner variable hides an outer one only in its body',
    { $let: { vars: { a: 1 }, in: { $let: { vars: { a: 2, b: '$$a' }, in: ['$$a', '$$b'] } } } },
    [2, 1],
  ],
  ['a path starts at $$CURRENT', { $let: { vars: { CURRENT: { x: 7 } }, in: '$x' } }, 7],
  ['$getField of a missing input is missing', { $type: { $getField: { field: 'a', input: '$none' } } }, 'missing'],
  ['$getField of null is null', { $getField: { field: 'a', input: null } }, null],
  [
    '$sortArray takes a field that is an array as a whole',
    { $sortArray: { input: [{ v: [6, 0] }, { v: [5, 9] }], sortBy: { v: 1 } } },
    [{ v: [5, 9] }, { v: [6, 0] }],
  ],
  ['$in does not find a missing value', { $in: ['$none', [null]] }, false],
  ['$zip is null if an input is', { $zip: { inputs: [[1], '$none'] } }, null],
  [
    '$zip fills with its defaults',
    { $zip: { inputs: [[1, null], []], useLongestLength: true, defaults: ['a', 'b'] } },
    [
      [1, 'b'],
      [null, 'b'],
    ],
  ],
  [
    '$minN passes over null, and $firstN does not',
    [{ $minN: { input: [null, 2], n: 2 } }, { $firstN: { input: [null, 2], n: 1 } }],
    [[2], [null]],
  ],
  [
    'statistics pass over what is no number',
    [{ $stdDevSamp: [1, 'a'] }, { $stdDevPop: [1, 'a'] }, { $median: { input: [1, 2, 'a'], method: 'approximate' } }],
    [null, 0, 1],
  ],
  ['$stdDevPop is exact for large numbers', { $stdDevPop: [1e12 + 1, 1e12 + 3] }, 1],
  ['$indexOfCP finds text that begins before the end', { $indexOfCP: ['teapot', 'pot', 0, 4] }, 3],
  ['$indexOfBytes finds only text that ends by then', { $indexOfBytes: ['teapot', 'pot', 0, 4] }, -1],
  ['nothing is found from a start after the end', { $indexOfCP: ['teapot', '', 4, 2] }, -1],
  ['$trim takes whole characters', { $trim: { input: '😀😁😀', chars: '😀' } }, '😁'],
  [
    '$regexFind of null finds nothing',
    [{ $regexFind: { input: null, regex: 'a' } }, { $regexFindAll: { input: 'a', regex: null } }],
    [null, []],
  ],
  [
    'an empty match is not looked for after the last character',
    { $size: { $regexFindAll: { input: 'a😀', regex: '' } } },
    2,
  ],
  [
    '$convert falls back',
    [convert('1.5', 'int'), convert(3e9, 'int'), convert('$none', 'int'), convert(1, null)],
    ['unfit', 'unfit', 'none', null],
  ],
  [
    'a fallback is not evaluated unless it is needed',
    { $convert: { input: 1, to: 'bool', onError: { $divide: [1, '$id'] } } },
    true,
  ],
  ['a date converts to its milliseconds', { $toLong: NOON }, +NOON],
  ['$toDate cuts off a part of a millisecond', { $toDate: 86_399_999.7 }, '1970-01-01T23:59:59.999Z'],
  [
    'half a millisecond counts as one',
    [{ $subtract: [NOON, 0.5] }, { $add: [NOON, -1.5] }],
    ['2025-05-05T11:59:59.999Z', '2025-05-05T11:59:59.998Z'],
  ],
  [
    'startOfWeek counts only for weeks',
    ['month', 'week'].map((unit) => ({ $dateTrunc: { date: NOON, unit, startOfWeek: null } })),
    ['2025-05-01T00:00:00.000Z', null],
  ],
  [
    'a month after the 31st is the last day',
    { $dateAdd: { startDate: new Date('2024-01-31'), unit: 'month', amount: 1 } },
    '2024-02-29T00:00:00.000Z',
  ],
  [
    'a day can have 23 hours',
    inOslo('$dateAdd', { startDate: new Date('2024-03-30T11:00Z'), unit: 'day', amount: 1 }),
    '2024-03-31T10:00:00.000Z',
  ],
  [
    'a time that the clocks skip comes after the gap',
    inOslo('$dateFromParts', { year: 2024, month: 3, day: 31, hour: 2, minute: 30 }),
    '2024-03-31T01:30:00.000Z',
  ],
  [
    'a time that they repeat is the first',
    inOslo('$dateFromString', { dateString: '2024-10-27 02:30' }),
    '2024-10-27T00:30:00.000Z',
  ],
  [
    '$dateDiff counts starts, not lengths',
    ['year', 'week', 'hour'].map((unit) => ({
      $dateDiff: { startDate: new Date('2022-12-31T23:59Z'), endDate: new Date('2023-01-01'), unit },
    })),
    [1, 1, 1],
  ],
  [
    '$dateDiff counts an hour that is repeated',
    inOslo('$dateDiff', {
      startDate: new Date('2024-10-27T00:30Z'),
      endDate: new Date('2024-10-27T01:30Z'),
      unit: 'hour',
    }),
    1,
  ],
  [
    'ISO parts name a week',
    [
      { $dateFromParts: { isoWeekYear: 2020, isoWeek: 53, isoDayOfWeek: 7 } },
      read('2020 53 7', { format: '%G %V %u' }),
    ],
    Array(2).fill('2021-01-03T00:00:00.000Z'),
  ],
  ['a year below 100 is not in the 1900s', { $dateFromParts: { year: 99 } }, '0099-01-01T00:00:00.000Z'],
  [
    'dates are read in the usual forms',
    ['2020/10/20', '10/20/2020', '20.10.2020', 'Oct 20th, 2020', '2020-10-20 2:00 am +02'].map((text) => read(text)),
    Array(5).fill('2020-10-20T00:00:00.000Z'),
  ],
  [
    'a date that does not exist is an error of the text',
    [read('2023-02-29', { onError: 1 }), read('2023-01-01Z', { timezone: 'UTC', onError: 2 }), read(5, { onError: 3 })],
    [1, 2, 3],
  ],
  ['onNull may be missing', { $type: { $dateToString: { date: null, onNull: '$none' } } }, 'missing'],
];

const MISTAKES = [
  [{ $log: [8, 0] }, 'JSON cannot hold'],
  [{ $toLong: '9007199254740993' }, 'digits'],
  [{ $arrayToObject: [[['a', 1], { k: 'b', v: 2 }]] }, 'all [name, value]'],
  [{ $arrayToObject: [[{ k: 'a', v: 1, more: 2 }]] }, 'all { k, v }'],
  [{ $setEquals: [[1], [2], null] }, 'an array'],
  [{ $zip: { inputs: [[1]], defaults: [0] } }, 'useLongestLength'],
  [{ $firstN: { input: [1], n: 0 } }, 'above 0'],
  [{ $percentile: { input: [1], p: [50], method: 'approximate' } }, 'from 0 to 1'],
  [{ $sortArray: { input: [], sortBy: {} } }, 'sortBy'],
  [convert(1, 'decimal'), 'to convert to'],
  [read('2020', { format: '%Q', onError: 1 }), '%Q'],
  [read('2020-01-01', { timezone: 'Mars/Base', onError: 1 }), 'time zone'],
  [{ $dateFromParts: { year: 2020, isoWeek: 1 } }, 'isoWeek'],
  [{ $dateAdd: { startDate: NOON, unit: 'day', amount: 0.5 } }, 'whole number'],
];

describe('expressions', () => {
  test.each(VALUES)('%s', (_, expression, expected) => expect(evaluate(expression)).toEqual(expected));
  test.each(MISTAKES)('%j is refused', (expression, message) =>
    refuses(() => evaluate(expression), 'INVALID_QUERY', message),
  );
});

describe('stages', () => {
  const windowed = (v, sortBy = { n: 1 }) => ({ $setWindowFields: { sortBy, output: { v } } });
  const days = ['01-30T23', '01-31T01', '02-28T12', '03-01T00'].map((day) => ({ n: new Date(`2023-${day}:00Z`) }));

  test.each([
    [
      'a computed field keeps every item of an array',
      [{ v: [{ a: 1 }, null, ['x']] }],
      { $project: { 'v.b': { $literal: 1 } } },
      [[{ b: 1 }, { b: 1 }, [{ b: 1 }]]],
    ],
    [
      'a key of one field takes missing for null',
      [{}, { n: null }],
      { $group: { _id: { n: '$n' }, v: { $sum: 1 } } },
      [2],
    ],
    [
      'a key of several keeps them apart',
      [{}, { n: null }],
      { $group: { _id: { n: '$n', m: '$m' }, v: { $sum: 1 } } },
      [1, 1],
    ],
    [
      '$firstN takes missing for null',
      [{}, { n: 1 }],
      { $group: { _id: null, v: { $firstN: { input: '$n', n: 5 } } } },
      [[null, 1]],
    ],
    [
      'n can depend on the key',
      [{ n: 1 }, { n: 2 }, { n: 2 }, { n: 1 }],
      { $group: { _id: { n: '$n' }, v: { $lastN: { input: '$id', n: '$n' } } } },
      [[3], [1, 2]],
    ],
    [
      '$bucketAuto rounds its bounds',
      [{ n: 3 }, { n: 70 }],
      [{ $bucketAuto: { groupBy: '$n', buckets: 2, granularity: '1-2-5' } }, { $set: { v: '$_id' } }],
      [
        { min: 2, max: 5 },
        { min: 5, max: 100 },
      ],
    ],
    ['null and missing tie in a rank', [{}, { n: null }, { n: 1 }], windowed({ $rank: {} }), [1, 1, 3]],
    [
      '$shift gives its default for a missing field',
      [{ n: 1 }, { n: 2 }],
      windowed({ $shift: { output: '$none', by: 1, default: 0 } }),
      [0, 0],
    ],
    [
      'current in a range is the document, without its ties',
      [{ n: 1 }, { n: 1 }],
      windowed({ $sum: '$n', window: { range: ['unbounded', 'current'] } }),
      [1, 2],
    ],
    [
      'a moving sum forgets a large number',
      [1e20, 0.1, 0.2].map((x, n) => ({ n, x })),
      windowed({ $sum: '$x', window: { documents: [0, 0] } }),
      [1e20, 0.1, 0.2],
    ],
    [
      'a window of a month follows the calendar',
      days,
      windowed({ $count: {}, window: { range: [0, 1], unit: 'month' } }),
      [3, 1, 2, 1],
    ],
    ['$facet gives a document even for none', [], { $facet: { v: [{ $count: 'n' }] } }, [[]]],
  ])('%s', (_, docs, stages, expected) => {
    expect(
      of(...docs)
        .aggregate([stages].flat())
        .map(({ v }) => v),
    ).toEqual(expected);
  });

  test('a $lookup inside another sees the outer variable of each document', () => {
    const pets = of({ owner: 1 }, { owner: 0 });
    const inner = { from: pets, as: 'pets', pipeline: [{ $match: { $expr: { $eq: ['$owner', '$$who'] } } }] };
    const found = of({}, {}).aggregate([
      { $lookup: { from: of({}), let: { who: '$id' }, as: 'at', pipeline: [{ $lookup: inner }] } },
    ]);
    expect(found.map(({ at }) => ids(at[0].pets))).toEqual([[1], [0]]);
  });

  test('a $sample inside a $lookup is drawn for each document', () => {
    const from = of(...Array(40).fill({}));
    const found = from.aggregate([{ $lookup: { from, as: 'one', pipeline: [{ $sample: { size: 1 } }] } }]);
    expect(new Set(found.map(({ one }) => one[0].id)).size).toBeGreaterThan(1);
  });

  test('$graphLookup follows null only to null, and not through a document that it leaves out', () => {
    const from = of(
      { key: 'a', next: [null, 'b'] },
      { key: null },
      {},
      { key: 'b', next: 'c', off: true },
      { key: 'c' },
    );
    const search = { from, startWith: 'a', connectFromField: 'next', connectToField: 'key', as: 'all' };
    const [{ all }] = from.aggregate([{ $graphLookup: { ...search, restrictSearchWithMatch: { off: null } } }]);
    expect(ids(all)).toEqual([0, 1]);
  });

  test('very long pipelines and lists of arguments run', () => {
    expect(of({}).aggregate(Array(20_000).fill({ $match: { id: 0 } }))).toHaveLength(1);
    expect(of({}).aggregate(Array(20_000).fill({ $unset: 'a' }))).toHaveLength(1);
    expect(evaluate({ $multiply: Array(150_000).fill(1) })).toBe(1);
  });

  test.each([
    [(from) => ({ $lookup: { from, localField: '$n', foreignField: 'n', as: 'j' } }), 'without $'],
    [(from) => ({ $lookup: { from, localField: 'n', foreignField: 'n', as: '$j' } }), 'without $'],
    [() => ({ $sort: { $n: -1 } }), 'without $'],
    [() => ({ $unwind: { path: '$n', includeArrayIndex: '$i' } }), 'without $'],
    [() => ({ $group: { _id: { n: 1 } } }), '"$n"'],
    [() => ({ $project: { n: {} } }), '$literal'],
    [() => ({ $sortByCount: 'n' }), "'$price'"],
    [() => ({ $bucket: { groupBy: '$n', boundaries: [2, 1] } }), 'each above'],
    [() => ({ $bucket: { groupBy: '$n', boundaries: [0, '$n'] } }), 'constant'],
    [() => ({ $bucket: { groupBy: '$n', boundaries: [5, 6] } }), 'a default'],
    [() => ({ $bucket: { groupBy: '$n', boundaries: [0, 6], default: 1 } }), 'outside'],
    [() => ({ $setWindowFields: { output: { v: { $rank: {} } } } }), 'sortBy'],
    [() => windowed({ $sum: 1, window: { range: [-1, 0] } }, { n: -1 }), 'going up'],
    [() => windowed({ $sum: 1, window: { documents: [1, 0] } }), 'lower bound'],
    [() => ({ $unionWith: 'other' }), 'collection itself'],
    [
      () => ({ $graphLookup: { from: 'other', startWith: 1, connectFromField: 'n', connectToField: 'n', as: 'j' } }),
      'collection itself',
    ],
    [($out) => ({ $facet: { v: [{ $out }] } }), 'last stage'],
  ])('%s is refused', (stage, message) => {
    const docs = of({ n: 1 });
    return refuses(() => docs.aggregate([stage(docs)]), 'INVALID_QUERY', message);
  });
});

describe('queries and updates', () => {
  test.each([
    [{ $or: [{ l: 'a' }, { l: 'c' }] }, ['x', 'b', 'c']],
    [{ $or: [{ l: 'c' }, { l: 'b' }] }, ['a', 'x', 'c']],
    [{ $or: [{ l: 'a', id: 9 }, { l: 'c' }] }, ['a', 'b', 'x']],
    [{ l: { $gt: 'a' }, $or: [{ l: 'a' }, { l: 'c' }] }, ['a', 'b', 'x']],
  ])('$ is the first item that %j matched', (query, expected) => {
    const docs = of({ l: ['a', 'b', 'c'] });
    expect(docs.findOne(query, { projection: { 'l.$': 1 } }).l).toEqual(['abc'[expected.indexOf('x')]]);
    expect(docs.findOneAndUpdate(query, { $set: { 'l.$': 'x' } }).l).toEqual(expected);
  });

  test('a query in $elemMatch tries an item that is an array, and one in $pull does not', () => {
    const docs = of({ l: [true, ['x']] });
    expect(docs.count({ l: { $elemMatch: { 0: 'x' } } })).toBe(1);
    expect(docs.updateOne({}, { $pull: { l: { 0: 'x' } } }).modifiedCount).toBe(0);
  });

  test.each([[[]], [['l.n']]])('an item that is no object sorts as null (indexes: %j)', (indexes) => {
    const docs = of({ l: [{ n: 1 }] }, { l: [{ n: 2 }, 5] });
    for (const field of indexes) docs.createIndex(field);
    expect(ids(docs.find({}, { sort: { 'l.n': 1 }, limit: 1 }))).toEqual([1]);
  });

  test('$push sorts by a field that is an array as a whole', () => {
    const $push = { l: { $each: [{ v: [6, 0] }, { v: [5, 9] }], $sort: { v: 1 } } };
    expect(of({}).findOneAndUpdate({}, { $push }).l).toEqual([{ v: [5, 9] }, { v: [6, 0] }]);
  });

  const cookie = { path: '/', domain: undefined };
  test.each([
    ...['$set', '$setOnInsert', '$min', '$push', '$addToSet'].map((operator) => [{ [operator]: { v: cookie } }]),
    [{ $push: { v: { $each: [cookie] } } }],
    [[{ $set: { v: { $literal: cookie } } }]],
  ])('%j drops an undefined field inside its value', (update) => {
    expect([of().findOneAndUpdate({ id: 1 }, update, { upsert: true }).v].flat()).toStrictEqual([{ path: '/' }]);
  });

  test.each([
    [(docs) => docs.updateOne({}, { $pull: { l: { n: undefined } } }), 'INVALID_QUERY', 'undefined'],
    [(docs) => docs.updateOne({}, { $set: { ok: true, $inc: { n: 1 } } }), 'INVALID_QUERY', 'beside $set'],
    [(docs) => docs.updateOne({ id: null }, { $inc: { n: 1 } }, { upsert: true }), 'INVALID_DOCUMENT', 'null'],
    [(docs) => docs.replaceOne({ id: null }, {}, { upsert: true }), 'INVALID_DOCUMENT', 'null'],
    [(docs) => docs.find({ 'l.n': 1 }, { projection: { 'l.$.n': 1 } }), 'INVALID_QUERY', 'only end a path'],
    [(docs) => docs.find({}, { projection: { 'l.$[]': 1 } }), 'INVALID_QUERY', 'only end a path'],
    [(docs) => docs.find({}, { sort: { $n: 1 } }), 'INVALID_QUERY', 'without $'],
    [(docs) => docs.find({}, { sort: { n: 1 }, collation: { locale: 'swedish' } }), 'INVALID_QUERY', 'no locale'],
    [(docs) => docs.createIndex('n', { collation: { locale: 'swedish' } }), 'INVALID_QUERY', 'no locale'],
  ])('%s is refused', async (call, code, message) => {
    const docs = of({ n: 1, l: [{ n: 1 }] });
    await refuses(() => call(docs), code, message);
    expect(docs.all()).toEqual([{ id: 0, n: 1, l: [{ n: 1 }] }]);
  });

  test('a field whose name begins with $ can be set and sorted by', () => {
    const docs = of({}, { $loki: 1 });
    docs.updateOne({ id: 0 }, { $set: { $loki: 2 } });
    expect(ids(docs.find({}, { sort: { $loki: 1 } }))).toEqual([1, 0]);
  });

  test.each([false, true])('dates of any year are in time order (index: %s)', (indexed) => {
    const times = [-8.64e15, -7e13, Date.UTC(-1, 11), 0, Date.UTC(9999, 11, 31), Date.UTC(10_000, 0), 8.64e15];
    const docs = of(...times.map((time) => ({ at: new Date(time) })));
    if (indexed) docs.createIndex('at');
    expect(ids(docs.find({}, { sort: { at: -1 } }))).toEqual([6, 5, 4, 3, 2, 1, 0]);
    expect(ids(docs.find({}, { sort: { at: -1 }, collation: { locale: 'en' } }))).toEqual([6, 5, 4, 3, 2, 1, 0]);
    expect(ids(docs.find({ at: { $lt: NOON } }))).toEqual([0, 1, 2, 3]);
    expect(docs.count({ at: { $lt: new Date(8.64e15) } })).toBe(6);
    docs.insertOne({ id: 'phone', at: '+27 11 555 0100' });
    expect(ids(docs.find({ at: /^\+27/ }))).toEqual([6, 'phone']);
    expect(ids(docs.find({ at: /^-27/ }))).toEqual([0]);
  });
});
