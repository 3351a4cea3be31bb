import { hash as digest, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { openSync, ROOT, tempDir, tools, uniqueName, warningsOf } from '../support/index.mjs';

const TIMES = { created: '2020-01-01T00:00:00.000Z', modified: '2021-01-01T00:00:00.000Z' };
const checksum = () => digest('sha256', randomUUID());
const row = () => ({ id: 2, path: 'a.jpg', hash: checksum(), ...TIMES });
/** A document as another process stored it. */
const stored = (n = randomUUID()) => ({ n, id: 1, hash: digest('sha256', JSON.stringify({ n })), ...TIMES });

const fresh = () => openSync(uniqueName(), { dir: ':memory:' });
const said = (collection) => warningsOf(collection).map(({ message }) => message);

test.each([
  ['inserted', (files) => files.insertOne(row())],
  ['upserted', (files) => files.replaceOne({ id: 2 }, row(), { upsert: true })],
  ['set with its times', (files) => files.updateOne({ id: 1 }, { $set: { hash: checksum(), ...TIMES } })],
  ['put in a document that was read', (files) => files.replaceOne({ id: 1 }, { ...files.get(1), hash: checksum() })],
])('a checksum that is %s gets a warning', (_, write) => {
  const files = fresh();
  files.add({ id: 1 });
  write(files);
  expect(said(files)).toContainEqual(expect.stringContaining('"hash" was not stored'));
});

test('a document from elsewhere gets no warning if it is unchanged', () => {
  const files = fresh();
  files.insertOne(stored());
  expect(said(files)).toEqual([]);
});

test('nor does an earlier version from elsewhere, changed or not', async () => {
  const files = fresh();
  const earlier = stored();
  await load(files, { ...earlier, n: 1, hash: undefined, modified: '2022-01-01T00:00:00.000Z' });
  files.replaceOne({ id: 1 }, { ...earlier, n: 2 });
  expect(said(files)).toEqual([]);
});

test('nor one that was read from a file of another process, changed, and put in another collection', () => {
  const dir = tempDir();
  fs.cpSync(path.join(ROOT, 'test/fixtures/format-2/files'), dir, { recursive: true });
  const [read] = openSync('users', { dir, readOnly: true }).all();
  const archive = fresh();
  archive.insertOne({ ...read, archived: true });
  expect(said(archive)).toEqual([]);
});

async function load({ name }, ...docs) {
  return (await tools.importFile(name, Readable.from([JSON.stringify(docs)]), { dir: ':memory:' })).notes;
}

test('an import tells of checksums', async () => {
  expect(await load(fresh(), row())).toEqual([expect.stringMatching(/"hash".*--hk/)]);
});

test('but not of an export in which a document was edited', async () => {
  expect(await load(fresh(), { ...stored(), id: 2, n: 0 }, stored())).toEqual([]);
});

test('a file with checksums that is opened in place is kept in a copy', () => {
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'files.json'), JSON.stringify([row()]));
  expect(said(openSync('files', { dir }))).toEqual([expect.stringContaining('data of its own in "hash"')]);
  expect(fs.readdirSync(dir)).toContainEqual(expect.stringContaining('.replaced-'));
});
