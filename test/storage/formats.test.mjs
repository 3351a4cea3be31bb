import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { fingerprint, openSync, ROOT, readJson, refuses, stowdb, tempDir, tools } from '../support/index.mjs';

const fixtureOf = (version) => path.join(ROOT, `test/fixtures/format-${version}`);

function copyOf(version) {
  const dir = tempDir();
  fs.cpSync(path.join(fixtureOf(version), 'files'), dir, { recursive: true });
  return dir;
}

const versionsIn = (dir) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.includes('.journal.'))
    .map((name) => Number(/"version":(\d+)/.exec(fs.readFileSync(path.join(dir, name), 'utf8'))[1]));

test('a newer format is refused, untouched', async () => {
  const dir = tempDir({ damaged: true });
  const body = '{"version":3}';
  const rest = `${body.length} 1 00000000 0 future start ${body}`;
  fs.writeFileSync(path.join(dir, 'users.json.journal.1'), `\n#${crc32(rest).toString(16).padStart(8, '0')} ${rest}`);
  const before = fingerprint(dir);
  await refuses(() => stowdb('users', { dir }), 'NEWER_FORMAT', 'version 3', 'Upgrade');
  expect(fingerprint(dir)).toEqual(before);
});

test('format version 1 opens whole: key fields, indexes, the file, later commits and a dead claim', async () => {
  const dir = tempDir();
  const fixture = path.join(ROOT, 'test/fixtures/format-1');
  fs.cpSync(path.join(fixture, 'files'), dir, { recursive: true });
  const users = openSync('users', { dir });
  expect(users.all()).toEqual(readJson(path.join(fixture, 'expected.json')));
  await refuses(() => users.add({ email: 'ada@example.com' }), 'DUPLICATE_KEY');
  expect(users.add({ email: 'new@example.com' })[0]).toHaveProperty('_id');
});

test('format version 1 stays as it is under reads and commit(), until the first write seals its journal', async () => {
  const dir = copyOf(1);
  const before = fingerprint(dir);
  openSync('users', { dir, readOnly: true }).close();
  await tools.check('users', { dir });
  expect(fingerprint(dir)).toEqual(before);
  const users = openSync('users', { dir });
  users.commit();
  expect(versionsIn(dir)).toEqual([1]);
  users.add({});
  expect(versionsIn(dir)).toEqual([1, 2]);
  expect(fs.readFileSync(`${users.filepath}.journal.1`, 'utf8')).toMatch(/ seal \S+$/);
});

test('a backup of format version 1 is listed and restored whole', async () => {
  const { key, metadata } = readJson(path.join(fixtureOf(1), 'backup/object.json'));
  const remote = await bucket();
  await remote.put(key, fs.readFileSync(path.join(fixtureOf(1), 'backup/body')), metadata);
  const users = openSync('users', remote.options());
  await users.restore();
  expect(users.all()).toEqual(readJson(path.join(fixtureOf(1), 'expected.json')));
  await refuses(() => users.add({ email: 'ada@example.com' }), 'DUPLICATE_KEY');
});

test('format version 2 opens whole: a checkpoint cut short, and a decided transaction without its outcome', async () => {
  const dir = copyOf(2);
  const expected = readJson(path.join(fixtureOf(2), 'expected.json'));
  for (const name of ['orders', 'users']) expect(openSync(name, { dir }).all()).toEqual(expected[name]);
  await refuses(() => openSync('users', { dir }).add({ email: 'ada@example.com' }), 'DUPLICATE_KEY');
  expect(openSync('orders', { dir }).add({})).toHaveLength(1);
});

test.each([
  ['later', '{}', 'a record of the kind "later"'],
  ['commit', '{"triggers":3}', 'the part "triggers"'],
  ['commit', '{"indexes":[{"fields":["at"],"unique":false,"geo":{}}]}', 'the option "geo"'],
])('what a later release adds to format version 2 is refused, not passed over: %s %s', async (kind, body, what) => {
  const dir = tempDir({ damaged: true });
  const users = openSync('users', { dir });
  users.add({});
  const journal = `${users.filepath}.journal.1`;
  const [, previous, seq] = [...fs.readFileSync(journal, 'utf8').matchAll(/\n#(\w+) \d+ (\d+)/g)].at(-1);
  const rest = `${body.length} ${Number(seq) + 1} ${previous} 0 future ${kind} ${body}`;
  fs.appendFileSync(journal, `\n#${crc32(rest).toString(16).padStart(8, '0')} ${rest}`);
  for (const call of [() => users.size, () => users.add({}), () => stowdb.open('users', { dir })]) {
    await refuses(call, 'NEWER_FORMAT', what);
  }
});
