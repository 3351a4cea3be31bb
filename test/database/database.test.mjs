import fs from 'node:fs';
import path from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, inject, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import {
  eventually,
  failure,
  fingerprint,
  ids,
  openDatabase,
  openSync,
  refuses,
  run,
  sleep,
  stowdb,
  tempDir,
  tools,
  uniqueName,
  warningsOf,
} from '../support/index.mjs';

test('gives the usual collections with the options that they share, and closes them', async () => {
  const dir = tempDir();
  const db = await openDatabase({ dir, pk: '_id', s3SecretAccessKey: 'a-secret' });
  const [users, notes] = [
    await db.open('users', { indexes: [{ fields: { n: -1 } }] }),
    db.collection('notes', { pk: 'key' }),
  ];
  expect(await stowdb.open('users', { dir })).toBe(users);
  expect(await users.insertOne({})).toHaveProperty('_id');
  expect(db.collection('notes').insertOne({})).toHaveProperty('key');
  expect(await db.names()).toEqual(['notes', 'users']);
  expect(inspect(db, { depth: 9, showHidden: true })).not.toContain('a-secret');
  await db.close();
  for (const call of [() => users.size, () => notes.size, () => db.open('users'), db.names, db.s3])
    await refuses(call, 'CLOSED');
});

test.each([
  [{ migrations: [] }, 'belongs to one collection'],
  [{ restoreIfEmpty: 'yes' }, 'true or false'],
  [{ restoreIfEmty: true }, 'Did you mean "restoreIfEmpty"'],
  [{ restoreIfEmpty: true, readOnly: true }, 'readOnly'],
  ['data', 'must be an object'],
])('%j is refused', (options, cause) => refuses(() => stowdb.database(options), 'INVALID_OPTION', cause));

test('refuses what belongs to a collection, and a collection that is elsewhere', async () => {
  const db = await openDatabase({ dir: tempDir() });
  await refuses(() => db.open('users', { dir: tempDir() }), 'INVALID_OPTION', 'another place');
  await refuses(() => db.open('users', { restoreIfEmpty: true }), 'INVALID_OPTION', 'stowdb.database()');
  await refuses(() => db.on('change', () => {}), 'INVALID_OPTION', 'a collection');
  await refuses(() => db.restore({ key: 'k' }), 'INVALID_OPTION', 'at, source and dryRun');
  const users = await db.open('users');
  await users.transaction(() => refuses(() => db.close(), 'CONFLICT', 'inside a transaction'));
});

/** A database whose schedule runs. `step` waits until the bucket has a change, and gives the time of that. */
async function running(place, more) {
  const set = await bucket({ backupEvery: 20, ...more });
  const db = await openDatabase({ ...place, ...set.remote });
  const users = await db.open('users');
  await users.add({ id: 1 });
  await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
  const step = async (change, isThere) => {
    await change();
    const look = () => tools.restoreAll({ ...set.options(), dryRun: true });
    const counts = ({ collections }) => Object.fromEntries(collections.map(({ name, count }) => [name, count]));
    await eventually(() => look().then(counts)).toEqual(isThere);
    return (await look()).time;
  };
  return { ...set, db, users, step };
}

describe.each([
  ['a folder', () => ({ dir: tempDir() })],
  ['PostgreSQL', () => ({ url: inject('postgres'), pgSchema: uniqueName() })],
])('on %s', (_, newPlace) => {
  test('one chain follows the collections that any process makes or drops, and restores to each moment', async () => {
    const place = newPlace();
    const { db, users, step, uploads, proxy } = await running(place);
    const makes = async ({ stowdb, place }) => {
      const orders = await stowdb.open('orders', { ...place, pk: '_id', indexes: ['n'] });
      await orders.add({ n: 1 }, { n: 2 });
      await orders.close();
    };
    const made = await step(() => run(makes, { place }), { orders: 2, users: 1 });
    const orders = await db.open('orders');
    const both = () => stowdb.transaction([users, orders], (...txs) => txs.map((tx) => tx.add({})));
    await step(both, { orders: 3, users: 2 });
    await step(() => orders.drop(), { users: 2 });
    await step(async () => (await db.open('later')).add({}), { later: 1, users: 2 });
    expect((await db.backups()).length).toBe(1);
    expect(
      uploads()
        .slice(2)
        .every(({ url }) => url.includes('/increments/')),
    ).toBe(true);
    const { length } = proxy.requests;
    await sleep(150);
    expect(proxy.requests.length).toBe(length);

    expect((await db.restore({ at: made })).time).toEqual(made);
    expect([await db.names(), ids(users.all())]).toEqual([['orders', 'users'], [1]]);
    const back = await db.open('orders');
    expect([back.size, back.explain({ n: 1 }).index, '_id' in back.all()[0]]).toEqual([2, ['n'], true]);
    await step(() => {}, { orders: 2, users: 1 });
    expect(db.warnings).toEqual([]);
  });

  test('close() sends the last increment, with a write that was called just before', async () => {
    const { db, users, remote } = await running(newPlace(), { backupEvery: 3_600_000 });
    await Promise.all([users.add({ id: 2 }), db.close()]);
    const next = await openDatabase({ ...newPlace(), ...remote, restoreIfEmpty: true });
    expect(ids((await next.open('users')).all())).toEqual([1, 2]);
  });
});

test('a collection by itself comes back from the chain of its database, even after it was dropped', async () => {
  const { db, users, step, options } = await running({ dir: tempDir() });
  const at = await step(() => users.add({ id: 2 }), { users: 2 });
  const notes = db.collection('notes');
  await step(() => users.add({ id: 3 }).then(() => notes.add({})), { notes: 1, users: 3 });
  expect(+(await users.status()).lastBackup.time).toBeGreaterThan(+at);
  await step(() => notes.drop(), { users: 3 });
  expect((await openSync('notes', options()).restore()).count).toBe(1);
  await users.restore({ at });
  expect(ids(users.all())).toEqual([1, 2]);
  await refuses(() => openSync('never', options()).restore(), 'BACKUP', 'no backup');
});

test('s3() sends only the collections that have changed, and nothing if none has', async () => {
  const { options, uploads, keys } = await bucket({ backupKeep: 1 });
  const db = await openDatabase(options());
  const [a] = ['a', 'b'].map((name) => db.collection(name)).filter((each) => each.add({}));
  const first = await db.s3();
  expect(await db.s3()).toMatchObject({ key: first.key, skipped: true, verified: true });
  a.add({});
  const second = await db.s3();
  expect(second.collections).toMatchObject([{ skipped: false }, { skipped: true }]);
  expect(uploads().length).toBe(5);
  expect((await keys()).sort()).toEqual([second, ...second.collections].map(({ key }) => key).sort());
  const { key, time, bytes } = second;
  expect(await db.backups({ details: true })).toMatchObject([{ key, time, bytes, count: 3, own: true }]);
});

test('what is left of a set that failed half way is pruned with the next', async () => {
  const { options, proxy, keys } = await bucket({ backupKeep: 5 });
  const db = await openDatabase(options());
  db.collection('a').add({});
  proxy.rule = ({ method, url }) => method === 'PUT' && url.includes('/sets/') && { status: 400, code: 'Refused' };
  await refuses(() => db.s3(), 'BACKUP', 'Refused');
  proxy.rule = () => undefined;
  const { collections } = await db.s3();
  expect(await keys('-a.json')).toEqual([collections[0].key]);
});

test('close() rejects if the last increment cannot be sent, and closes all the same', async () => {
  const { db, users, proxy } = await running({ dir: tempDir() }, { backupEvery: 3_600_000 });
  await users.add({});
  proxy.rule = () => ({ status: 400, code: 'Refused' });
  await refuses(() => db.close(), 'BACKUP', 'Refused');
  await refuses(() => users.size, 'CLOSED');
});

test('another database object takes the chain over from one that has stopped', async () => {
  const place = { dir: tempDir() };
  const { db, users, step, remote } = await running(place);
  (await openDatabase({ ...place, ...remote })).scheduleS3();
  await step(() => users.add({}), { users: 2 });
  db.scheduleS3().stop();
  await step(() => users.add({}), { users: 3 });
});

test('a dry run changes nothing, and a set that lacks a collection names the one before it', async () => {
  const { options, remove } = await bucket();
  const given = options();
  const db = await openDatabase(given);
  const users = db.collection('users');
  const sets = [await db.s3(users.add({})), await db.s3(users.add({}))];
  users.commit(users.add({}));
  const before = fingerprint(given.dir);
  expect((await db.restore({ dryRun: true })).collections).toMatchObject([{ name: 'users', count: 2 }]);
  await remove(sets[1].collections[0].key);
  await refuses(() => db.restore(), 'BACKUP', sets[1].collections[0].key, sets[0].time.toISOString());
  expect(fingerprint(given.dir)).toEqual(before);
});

test('a collection takes the later of its own backups and those of its database, as one choice', async () => {
  const { options } = await bucket();
  const db = await openDatabase(options());
  const [users, fresh] = [db.collection('users'), openSync('users', options())];
  for (const maker of [users, db, users]) {
    await maker.s3(users.add({}));
    expect((await fresh.restore()).count).toBe(users.size);
  }
  expect(warningsOf(fresh)).toEqual([]);
});

test('a newest set that has been lost is told by what is left of it', async () => {
  const { options, remove } = await bucket();
  const db = await openDatabase(options());
  const users = db.collection('users');
  await db.s3(users.add({}));
  await remove((await db.s3(users.add({}))).key);
  await refuses(() => db.restore(), 'BACKUP', 'made here');
  const next = await openDatabase({ ...options(), restoreIfEmpty: true });
  expect(next.warnings).toMatchObject([{ message: expect.stringContaining('unfinished or lost') }]);
});

const moves = ({ stowdb, dir }) =>
  stowdb.transaction([stowdb('a', { dir }), stowdb('b', { dir })], (...txs) => txs.map((tx) => tx.add({})));

test('a collection that is scheduled by itself warns once it shares a transaction', async () => {
  const given = (await bucket({ backupEvery: 20 })).options();
  const both = ['a', 'b'].map((name) => openSync(name, given));
  await new Promise((resolve) => both[0].on('backup', resolve).scheduleS3());
  expect(warningsOf(both[0])).toEqual([]);
  await run(moves, { dir: given.dir });
  await eventually(() => warningsOf(both[0])).toMatchObject([{ message: expect.stringContaining('transactions') }]);
});

test('it also warns of a transaction that comes while an increment waits for its turn', async () => {
  const { options, proxy } = await bucket({ backupEvery: 20 });
  const given = options();
  const a = openSync('a', given);
  await new Promise((resolve) => a.on('backup', resolve).scheduleS3());
  // The schedule's first upload has ended once this has.
  await a.s3();
  let release;
  const held = new Promise((resolve) => (release = resolve));
  proxy.rule = () => held;
  const backup = a.s3();
  a.add({});
  await run(moves, { dir: given.dir });
  release();
  await backup;
  await eventually(() => warningsOf(a)).toMatchObject([{ message: expect.stringContaining('transactions') }]);
});

test('a journal without its file is listed, unless it ends before the collection was made', async () => {
  const dir = tempDir({ damaged: true });
  const users = openSync('users', { dir });
  users.add({});
  users.close();
  const journal = path.join(dir, 'users.json.journal.1');
  const records = fs.readFileSync(journal, 'utf8').split(/(?=\n#)/);
  for (const file of fs.readdirSync(dir)) fs.rmSync(path.join(dir, file));
  const db = await openDatabase({ dir });
  const namesWith = (text) => {
    fs.writeFileSync(journal, text);
    return db.names();
  };
  expect(await namesWith(records.join('').replace(' claim ', ' clair '))).toEqual(['users']);
  expect(await namesWith('not a journal')).toEqual(['users']);
  const made = records.findIndex((record) => record.includes(' wrote '));
  for (let count = records.length; count >= 0; count--) {
    expect(await namesWith(records.slice(0, count).join(''))).toEqual(count > made ? ['users'] : []);
    const error = await failure(() => tools.check('users', { dir }));
    expect(error?.code).toBe(count > made ? undefined : 'INVALID_NAME');
  }
  db.collection('users').add({});
  expect(await db.names()).toEqual(['users']);
});
