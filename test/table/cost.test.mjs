import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { compileQuery } from '../../src/query/match';
import { Draft } from '../../src/table/draft';
import { parseIndex } from '../../src/table/index-spec';
import { tableOf } from '../support/arbitraries.mjs';
import { ids, openAsync, openSync, refuses, tempDir } from '../support/index.mjs';

const SIZE = 6000;
const person = (n) => ({ id: (n * 7919) % SIZE, n, email: `u${n}@x`, city: n % 100, active: n % 3 === 0 });
const indexes = ['city', 'active', { fields: 'email', unique: true }, { fields: ['city', 'n'] }];
const everyone = (size = SIZE) => Array.from({ length: size }, (_, n) => person(n));

/** The query, its options, how it should be served, and the most documents that it may look at. */
const READS = [
  [{ id: { $gt: 3000 } }, { sort: { id: 1 }, limit: 20 }, 'key', 20],
  [{}, { sort: { id: -1 }, skip: 5000, limit: 20 }, 'key', 20],
  [{}, { skip: 5000, limit: 20 }, 'scan', 20],
  [{}, { sort: { $natural: -1 }, limit: 5 }, 'scan', 5],
  [{ active: true }, { limit: 1 }, 'index', 1],
  [{ active: true }, { skip: 1500, limit: 20 }, 'index', 20],
  [{}, { sort: { active: -1 }, skip: 2500, limit: 20 }, 'index', 20],
  [{ email: { $gte: 'u2' } }, { limit: 20 }, 'scan', 60],
  [{ email: /^u777/ }, {}, 'index', 1],
  [{ $or: [{ city: 1 }, { email: 'u2@x' }] }, {}, 'index', 61],
  [{ $or: [{ active: true }, { city: 1 }] }, { limit: 5 }, undefined, 15],
  [{ active: true, city: 3 }, {}, 'index', 60],
  [{ city: 3 }, { sort: { n: -1 }, limit: 2 }, 'index', 2],
  [{ city: { $in: [3, 4] } }, { sort: { n: -1 }, limit: 2 }, 'index', 4],
  // The matches are all at the end, so the scan that looked cheap is given up.
  [{ email: { $gte: 'u5500', $lt: 'u5999' }, n: { $gte: 5500 } }, { limit: 5 }, 'index', 1700],
];

describe('a read costs what it returns', () => {
  const filled = (options) => {
    const people = openSync('people', { dir: tempDir(), indexes, durability: 'process', ...options });
    people.insertMany(everyone());
    return people;
  };

  test('in a collection', () => {
    const people = filled();
    for (const [query, options, strategy, most] of READS) {
      const plan = people.explain(query, options);
      expect([plan.strategy, plan.examined <= most, plan.returned > 0], JSON.stringify([query, options, plan])).toEqual(
        [strategy ?? plan.strategy, true, true],
      );
    }
    const pipeline = [{ $match: { city: 3 } }, { $sort: { n: -1 } }, { $limit: 2 }, { $project: { n: 1 } }];
    expect(people.explain(pipeline)).toEqual({ strategy: 'index', index: ['city', 'n'], examined: 2, returned: 2 });
  });

  test('among pending changes, and in a transaction on top of them', () => {
    const people = filled({ autoWrite: false });
    people.transaction((tx) => {
      tx.updateMany({ city: { $lt: 50 } }, { $set: { seen: true } });
      for (const [query, options, , most] of READS.filter(([, { skip }]) => !skip)) {
        expect(tx.explain(query, options).examined, JSON.stringify(query)).toBeLessThanOrEqual(3 * most);
      }
    });
  });

  test.each([[{}], [{ active: true }], [{}, { sort: { email: -1 } }]])(
    'in a queue that is emptied from the front: %j %j',
    (query, options) => {
      const people = filled();
      const drain = (target) => {
        for (let i = 0; i < 500; i++) target.findOneAndDelete(query, options);
        expect(target.explain(query, { ...options, limit: 1 })).toMatchObject({ examined: 1, returned: 1 });
      };
      drain(people);
      people.transaction(drain);
    },
  );
});

test('neither a count from an index, nor the front of a draft, reads the documents before it again', () => {
  let reads = 0;
  const watched = everyone().map((doc) => new Proxy(doc, { get: (target, field) => ++reads && target[field] }));
  const table = tableOf(watched, [parseIndex('active')]);
  const draft = new Draft(() => table);
  const active = compileQuery({ active: true });
  table.count(active);
  reads = 0;
  expect([table.count(active), reads]).toEqual([2000, 0]);
  for (let i = 1; i <= 1000; i++) {
    draft.apply({ del: ids(draft.select(active, 1)) });
    expect([draft.count(active), draft.size]).toEqual([2000 - i, SIZE - i]);
  }
  expect(reads).toBeLessThan(15 * 1000);
});

test('compaction keeps the indexes that were built', () => {
  const table = tableOf(everyone(), [parseIndex('city')]);
  const index = table.index(table.indexes[0], true);
  table.apply({ del: ids(table.all().slice(0, -200)) });
  expect([table.end, table.index(table.indexes[0], false) === index]).toEqual([200, true]);
  expect(table.select(compileQuery({ city: 7 })).map(({ n }) => n)).toEqual([5807, 5907]);
});

test('a table that must not stall builds an index in slices, through changes and a compaction', async () => {
  const docs = Array.from({ length: 150_000 }, (_, id) => ({ id, k: `${(id * 7919) % 1000}` }));
  const table = Object.assign(tableOf(docs, [parseIndex('k')]), { gradual: true });
  const query = compileQuery({ k: '7' });
  const check = () => expect(ids(table.select(query))).toEqual(ids(table.all().filter(query.test)));
  let turns = 0;
  for (; !table.index(table.indexes[0], false); turns++) {
    const del = turns === 0 ? ids(docs.filter(({ id }) => id % 3 > 0)) : [turns * 3];
    table.apply({
      del,
      put: [
        { id: 3000 + turns * 3, k: '7' },
        { id: 149_000 - turns * 3, k: '7' },
      ],
    });
    check();
    await turn();
  }
  check();
  expect(turns).toBeGreaterThan(0);
});

test('an async write waits for a unique index that is still being built', async () => {
  const dir = tempDir();
  const people = openSync('people', { dir, indexes: [{ fields: 'email', unique: true }] });
  people.insertMany(Array.from({ length: 30_000 }, (_, n) => ({ email: `u${n}` })));
  const other = await openAsync('people', { dir });
  await refuses(() => other.insertOne({ email: 'u29999' }), 'DUPLICATE_KEY');
});
