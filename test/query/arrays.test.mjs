import { beforeEach, expect, test } from 'vitest';
import { content, ids, openSync, refuses, tempDir } from '../support/index.mjs';

let docs;
beforeEach(() => {
  docs = openSync('docs', { dir: tempDir(), durability: 'process' });
});

const cart = {
  id: 1,
  n: [1, 5, 9],
  lines: [
    { sku: 'a', n: 1 },
    { sku: 'b', n: 2 },
    { sku: 'b', n: 3 },
  ],
};

test.each([
  [{ 'rows.0': 20 }, [[10, 20], [30]], false],
  [{ 'rows.0': [10, 20] }, [[10, 20], [30]], true],
  [{ 'rows.0.1': 20 }, [[10, 20], [30]], true],
  [{ 'rows.0': { $gt: 5 } }, [[10]], false],
  [{ 'rows.0': { $elemMatch: { $gt: 5 } } }, [[10]], true],
  [{ 'rows.0': { $ne: 20 } }, [[20]], true],
  [{ 'rows.0': null }, [], false],
  [{ 'rows.0': null }, [null], true],
  [{ 'rows.0': { $exists: false } }, [], true],
  [{ 'rows.0.x': null }, [5], false],
  [{ 'rows.1.x': 2 }, [1, [{ x: 2 }]], true],
  [{ 'rows.1.x': 2 }, [1, { x: [2] }], true],
  [{ 'rows.1': 2 }, [0, { 1: 2 }], true],
  [{ 'rows.1.x': null }, [7, { x: 8 }], true],
])('%j on %j is %s, with and without an index', (query, rows, matches) => {
  docs.insertOne({ rows });
  const before = docs.count(query);
  docs.createIndex(Object.keys(query));
  expect([before, docs.count(query), docs.find(query).length]).toEqual(Array(3).fill(Number(matches)));
});

test.each([
  ['^[[:alpha:]]+$', 'abc', 'ab1'],
  ['^[^[:space:][:punct:]]+$', 'ab1', 'a-b'],
  ['^\\Qa.b*\\E$', 'a.b*', 'axbb'],
  ['a\\hb', 'a\tb', 'ahb'],
  ['a[\\h-]b', 'a b', 'ahb'],
  ['a\\Rb\\N', 'a\r\nbc', 'aRbN'],
  ['\\x{e9}', 'é', 'x'],
  ['^\\x{1F600}\\-$', '😀-', 'x-'],
  ['^\\pL\\e', 'é\x1b', 'pLe'],
  ['(?i)^abc', 'ABC', 'xabc'],
  ['(?x) a \\  b # c', 'a b', 'ab'],
])('the pattern %s matches %j and not %j', ($regex, yes, no) => {
  docs.insertMany([
    { id: 'yes', s: yes },
    { id: 'no', s: no },
  ]);
  expect(ids(docs.find({ s: { $regex } }))).toEqual(['yes']);
});

test.each(['\\Ga', 'a\\Kb', '\\X', '[[:^alpha:]]', '[:alpha:]', '[\\H]', 'a++', '(a)\\g1'])(
  'the pattern %s is refused',
  ($regex) => refuses(() => docs.find({ s: { $regex } }), 'INVALID_QUERY', '$regex'),
);

test('the keys of a sort pair item by item', () => {
  docs.insertMany([
    {
      id: 1,
      slots: [
        { day: 1, hour: 17 },
        { day: 2, hour: 9 },
      ],
    },
    { id: 2, slots: [{ day: 1, hour: 12 }] },
  ]);
  expect(ids(docs.find({}, { sort: { 'slots.day': 1, 'slots.hour': 1 } }))).toEqual([2, 1]);
  expect(ids(docs.find({}, { sort: { $natural: -1 } }))).toEqual([2, 1]);
});

test.each([
  [{ 'lines.sku': 'b' }, { $inc: { 'lines.$.n': 10 } }, undefined, [1, 12, 3]],
  [{ 'lines.sku': 'b', 'lines.n': 3 }, { $inc: { 'lines.$.n': 10 } }, undefined, [1, 2, 13]],
  [
    { $or: [{ 'lines.sku': 'z' }, { 'lines.n': 2 }] },
    { $set: { 'lines.$.n': 0, 'lines.$.sku': 'c' } },
    undefined,
    [1, 0, 3],
  ],
  [{}, { $set: { 'lines.$[b].sku': 'c' }, $mul: { 'lines.$[b].n': 2 } }, [{ 'b.sku': 'b' }], [1, 4, 6]],
  [{}, { $unset: { 'lines.$[x].n': 1 } }, [{ $or: [{ 'x.n': 1 }, { 'x.n': 3 }] }], [undefined, 2, undefined]],
  [{}, { $bit: { 'lines.$[].n': { or: 4 } } }, undefined, [5, 6, 7]],
])('%j with %j', (query, update, arrayFilters, counts) => {
  docs.insertOne(cart);
  expect(docs.findOneAndUpdate(query, update, { arrayFilters }).lines.map(({ n }) => n)).toEqual(counts);
});

test.each([
  [{ id: 1 }, { $set: { 'n.$': 0 } }, undefined, 'needs the query to match an item'],
  [{ n: { $ne: 0 } }, { $set: { 'n.$': 0 } }, undefined, 'needs the query to match an item'],
  [{}, { $set: { 'none.$[]': 0 } }, undefined, 'needs an array'],
  [{}, { $set: { 'n.$[x]': 0 } }, undefined, 'arrayFilters'],
  [{}, { $set: { 'n.$[]': 0 } }, [{ x: 1 }], 'does not use'],
  [{}, { $set: { 'n.$[x]': 0 } }, [{ x: 1, y: 1 }], 'one name'],
  [{}, { $set: { 'n.$[x]': 0, 'n.0': 7 } }, [{ x: 1 }], 'twice'],
  [{}, { $set: { '$[]': 0 } }, undefined, 'follow the name'],
  [{}, { $currentDate: { t: { $type: 'timestamp' } } }, undefined, 'ISO string'],
  [{}, [{ $match: {} }], undefined, 'stage of an update'],
])('%j with %j is refused', async (query, update, arrayFilters, message) => {
  const stored = docs.insertOne(cart);
  await refuses(() => docs.updateOne(query, update, { arrayFilters }), 'INVALID_QUERY', message);
  expect(docs.get(1)).toBe(stored);
});

test.each([
  [{}, { n: { $slice: -2 }, lines: 0, hash: 0, created: 0, modified: 0 }, { id: 1, n: [5, 9] }],
  [{}, { n: { $slice: [1, 1] }, id: 1 }, { id: 1, n: [5] }],
  [{}, { lines: { $elemMatch: { sku: 'b' } } }, { id: 1, lines: [cart.lines[1]] }],
  [{}, { lines: { $elemMatch: { sku: 'z' } }, id: 0 }, {}],
  [{ n: { $gt: 2 } }, { 'n.$': 1 }, { id: 1, n: [5] }],
])('%j projected by %j', (query, projection, expected) => {
  docs.insertOne(cart);
  expect(docs.findOne(query, { projection })).toEqual(expected);
});

test('$slice alone keeps the other fields', () => {
  docs.insertOne(cart);
  expect(content(docs.find({}, { projection: { n: { $slice: 1 } } }))).toEqual([{ n: [1], lines: cart.lines }]);
});

test('an update shares what it does not change, freezes what it does, and keeps to the limits', async () => {
  const before = docs.insertOne(cart);
  const after = docs.findOneAndUpdate({}, { $inc: { 'lines.1.n': 1 }, $mul: { zero: -1 } });
  expect([after.n === before.n, after.lines[0] === before.lines[0]]).toEqual([true, true]);
  expect([Object.isFrozen(after.lines), Object.isFrozen(after.lines[1]), after.zero]).toEqual([true, true, 0]);
  const deep = Array(60).fill('a');
  docs.updateOne({}, { $set: { [deep.join('.')]: 1 } });
  await refuses(() => docs.updateOne({}, { $rename: { a: `b.${deep.join('.')}` } }), 'LIMIT');
  await refuses(() => docs.updateOne({}, { $mul: { 'n.$[]': 1e308 } }), 'INVALID_DOCUMENT', 'n[1]');
  await refuses(() => docs.updateOne({}, { $set: { 'n.$[]': 'x'.repeat(6_000_000) } }), 'LIMIT');
});
