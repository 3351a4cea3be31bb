import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { openSync, readJson, refuses, run, stowdb, tempDir } from '../support/index.mjs';

test.each([
  '../x',
  'a/b',
  'a\\b',
  '',
  '.',
  '..',
  '.hidden',
  'x.',
  'nul',
  'a\0',
  'a\nb',
  'c:x',
  'x'.repeat(101),
  5,
  undefined,
])('the name %j is refused', async (name) => {
  const dir = tempDir();
  await refuses(() => stowdb(name, { dir }), 'INVALID_NAME');
  await refuses(() => stowdb.open(name, { dir }), 'INVALID_NAME');
  expect(fs.readdirSync(dir)).toEqual([]);
});

test.each(['Zoë 李雷', 'a.b-c_d', "it's; drop", 'x'.repeat(100), '李'.repeat(66)])('the name %j works', (name) => {
  const dir = tempDir();
  const users = openSync(name, { dir });
  users.add({ n: 1 });
  users.commit();
  expect(readJson(path.join(dir, `${name}.json`))).toHaveLength(1);
});

test.each([
  [{ autowrite: true }, 'Did you mean "autoWrite"?'],
  [{ bucket: 'x' }, 'Did you mean "s3Bucket'],
  [{ constructor: 1 }, 'Unknown option'],
  [{ durability: 'none' }, '"full" or "process"'],
  [{ pkEntropy: 0 }, 'pkEntropy'],
  [{ lockTimeout: Number.NaN }, 'lockTimeout'],
  [{ mode: 600 }, '0o600'],
  [{ pk: 'hash' }, 'different fields'],
  [{ pk: '__proto__' }, 'field name'],
  [{ indexes: 'city' }, 'an array'],
  [{ indexes: [{ field: 'a' }] }, 'Did you mean "fields"?'],
  [{ indexes: ['a..b'] }, 'field paths'],
  [{ schema: {} }, 'Standard Schema'],
  [{ s3FileKey: 'process.exit(1)' }, '({ name, date }) =>'],
  [{ url: 'postgres://127.0.0.1/x' }, 'await open('],
])('the options %j are refused', async (options, hint) => {
  await refuses(() => stowdb('users', { dir: tempDir(), ...options }), 'INVALID_OPTION', hint);
});

test("dashdb's documented defaults are accepted as they are", () => {
  const users = openSync('users', {
    dir: tempDir(),
    ...{ pk: 'id', pkEntropy: 32, hk: 'hash', ck: 'created', mk: 'modified', uid: null, gid: null, autoWrite: true },
    ...{
      backupSchedule: '* 0 * * *',
      s3BucketName: '',
      s3BucketPath: 'dashdb/',
      s3AccessKey: '',
      s3SecretAccessKey: '',
    },
    s3FileKey: "moment().format('YYYY/MM') + '/' + moment().format() + '-' + path.basename(filepath)",
  });
  expect(users.add({})).toHaveLength(1);
});

test('the folder is $STOWDB_DIR, else ./data, and is created as needed', async () => {
  const cwd = tempDir();
  const main = ({ stowdb }) => stowdb('users').add({});
  await run(main, {}, { cwd });
  await run(main, {}, { cwd, env: { ...process.env, STOWDB_DIR: 'a/b' } });
  expect(readJson(path.join(cwd, 'data/users.json'))).toHaveLength(1);
  expect(readJson(path.join(cwd, 'a/b/users.json'))).toHaveLength(1);
});

const accessOf = (dir) =>
  new Set(
    fs
      .readdirSync(dir)
      .map((name) => fs.statSync(path.join(dir, name)))
      .map(({ mode, uid, gid }) => `${(mode & 0o777).toString(8)} ${uid} ${gid}`),
  );
// Only root can give files away.
const owner = process.getuid() === 0 ? { uid: 1234, gid: 0 } : { uid: process.getuid(), gid: process.getgid() };

test('owner and mode apply to every file', () => {
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'users.json'), '[{"n":1}]');
  const users = openSync('users', { dir, ...owner, mode: 0o660 });
  users.add({ big: 'x'.repeat(600_000) });
  users.commit();
  expect(fs.readdirSync(dir)).toEqual(['users.json', 'users.json.bak', 'users.json.journal.1', 'users.json.journal.2']);
  expect(accessOf(dir)).toEqual(new Set([`660 ${owner.uid} ${owner.gid}`]));
});

test('owner and mode are otherwise those of the existing file', () => {
  const dir = tempDir();
  const file = path.join(dir, 'users.json');
  fs.writeFileSync(file, '[]', { mode: 0o600 });
  fs.chownSync(file, owner.uid, owner.gid);
  const users = openSync('users', { dir });
  users.add({});
  users.commit();
  expect(accessOf(dir)).toEqual(new Set([`600 ${owner.uid} ${owner.gid}`]));
});

test('an owner that cannot be set is an error, and a folder that cannot be written still opens read-only', async () => {
  const dir = tempDir();
  const locked = path.join(dir, 'locked');
  const users = openSync('users', { dir: locked });
  users.add({ id: 1 });
  users.close();
  fs.chmodSync(dir, 0o777);
  fs.chmodSync(locked, 0o555);
  for (const name of fs.readdirSync(locked)) fs.chmodSync(path.join(locked, name), 0o444);
  const { lines } = await run(
    ({ stowdb, say, dir, locked }) => {
      if (process.getuid() === 0) process.setuid(65534);
      const attempt = (action) => {
        try {
          say(action());
        } catch (error) {
          say(`${error.code} ${error.cause.code}`);
        }
      };
      attempt(() => stowdb('other', { dir, uid: 0 }).add({}));
      attempt(() => stowdb('users', { dir: locked }).add({}));
      attempt(() => stowdb('users', { dir: locked, readOnly: true }).size);
    },
    { dir, locked },
  );
  fs.chmodSync(locked, 0o755);
  for (const name of fs.readdirSync(dir).filter((each) => each.startsWith('other'))) fs.rmSync(path.join(dir, name));
  expect(lines).toEqual(['IO EPERM', 'IO EACCES', '1']);
});
