import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { content, eventually, ids, openAsync, openSync, ROOT, run, tempDir, tools } from '../support/index.mjs';
import { emptySchema } from '../support/schema.mjs';
import { flagsOf, startUi } from '../support/ui.mjs';

const collection = 'users';
const PLACES = { files: () => ({ dir: tempDir() }), postgres: async () => ({ url: await emptySchema() }) };

async function served(docs, options = {}, kind = 'files') {
  const place = await PLACES[kind]();
  const users = await openAsync(collection, { ...place, ...options });
  await users.insertMany(docs);
  const ui = await startUi(flagsOf(place));
  const call = (name, input) => ui.call(name, { collection, ...input });
  const refusal = async (name, input) => (await ui.ask(name, { collection, ...input })).json;
  const page = (search = {}, skip = 0) => call('page', { search, skip });
  return { place, users, ui, call, refusal, page };
}

describe.each(Object.keys(PLACES))('on %s', (kind) => {
  test('the catalog follows documents, sizes, indexes and collections', async () => {
    const { place, users, ui } = await served([{ name: 'Ada' }, { name: 'Zoë' }], {}, kind);
    const live = await ui.live();
    const size = () => users.all().reduce((sum, doc) => sum + Buffer.byteLength(JSON.stringify(doc)), 0);
    await eventually(() => live().collections).toMatchObject([{ name: collection, count: 2, bytes: size() }]);
    await users.updateOne({ name: 'Ada' }, { $set: { note: 'longer than before' } });
    await users.deleteOne({ name: 'Zoë' });
    await eventually(() => live().collections).toMatchObject([{ count: 1, bytes: size() }]);
    await users.createIndex('name');
    await eventually(() => live().collections[0].indexes.map(({ name }) => name)).toEqual(['id_', 'name_1']);
    await (await openAsync('orders', place)).add({});
    await users.drop();
    await eventually(() => live().collections).toMatchObject([{ name: 'orders', count: 1 }]);
  });

  test('of many saves of one version exactly one is made, and none after another writer', async () => {
    const { users, ui, call, refusal } = await served([{ id: 1, z: 0, a: { y: 1, b: 2 } }], { hk: '' }, kind);
    const { key, version } = await call('document', { key: 1 });
    const saves = [1, 2, 3, 4].map((n) => ui.ask('replace', { collection, key, version, doc: { n } }));
    const statuses = (await Promise.all(saves)).map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, 409, 409, 409]);
    await users.refresh();
    expect(users.get(1).n).toBe(statuses.indexOf(200) + 1);

    const seen = { key, version: (await call('document', { key })).version };
    await users.updateOne({ id: 1 }, { $set: { n: 'theirs' } });
    expect((await refusal('replace', { ...seen, doc: {} })).code).toBe('CHANGED');
    expect((await refusal('remove', seen)).code).toBe('CHANGED');
    await users.refresh();
    expect(users.get(1).n).toBe('theirs');
  });

  test('it follows a migration and a restore, and saves nothing that was opened before either', async () => {
    const { remote } = await bucket();
    const { place, users, call, refusal } = await served([{ id: 1, n: 1 }], remote, kind);
    await users.s3();
    const opened = () => call('document', { key: 1 });
    const isRefused = async ({ key, version }) =>
      expect((await refusal('replace', { key, version, doc: { n: 'stale' } })).code).toBe('CHANGED');
    const first = await opened();
    await call('insert', { doc: { id: 2, n: 2 } });

    await openAsync(collection, { ...place, migrations: [(tx) => tx.updateMany({}, { $rename: { n: 'm' } })] });
    await isRefused(first);
    await eventually(async () => (await opened()).doc.m).toBe(1);
    const { key, version } = await opened();
    const edited = await call('replace', { key, version, doc: { m: 'edited' } });

    await users.restore();
    await isRefused(edited);
    await eventually(async () => (await opened()).doc.m).toBe(1);
    await users.refresh();
    expect([ids(users.all()), users.get(1).m]).toEqual([[1], 1]);
  });

  test('a document that has expired already is not said to be added', async () => {
    const { users, call, refusal } = await served([], { indexes: [{ fields: 'until', expireAfterSeconds: 0 }] }, kind);
    expect((await refusal('insert', { doc: { id: 1, until: new Date(0) } })).message).toMatch('expired');
    await call('insert', { doc: { id: 2, until: new Date(Date.now() + 3_600_000) } });
    await users.refresh();
    expect(ids(users.all())).toEqual([2]);
  });

  test('deleting many takes only what was counted, and has not changed since', async () => {
    const docs = [1, 2, 3, '3'].map((id) => ({ id, old: id !== '3' }));
    const { users, call, refusal } = await served(docs, {}, kind);
    const { count, ticket } = await call('count', { search: { filter: { old: true } } });
    expect(count).toBe(3);
    await users.add({ id: 4, old: true });
    await users.updateOne({ id: 2 }, { $set: { note: 'wanted after all' } });
    expect((await refusal('removeCounted', { ticket, collection: 'orders' })).code).toBe('CHANGED');
    expect(await call('removeCounted', { ticket })).toEqual({ removed: 2 });
    expect((await refusal('removeCounted', { ticket })).code).toBe('CHANGED');
    await users.refresh();
    expect(ids(users.all())).toEqual([2, '3', 4]);
  });
});

test('edits and another process that increments lose nothing of each other', async () => {
  const { place, users, ui, call } = await served([{ id: 1, theirs: 0, mine: 0 }]);
  await call('insert', { doc: {} });
  let done = false;
  const other = run(({ stowdb, block, dir }) => {
    for (let i = 0; i < 150; i++, block(i % 8)) stowdb('users', { dir }).updateOne({ id: 1 }, { $inc: { theirs: 1 } });
  }, place).finally(() => {
    done = true;
  });
  let saved = 0;
  while (!done || saved === 0) {
    const { doc, ...seen } = await call('document', { key: 1 });
    const edited = { theirs: doc.theirs, mine: doc.mine + 1 };
    if ((await ui.ask('replace', { collection, ...seen, doc: edited })).status === 200) saved++;
  }
  await other;
  expect(content([users.get(1)])).toEqual([{ theirs: 150, mine: saved }]);
});

test.each([{ pk: '_id', hk: '_hash' }, { pk: 'a.b', ck: '', mk: '' }, { pk: '' }, { pk: '', hk: '', ck: '', mk: '' }])(
  'the right document is changed and deleted with the fields %j',
  async (fields) => {
    const { users, call, page } = await served([{ n: 1 }, { n: 2, $ref: '$n' }, { n: 3 }], fields);
    const opened = async (at) => {
      const { key, version } = await call('document', { key: (await page()).rows[at].key });
      return { key, version };
    };
    await call('replace', { ...(await opened(1)), doc: { n: 20 } });
    await call('remove', await opened(2));
    expect(users.distinct('n')).toEqual([1, 20]);
  },
);

test('without ids, a twin that comes after the count stops the deletion', async () => {
  const { users, call, refusal } = await served([{ n: 1 }], { pk: '', ck: '', mk: '' });
  const { ticket } = await call('count', { search: {} });
  await users.add({ n: 1 });
  expect((await refusal('removeCounted', { ticket })).code).toBe('CHANGED');
  expect(users.size).toBe(2);
});

test('a write that would lose a value, change an id or break an index is refused', async () => {
  const indexes = [{ fields: 'email', unique: true }];
  const { users, call, refusal } = await served(
    [
      { id: 1, email: 'a' },
      { id: 2, email: 'b' },
    ],
    { indexes },
  );
  const [before, { key, version }] = [users.all(), await call('document', { key: 1 })];
  expect((await refusal('insert', { doc: { created: 'last week' } })).message).toMatch('"created" itself');
  expect((await refusal('replace', { key, version, doc: { hash: '$2b$' } })).message).toMatch('"hash" itself');
  expect((await refusal('replace', { key, version, doc: { id: 3 } })).message).toMatch('cannot be changed');
  expect((await refusal('replace', { key, version, doc: { email: 'b' } })).code).toBe('DUPLICATE_KEY');
  expect(users.all()).toEqual(before);
});

test('a page stays small, however large or wide its documents are, and takes any name for a field', async () => {
  const wide = Object.fromEntries(Array.from({ length: 5000 }, (_, i) => [`f${i}`, i]));
  const odd = JSON.parse('{"__proto__": 1, "constructor": 2, "": 3}');
  const { page } = await served([odd, { text: 'x'.repeat(1e6), list: Array(1e5).fill({ a: [1] }), wide }, wide]);
  const found = await page();
  expect(JSON.stringify(found).length).toBeLessThan(10_000);
  expect(found.columns.slice(0, 5)).toEqual(['id', '__proto__', 'constructor', '', 'text']);
  expect(found.columns.length + found.moreColumns).toBe(5009);
  expect(found.rows.map(({ cells }) => cells[2]?.text)).toEqual(['2', undefined, undefined]);
});

test('a pipeline joins collections by name, follows both, and gives one set of results until it is run again', async () => {
  const { place, call, page } = await served(Array.from({ length: 100 }, (_, id) => ({ id })));
  const orders = await openAsync('orders', place);
  await orders.add({ user: 0 });
  const lookup = { $lookup: { from: 'orders', localField: 'id', foreignField: 'user', as: 'orders' } };
  const joined = { pipeline: [{ $match: { id: 0 } }, lookup], run: '1' };
  expect((await page(joined)).plan.strategy).toBe('key');
  await orders.add({ user: 0 });
  expect((await call('result', { search: joined, at: 0 })).orders).toHaveLength(2);

  const sample = async (run) =>
    ids(JSON.parse(await call('export', { search: { pipeline: [{ $sample: { size: 50 } }], run }, to: 'json' })));
  const first = await sample('1');
  expect(await sample('1')).toEqual(first);
  expect(await sample('2')).not.toEqual(first);
});

test('a damaged collection says why beside the others, and is back once it has been repaired', async () => {
  const dir = tempDir();
  openSync('orders', { dir }).add({});
  fs.writeFileSync(path.join(dir, 'users.json'), '[{"id": 1},\n{"id": ');
  const ui = await startUi(['--dir', dir]);
  const live = await ui.live();
  await eventually(() => live().collections).toMatchObject([{ count: 1 }, { problem: { code: 'CORRUPT' } }]);
  expect(await ui.call('check', { collection })).toMatchObject({
    ok: false,
    problems: [expect.stringMatching('line 2')],
  });
  await tools.repair(collection, { dir });
  await eventually(() => live().collections).toMatchObject([{ count: 1 }, { count: 1 }]);
});

test('a profile counts types, missing fields and the items of arrays', async () => {
  const docs = [{ a: { b: 1 } }, { a: [{ b: '1' }, { b: [1, 2] }] }, { a: { b: null } }, { a: 5 }, { 'a.b': 1 }];
  const profile = await (await served(docs)).call('profile', { search: {}, field: 'a.b' });
  expect(profile).toMatchObject({ documents: 5, missing: 1, distinct: 4 });
  expect(Object.fromEntries(profile.kinds)).toEqual({ number: 2, text: 1, array: 1, null: 1 });
  expect(profile.commonest[0]).toEqual([{ kind: 'number', text: '1' }, 3]);
});

test('the bins of any numbers or times are few, ascend, and each hold what is between their edges', async () => {
  const [min, max] = [new Date('0000-01-01'), new Date('9999-12-31')];
  const near = fc.tuple(fc.integer({ min: 0, max: 12 }), fc.array(fc.nat(99), { minLength: 1 }));
  const lists = fc.sample(
    fc.oneof(
      fc.array(fc.double({ noNaN: true, min: -1e308, max: 1e308 }), { minLength: 1 }),
      near.map(([power, list]) => list.map((n) => (n - 30) / 10 ** power)),
      fc.array(fc.date({ min, max, noInvalidDate: true }), { minLength: 1 }),
      near.map(([power, list]) => list.map((n) => new Date(1.7e12 + n * 10 ** power))),
    ),
    { seed: 1, numRuns: 200 },
  );
  const { call } = await served(lists.map((values, id) => ({ id, values })));
  for (const [id, list] of lists.entries()) {
    const { histogram, timeline } = await call('profile', { search: { filter: { id } }, field: 'values' });
    const { edges, counts } = histogram ?? timeline;
    const between = counts.map((_, i) => list.filter((value) => value >= edges[i] && value < edges[i + 1]).length);
    expect(counts, `${list}`).toEqual(between);
    expect(counts.reduce((a, b) => a + b)).toBe(list.length);
    expect(counts.length).toBeLessThanOrEqual(52);
    expect(new Set(edges).size).toBe(edges.length);
  }
});

test('the editor offers each operator that the docs list', () => {
  const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
  const part = (text, from, to) => text.slice(text.indexOf(from), text.indexOf(to));
  const tables = [
    part(read('docs/aggregation.md'), '## Stages', '### At the edges'),
    part(read('docs/queries.md'), '## Reading', '## Writing'),
  ];
  const listed = tables
    .join('')
    .match(/^\|.*/gm)
    .join('')
    .match(/(?<=`)\$\w+(?=`)/g);
  const offered = new Set(read('src/ui/page/editor/operators.ts').match(/\$\w+/g));
  expect([...new Set(listed)].filter((name) => !offered.has(name))).toEqual(['$out', '$merge']);
});
