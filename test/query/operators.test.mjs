import { describe, expect, test } from 'vitest';
import { BACK_ENDS, content, ids, openSync, refuses, uniqueName } from '../support/index.mjs';

/** Each row: a query, then values of `a` that it matches, and values that it does not. From MongoDB's manual. */
const MISSING = undefined;
const MATCHES = [
  [{ a: { $lt: 5 } }, [4, [9, 1]], [MISSING, null, '1', true, [], [[1]]]],
  [{ a: null }, [MISSING, null, [1, null]], [0, [], {}]],
  [{ a: { $gte: null } }, [MISSING, null], [0, '']],
  [{ a: { $ne: 1 } }, [MISSING, [], '1'], [1, [1, 2]]],
  [
    { a: [1, 2] },
    [
      [1, 2],
      [[1, 2], 3],
    ],
    [
      [2, 1],
      [1, 2, 3],
    ],
  ],
  [{ a: { x: 1, y: 2 } }, [{ x: 1, y: 2 }, [{ x: 1, y: 2 }]], [{ y: 2, x: 1 }, { x: 1 }]],
  [{ a: { $gt: 1, $lt: 3 } }, [2, [0, 4]], [[0, 1]]],
  [{ a: { $elemMatch: { $gt: 1, $lt: 3 } } }, [[0, 2]], [2, [0, 4]]],
  [{ a: { $elemMatch: { x: 1, y: 2 } } }, [[{ x: 1, y: 2 }]], [[{ x: 1 }, { y: 2 }], { x: 1, y: 2 }]],
  [{ 'a.b': null }, [MISSING, 1, [{ c: 1 }], [{ b: 1 }, {}]], [[], [1], [{ b: 1 }]]],
  [{ 'a.b': 1 }, [{ b: [1] }, [{ b: 1 }]], [[[{ b: 1 }]]]],
  [{ 'a.1': 5 }, [[0, 5], { 1: 5 }, [{ 1: 5 }]], [[5]]],
  [{ 'a.length': 1 }, [{ length: 1 }], [[0], 'x']],
  [{ 'a.constructor': { $exists: true } }, [{ constructor: 1 }], [{}]],
  [{ a: { $in: [null, /^x/, [1]] } }, [MISSING, 'xy', [1], ['xy']], [1, 'yx']],
  [{ a: { $nin: [1, 2] } }, [MISSING, [3]], [[3, 1]]],
  [{ a: { $exists: false } }, [MISSING], [null, []]],
  [{ a: { $type: 'string' } }, ['', [1, 'x']], [1, MISSING]],
  [{ a: { $type: ['array', 'null'] } }, [[], null], [MISSING, {}]],
  [{ a: /^b/gi }, ['B', 'b', 'bb', ['a', 'b']], ['ab', 1]],
  [{ a: { $regex: '^a [ ]b # note', $options: 'xi' } }, ['A b'], ['ab']],
  [{ a: { $regex: '\\A\\p{L}+\\z' } }, ['Émile'], ['a1', 'a\nb']],
  [{ a: { $mod: [4, 1] } }, [5, 5.9, [2, 9]], [-3, '5']],
  [{ a: { $size: 1 } }, [[[1, 2]]], [[[1], 2], 'x']],
  [{ a: { $all: [1, 2] } }, [[2, 3, 1]], [[1], 1]],
  [{ a: { $all: [] } }, [], [[], [1]]],
  [{ a: { $not: { $gt: 1 } } }, [MISSING, 1, 'x'], [2, [0, 2]]],
  [{ $nor: [{ a: 1 }, { $and: [{ a: 2 }, { $or: [{ a: 3 }] }] }] }, [2, MISSING], [1, [2, 3]]],
  [{ a: { $gt: '\uffff' } }, ['😀'], ['z']],
  [{ a: { $lt: Infinity } }, [1e308], ['x']],
];

const UPDATES = [
  [{}, { $set: { 'a.b': 1 }, $inc: { n: 2 }, $mul: { m: 2 } }, { a: { b: 1 }, n: 2, m: 0 }],
  [{ a: [1] }, { $set: { 'a.2': 3 } }, { a: [1, null, 3] }],
  [{ a: [1, 2], b: 1 }, { $unset: { 'a.0': '', b: '', 'c.d': '' } }, { a: [null, 2] }],
  [
    { a: 5, b: 5, c: 'x' },
    { $min: { a: 3, c: 9 }, $max: { b: 3, d: 1 } },
    { a: 3, b: 5, c: 9, d: 1 },
  ],
  [{ a: { b: 1 }, c: 2 }, { $rename: { 'a.b': 'c', none: 'x' } }, { a: {}, c: 1 }],
  [{}, { $setOnInsert: { a: 1 }, $pop: { b: 1 }, $pull: { c: 1 } }, {}],
  [{ a: [1, 2] }, { $push: { a: [3], b: 1 } }, { a: [1, 2, [3]], b: [1] }],
  [{ a: [1, 2, 3] }, { $push: { a: { $each: [8, 9], $position: -1, $slice: -4 } } }, { a: [2, 8, 9, 3] }],
  [
    { a: [{ n: 1 }, { n: 3 }] },
    { $push: { a: { $each: [{ n: 2 }], $sort: { n: -1 }, $slice: 2 } } },
    { a: [{ n: 3 }, { n: 2 }] },
  ],
  [{ a: [1, 1] }, { $addToSet: { a: { $each: [1, 2, 2] } } }, { a: [1, 1, 2] }],
  [{ a: [1, 2], b: [1, 2] }, { $pop: { a: 1, b: -1 } }, { a: [1], b: [2] }],
  [
    { a: [1, 5, 9], b: [{ x: 1, y: 2 }, { x: 2 }] },
    { $pull: { a: { $gte: 5 }, b: { x: 1 } } },
    { a: [1], b: [{ x: 2 }] },
  ],
  [{ a: [1, [1], 2, 1] }, { $pullAll: { a: [1, 2] } }, { a: [[1]] }],
  // As released. MongoDB refuses these paths.
  [
    { a: [{ x: [1] }], b: 5 },
    { $pull: { 'a.x': 1 }, $pop: { 'b.x': 1 }, $pullAll: { 'a.y': [1] } },
    { a: [{ x: [1] }], b: 5 },
  ],
  [{}, { $set: { at: new Date(0) } }, { at: '1970-01-01T00:00:00.000Z' }],
];

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test.each([[[]], [['a', 'a.b']]])('queries match as in MongoDB, with the indexes %j', async (indexes) => {
    const docs = await place().open({ indexes, autoWrite: false });
    for (const [query, yes, no] of MATCHES) {
      await docs.empty();
      await docs.insertMany([...yes, ...no].map((a) => ({ a })));
      await docs.commit();
      expect([query, docs.find(query).map(({ a }) => a)]).toEqual([query, yes]);
    }
  });

  test('updates work as in MongoDB', async () => {
    const docs = await place().open();
    for (const [before, update, after] of UPDATES) {
      const { id } = await docs.insertOne(before);
      expect([update, content([await docs.findOneAndUpdate({ id }, update)])]).toEqual([update, [after]]);
    }
  });

  test('bad queries and updates are refused, and change nothing', async () => {
    const docs = await place().open();
    const before = await docs.insertMany([{ n: 1, list: [{}] }, { n: 'text' }]);
    await refuses(() => docs.find({ n: { $gtt: 1 } }), 'INVALID_QUERY', 'Did you mean "$gt');
    const queries = [
      undefined,
      null,
      [],
      () => true,
      { n: undefined },
      { n: { a: undefined } },
      { n: { $in: [undefined] } },
      { $where: '1' },
    ];
    for (const query of [
      ...queries,
      { n: { $gt: 1, plain: 1 } },
      { $or: [] },
      { n: { $regex: '(' } },
      { n: Number.NaN },
      { 'a..b': 1 },
    ]) {
      await refuses(() => docs.findOne(query), 'INVALID_QUERY');
      await refuses(() => docs.deleteMany(query), 'INVALID_QUERY');
    }
    for (const options of [
      { limt: 1 },
      { limit: -1 },
      { sort: { n: 'asc' } },
      { projection: { a: 1, b: 0 } },
      { collation: { locale: '?' } },
    ]) {
      await refuses(() => docs.find({}, options), 'INVALID_QUERY');
    }
    const updates = [
      {},
      { n: 1 },
      { $sett: {} },
      { $set: { a: undefined } },
      { $inc: { n: 1 } },
      { $push: { n: 1 } },
      { $set: { 'n.a': 1 } },
    ];
    for (const update of [
      ...updates,
      { $set: { a: 1 }, $unset: { 'a.b': 1 } },
      { $set: { 'list.$.a': 1 } },
      { $rename: { 'list.0': 'b' } },
    ]) {
      await refuses(() => docs.updateMany({}, update), 'INVALID_QUERY');
    }
    await refuses(() => docs.replaceOne({}, { $set: { a: 1 } }), 'INVALID_QUERY', 'updateOne');
    await refuses(() => docs.updateOne({}, { $set: { 'list.99999999': 1 } }), 'LIMIT');
    for (const wrap of [
      (inner) => ({ $and: [inner] }),
      (inner) => ({ a: { $elemMatch: inner } }),
      (inner) => ({ a: inner }),
    ]) {
      await refuses(() => docs.find(Array.from({ length: 20_000 }).reduce(wrap, {})), 'LIMIT');
    }
    expect(docs.all()).toEqual(before);
  });

  test('an update of __proto__ or constructor.prototype changes no prototype', async () => {
    const docs = await place().open();
    const doc = await docs.findOneAndUpdate(
      {},
      { $set: { '__proto__.x': 1, 'constructor.prototype.y': 2 } },
      { upsert: true },
    );
    expect(JSON.stringify(doc)).toMatch('{"__proto__":{"x":1},"constructor":{"prototype":{"y":2}},');
    expect([{}.x, {}.y, doc.x, docs.count({ '__proto__.x': 1 })]).toEqual([undefined, undefined, undefined, 1]);
  });

  test('writes report what they did, and upserts start from the query', async () => {
    const docs = await place().open();
    const given = [{ n: 1 }, { n: 1 }, { n: 2 }];
    await docs.insertMany(given);
    expect(given).toEqual([{ n: 1 }, { n: 1 }, { n: 2 }]);
    expect(await docs.updateMany({}, { $set: { n: 2 } })).toEqual({ matchedCount: 3, modifiedCount: 2 });
    expect(await docs.replaceOne({ n: 2 }, { m: 1 })).toEqual({ matchedCount: 1, modifiedCount: 1 });
    expect(await docs.findOneAndUpdate({ n: 9 }, { $set: { n: 1 } })).toBeUndefined();
    const query = { id: 'u', 'a.b': 1, $and: [{ c: { $eq: 2 } }], d: { $gt: 0 } };
    expect(await docs.updateOne(query, { $setOnInsert: { e: 3 } }, { upsert: true })).toEqual({
      matchedCount: 0,
      modifiedCount: 0,
      upsertedId: 'u',
    });
    const upsert = () => docs.replaceOne({ id: 'r', n: { $ne: 5 } }, { m: 2 }, { upsert: true });
    expect([(await upsert()).upsertedCount, (await upsert()).upsertedCount]).toEqual([1, 0]);
    await docs.deleteOne({ id: 'r' });
    await docs.replaceOne({ id: 'r', n: 5 }, { m: 2 }, { upsert: true });
    expect(content([docs.get('u'), docs.get('r')])).toEqual([{ a: { b: 1 }, c: 2, e: 3 }, { m: 2 }]);
    expect([await docs.deleteOne({ n: 2 }), await docs.deleteMany({})]).toEqual([
      { deletedCount: 1 },
      { deletedCount: 4 },
    ]);
  });

  test('sorts mixed types as MongoDB does, and text by a collation', async () => {
    const docs = await place().open({ indexes: ['a'] });
    const ascending = [[], null, -1, [2, 'zz'], 10, 'B', 'a', 'é', { x: 1 }, [[0]], false, true];
    await docs.insertMany(ascending.toReversed().map((a) => ({ a })));
    const values = (query, options) => docs.find(query, options).map(({ a }) => a);
    expect(values({}, { sort: { a: 1 } })).toEqual(ascending);
    expect(values({}, { sort: { a: -1 }, skip: 3, limit: 3 })).toEqual([{ x: 1 }, 'é', [2, 'zz']]);
    expect(
      values({ a: { $in: ['B', 'a', 'é'] } }, { sort: { a: 1 }, limit: 2, collation: { locale: 'fr', strength: 2 } }),
    ).toEqual(['a', 'B']);
  });

  test('projects, counts and lists distinct values', async () => {
    const docs = await place().open({ hk: '', ck: '', mk: '' });
    await docs.add({ id: 1, a: [{ b: 1, c: 2 }, 5], t: ['x', 'y'] }, { id: 2, t: 'x' }, { id: 3, t: null }, { id: 4 });
    expect(docs.findOne({}, { projection: { 'a.b': 1 } })).toEqual({ id: 1, a: [{ b: 1 }] });
    expect(docs.findOne({}, { projection: { 'a.b': 0, t: 0, id: 0 } })).toEqual({ a: [{ c: 2 }, 5] });
    expect([docs.distinct('t'), docs.distinct('t', { id: 2 }), docs.count({ t: 'x' }), docs.count()]).toEqual([
      ['x', 'y', null],
      ['x'],
      2,
      4,
    ]);
  });

  describe('indexes', () => {
    test('serve equality, $in, ranges and sort with limit, and are stored', async () => {
      const at = place();
      let docs = await at.open({ indexes: ['home.zip', { fields: ['org', 'n'] }] });
      await docs.insertMany(Array.from({ length: 100 }, (_, n) => ({ id: n, n, org: n % 10, home: { zip: n } })));
      docs = await at.reopen(docs);
      const used = (query, options) => Object.values(docs.explain(query, options));
      expect(used({ n: 5 })).toEqual(['scan', null, 100, 1]);
      expect(used({ id: 5 })).toEqual(['key', ['id'], 1, 1]);
      expect(used({ org: { $in: [1, 2] } })).toEqual(['index', ['org', 'n'], 20, 20]);
      expect(used({ org: 1, n: { $gte: 50 } })).toEqual(['index', ['org', 'n'], 5, 5]);
      expect(used({ 'home.zip': { $gte: 10, $lte: 12 } })).toEqual(['index', ['home.zip'], 3, 3]);
      expect(used({}, { sort: { 'home.zip': -1 }, limit: 3 })).toEqual(['index', ['home.zip'], 3, 3]);
    });

    test('keep values unique, except where a field is missing', async () => {
      const indexes = [
        { fields: ['org', 'email'], unique: true },
        { fields: ['tags'], unique: true },
      ];
      const docs = await place().open({ indexes });
      await docs.add(
        { id: 1, org: 1, email: 'a', tags: ['x', 'x'] },
        { id: 2, org: 2, email: 'a' },
        { org: 1, tags: [] },
        { org: 1, tags: [] },
      );
      await refuses(() => docs.add({ org: 1, email: 'a' }), 'DUPLICATE_KEY', 'org = 1, email = "a" is in document 1');
      await refuses(() => docs.add({ tags: ['y', 'x'] }), 'DUPLICATE_KEY');
      await refuses(() => docs.add({ tags: null }, { tags: null }), 'DUPLICATE_KEY');
      await refuses(() => docs.update({ id: 2 }, { org: 1 }), 'DUPLICATE_KEY');
      expect(await docs.updateMany({ email: 'a' }, { $inc: { org: 1 } })).toMatchObject({ modifiedCount: 2 });
    });

    test('pair the fields of one array item by item', async () => {
      const docs = await place().open({ indexes: [{ fields: ['shop', 'stock.size', 'stock.colour'], unique: true }] });
      const many = Array.from({ length: 200 }, (_, i) => ({ size: i, colour: i }));
      await docs.add(
        { shop: 1, stock: many },
        {
          shop: 1,
          stock: [
            { size: 1, colour: 2 },
            { size: 3, colour: 4 },
          ],
        },
      );
      await docs.add({ shop: 1, stock: [{ size: 1, colour: 4 }] });
      await refuses(() => docs.add({ shop: 1, stock: [{ size: 3, colour: 4 }] }), 'DUPLICATE_KEY');
      await refuses(() => docs.add({ shop: 1, stock: { size: 9, colour: 9 } }), 'DUPLICATE_KEY');
    });

    test('on the hash refuse duplicate content', async () => {
      const docs = await place().open({ indexes: [{ fields: ['hash'], unique: true }] });
      await docs.add({ a: 1, b: 2 });
      await refuses(() => docs.add({ b: 2, a: 1 }), 'DUPLICATE_KEY');
    });

    test('declared unique over duplicates name them and change nothing', async () => {
      const at = place();
      const docs = await at.open();
      await docs.add({ id: 1, email: 'a' }, { id: 2, email: 'a' });
      await refuses(
        () => at.open({ indexes: [{ fields: ['email'], unique: true }], pkEntropy: 3 }),
        'DUPLICATE_KEY',
        'documents 1, 2',
      );
      expect((await docs.insertOne({ email: 'a' })).id).toHaveLength(32);
    });

    test('find a document whose parallel arrays are too large to enter', async () => {
      const docs = await place().open({ indexes: [{ fields: ['a', 'b'] }] });
      const many = [...Array(200).keys()];
      await docs.add({ id: 1, a: many, b: many }, { id: 2, a: 5, b: 6 });
      expect([ids(docs.find({ a: 5, b: 6 })), ids(docs.find({}, { sort: { a: 1 }, limit: 1 }))]).toEqual([[1, 2], [1]]);
    });
  });
});

test.each([
  ['goes back too far', '^(a|b)*$', 'so long a text'],
  ['is too large to compile', 'a'.repeat(100_000), 'too large'],
])('a pattern that %s is LIMIT, wherever it is used', async (_, regex, problem) => {
  const pages = openSync(uniqueName(), { dir: ':memory:' });
  pages.add({ text: 'ab'.repeat(4_000_000) });
  for (const text of [{ $regex: regex }, { $in: [new RegExp(regex)] }, { $not: new RegExp(regex) }])
    await refuses(() => pages.count({ text }), 'LIMIT', problem);
  for (const operator of ['$regexMatch', '$regexFind', '$regexFindAll'])
    await refuses(
      () => pages.aggregate([{ $project: { found: { [operator]: { input: '$text', regex } } } }]),
      'LIMIT',
      problem,
    );
});
