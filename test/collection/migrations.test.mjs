import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, inject, test, vi } from 'vitest';
import { z } from 'zod';
import { bucket } from '../support/bucket.mjs';
import {
  BACK_ENDS,
  cli,
  content,
  eventually,
  failure,
  later,
  openAsync,
  openSync,
  ROOT,
  refuses,
  run,
  tempDir,
  tools,
  uniqueName,
} from '../support/index.mjs';

/** Neither can run twice unnoticed. */
const cents = (tx) => tx.updateMany({}, { $mul: { price: 100 } });
const rename = (tx) => tx.updateMany({}, [{ $set: { cost: { $add: ['$price', 1] } } }, { $unset: 'price' }]);
const both = [cents, rename];

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('those not yet applied run in order, before the schema and the indexes apply', async () => {
    const where = place();
    const old = await where.open();
    await old.insertOne({ price: 2 });
    const first = await where.reopen(old, { migrations: [cents] });
    const options = {
      migrations: both,
      schema: z.object({ cost: z.number() }),
      indexes: [{ fields: 'cost', unique: true }],
    };
    const second = await where.reopen(first, options);
    const again = await where.reopen(second, options);
    expect(content(again.all())).toEqual([{ cost: 201 }]);
    await refuses(() => again.insertOne({ price: 1 }), 'INVALID_DOCUMENT');
    await refuses(() => where.reopen(again, { migrations: [cents] }), 'NEWER_FORMAT', '2 migrations', 'has 1');
    expect((await where.open()).size).toBe(1);
  });

  test('one that throws is undone, and the next open goes on from there', async () => {
    const where = place();
    const items = await where.open();
    await items.insertOne({ price: 2 });
    const broken = (tx) => rename(tx) && tx.nothing();
    expect(await failure(() => where.reopen(items, { migrations: [cents, broken] }))).toBeInstanceOf(TypeError);
    await refuses(() => where.open({ migrations: both, readOnly: true }), 'READ_ONLY', 'migrations');
    expect(content((await where.open()).all())).toEqual([{ price: 200 }]);
    expect(content((await where.open({ migrations: both })).all())).toEqual([{ cost: 201 }]);
  });

  test('a program that has been overtaken can no longer write', async () => {
    const where = place();
    const old = await where.open({ migrations: [cents] });
    await where.other({ migrations: both });
    await refuses(() => old.insertOne({ price: 1 }), 'NEWER_FORMAT');
    await refuses(() => old.transaction((tx) => tx.insertOne({ price: 1 })), 'NEWER_FORMAT');
  });

  test('pending changes are neither saved in an old shape nor migrated twice', async () => {
    const where = place((await bucket()).remote);
    const plain = await where.other();
    await plain.insertOne({ price: 5 });
    await plain.s3();
    const items = await where.open({ migrations: [cents], autoWrite: false });
    await items.insertOne({ price: 700 });
    await plain.restore();
    await items.commit();
    expect(items.distinct('price')).toEqual([500, 700]);

    await items.insertOne({ price: 900 });
    await where.other({ migrations: both });
    await refuses(() => items.commit(), 'NEWER_FORMAT');
    await plain.refresh();
    expect(content(plain.all())).toEqual([{ cost: 501 }, { cost: 701 }]);
  });

  test("an older backup brings no old rule of expiry, and ends with today's indexes or a warning", async () => {
    const where = place((await bucket()).remote);
    const items = await where.open({ migrations: [] });
    await items.createIndex('until', { expireAfterSeconds: 0 });
    await items.insertOne({ price: 2, until: new Date(Date.now() + 60_000) });
    await items.s3();
    await where.open({ migrations: [cents] });
    await items.dropIndex('until');
    await items.createIndex('until', { expireAfterSeconds: 86_400 });
    await items.createIndex('price', { unique: true });
    const today = items.listIndexes();
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 120_000);
    later(() => vi.restoreAllMocks());
    await items.restore();
    expect([items.distinct('price'), items.listIndexes()]).toEqual([[200], today]);

    const [plain, warnings] = [await where.other(), []];
    await plain.on('warning', ({ message }) => warnings.push(message)).restore();
    expect(warnings).toEqual([expect.stringContaining('"until_1", "price_1"')]);
    await eventually(() => items.distinct('price')).toEqual([200]);
  });

  test('an older backup is migrated, whoever restores it, and a newer one is refused', async () => {
    const where = place((await bucket()).remote);
    const items = await where.open({ migrations: [cents] });
    await items.insertOne({ price: 200 });
    const older = await items.s3();
    await where.open({ migrations: both });
    const newer = await items.s3();
    const plain = await where.other();
    for (const [by, key] of [
      [items, older.key],
      [plain, older.key],
      [plain, newer.key],
    ]) {
      await items.deleteMany({});
      await by.restore({ key });
      await eventually(() => content(items.all())).toEqual([{ cost: 201 }]);
    }
    await plain.restore({ key: older.key });
    await items.insertOne({ cost: 5 });
    expect(content(items.all())).toEqual([{ cost: 201 }, { cost: 5 }]);

    const elsewhere = await openAsync(where.name, {
      ...where.options,
      url: undefined,
      dir: tempDir(),
      migrations: [cents],
    });
    await refuses(() => elsewhere.restore({ key: newer.key }), 'NEWER_FORMAT');
  });
});

test.each(['files', 'PostgreSQL'])('each runs once among processes that start together, on %s', async (kind) => {
  const [name, place] = [uniqueName(), kind === 'files' ? { dir: tempDir() } : { url: inject('postgres') }];
  const main = async ({ stowdb, say, name, place }) => {
    const migrations = [0, 1, 2].map((n) => async (tx) => {
      await new Promise((resolve) => setTimeout(resolve, 30));
      tx.insertOne({ n });
      say(n);
    });
    await stowdb.open(name, { ...place, migrations });
  };
  const said = (await Promise.all([1, 2, 3].map(() => run(main, { name, place })))).flatMap(({ lines }) => lines);
  expect([said.sort(), (await openAsync(name, place)).distinct('n')]).toEqual([
    ['0', '1', '2'],
    [0, 1, 2],
  ]);
});

test.each([
  ['commit()', (items) => items.commit()],
  ['a transaction', (items) => items.transaction((tx) => tx.insertOne({ price: 900 }))],
])('on PostgreSQL, %s migrates data that was replaced before this host heard of it', async (_, save) => {
  const [name, dir, url] = [uniqueName(), tempDir(), inject('postgres')];
  openSync(name, { dir }).insertOne({ price: 5 });
  const items = await openAsync(name, { url, migrations: [cents], autoWrite: false });
  await items.insertOne({ price: 700 });
  // This thread is blocked meanwhile, so it takes in no news.
  execFileSync(process.execPath, [`${ROOT}/dist/cli.cjs`, 'copy', name, '--from', dir, '--to', url]);
  await save(items);
  expect(items.distinct('price').slice(0, 2)).toEqual([500, 700]);
});

test('the count survives an edit by hand, a repair, a copy and increments', async () => {
  const [dir, url, name, { remote }] = [tempDir(), inject('postgres'), uniqueName(), await bucket()];
  const seed = (tx) => tx.insertOne({ price: 2 });
  const migrations = [seed, cents];
  const items = await openAsync(name, { dir, migrations: [seed], ...remote, backupEvery: 60_000 });
  await items.s3();
  items.scheduleS3();
  await (await openAsync(name, { dir, migrations })).close();
  fs.appendFileSync(items.filepath, 'junk');
  await tools.repair(name, { dir });
  fs.writeFileSync(items.filepath, '[{"price": 200}]');
  await cli(['copy', name, '--from', dir, '--to', url]);
  const restored = await openAsync(name, { dir: tempDir(), ...remote });
  expect((await restored.restore()).increments).toBe(1);
  for (const place of [{ dir }, { url }, { dir: restored.filepath.slice(0, -name.length - 6) }]) {
    expect(content((await openAsync(name, { ...place, migrations })).all())).toEqual([{ price: 200 }]);
  }
});

test('a sync collection refuses an async migration, one for each document, and a list that is not of functions', async () => {
  const dir = tempDir();
  await refuses(() => openSync('a', { dir, migrations: [async () => {}] }), 'INVALID_OPTION', 'open()');
  for (const each of [(doc) => ({ ...doc, n: 1 }), (doc) => void Object.assign(doc, { n: 1 })])
    await refuses(() => openSync('a', { dir, migrations: [each] }), 'INVALID_OPTION', 'not a document');
  await refuses(
    () => openSync('a', { dir, migrations: [cents, undefined] }),
    'INVALID_OPTION',
    'migrations[1] must be a function',
  );
});

test('a file that has lost its journals is not migrated again on a guess', async () => {
  const [from, dir] = [tempDir(), tempDir()];
  const items = openSync('items', { dir: from, migrations: [cents] });
  items.insertOne({ price: 200 });
  items.commit();
  fs.copyFileSync(items.filepath, `${dir}/items.json`);
  await refuses(() => openSync('items', { dir, migrations: both }), 'CONFLICT', '--migrations');
  await cli(['commit', 'items', '--dir', dir, '--migrations', '1']);
  fs.writeFileSync(`${dir}/typed.json`, '[{"price": 2}]');
  for (const name of ['items', 'typed'])
    expect(content(openSync(name, { dir, migrations: both }).all())).toEqual([{ cost: 201 }]);
});

test('nor is one that was edited since, or that was put beside another journal', async () => {
  const [from, edited, pulled] = [tempDir(), tempDir(), tempDir()];
  const items = openSync('items', { dir: from, migrations: [cents] });
  items.insertMany([{ price: 200, name: 'cup' }, { price: 300 }]);
  items.close();
  const text = fs.readFileSync(items.filepath, 'utf8');
  fs.writeFileSync(`${edited}/items.json`, text.replace('cup', 'mug'));
  await cli(['add', 'items', '{price: 2}', '--dir', pulled]);
  fs.writeFileSync(`${pulled}/items.json`, text);
  for (const dir of [edited, pulled]) {
    const open = () => openSync('items', { dir, migrations: [cents] });
    await refuses(open, 'CONFLICT', '--migrations');
    await refuses(open, 'CONFLICT', '--migrations');
    await cli(['commit', 'items', '--dir', dir, '--migrations', '1']);
    expect(open().distinct('price')).toEqual([200, 300]);
  }
});
