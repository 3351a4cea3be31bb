import fs from 'node:fs';
import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import fc from 'fast-check';
import { describe, expect, inject, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import {
  child,
  eventually,
  failure,
  fingerprint,
  ids,
  later,
  openAsync,
  openSync,
  ROOT,
  refuses,
  run,
  sleep,
  stowdb,
  tempDir,
  uniqueName,
} from '../support/index.mjs';
import { s3Proxy } from '../support/proxies.mjs';

const ballast = () => Array.from({ length: 100 }, (_, id) => ({ id, text: 'x'.repeat(1000) }));
const isIncrement = ({ url }) => url.includes('/increments/');
const keyOf = ({ url }) => new URL(url, 'http://127.0.0.1').pathname.replace(/^\/[^/]+\//, '');
const timeOf = (request) => Number(/\/\d{8}-(\d+)-/.exec(request.url)[1]);

/** A collection whose schedule runs, and has made its full backup. `step` waits for the increment of a change. */
async function running(place = { dir: tempDir() }, more = {}) {
  const set = await bucket({ backupEvery: 30, ...more });
  const name = uniqueName();
  const users = await openAsync(name, { ...set.remote, ...place });
  await users.add(ballast());
  const made = [];
  users.on('backup', (each) => made.push(each)).scheduleS3();
  await eventually(() => made.length).toBe(1);
  const sent = () => set.uploads().filter(isIncrement);
  const spare = openSync(name, set.options());
  const step = async (change) => {
    const before = sent().length;
    await change();
    await eventually(() => sent().length).toBe(before + 1);
    await eventually(async () => (await spare.restore({ dryRun: true })).increments).toBe(before + 1);
    return { at: timeOf(sent().at(-1)), docs: users.all() };
  };
  return { ...set, name, users, made, sent, spare, step };
}

describe.each([
  ['files', () => ({ dir: tempDir() })],
  ['PostgreSQL', () => ({ url: inject('postgres') })],
])('on %s', (_, place) => {
  test('a restore gives the state at any increment, with its order and indexes', async () => {
    const where = place();
    const { users, name, spare, step, made } = await running(where);
    const states = [
      await step(() => users.add({ id: 'new' })),
      await step(() => users.update({ id: 5 }, { n: 1 })),
      await step(() => users.transaction((tx) => tx.delete({ id: 0 }) && tx.add({ id: 0 }))),
      await step(() => users.deleteMany({ id: { $in: [1, 50, 'new'] } })),
    ];
    await step(() => stowdb.open(name, { ...where, indexes: ['n'] }));
    for (const { at, docs } of states) {
      await spare.restore({ at });
      expect(spare.all()).toEqual(docs);
    }
    expect(await spare.restore()).toEqual({ key: made[0].key, count: 98, increments: 5 });
    expect(spare.explain({ n: 1 }).index).toEqual(['n']);
  });

  test('an increment is one small request, and an idle collection makes none', async () => {
    const { users, proxy } = await running(place());
    await sleep(200);
    proxy.requests.length = 0;
    await sleep(300);
    await users.update({ id: 1 }, { text: '' });
    await eventually(() => proxy.requests.length).toBe(1);
    await sleep(300);
    expect(proxy.requests.map(({ method, body }) => [method, body.length < 300])).toEqual([['PUT', true]]);
  });

  test('close() sends the last one', async () => {
    const { users, spare } = await running(place(), { backupEvery: 3_600_000 });
    await Promise.all([users.add({ id: 'last' }), users.close()]);
    expect(await spare.restore()).toMatchObject({ count: 101, increments: 1 });
  });
});

test('any run of changes comes back as it was', async () => {
  const { users, spare, step } = await running();
  const change = fc.tuple(fc.constantFrom('add', 'change', 'delete', 'move'), fc.integer({ min: 90, max: 105 }));
  let n = 0;
  for (const changes of fc.sample(fc.array(change, { maxLength: 8 }), { seed: 1, numRuns: 12 })) {
    const { docs } = await step(() =>
      users.transaction((tx) => {
        for (const [kind, id] of [...changes, ['change', 0]]) {
          if (kind === 'delete' || kind === 'move') tx.delete({ id });
          if (kind !== 'delete') tx.updateOne({ id }, { $set: { n: ++n } }, { upsert: kind !== 'change' });
        }
      }),
    );
    await spare.restore();
    expect(spare.all()).toEqual(docs);
  }
});

test.each([
  ['missing', ({ client, remote }, Key) => client.send(new DeleteObjectCommand({ Bucket: remote.s3BucketName, Key }))],
  ['damaged', ({ put, prefix }, key) => put(key.slice(prefix.length), '{"put":[]}\n')],
])('a link that is %s is an error that names the last good moment', async (word, spoil) => {
  const set = await running();
  const { users, spare, step, sent } = set;
  const states = [];
  for (const id of ['a', 'b', 'c']) states.push(await step(() => users.add({ id })));
  await spoil(set, keyOf(sent()[1]));
  const at = new Date(states[0].at).toISOString();
  await refuses(() => spare.restore(), 'BACKUP', word, at);
  expect(spare.size).toBe(0);
  await spare.restore({ at });
  expect(spare.all()).toEqual(states[0].docs);
});

test('a chain that outweighs its backup is ended by a new one, and goes when that backup does', async () => {
  const { users, spare, step, made, sent, get } = await running(undefined, { backupKeep: 1 });
  await step(() => users.updateMany({ id: { $lt: 70 } }, { $set: { n: 1 } }));
  await users.updateMany({ id: { $lt: 70 } }, { $set: { n: 2 } });
  await eventually(() => made.length).toBe(2);
  expect(await spare.restore()).toEqual({ key: made[1].key, count: 100 });
  expect([sent().length, (await failure(() => get(keyOf(sent()[0])))).name]).toEqual([1, 'NoSuchKey']);
});

test('an increment whose answer is lost does not break the chain', async () => {
  const { users, spare, proxy } = await running();
  users.on('warning', () => {});
  proxy.rule = (request) => request.method === 'PUT' && { reply: (_, response) => response.destroy() };
  await users.add({ id: 'a' });
  await new Promise((resolve) => users.on('warning', resolve));
  await users.add({ id: 'b' });
  proxy.rule = () => undefined;
  await eventually(() => spare.restore().then(() => ids(spare.all().slice(100)))).toEqual(['a', 'b']);
});

test('a close that cuts an increment short sends the same one again', async () => {
  const { users, spare, proxy, uploads } = await running();
  const held = new Promise((resolve) => {
    proxy.rule = (request) => request.method === 'PUT' && { reply: resolve };
  });
  await users.add({ id: 'a' });
  await held;
  proxy.rule = () => undefined;
  await users.close();
  const [first, ...again] = uploads()
    .filter(isIncrement)
    .map(({ url, body }) => ({ url, body }));
  expect(again).toEqual([first]);
  expect(await spare.restore()).toMatchObject({ count: 101, increments: 1 });
});

test('a full backup that the sender does not know of hides no later increment, and prunes none', async () => {
  const place = { dir: tempDir() };
  // Only the close sends. Beside a tick it may repeat that one's increment, or add an empty one.
  const { users, name, spare, remote, sent } = await running(place, { backupEvery: 3_600_000 });
  const reader = async ({ stowdb, name, options }) => void (await stowdb(name, options).s3());
  await run(reader, { name, options: { ...remote, ...place, readOnly: true, backupKeep: 1 } });
  await users.add({ id: 'later' });
  await users.close();
  expect([sent().length, (await spare.backups()).length]).toEqual([1, 2]);
  expect((await spare.restore()).count).toBe(101);
});

test('a set that is overtaken by an increment neither hides nor prunes it', async () => {
  const place = { dir: tempDir() };
  const { users, spare, remote, step } = await running(place);
  for (const name of ['a', 'b', 'c']) openSync(name, place).add({});
  // Three collections back up at a time, so holding these up keeps the fourth waiting with its state taken.
  const slow = await s3Proxy(inject('s3').s3Endpoint);
  later(slow.close);
  let overtaking;
  slow.rule = async ({ method }) => {
    if (method === 'PUT') overtaking ??= step(() => users.add({ id: 'later' }));
    await overtaking;
  };
  const options = { ...remote, ...place, s3Endpoint: slow.endpoint, backupEvery: undefined, backupKeep: 1 };
  await run(({ tools, options }) => require(tools).backupAll(options), { tools: `${ROOT}/dist/tools.cjs`, options });
  expect((await spare.restore()).count).toBe(101);
});

test('an increment that arrived unknown to its sender does not outlast the undoing of its change', async () => {
  const { users, spare, proxy } = await running();
  proxy.rule = (request) =>
    isIncrement(request) && request.method === 'PUT' && { reply: (_, response) => response.destroy() };
  await users.add({ id: 'a' });
  await new Promise((resolve) => users.on('warning', resolve));
  await users.delete({ id: 'a' });
  await users.close();
  expect((await spare.restore()).count).toBe(100);
});

test('under another prefix, increments begin with a full backup', async () => {
  const place = { dir: tempDir() };
  const { users, name } = await running(place);
  await users.commit();
  await users.close();
  const { remote, options, uploads } = await bucket({ backupEvery: 30 });
  const moved = await openAsync(name, { ...remote, ...place });
  moved.scheduleS3();
  await eventually(() => uploads().length).toBe(1);
  await moved.close();
  expect((await openSync(name, options()).restore()).count).toBe(100);
});

test('a dry run checks everything and changes nothing', async () => {
  const { users, name, step, options } = await running();
  await step(() => users.add({}));
  const given = options();
  const other = openSync(name, given);
  other.commit(other.add({}));
  const before = fingerprint(given.dir);
  expect(await other.restore({ dryRun: true })).toMatchObject({ count: 101, increments: 1 });
  expect([other.size, fingerprint(given.dir)]).toEqual([1, before]);
});

/** Write number n sets `n` on one of the documents in turn, so that a state shows which writes it has. */
async function busyWriter({ stowdb, say, given, writes }) {
  const users = (await stowdb.open('users', given)).on('warning', () => {}).on('backup', () => say('backup'));
  users.scheduleS3();
  for (let n = 1; writes; n++) {
    await users.update({ id: n % 100 }, { n });
    say(`${n} ${Date.now()}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

test('a busy writer that is killed, and whose folder is deleted, loses at most two intervals', async () => {
  const EVERY = 1000;
  const { options, uploads } = await bucket({ backupEvery: EVERY });
  const given = options();
  const seeded = openSync('users', given);
  seeded.add(
    ballast()
      .map((doc) => ({ ...doc, n: 0 }))
      .concat({ id: 'big', text: 'x'.repeat(2e6), n: 0 }),
  );
  seeded.close();
  const writer = child(busyWriter, { given, writes: true });
  await eventually(() => uploads().filter(isIncrement).length).toBeGreaterThan(2);
  await sleep(EVERY * 0.8);
  writer.kill('SIGKILL');
  const writes = (await writer.done).lines
    .filter((line) => line !== 'backup')
    .map((line) => line.split(' ').map(Number));
  fs.rmSync(given.dir, { recursive: true });
  const users = openSync('users', given);
  await users.restore();
  const newest = Math.max(...users.all().map(({ n }) => n));
  const expected = ballast().map(({ id }) => Math.max(0, newest - ((newest + 100 - id) % 100)));
  expect(users.all().map(({ n }) => n)).toEqual([...expected, 0]);
  const firstLost = writes.find(([n]) => n > newest) ?? writes.at(-1);
  expect(writes.at(-1)[1] - firstLost[1]).toBeLessThan(2 * EVERY);
});

test('one process uploads, and another takes over when it dies', async () => {
  const { options, uploads } = await bucket({ backupEvery: 300 });
  const given = options();
  const users = openSync('users', given).on('warning', () => {});
  users.add(ballast());
  const first = child(busyWriter, { given });
  await first.until('backup');
  const second = child(busyWriter, { given });
  const spare = openSync('users', options());
  const isBackedUp = (id) => eventually(() => spare.restore().then(() => spare.get(id))).toBeDefined();
  for (const id of ['a', 'b', 'c']) await isBackedUp(users.add({ id }) && id);
  expect(uploads().map(isIncrement)).toEqual([false, true, true, true]);
  first.kill('SIGKILL');
  for (const id of ['d', 'e']) await isBackedUp(users.add({ id }) && id);
  expect([spare.all(), isIncrement(uploads().at(-1))]).toEqual([users.all(), true]);
  second.kill('SIGKILL');
});
