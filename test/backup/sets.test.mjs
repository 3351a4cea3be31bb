import fs from 'node:fs';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { child, openAsync, openSync, refuses, tools } from '../support/index.mjs';
import { emptySchema } from '../support/schema.mjs';

async function transfers({ stowdb, say, place }) {
  const both = await Promise.all(['left', 'right'].map((name) => stowdb.open(name, place)));
  for (;;) {
    await stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({})));
    say('moved');
  }
}

test.each([
  ['a folder', async ({ dir }) => ({ dir })],
  ['a database', async () => ({ url: await emptySchema() })],
])('all of %s is taken at one instant, and comes back without its names', async (_, placeOf) => {
  const { options, remote } = await bucket();
  const place = await placeOf(options());
  await (await openAsync('settings', { ...place, pk: 'key', indexes: ['n'] })).add({ key: 'a', n: 1 });
  const writer = child(transfers, { place });
  await writer.until('moved');
  const sets = [];
  for (let i = 0; i < 3; i++) sets.push(await tools.backupAll({ ...remote, ...place }));
  writer.kill('SIGKILL');
  const sizes = new Set();
  for (const { time, key } of sets) {
    const empty = await placeOf(options());
    expect((await tools.restoreAll({ ...remote, ...empty, at: time })).key).toBe(key);
    const [left, right, settings] = await Promise.all(
      ['left', 'right', 'settings'].map((name) => openAsync(name, empty)),
    );
    expect([left.size, settings.get('a').n, settings.explain({ n: 1 }).index]).toEqual([right.size, 1, ['n']]);
    sizes.add(left.size);
  }
  expect(sizes.size).toBe(3);
});

async function twoCollections(more) {
  const set = await bucket(more);
  const given = set.options();
  const both = ['a', 'b'].map((name) => openSync(name, given));
  for (const each of both) each.add({});
  return { ...set, given, both };
}

test('a set with one damaged backup changes no collection, and a dry run never does', async () => {
  const { given, options, put, get, prefix } = await twoCollections();
  const { key } = (await tools.backupAll(given)).collections[1];
  const empty = options();
  expect((await tools.restoreAll({ ...empty, dryRun: true })).collections).toMatchObject([{ count: 1 }, { count: 1 }]);
  await put(key.slice(prefix.length), '[]', (await get(key)).metadata);
  await refuses(() => tools.restoreAll(empty), 'BACKUP', key);
  expect(fs.readdirSync(empty.dir)).toEqual([]);
});

test('pruning spares the backups of a set that is kept, and deletes them with it', async () => {
  const { given, options, both } = await twoCollections({ backupKeep: 1 });
  const first = await tools.backupAll(given);
  for (let i = 0; i < 2; i++) await both[0].s3(both[0].add({}));
  expect((await tools.restoreAll(options())).collections).toMatchObject([{ count: 1 }, { count: 1 }]);
  await tools.backupAll(given);
  await refuses(() => tools.restoreAll({ ...options(), at: first.time }), 'BACKUP', 'no such set');
  expect((await tools.restoreAll(options())).collections).toMatchObject([{ count: 3 }, { count: 1 }]);
  expect((await both[0].backups()).length).toBe(1);
  expect([(await both[0].restore()).count, (await both[0].s3()).skipped]).toEqual([3, false]);
});

test("a set's rule counts an unchanged collection once, and spares a backup that increments may follow", async () => {
  const { given, both } = await twoCollections();
  const own = [await both[0].s3(), await openSync('b', { ...given, backupEvery: 3_600_000 }).s3()];
  const left = async () => (await Promise.all(both.map((each) => each.backups()))).map((all) => all.at(-1).key);
  for (let i = 0; i < 3; i++) await tools.backupAll({ ...given, backupKeep: 2 }, both[1].add({}));
  expect(await left()).toEqual(own.map(({ key }) => key));
});

test('pruning leaves the sets under another prefix alone', async () => {
  const { given, options, prefix } = await twoCollections();
  await tools.backupAll(given);
  await tools.backupAll({ ...given, s3BucketPath: `daily-${prefix}`, backupKeep: 1 });
  expect((await tools.restoreAll(options())).collections.length).toBe(2);
});

test("a set does not rely on another folder's backup", async () => {
  const { given, options } = await twoCollections();
  const first = await tools.backupAll(given);
  const heir = options();
  await tools.restoreAll(heir);
  expect((await tools.backupAll(heir)).collections[0].key).not.toBe(first.collections[0].key);
});

test('many collections share one listing', async () => {
  const { options, proxy } = await bucket({ backupKeep: 1 });
  const given = options();
  const all = Array.from({ length: 12 }, (_, i) => openSync(`c${i}`, given));
  for (let night = 0; night < 2; night++) {
    proxy.requests.length = 0;
    await Promise.all(all.map((each) => each.s3(each.add({}))));
  }
  const count = (wanted) => proxy.requests.filter(wanted).length;
  expect(count(({ url }) => url.includes('list-type'))).toBe(1);
  expect(count(({ method }) => method === 'HEAD')).toBeLessThanOrEqual(all.length);
  expect(count(({ method }) => method === 'DELETE')).toBe(all.length);
});
