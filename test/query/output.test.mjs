import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import {
  BACK_ENDS,
  content,
  failure,
  ids,
  openAsync,
  openSync,
  refuses,
  stowdb,
  tempDir,
  uniqueName,
  warningsOf,
} from '../support/index.mjs';

const SALES = [
  { id: 1, shop: 'a', n: 1 },
  { id: 2, shop: 'b', n: 2 },
  { id: 3, shop: 'a', n: 4 },
];
const TOTALS = [{ $group: { _id: '$shop', n: { $sum: '$n' } } }, { $project: { _id: 0, id: '$_id', n: 1 } }];
const rows = (collection) => collection.all().map(({ hash, created, modified, ...doc }) => doc);

function of(docs, options) {
  const made = openSync(uniqueName(), { dir: ':memory:', ...options });
  made.insertMany(docs);
  return made;
}

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('$out and $merge are each one write of their target, which is saved or fails as a whole', async () => {
    const [where, sales] = [place({ indexes: [{ fields: 'n', unique: true }] }), of(SALES)];
    const totals = await where.open();
    await totals.insertMany([{ id: 'old', n: 5 }]);
    const done = sales.aggregate([...TOTALS, { $out: totals }]);
    expect(done instanceof Promise).toBe(where.kind !== 'sync');
    expect(await done).toEqual([]);
    await refuses(() => sales.aggregate([{ $merge: totals }]), 'DUPLICATE_KEY');
    await refuses(() => sales.aggregate([{ $set: { n: 0 } }, { $out: totals }]), 'DUPLICATE_KEY');
    await sales.aggregate([{ $limit: 1 }, { $merge: totals }]);
    expect(rows(await where.reopen(totals))).toEqual([{ id: 'a', n: 5 }, { id: 'b', n: 2 }, SALES[0]]);
  });

  test('a pipeline that reads its target overwrites nothing that it has not seen', async () => {
    const where = place();
    const [mine, theirs] = [await where.open(), await where.other()];
    await mine.insertOne({ id: 1, n: 0 });
    const add = (each, stage) => each.aggregate([{ $set: { n: { $add: ['$n', 1] } } }, { [stage]: each }]);
    await Promise.all([add(mine, '$out'), add(theirs, '$merge'), add(mine, '$merge'), add(theirs, '$out')]);
    await mine.refresh();
    expect(mine.get(1).n).toBe(4);
  });
});

test('$out keeps the order of the results, and leaves alone a document that is the same and in its place', () => {
  const [sales, copy, events] = [of(SALES), of([]), []];
  sales.aggregate([{ $out: copy }]);
  copy.on('change', ({ type, id }) => events.push(`${type} ${id}`));
  sales.updateOne({ id: 3 }, { $inc: { n: 1 } });
  sales.aggregate([{ $skip: 1 }, { $out: copy }]);
  expect(events).toEqual(['delete 1', 'update 3']);
  sales.aggregate([{ $sort: { id: -1 } }, { $out: copy }]);
  expect(rows(copy)).toEqual(rows(sales).reverse());
  sales.aggregate([{ $match: { id: 0 } }, { $out: copy }]);
  expect(copy.size).toBe(0);
  expect(warningsOf(copy)).toEqual([]);
});

test.each([
  [
    {},
    [
      { id: 'a', n: 5, note: 'x' },
      { id: 'b', n: 2 },
    ],
  ],
  [{ whenMatched: 'replace', whenNotMatched: 'discard' }, [{ id: 'a', n: 5 }]],
  [
    { whenMatched: 'keepExisting' },
    [
      { id: 'a', n: 10, note: 'x' },
      { id: 'b', n: 2 },
    ],
  ],
  [
    { whenMatched: [{ $project: { n: { $add: ['$n', '$$new.n'] } } }], whenNotMatched: 'discard' },
    [{ id: 'a', n: 15 }],
  ],
  [
    {
      let: { twice: { $multiply: ['$n', 2] } },
      whenMatched: [{ $replaceWith: { n: '$$twice' } }],
      whenNotMatched: 'discard',
    },
    [{ id: 'a', n: 10 }],
  ],
])('$merge with %j', (options, expected) => {
  const into = of([{ id: 'a', n: 10, note: 'x' }]);
  of(SALES).aggregate([...TOTALS, { $merge: { into, ...options } }]);
  expect(rows(into)).toEqual(expected);
});

test.each(['$out', '$merge'])('%s warns of a result whose own field has the name of a timestamp', (stage) => {
  const into = of([{ id: 1 }]);
  of(SALES).aggregate([{ $limit: 1 }, { $project: { created: '$shop' } }, { [stage]: into }]);
  expect(warningsOf(into).map(({ message }) => message)).toEqual([expect.stringContaining('"created"')]);
});

test('$merge matches by a unique index, on objects too, and each result sees those before it', () => {
  const into = of([], { indexes: [{ fields: '_id', unique: true }] });
  const whenMatched = [{ $set: { n: { $add: ['$n', '$$new.n'] } } }];
  of(SALES).aggregate([
    { $replaceWith: { _id: { shop: '$shop' }, n: '$n' } },
    { $merge: { into, on: '_id', whenMatched } },
  ]);
  expect(content(into.all())).toEqual([
    { _id: { shop: 'a' }, n: 5 },
    { _id: { shop: 'b' }, n: 2 },
  ]);
});

test.each([
  [(into) => [...TOTALS, { $merge: { into, whenMatched: 'fail' } }], 'DUPLICATE_KEY', 'whenMatched'],
  [(into) => [...TOTALS, { $merge: { into, whenNotMatched: 'fail' } }], 'INVALID_QUERY', 'whenNotMatched'],
  [(into) => [{ $merge: { into, whenMatched: 'update' } }], 'INVALID_QUERY', 'keepExisting'],
  [(into) => [{ $merge: { into, on: 'n' } }], 'INVALID_QUERY', 'unique index'],
  [(into) => [...TOTALS, { $merge: { into, on: 'shop' } }], 'INVALID_QUERY', 'missing'],
  [(into) => [{ $merge: { into, on: 'shop' } }], 'INVALID_DOCUMENT', 'cannot be changed'],
  [(into) => [TOTALS[0], { $merge: into }], 'INVALID_QUERY', "id: '$_id'"],
  [(into) => [{ $set: { id: 'b' } }, { $out: into }], 'DUPLICATE_KEY', '"b"'],
  [(into) => [{ $set: { n: { $divide: [1, { $subtract: ['$n', 4] }] } } }, { $out: into }], 'INVALID_QUERY', 'zero'],
  [(into) => [{ $out: into }, { $limit: 1 }], 'INVALID_QUERY', 'last stage'],
  [(into) => [{ $merge: { into: into.name } }], 'INVALID_QUERY', 'collection itself'],
  [(into) => JSON.parse(JSON.stringify([{ $out: into }])), 'INVALID_QUERY', 'collection itself'],
])('%s is refused, and changes nothing', async (pipeline, code, message) => {
  const into = of([{ id: 'b', shop: 'b' }], { indexes: [{ fields: 'shop', unique: true }] });
  await refuses(() => of(SALES).aggregate(pipeline(into)), code, message);
  expect(rows(into)).toEqual([{ id: 'b', shop: 'b' }]);
});

test.each(['$out', '$merge'])(
  '%s gives a schema its results as input, but never values that are its own',
  async (stage) => {
    const schema = v.looseObject({
      n: v.pipe(
        v.number(),
        v.transform((n) => n * 100),
      ),
    });
    const [sales, cents] = [of(SALES), of([{ id: 1, n: 7 }], { schema })];
    await refuses(() => sales.aggregate([{ $set: { n: '$shop' } }, { [stage]: cents }]), 'INVALID_DOCUMENT');
    sales.aggregate([{ [stage]: cents }]);
    cents.aggregate([{ $set: { seen: true } }, { [stage]: cents }]);
    await refuses(
      () => cents.aggregate([{ $set: { n: { $add: ['$n', 1] } } }, { [stage]: cents }]),
      'INVALID_DOCUMENT',
    );
    await refuses(() => cents.aggregate([{ $unset: 'id' }, { [stage]: cents }]), 'INVALID_DOCUMENT', 'stored value');
    expect(cents.all().map(({ n }) => n)).toEqual([100, 200, 400]);
    sales.aggregate([{ $set: { n: 100 } }, { [stage]: cents }]);
    expect(cents.distinct('n')).toEqual([10_000]);
  },
);

test('they join a transaction, and stay pending without autoWrite', async () => {
  const dir = tempDir();
  const [sales, copy] = [openSync('sales', { dir }), openSync('copy', { dir })];
  const undone = await failure(() =>
    stowdb.transaction([sales, copy], (s, c) => {
      s.insertMany(SALES);
      s.aggregate([{ $out: c }]);
      throw new Error(`${c.size} copied`);
    }),
  );
  expect([undone.message, copy.size]).toEqual(['3 copied', 0]);
  of(SALES).aggregate([{ $merge: openSync('copy', { dir, autoWrite: false }) }]);
  expect(copy.size).toBe(3);
  copy.reload();
  expect(copy.size).toBe(0);
});

test('an async target takes the pipeline as it was at the call, and explain writes nothing', async () => {
  const into = await openAsync(uniqueName(), { dir: ':memory:' });
  await into.insertMany(SALES);
  const $match = { id: 2 };
  expect(into.explain([{ $match }, { $out: into }]).returned).toBe(1);
  expect(into.size).toBe(3);
  const done = [into.insertOne({ id: 4 }), into.aggregate([{ $match }, { $out: into }])];
  $match.id = 3;
  await Promise.all(done);
  expect(ids(into.all())).toEqual([2]);
});
