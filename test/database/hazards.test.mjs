import { expect, test } from 'vitest';
import { DEFAULTS } from '../../src/collection/calls/options';
import { DatabaseSubject } from '../../src/database/subject';
import { bucket } from '../support/bucket.mjs';
import { child, eventually, ids, later, openDatabase, openSync, refuses, tools } from '../support/index.mjs';

/** The ids in each collection, as a new machine gets them. */
async function onNewMachine({ options }) {
  const db = await openDatabase({ ...options(), restoreIfEmpty: true });
  return Object.fromEntries((await db.names()).map((name) => [name, ids(db.collection(name).all())]));
}

/** A database that sends an increment only when it is closed. */
async function scheduled(options) {
  const db = await openDatabase({ ...options, backupEvery: 3_600_000 });
  await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
  return db;
}

test('a set whose increments are pruned just before they are listed does not pass for one without any', async () => {
  const s3 = await bucket();
  const given = s3.options();
  openSync('a', given).add({ id: 1 });
  const db = await scheduled(given);
  db.collection('b').add({ id: 2 });
  await db.close();
  s3.proxy.rule = async ({ url }) => {
    if (!url.includes('/increments/')) return;
    s3.proxy.rule = () => {};
    await tools.backupAll({ ...given, backupKeep: 1 });
  };
  expect(await onNewMachine(s3)).toEqual({ a: [1], b: [2] });
});

test('a set does not take another object under the key of its member for that member', async () => {
  const { options, proxy } = await bucket({ backupKeep: 1, s3FileKey: ({ name }) => `${name}.json` });
  const db = await openDatabase(options());
  const a = db.collection('a');
  const first = await db.s3(a.add({}));
  proxy.rule = ({ method, url }) => method === 'DELETE' && url.includes('/sets/') && { status: 400, code: 'Refused' };
  await db.s3(a.add({}));
  const { key } = (await db.s3(a.add({}))).collections[0];
  expect(key).toBe(first.collections[0].key);
  for (const each of [db, a]) await refuses(() => each.restore({ at: first.time }), 'BACKUP', key);
});

test.each([
  ['a collection, then its database', (a, db) => [a, db]],
  ['a database, then its collection', (a, db) => [db, a]],
])('of %s, the first is skipped only while the second has no other state', async (_, order) => {
  const { options } = await bucket();
  const db = await openDatabase(options());
  const a = db.collection('a');
  const [first, second] = order(a, db);
  await first.s3(a.add({ id: 1 }));
  await second.s3();
  expect((await first.s3()).skipped).toBe(true);
  await second.s3(a.add({ id: 2 }));
  await first.s3(a.delete({ id: 2 }));
  expect((await openSync('a', options()).restore()).count).toBe(1);
});

test.each([
  ['collection', 'collection'],
  ['collection', 'database'],
  ['database', 'collection'],
  ['database', 'database'],
])('the backup of a %s is not skipped while one of the %s that failed may still arrive', async (own, failed) => {
  const { options, proxy, remote } = await bucket();
  const db = await openDatabase(options());
  const a = db.collection('a');
  const [subject, other] = [own, failed].map((kind) => (kind === 'database' ? db : a));
  const part = failed === 'database' ? '/sets/' : '-a.json';
  await subject.s3(a.add({ id: 1 }));
  proxy.rule = ({ method, url }) => method === 'PUT' && url.includes(part) && { status: 400, code: 'Refused' };
  await refuses(() => other.s3(a.add({ id: 2 })), 'BACKUP', 'Refused');
  const { url, ...late } = proxy.requests.findLast(({ method }) => method === 'PUT');
  proxy.rule = () => {};
  await subject.s3(a.delete({ id: 2 }));
  expect((await fetch(remote.s3Endpoint + url, late)).ok).toBe(true);
  expect((await openSync('a', options()).restore()).count).toBe(1);
});

test("a new machine's backups come after the state that it restored, even if its clock is behind", async () => {
  const s3 = await bucket();
  const given = s3.options();
  openSync('a', given).add({ id: 1 });
  const db = await scheduled(given);
  db.collection('a').add({ id: 2 });
  await db.close();
  // As if by a clock that is ahead, and by more than this test takes.
  const [key] = await s3.keys('/increments/');
  const ahead = key.replace(/(?<=\/00000001-)\d+/, (time) => Number(time) + 50_000);
  await s3.put(ahead.slice(s3.prefix.length), (await s3.get(key)).bytes);
  await s3.remove(key);
  const next = await openDatabase({ ...s3.options(), restoreIfEmpty: true });
  const restored = await next.restore({ dryRun: true });
  expect(+(await next.s3(next.collection('a').add({ id: 3 }))).time).toBeGreaterThan(+restored.time);
});

test('a collection that is made later comes back by itself, past an increment with no change in it', async () => {
  const { options, keys } = await bucket({ backupEvery: 20 });
  const db = await openDatabase(options());
  const a = db.collection('a');
  a.add({ id: 1 });
  await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
  const sent = (count) => eventually(async () => (await keys('/increments/')).length).toBe(count);
  await sent(1, a.add({ id: 2 }), a.delete({ id: 2 }));
  await sent(2, db.collection('b').add({}));
  expect((await openSync('b', options()).restore()).count).toBe(1);
});

test.each([[[]], [['earlier']]])(
  'a collection that lived only within the increments of an older set comes back, after one with %j',
  async (earlier) => {
    const { options } = await bucket({ backupEvery: 20 });
    const given = options();
    const db = await openDatabase(given);
    db.collection('a').add({ text: 'x'.repeat(100_000) });
    if (earlier.length > 0) {
      db.collection('b').add({ id: 'earlier' });
      await tools.backupAll(given);
      db.collection('b').drop();
    }
    await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
    db.collection('b').add({ id: 'last' });
    await eventually(async () => (await db.restore({ dryRun: true })).collections.at(-1)).toMatchObject({
      name: 'b',
      count: 1,
    });
    db.collection('b').drop();
    await db.close();
    await tools.backupAll(given);
    const b = openSync('b', options());
    await b.restore();
    expect(ids(b.all())).toEqual(['last']);
  },
);

test.each([{}, { ids: 'time' }, { ids: 'count' }])(
  'a collection that is dropped and made again with %j between two increments has nothing of the old one',
  async (again) => {
    const { options } = await bucket();
    const given = options();
    const old = openSync('a', { ...given, ids: 'count', indexes: ['n'], migrations: [() => {}] });
    old.add({}, {}, {});
    const db = await scheduled(given);
    old.drop();
    db.collection('a', again).add({});
    const metaOf = async ({ dir }) => {
      const subject = new DatabaseSubject(
        { ...DEFAULTS, dir },
        () => {},
        () => {},
      );
      later(() => subject.close());
      return (await subject.snapshot()).collections.get('a').meta;
    };
    await db.close();
    const next = options();
    await tools.restoreAll(next);
    expect(await metaOf(next)).toEqual(await metaOf(given));
  },
);

test('a backup that stalls after its snapshot, and loses its turn, does not pass for later than the next', async () => {
  const s3 = await bucket({ lockStale: 1000 });
  const given = s3.options();
  const db = await openDatabase(given);
  await db.s3(db.collection('a').add({ id: 1 }));
  const stalls = ({ stowdb, say, given }) => {
    const fs = require('node:fs');
    const { readdirSync } = fs;
    let listings = 0;
    // The names are listed before the collections are read, and again afterwards.
    fs.readdirSync = (...args) => {
      if (/\.names\b/.test(new Error().stack) && ++listings === 2) {
        say('stalled');
        fs.readFileSync(0);
      }
      return readdirSync(...args);
    };
    return stowdb.database(given).then((db) => db.s3());
  };
  const slow = child(stalls, { given });
  await slow.until('stalled');
  await db.s3(db.collection('a').add({ id: 2 }));
  slow.child.stdin.end();
  expect(await slow.done).toMatchObject({ code: 0 });
  expect(await onNewMachine(s3)).toEqual({ a: [1, 2] });
});

test('a backup that has been overtaken does not prune by its old listing', async () => {
  const { options } = await bucket({ lockStale: 1000 });
  const given = options();
  const db = await openDatabase(given);
  const [a, b] = ['a', 'b'].map((name) => db.collection(name));
  await db.s3(a.add({}), b.add({}));
  const stalls = async ({ stowdb, say, given }) => {
    const db = await stowdb.database({ ...given, backupKeep: 1 });
    db.on('progress', () => {
      say('stalled');
      require('node:fs').readFileSync(0);
    });
    await db.s3(db.collection('a').add({}));
  };
  const slow = child(stalls, { given });
  await slow.until('stalled');
  const { time } = await db.s3();
  await db.s3(b.add({}));
  slow.child.stdin.end();
  expect(await slow.done).toMatchObject({ code: 0 });
  expect((await db.restore({ at: time, dryRun: true })).collections).toMatchObject([{ count: 2 }, { count: 1 }]);
});
