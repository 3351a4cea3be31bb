import { describe, expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { eventually, openSync, refuses, warningsOf } from '../support/index.mjs';

const DENIED = { status: 403, code: 'AccessDenied' };
const isDownload = ({ url }) => url.includes('GetObject');
const byName = ({ name, date }) => `${name}/${date.toISOString()}.json`;

async function setUp(more) {
  const set = await bucket(more);
  const users = openSync('users', set.options());
  users.add({ email: 'a' });
  return { ...set, users, warnings: warningsOf(users) };
}

test('a newest backup that is archived does not stand in for a new one, and a restore names the cause', async () => {
  const { users, proxy } = await setUp();
  const { key } = await users.s3();
  proxy.rule = (request) =>
    isDownload(request) && request.url.includes(key) && { status: 403, code: 'InvalidObjectState' };
  await refuses(() => users.restore(), 'BACKUP', 'archive');
  expect(await users.s3()).toMatchObject({ skipped: false, verified: true });
});

test.each([400, 403])('an object that answers %i stops neither a backup nor a restore', async (status) => {
  const { users, proxy, put } = await setUp({ backupKeep: 1, s3FileKey: byName });
  await put('foreign.bin', 'x');
  proxy.rule = ({ url }) => url.includes('foreign.bin') && { status };
  const { key, verified } = await users.s3();
  expect([verified, (await users.restore()).key]).toEqual([true, key]);
});

test('a bucket in a region that AWS does not redirect to is named as the cause', async () => {
  const { users, proxy } = await setUp();
  const headers = { 'x-amz-bucket-region': 'af-south-1' };
  proxy.rule = () => ({ status: 400, code: 'IllegalLocationConstraintException', headers });
  await refuses(() => users.s3(), 'BACKUP', 's3Region', 'af-south-1');
});

test('a backup that may not be read back is sent once, and prunes nothing', async () => {
  const { users, proxy, uploads, warnings } = await setUp({ backupKeep: 1 });
  await users.s3();
  proxy.rule = (request) => isDownload(request) && DENIED;
  expect((await users.s3(users.add({}))).verified).toBe(false);
  expect([uploads().length, (await users.backups()).length]).toEqual([2, 2]);
  expect(warnings).toMatchObject([{ message: expect.stringContaining('s3:GetObject') }]);
});

test('a schedule under a put-only policy uploads at its ticks', async () => {
  const { users, proxy, uploads } = await setUp({ backupSchedule: '* * * * * *' });
  proxy.rule = ({ method }) => method !== 'PUT' && DENIED;
  users.scheduleS3();
  await eventually(() => uploads().length).toBeGreaterThan(1);
});

test('an upload whose answer is lost is stored once', async () => {
  const { users, proxy, uploads } = await setUp();
  const lose = { reply: (_, response) => response.destroy() };
  proxy.rule = ({ method, url }) =>
    method === 'PUT' &&
    url === uploads()[0].url &&
    (uploads().length === 1 ? lose : { status: 412, code: 'PreconditionFailed' });
  const { key, verified } = await users.s3();
  expect([verified, await users.backups()]).toMatchObject([true, [{ key }]]);
});

test('a store that refuses If-None-Match is asked once', async () => {
  const { users, proxy, uploads } = await setUp();
  proxy.rule = ({ headers }) => headers['if-none-match'] && { status: 501, code: 'NotImplemented' };
  for (let i = 0; i < 3; i++) await users.s3(users.add({}));
  expect(uploads().length).toBe(4);
});

test('an object with a key of its own is inspected once for all collections', async () => {
  const { options, proxy, put } = await bucket({ s3FileKey: byName });
  await put('other.txt', 'x');
  const given = options();
  for (const name of ['a', 'b', 'c']) await openSync(name, given).s3(openSync(name, given).add({}));
  expect(proxy.requests.filter(({ url }) => url.includes('other.txt')).length).toBe(1);
});

describe('a restore brings back', () => {
  test('more indexes than the metadata can hold', async () => {
    const { options } = await bucket();
    const many = Array.from({ length: 60 }, (_, i) => `a_rather_long_field_name_${i}`);
    const users = openSync('users', { ...options(), indexes: [...many, { fields: ['email'], unique: true }] });
    await users.s3(users.add({ email: 'a' }));
    const fresh = openSync('users', options());
    await fresh.restore();
    expect(fresh.explain({ [many[59]]: 1 }).index).toEqual([many[59]]);
    await refuses(() => fresh.add({ email: 'a' }), 'DUPLICATE_KEY');
  });

  test('an object that has lost its metadata, with a warning', async () => {
    const { users, get, put, prefix, warnings } = await setUp();
    const docs = users.all();
    const { key } = await users.s3();
    await put(key.slice(prefix.length), (await get(key)).bytes);
    users.add({});
    await users.restore();
    expect([users.all(), warnings]).toMatchObject([docs, [{ message: expect.stringContaining('no metadata') }]]);
  });
});
