import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import {
  BACK_ENDS,
  cli,
  failure,
  ids,
  later,
  openSync,
  refuses,
  run,
  stowdb,
  tempDir,
  tools,
} from '../support/index.mjs';

const next = async (handle) => (await handle.insertOne({})).id;

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('every way to insert counts on, past the ids that are given', async () => {
    const items = await place().open({ ids: 'count', migrations: [(tx) => tx.insertOne({})] });
    await items.insertMany([{}, { id: 10 }, {}, { id: 'text' }, {}, { id: 12 }]);
    await items.updateOne({ n: 1 }, { $set: { m: 1 } }, { upsert: true });
    await items.bulkWrite([{ insertOne: { document: {} } }, { insertOne: { document: {} } }]);
    await Promise.all([items.add({}), items.transaction((tx) => tx.insertMany([{}, {}]))]);
    expect(ids(items.all())).toEqual([1, 2, 10, 11, 'text', 13, 12, 14, 15, 16, 17, 18, 19]);
  });

  test('a number that was saved is not used again, and other handles follow', async () => {
    const where = place();
    let items = await where.open({ ids: 'count' });
    const other = await where.other();
    expect(await next(other)).toBe(1);
    await items.transaction((tx) => tx.delete({ id: tx.insertOne({}).id }));
    await Promise.all([items.insertOne({}), items.deleteMany({})]);
    await other.commit();
    items = await where.reopen(items);
    expect(await next(items)).toBe(4);
  });

  test('a transaction that is undone leaves no gap', async () => {
    const items = await place().open({ ids: 'count' });
    const undone = (tx) => tx.insertOne({}).missing();
    await failure(() => items.transaction(undone));
    await items.transaction((tx) => {
      expect(() => tx.transaction(undone)).toThrow();
      tx.insertOne({});
    });
    expect(ids(items.all())).toEqual([1]);
  });

  test.each(['count', 'time'])('pending %s ids are saved only if nobody has gone on meanwhile', async (kind) => {
    const where = place();
    const [items, other] = [await where.open({ ids: kind, autoWrite: false }), await where.other()];
    const first = await next(items);
    await items.commit();
    await next(items);
    await other.deleteOne({ id: await next(other) });
    await refuses(() => items.commit(), 'CONFLICT', 'next ids', 'reload()');
    await items.reload();
    expect(ids(items.all())).toEqual([first]);
  });

  test('time ids ascend while the clock goes back', async () => {
    const where = place();
    const [items, other] = [await where.open({ ids: 'time' }), await where.other()];
    const made = ids(await items.insertMany([{}, {}, {}]));
    await items.deleteMany({});
    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 3_600_000);
    later(() => now.mockRestore());
    made.push(await next(other), await next(items));
    expect(made.toSorted()).toEqual(made);
    expect(made[4]).toMatch(/^\d{16}-[0-9a-z]{15}$/);
  });

  test('a restore does not take the count back, and a new place gets it with the backup', async () => {
    const { remote } = await bucket();
    const where = place(remote);
    const items = await where.open({ ids: 'count' });
    await items.insertMany([{}, {}]);
    await items.deleteOne({ id: 2 });
    await items.s3();
    await next(await where.other());
    await items.restore();
    expect(await next(items)).toBe(4);
    const elsewhere = openSync(where.name, { dir: tempDir(), ...remote });
    await elsewhere.restore();
    expect(await next(elsewhere)).toBe(3);
  });

  test('the choice cannot be changed, and needs a key', async () => {
    const where = place();
    const items = await where.open({ ids: 'count' });
    await refuses(() => where.open({ ids: 'time' }), 'INVALID_OPTION', 'cannot become');
    await refuses(() => where.other({ ids: 'time' }), 'INVALID_OPTION', 'cannot become');
    await refuses(() => place().open({ ids: 'time', pk: '' }), 'INVALID_OPTION', 'key field');
    expect(await next(items)).toBe(1);
  });
});

describe.each(BACK_ENDS.filter(({ kind }) => kind === 'async' || kind === 'postgres'))('$kind', ({ place }) => {
  test.each(['count', 'time'])('%s ids are in the order of commits among processes', async (kind) => {
    const where = place();
    const items = await where.open({ ids: kind });
    const writer = async ({ stowdb, name, options, behind }) => {
      const { now } = Date;
      Date.now = () => now() - behind;
      const handle = await stowdb.open(name, options);
      for (let i = 0; i < 20; i++) await Promise.all([handle.insertOne({}), handle.insertOne({})]);
      await handle.close();
    };
    await Promise.all([0, 1000, 60_000].map((behind) => run(writer, { ...where, behind })));
    await items.refresh();
    const made = ids(items.all());
    expect(made).toEqual(kind === 'count' ? Array.from({ length: 120 }, (_, i) => i + 1) : made.toSorted());
    expect(made).toHaveLength(120);
  });
});

test('the command line, an import, a copy and an edit by hand all go on counting', async () => {
  const [dir, copy] = [tempDir(), tempDir()];
  const file = path.join(dir, 'items.json');
  fs.writeFileSync(file, '[{"n":1},{"id":5},{"n":2}]');
  const items = openSync('items', { dir, ids: 'count' });
  expect(ids(items.all())).toEqual([6, 5, 7]);
  await cli(['add', 'items', '{}', '--dir', dir]);
  fs.writeFileSync(path.join(copy, 'in.csv'), 'n\n1\n2\n');
  await tools.importFile('items', path.join(copy, 'in.csv'), { dir });
  items.insertOne({});
  fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace('[', '[{"byHand":true},'));
  items.refresh();
  expect(ids(items.all())).toEqual([12, 6, 5, 7, 8, 9, 10, 11]);
  items.deleteMany({});
  await cli(['copy', 'items', '--dir', dir, '--to', copy]);
  expect(await next(openSync('items', { dir: copy }))).toBe(13);
});

test.each(['repair', 'restore'])('a %s over a damaged file keeps the count', async (how) => {
  const options = (await bucket()).options();
  const items = openSync('items', { ...options, ids: 'count' });
  items.insertOne({});
  await items.s3();
  items.delete({ id: await next(items) });
  items.close();
  fs.writeFileSync(items.filepath, '[{');
  if (how === 'repair') await tools.repair('items', options);
  const again = openSync('items', options);
  if (how === 'restore') await again.restore();
  expect(await next(again)).toBe(3);
});

test('the highest id is a limit', async () => {
  const items = openSync('items', { dir: tempDir(), ids: 'count' });
  items.insertOne({ id: Number.MAX_SAFE_INTEGER });
  await refuses(() => items.insertOne({}), 'LIMIT');
});

test("a database's increments carry the count, and its option reaches only the collections that it opens", async () => {
  const { options, remote } = await bucket();
  const where = options();
  openSync('other', where).insertOne({});
  const db = await stowdb.database({ ...where, ids: 'count', backupEvery: 60_000 });
  const items = await db.open('items');
  await items.insertOne({});
  await db.s3();
  db.scheduleS3();
  await items.deleteOne({ id: await next(items) });
  await db.close();
  expect(await next(openSync('other', where))).toEqual(expect.any(String));
  const dir = tempDir();
  await (await stowdb.database({ dir, ...remote, restoreIfEmpty: true })).close();
  expect(await next(openSync('items', { dir }))).toBe(3);
});
