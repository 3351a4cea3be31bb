// A restore gives the state that was asked for, or says that it cannot, and what it can give.
import fs from 'node:fs';
import path from 'node:path';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { describe, expect, test } from 'vitest';
import { follow } from '../../src/backup/s3/chain';
import { bucket } from '../support/bucket.mjs';
import {
  eventually,
  ids,
  openAsync,
  openSync,
  ROOT,
  readJson,
  refuses,
  tempDir,
  tools,
  warningsOf,
} from '../support/index.mjs';

const iso = (time) => new Date(time).toISOString();
const timeOf = async (users) => +(await users.status()).lastBackup?.time;

/** Adds a document, and waits for the schedule to send it. Gives the time of that. */
async function send(users, id) {
  const before = await timeOf(users);
  await users.add({ id });
  await eventually(() => timeOf(users)).toBeGreaterThan(before);
  return timeOf(users);
}

async function scheduled(options) {
  const users = await openAsync('users', options);
  if (users.size === 0) await users.add({ id: 0 });
  await new Promise((resolve) => users.on('backup', resolve).scheduleS3());
  return users;
}

describe('a moment that has been pruned', () => {
  test('is refused if there were increments, and the moments on both sides are named', async () => {
    const { options, remove, keys } = await bucket({ backupEvery: 20 });
    const users = await scheduled(options());
    const kept = await send(users, 1);
    const before = await keys();
    await users.s3();
    const at = await send(users, 2);
    const pruned = (await keys()).filter((key) => !before.includes(key));
    await users.s3();
    for (const key of pruned) await remove(key);
    const fresh = openSync('users', options());
    await refuses(() => fresh.restore({ at }), 'BACKUP', 'pruned or lost', iso(kept), iso(await timeOf(users)));
    expect((await fresh.restore({ at: kept })).count).toBe(2);
  });

  test('gives the full backup before it, with a warning, if there never were any', async () => {
    const { options, remove } = await bucket();
    const users = openSync('users', options());
    for (const id of [1, 2, 3]) await users.s3(users.add({ id }));
    const [, { key, time }] = await users.backups();
    await remove(key);
    expect((await users.restore({ at: time })).count).toBe(1);
    expect(warningsOf(users)).toMatchObject([{ message: expect.stringContaining('pruned or lost') }]);
  });
});

test('a newest full backup that has gone is known by the record, and on a new machine by its increments', async () => {
  const { options, remove } = await bucket({ backupEvery: 20 });
  const users = await scheduled(options());
  const last = await send(users, 1);
  const { key } = await users.s3();
  await send(users, 2);
  await remove(key);
  await refuses(() => users.restore(), 'BACKUP', 'made here', iso(last));
  await refuses(() => openSync('users', options()).restore(), 'BACKUP', 'is missing', iso(last));
});

test.each(['HEAD', 'GetObject'])(
  'a pruning just before the %s of a restore leads to the newer backup',
  async (step) => {
    const { options, proxy, put } = await bucket({ backupKeep: 1 });
    await put('2020/01/2020-01-01T00:00:00.000Z-users.json', '[{"id":"ancient"}]');
    const users = openSync('users', options());
    await users.s3(users.add({}));
    proxy.rule = async ({ method, url }) => {
      if (!`${method} ${url}`.includes(step)) return;
      proxy.rule = () => undefined;
      await users.s3(users.add({}));
    };
    expect((await openSync('users', options()).restore()).count).toBe(2);
  },
);

test('a pruning never leaves what looks like a shorter chain', async () => {
  const { options, proxy } = await bucket({ backupEvery: 20, backupKeep: 1 });
  const users = await scheduled(options());
  for (const id of [1, 2]) await send(users, id);
  await users.s3();
  const deleted = proxy.requests.filter(({ method }) => method === 'DELETE');
  expect(deleted.map(({ url }) => /\/(\d{8})-/.exec(url)?.[1])).toEqual(['00000001', undefined, '00000002']);
});

test('a folder that is put back to an earlier copy of itself begins a new chain, even with no write', async () => {
  const { options } = await bucket({ backupEvery: 20 });
  const [given, copy] = [options(), tempDir()];
  await (await scheduled(given)).close();
  fs.cpSync(given.dir, copy, { recursive: true, preserveTimestamps: true });
  const abandoned = await openAsync('users', given);
  abandoned.scheduleS3();
  await send(abandoned, 'abandoned');
  await abandoned.close();
  for (const file of fs.readdirSync(given.dir)) fs.rmSync(path.join(given.dir, file));
  fs.cpSync(copy, given.dir, { recursive: true, preserveTimestamps: true });
  await scheduled(given);
  expect((await openSync('users', options()).restore()).count).toBe(1);
});

test('in a chain that an earlier version forked, the latest increment counts', () => {
  const link = (number, time, previous, checksum) => ({ number, time, previous, checksum });
  const links = [link(1, 10, 'f', 'a'), link(2, 20, 'a', 'b'), link(3, 30, 'b', 'c'), link(2, 40, 'a', 'd')];
  expect(follow(links, { checksum: 'f', time: 0 }, Infinity)).toEqual({ path: [links[0], links[3]], whole: true });
});

test('in an overlapping deploy, a last backup of nothing new does not hide the new machine', async () => {
  const { options } = await bucket({ backupEvery: 20 });
  const old = await scheduled(options());
  await send(old, 'old');
  const given = options();
  await (await openAsync('users', given)).restore();
  await send(await scheduled(given), 'new');
  await old.s3();
  const third = openSync('users', options());
  await third.restore();
  expect([ids(third.all()), warningsOf(third)]).toEqual([[0, 'old', 'new'], []]);
});

test('a collection that only migrations have filled is not backed up, until a restore, and then at once', async () => {
  const { options } = await bucket({ backupEvery: 20, migrations: [(tx) => tx.add({ id: 'admin' })] });
  const old = openSync('users', options());
  await old.s3(old.add({ id: 1 }));
  const given = options();
  openSync('users', given).close();
  const users = await openAsync('users', given);
  expect((await new Promise((resolve) => users.on('warning', resolve).scheduleS3())).message).toMatch('restore()');
  const next = new Promise((resolve) => users.on('backup', resolve));
  expect((await users.restore()).count).toBe(2);
  expect((await next).skipped).toBe(false);
});

test('a collection that is emptied after a restore is backed up', async () => {
  const { options } = await bucket();
  const [given, next] = [options(), options()];
  openSync('jobs', given).add({});
  await tools.backupAll(given);
  await tools.restoreAll(next);
  const jobs = openSync('jobs', next);
  jobs.deleteMany({});
  expect((await jobs.s3()).skipped).toBe(false);
  expect((await tools.backupAll(next)).collections).toMatchObject([{ skipped: false }]);
});

test('close() sends the last increment after the schedule has been stopped', async () => {
  const { options } = await bucket({ backupEvery: 3_600_000 });
  const users = await scheduled(options());
  await users.add({ id: 1 });
  users.scheduleS3().stop();
  await users.close();
  expect((await openSync('users', options()).restore()).count).toBe(2);
});

test('a sync close() warns of writes that it leaves without a backup', async () => {
  const users = openSync('users', (await bucket({ backupEvery: 3_600_000 })).options());
  const warnings = warningsOf(users);
  await new Promise((resolve) => users.on('backup', resolve).scheduleS3());
  users.close(users.add({}));
  expect(warnings).toMatchObject([{ message: expect.stringContaining('no backup yet') }]);
});

test('a bucket that hangs holds up no other', async () => {
  const [main, offsite] = [await bucket({ backupEvery: 20 }), await bucket()];
  const given = main.options();
  const users = await scheduled(given);
  const answer = await new Promise((asked) => {
    offsite.proxy.rule = () => new Promise(asked);
    openSync('users', { ...given, ...offsite.remote }).s3();
  });
  await send(users, 1);
  offsite.proxy.rule = () => undefined;
  answer();
  await eventually(() => offsite.keys()).toHaveLength(1);
});

describe('encryption', async () => {
  const backupIdentity = await generateIdentity();
  const [one, other] = await Promise.all([backupIdentity, await generateIdentity()].map(identityToRecipient));

  test('that is forgotten on a new machine is a warning, whether or not that has restored', async () => {
    const { options } = await bucket();
    const old = openSync('users', { ...options(), backupRecipients: [one] });
    await old.s3(old.add({}));
    const [restored, stranger] = [openSync('users', { ...options(), backupIdentity }), openSync('users', options())];
    await restored.restore();
    for (const users of [stranger, restored]) {
      await users.s3(users.add({}));
      expect(warningsOf(users)).toMatchObject([{ message: expect.stringContaining('was encrypted') }]);
    }
  });

  test('for other recipients in a second process costs one full backup, and a warning', async () => {
    const { options, keys } = await bucket({ backupEvery: 20 });
    const given = options();
    const users = await scheduled({ ...given, backupRecipients: [one] });
    await new Promise((resolve) =>
      openSync('users', { ...given, backupRecipients: [other] })
        .on('backup', resolve)
        .scheduleS3(),
    );
    for (const id of [1, 2, 3]) await send(users, id);
    expect((await keys('-users.json')).length).toBe(2);
    await eventually(() => warningsOf(users)).toMatchObject([
      { message: expect.stringContaining('other backupRecipients') },
    ]);
  });
});

test('the increments, the set and the encrypted backups of the second release are restored whole', async () => {
  const [objects, expected] = ['objects', 'expected'].map((name) =>
    readJson(path.join(ROOT, `test/fixtures/backups-2/${name}.json`)),
  );
  const { options, client, remote } = await bucket({ backupIdentity: expected.identity, s3BucketPath: 'old/' });
  for (const { key: Key, body, metadata: Metadata } of objects)
    await client.send(
      new PutObjectCommand({ Bucket: remote.s3BucketName, Key, Body: Buffer.from(body, 'base64'), Metadata }),
    );
  const [users, secrets] = ['users', 'secrets'].map((name) => openSync(name, options()));
  for (const { at, users: docs } of [...expected.moments, { at: expected.set.time, ...expected.set }]) {
    await users.restore({ at });
    expect(users.all()).toEqual(docs);
  }
  await refuses(() => users.add({ email: 'bo@example.com' }), 'DUPLICATE_KEY');
  await secrets.restore();
  expect(secrets.all()).toEqual(expected.secrets);

  const [given, warnings] = [options(), []];
  await tools.restoreAll({ ...given, onWarning: ({ message }) => warnings.push(message) });
  for (const name of ['users', 'notes']) expect(openSync(name, given).all()).toEqual(expected.set[name]);
  expect(warnings).toEqual([expect.stringContaining('"secrets", "users"')]);
});
