import fs from 'node:fs';
import path from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { expect, inject, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import {
  child,
  eventually,
  ids,
  openAsync,
  openDatabase,
  openSync,
  refuses,
  sleep,
  stowdb,
  tempDir,
  uniqueName,
} from '../support/index.mjs';
import { loseMachine } from '../support/lost-machine.mjs';

/** A bucket with a set of two collections. `next` are the options of a new machine. */
async function backedUp(more) {
  const set = await bucket(more);
  const db = await openDatabase(set.options());
  for (const name of ['a', 'b']) db.collection(name).add({ id: name });
  await db.s3();
  return { ...set, db, next: { ...set.options(), restoreIfEmpty: true } };
}

test('a writer of transfers is killed and its folder deleted: three new processes find the total whole', async () => {
  const { remote } = await bucket();
  const newPlace = () => ({ dir: tempDir() });
  const lose = ({ dir }) => fs.rmSync(dir, { recursive: true });
  expect(await loseMachine(stowdb, { remote, newPlace, lose, tellers: 1, backups: 5 })).toBeGreaterThan(0);
});

test('those that start together download once', async () => {
  const { next, proxy } = await backedUp();
  proxy.requests.length = 0;
  const all = await Promise.all([0, 1, 2].map(() => openDatabase(next)));
  expect(await all[2].names()).toEqual(['a', 'b']);
  expect(proxy.requests.filter(({ url }) => url.includes('-a.json')).length).toBe(1);
});

test('with no backup it starts empty, and with data it asks nothing of the bucket', async () => {
  const { options, proxy } = await bucket();
  const given = { ...options(), restoreIfEmpty: true };
  const db = await openDatabase(given);
  expect(await db.names()).toEqual([]);
  db.collection('users').add({});
  proxy.requests.length = 0;
  await openDatabase(given);
  expect(proxy.requests).toEqual([]);
});

test.each([
  ['cannot be reached', ({ proxy }) => proxy.close(), 'unreachable'],
  [
    'refuses the listing',
    ({ proxy }) => Object.assign(proxy, { rule: () => ({ status: 403, code: 'AccessDenied' }) }),
    'denied',
  ],
  [
    'has a damaged set',
    async ({ put, keys, prefix }) => put((await keys('/sets/'))[0].slice(prefix.length), '{'),
    'damaged',
  ],
])('a bucket that %s is an error, and never an empty start', async (_, spoil, cause) => {
  const set = await backedUp();
  await spoil(set);
  await refuses(() => stowdb.database(set.next), 'BACKUP', cause);
  expect(fs.readdirSync(set.next.dir).filter((name) => name.endsWith('.json'))).toEqual([]);
});

test('a restore that is killed stops backups, and is finished at the next start', async () => {
  const { next } = await backedUp();
  const dies = ({ stowdb, next }) => {
    const files = require('node:fs');
    for (const name of ['rename', 'renameSync']) {
      const real = files[name];
      files[name] = (from, to, ...rest) =>
        to.endsWith('b.json') ? process.kill(process.pid, 'SIGKILL') : real(from, to, ...rest);
    }
    return stowdb.database(next);
  };
  expect((await child(dies, { next }).done).signal).toBe('SIGKILL');
  expect(fs.existsSync(path.join(next.dir, 'a.json'))).toBe(true);
  const halfway = await openDatabase({ ...next, restoreIfEmpty: false });
  await refuses(() => halfway.s3(), 'BACKUP', 'cut off');
  const db = await openDatabase(next);
  expect(['a', 'b'].flatMap((name) => ids(db.collection(name).all()))).toEqual(['a', 'b']);
  expect((await db.s3()).collections.length).toBe(2);
});

test('a folder that has only what migrations put there is not backed up over the real one, and counts as empty', async () => {
  const { next } = await backedUp();
  const seeded = await openDatabase({ ...next, restoreIfEmpty: false });
  await refuses(() => seeded.s3(), 'BACKUP', 'restore()');
  const a = seeded.collection('a', { migrations: [(tx) => tx.add({ id: 'seed' })] });
  await refuses(() => seeded.s3(), 'BACKUP', 'restore()');
  await a.close();
  expect(ids((await openDatabase(next)).collection('a').all())).toEqual(['a']);
});

test('backups of single collections are restored if there is no set, and named if they are later than one', async () => {
  const { options } = await bucket();
  const given = options();
  const both = ['a', 'b'].map((name) => openSync(name, given));
  for (const each of both) await each.s3(each.add({}));
  const first = await openDatabase({ ...options(), restoreIfEmpty: true });
  expect(await first.names()).toEqual(['a', 'b']);
  expect(first.warnings).toMatchObject([{ message: expect.stringContaining('different moments') }]);
  await first.s3();
  await both[1].s3(both[1].add({}));
  const second = await openDatabase({ ...options(), restoreIfEmpty: true });
  expect(second.warnings).toMatchObject([{ message: expect.stringContaining('later backups of their own: "b"') }]);
});

test('hosts that follow one another, encrypted, keep the bucket bounded and warn of nothing', async () => {
  const backupIdentity = await generateIdentity();
  const backupRecipients = [await identityToRecipient(backupIdentity)];
  const { options, keys, uploads } = await bucket({ backupRecipients, backupIdentity, backupEvery: 3_600_000 });
  const indexes = [{ fields: ['n'], partialFilterExpression: { kind: 'swordfish' } }];
  for (let start = 0; start < 3; start++) {
    const db = await openDatabase({ ...options(), restoreIfEmpty: true, backupKeep: 1, backupAdoptAfter: 1 });
    const users = await db.open('users', start === 0 ? { indexes } : {});
    expect([users.size, users.listIndexes().at(-1).partialFilterExpression]).toEqual([start, { kind: 'swordfish' }]);
    await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
    await users.add({ kind: 'swordfish' });
    await db.close();
    expect(db.warnings).toEqual([]);
    // The set, its collection, that one's settings and an increment.
    expect((await keys()).length).toBe(4);
  }
  const readable = uploads().flatMap(({ body, headers }) => [
    body,
    Buffer.from(headers['x-amz-meta-layout'] ?? '', 'base64url'),
  ]);
  expect(readable.filter((bytes) => bytes.includes('swordfish'))).toEqual([]);
});

test.each([
  ['default keys', {}],
  ['a key function', { s3FileKey: ({ name }) => `${name}.backup` }],
])('backups of single collections with %s that cannot be read are an error too', async (_, more) => {
  const { options, proxy } = await bucket(more);
  const given = options();
  for (const each of ['a', 'b'].map((name) => openSync(name, given))) await each.s3(each.add({}));
  proxy.rule = ({ url }) => /[-/]b\.(json|backup)/.test(url) && { status: 403, code: 'AccessDenied' };
  await refuses(() => stowdb.database({ ...options(), restoreIfEmpty: true }), 'BACKUP', /b\.(json|backup)/);
});

test('it does not start empty in silence beside what is left of a set', async () => {
  const { next, keys, remove } = await backedUp();
  await remove((await keys('/sets/'))[0]);
  const db = await openDatabase(next);
  expect(db.warnings).toMatchObject([{ message: expect.stringMatching(/unfinished or lost.*"a", "b"/) }]);
});

/** Another process, in a transaction on "b" that adds `docs`. */
async function holding(place, ...docs) {
  const holds = async ({ stowdb, say, place, docs }) => {
    const b = await stowdb.open('b', place);
    await b.transaction(async (tx) => {
      for (const doc of docs) await tx.add(doc);
      say('holding');
      await new Promise((resolve) => process.stdin.on('end', resolve).resume());
    });
    await b.close();
  };
  const holder = child(holds, { place, docs });
  await holder.until('holding');
  return { end: () => holder.child.stdin.end() && holder.done };
}

test('a start does not finish a restore over what has been written since that was cut off', async () => {
  const { options } = await bucket({ lockTimeout: 0 });
  const given = options();
  const db = await openDatabase(given);
  const [a, b] = ['a', 'b'].map((name) => db.collection(name));
  await db.s3(a.add({ id: 1 }), b.add({ id: 1 }));
  b.add({ id: 2 });
  const cutOff = async () => {
    const holder = await holding({ dir: given.dir });
    await refuses(() => db.restore(), 'LOCK_TIMEOUT');
    await holder.end();
  };
  const start = () => openDatabase({ ...given, restoreIfEmpty: true });
  await cutOff();
  await start();
  expect(ids(b.all())).toEqual([1]);

  for (const each of [a, b, db.collection('later')]) {
    await cutOff();
    each.add({ id: 3 });
    await refuses(start, 'BACKUP', `"${each.name}"`, 'restore()');
    expect(ids(each.all())).toContain(3);
    await db.restore();
  }
});

const PLACES = [
  ['a folder', () => ({ dir: tempDir() })],
  ['PostgreSQL', () => ({ url: inject('postgres'), pgSchema: uniqueName() })],
];

test.each(PLACES)(
  'a write to %s that commits while the restore waits for its lock is not replaced',
  async (_, newPlace) => {
    const [{ remote }, place] = [await backedUp(), newPlace()];
    const [a, b] = [await openAsync('a', place), await openAsync('b', place)];
    await b.commit();
    const writer = await holding(place, { id: 'written' });
    const start = () => stowdb.database({ ...remote, ...place, restoreIfEmpty: true });
    const refused = refuses(start, 'BACKUP', '"b"');
    await eventually(() => a.count()).toBe(1);
    await Promise.all([refused, writer.end()]);
    await refuses(start, 'BACKUP', 'began: "b".');
    expect(ids(await b.all())).toEqual(['written']);
  },
);

test.each(PLACES.flatMap(([where, newPlace]) => ['replace', 'drop'].map((what) => [where, what, newPlace])))(
  'a restore of %s that is resumed does not %s a collection that is written to while it waits for the lock',
  async (_, what, newPlace) => {
    const [{ remote }, place] = [await bucket(), newPlace()];
    const db = await openDatabase({ ...remote, ...place, lockTimeout: 300 });
    const [a, b] = [await db.open('a'), await db.open('b')];
    await a.add({});
    if (what === 'replace') await b.add({ id: 'backed up' });
    await db.s3();
    await b.add({ id: 'found' });
    const holder = await holding(place);
    await refuses(() => db.restore(), 'LOCK_TIMEOUT');
    await holder.end();

    await a.delete({});
    const writer = await holding(place, { id: 'written' });
    const start = ({ stowdb, options }) => stowdb.database(options).then((db) => db.close());
    const starter = child(start, { options: { ...remote, ...place, restoreIfEmpty: true } });
    await eventually(() => a.count()).toBe(1);
    // Time to look at "b". If it has not yet, it sees the write there, and refuses all the same.
    await sleep(300);
    await writer.end();
    expect((await starter.done).stderr).toContain('began: "b".');
    expect(ids(await b.all()).slice(-2)).toEqual(['found', 'written']);
  },
);

test('documents that expire after a restore was cut off are no reason not to finish it', async () => {
  const { options } = await bucket({ lockTimeout: 0 });
  const given = options();
  const db = await openDatabase(given);
  const a = db.collection('a', { indexes: [{ fields: ['until'], expireAfterSeconds: 0 }] });
  db.collection('b').add({});
  await db.s3(a.add({ id: 'stays' }, { id: 'goes', until: new Date(Date.now() + 3_600_000).toISOString() }));
  const holder = await holding({ dir: given.dir });
  await refuses(() => db.restore(), 'LOCK_TIMEOUT');
  await holder.end();
  a.delete({ id: 'goes' });
  await openDatabase({ ...given, restoreIfEmpty: true });
  expect((await db.s3()).collections.length).toBe(2);
});

test('a write while the backup is fetched stops the restore, with a warning', async () => {
  const { next, proxy } = await backedUp();
  const b = openSync('b', { dir: next.dir });
  proxy.rule = () => void b.updateOne({ id: 'written' }, { $set: { n: 1 } }, { upsert: true });
  const db = await openDatabase(next);
  expect([await db.names(), ids(b.all())]).toEqual([['b'], ['written']]);
  expect(db.warnings).toMatchObject([{ message: expect.stringContaining('Nothing was restored') }]);
});
