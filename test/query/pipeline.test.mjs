import { beforeEach, describe, expect, test } from 'vitest';
import { BACK_ENDS, content, openSync, refuses, stowdb, tempDir } from '../support/index.mjs';

let docs;
beforeEach(() => {
  docs = openSync('docs', { dir: tempDir(), durability: 'process' });
});

const AT = '2024-03-31T01:30:15.250Z';
const one = { id: 1, none: null, at: AT, list: [{ x: 1 }, 5, { y: 2 }, { x: [2] }], 'a.b': 3 };
const evaluate = (expression, options) => {
  if (docs.size === 0) docs.insertOne(one);
  return docs.aggregate([{ $project: { v: { $let: { vars: {}, in: expression } } } }], options)[0].v;
};

test.each([
  ['$list.x', [1, [2]]],
  ['$list.0', []],
  [['$missing'], [null]],
  [{ $eq: ['$missing', null] }, false],
  [{ $lt: ['$missing', '$none'] }, true],
  [{ $gt: ['a', 5] }, true],
  [{ $and: ['', []] }, true],
  [{ $add: [1, '$missing'] }, null],
  [{ $add: ['$at', 750] }, '2024-03-31T01:30:16.000Z'],
  [{ $subtract: ['$at', new Date('2024-03-31')] }, 5_415_250],
  [{ $multiply: [-1, 0] }, 0],
  [
    [{ $round: 2.5 }, { $round: -3.5 }, { $round: [2.675, 2] }, { $round: [1250, -2] }, { $round: [0.04, 0] }],
    [2, -4, 2.67, 1200, 0],
  ],
  [
    [{ $trunc: [1.15, 2] }, { $trunc: -7.9 }, { $trunc: [19.99, 1] }],
    [1.15, -7, 19.9],
  ],
  [{ $sum: Array(10).fill(0.1) }, 1],
  [
    [{ $avg: ['x', null] }, { $max: '$list' }, { $min: [null, 3, '$missing'] }],
    [null, { x: [2] }, 3],
  ],
  [{ $literal: { $add: '$id' } }, { $add: '$id' }],
  [{ $ifNull: ['$missing', '$none', 0, 1] }, 0],
  [{ $cond: [true, 1, { $divide: [1, 0] }] }, 1],
  [{ $map: { input: [1], in: [{ $map: { input: [2], in: '$$this' } }, '$$this'] } }, [[[2], 1]]],
  [{ $arrayElemAt: [[1], 3] }, undefined],
  [
    [{ $slice: [[1, 2, 3], -5, 2] }, { $first: [[4, 5]] }, { $last: [[4, 5]] }, { $isArray: [1] }],
    [[1, 2], 4, 5, false],
  ],
  [
    [
      {
        $setUnion: [
          [1, 2],
          [2, 3],
        ],
      },
      {
        $setIntersection: [
          [1, 2],
          [2, 3],
        ],
      },
      { $setDifference: [[1, 2], [2]] },
    ],
    [[1, 2, 3], [2], [1]],
  ],
  [
    [{ $setIsSubset: [[1], [1, 2]] }, { $anyElementTrue: [[0, 1]] }, { $allElementsTrue: [[0, 1]] }],
    [true, true, false],
  ],
  [{ $sortArray: { input: [{ n: 1 }, { n: 2 }], sortBy: { n: -1 } } }, [{ n: 2 }, { n: 1 }]],
  [{ $arrayToObject: { $objectToArray: { $mergeObjects: [{ a: 1 }, null, { b: 2 }] } } }, { a: 1, b: 2 }],
  [
    [{ $getField: 'a.b' }, { $setField: { field: 'c.d', input: {}, value: 1 } }],
    [3, { 'c.d': 1 }],
  ],
  [
    [{ $trim: { input: ' a\n' } }, { $ltrim: { input: 'xax', chars: 'x' } }, { $split: ['a,b', ','] }],
    ['a', 'ax', ['a', 'b']],
  ],
  [
    [{ $substrCP: ['😀ab', 1, 1] }, { $indexOfCP: ['😀ab', 'b'] }, { $strLenBytes: 'é' }, { $substr: ['abc', 1, -1] }],
    ['a', 2, 2, 'bc'],
  ],
  [{ $replaceOne: { input: 'aa', find: 'a', replacement: { $literal: '$&!' } } }, '$&!a'],
  [
    [{ $regexMatch: { input: 'Ab', regex: /^a/i } }, { $strcasecmp: ['a', 'B'] }, { $toLower: null }],
    [true, -1, ''],
  ],
  [
    [{ $toInt: '12' }, { $toDouble: '1.5' }, { $toString: 1.5 }, { $toBool: 0 }, { $type: '$missing' }],
    [12, 1.5, '1.5', false, 'missing'],
  ],
  [
    [{ $year: '$at' }, { $hour: { date: '$at', timezone: 'Europe/Oslo' } }, { $month: '$missing' }],
    [2024, 3, null],
  ],
  [
    [{ $dayOfWeek: '$at' }, { $week: '$at' }, { $isoWeek: '2021-01-03' }, { $isoWeekYear: '2021-01-03' }],
    [1, 13, 53, 2020],
  ],
  [{ $dayOfMonth: { date: '2024-03-31T23:00', timezone: '+05:30' } }, 1],
  [{ $dateToString: { date: '$at' } }, AT],
  [{ $dateToString: { date: '$at', format: '%d %b %H:%M %z %j%%', timezone: '-03:30' } }, '30 Mar 22:00 -0330 090%'],
  [{ $dateToString: { date: '$missing', onNull: 'never' } }, 'never'],
  [{ $dateTrunc: { date: '$at', unit: 'day', timezone: 'Europe/Oslo' } }, '2024-03-30T23:00:00.000Z'],
  [{ $dateTrunc: { date: '$at', unit: 'week', startOfWeek: 'Monday' } }, '2024-03-25T00:00:00.000Z'],
  [{ $dateTrunc: { date: '$at', unit: 'quarter' } }, '2024-01-01T00:00:00.000Z'],
  [{ $dateTrunc: { date: '$at', unit: 'minute', binSize: 20 } }, '2024-03-31T01:20:00.000Z'],
  [{ $dateTrunc: { date: '$at', unit: 'hour', timezone: 'Asia/Kolkata' } }, '2024-03-31T01:30:00.000Z'],
])('%j gives %j', (expression, expected) => {
  expect(evaluate(expression)).toEqual(expected);
});

test.each([
  [{ $substract: [1, 2] }, 'Did you mean "$subtract"'],
  [{ $add: [1], $abs: 1 }, 'exactly one field'],
  [{ $multiply: [2, 'x'] }, 'needs a number'],
  [{ $divide: [1, 0] }, 'zero'],
  [{ $pow: [10, 400] }, 'JSON cannot hold'],
  [{ $size: '$missing' }, 'a missing value'],
  [{ $subtract: [1] }, 'takes 2 arguments'],
  [{ $year: 'March 3' }, 'ISO string'],
  [{ $year: '2024-02-30' }, 'ISO string'],
  [{ $year: { date: '$at', timezone: 'Mars/Base' } }, 'Unknown time zone'],
  [{ $dateToString: { date: '$at', format: '%Q' } }, '%Q'],
  [{ $switch: { branches: [] } }, 'no default'],
  ['$$nobody', 'not defined'],
  [{ $concat: ['a', undefined] }, 'undefined'],
])('%j is refused', (expression, message) => refuses(() => evaluate(expression), 'INVALID_QUERY', message));

test.each([
  [{}, 'array'],
  [[{ $output: 'users' }], 'Unknown stage'],
  [[{ $out: 'users' }], 'collection itself'],
  [[{ $group: { n: { $sum: 1 } } }], '_id'],
  [[{ $group: { _id: null, n: 1 } }], 'accumulator'],
  [[{ $project: { a: 1, b: 0 } }], 'include and exclude'],
  [[{ $set: { a: 1, 'a.b': 2 } }], 'overlaps'],
  [[{ $limit: 0 }], 'above 0'],
  [[{ $unwind: 'list' }], '$items'],
  [[{ $replaceRoot: { newRoot: '$id' } }], 'an object'],
  [[{ $lookup: { from: 'docs', localField: 'a', foreignField: 'a', as: 'a' } }], 'collection itself'],
  [[{ $lookup: { from: { name: 'docs' }, pipeline: [], as: 'a' } }], 'collection itself'],
])('the pipeline %j is refused', (pipeline, message) => {
  docs.insertOne(one);
  return refuses(() => docs.aggregate(pipeline), 'INVALID_QUERY', message);
});

test('a variable is data, and every field name is too', () => {
  expect(evaluate('$$v', { let: { v: { $add: ['$id', 1] } } })).toEqual({ $add: ['$id', 1] });
  const [made] = docs.aggregate([
    { $replaceWith: { $arrayToObject: [[['__proto__', { x: 1 }]]] } },
    { $set: { c: '$constructor' } },
  ]);
  expect([JSON.stringify(made), made.x]).toEqual(['{"__proto__":{"x":1}}', undefined]);
});

test.each([
  ['doubling by $set', () => Array(60).fill({ $set: { a: ['$a', '$a'] } })],
  ['doubling a string', () => [{ $set: { s: 'ab' } }, ...Array(60).fill({ $set: { s: { $concat: ['$s', '$s'] } } })]],
  [
    'doubling in $reduce',
    () => [{ $set: { a: { $reduce: { input: { $range: [0, 60] }, initialValue: 1, in: ['$$value', '$$value'] } } } }],
  ],
  ['a huge $range', () => [{ $set: { a: { $range: [0, 2 ** 31] } } }]],
  [
    '$unwind again and again',
    () =>
      Array(6)
        .fill([{ $set: { a: { $range: [0, 100] } } }, { $unwind: '$a' }])
        .flat(),
  ],
  [
    '$lookup in $lookup',
    () =>
      Array(30)
        .fill()
        .reduce((pipeline) => ['a', 'b'].map((as) => ({ $lookup: { from: docs, as, pipeline } })), []),
  ],
  ['nesting without end', () => Array(300).fill({ $replaceWith: { a: '$$ROOT' } })],
])('%s ends in LIMIT', (_, pipeline) => {
  docs.insertOne(one);
  return refuses(() => docs.aggregate(pipeline()), 'LIMIT');
});

test('a collation orders $sort, and with match it also decides $match, $group and $lookup', () => {
  docs.insertMany(['b', 'A', 'a', 'B'].map((name) => ({ name })));
  const pipeline = [
    { $match: { name: { $lte: 'b' } } },
    { $group: { _id: '$name' } },
    { $lookup: { from: docs, localField: '_id', foreignField: 'name', as: 'all' } },
    { $sort: { _id: 1 } },
  ];
  const run = (more) =>
    docs
      .aggregate(pipeline, { collation: { locale: 'en', strength: 2, ...more } })
      .map(({ _id, all }) => _id + all.length);
  expect([run(), run({ match: true })]).toEqual([
    ['A1', 'a1', 'b1', 'B1'],
    ['A2', 'b2'],
  ]);
});

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('reports on two collections, with the writes of a transaction, and gives frozen results', async () => {
    const where = place();
    const orders = await where.open();
    const open = where.kind === 'sync' ? openSync : stowdb.open;
    const items = await open(`${where.name}-items`, where.options);
    await items.insertMany([
      { id: 'tea', price: 3 },
      { id: 'jam', price: 5 },
    ]);
    await orders.insertMany([
      {
        lines: [
          { sku: 'tea', n: 2 },
          { sku: 'jam', n: 1 },
        ],
      },
      { lines: [] },
    ]);
    const report = (target, from) =>
      target.aggregate([
        { $unwind: '$lines' },
        { $lookup: { from, localField: 'lines.sku', foreignField: 'id', as: 'item' } },
        {
          $group: {
            _id: '$lines.sku',
            total: { $sum: { $multiply: ['$lines.n', { $first: '$item.price' }] } },
            lines: { $push: { n: '$lines.n' } },
          },
        },
        { $sort: { total: -1 } },
      ]);
    const inside = await stowdb.transaction([orders, items], (o, i) => {
      o.insertOne({ lines: [{ sku: 'jam', n: 1 }] });
      i.updateOne({ id: 'jam' }, [{ $set: { price: { $add: ['$price', 1] } } }]);
      return [report(o, i), report(orders, items)];
    });
    const expected = [
      { _id: 'jam', total: 12, lines: [{ n: 1 }, { n: 1 }] },
      { _id: 'tea', total: 6, lines: [{ n: 2 }] },
    ];
    expect([...inside, report(orders, items)]).toEqual([expected, expected, expected]);
    expect(Object.isFrozen(inside[0][0].lines[0])).toBe(true);

    const cheaper = {
      from: items,
      let: { most: '$price' },
      pipeline: [{ $match: { $expr: { $lt: ['$price', '$$most'] } } }, { $count: 'n' }],
      as: 'cheaper',
    };
    expect(content(items.aggregate([{ $lookup: cheaper }]))).toEqual([
      { price: 3, cheaper: [] },
      { price: 6, cheaper: [{ n: 1 }] },
    ]);
    await items.close();
  });
});
