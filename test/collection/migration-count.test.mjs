import fs from 'node:fs';
import path from 'node:path';
import { expect, inject, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { cli, failure, openAsync, openSync, refuses, tempDir, tools, uniqueName } from '../support/index.mjs';

const migrations = [(tx) => tx.updateMany({}, { $mul: { price: 100 } })];

/** A collection whose one document has been migrated to a price of 500, with a unique index. */
function migrated(dir, name = 'items') {
  openSync(name, { dir }).insertOne({ id: 1, sku: 'a', price: 5 });
  const items = openSync(name, { dir, migrations });
  items.createIndex('sku', { unique: true });
  items.commit();
  return items;
}

function removeJournals(dir) {
  for (const file of fs.readdirSync(dir)) if (file.includes('.json.')) fs.rmSync(path.join(dir, file));
}

/** The folder of such a collection, after a tool without migrations has written to a clone of it. */
function cloned(name) {
  const dir = tempDir();
  migrated(dir, name).close();
  removeJournals(dir);
  const tool = openSync(name, { dir });
  tool.insertOne({ id: 2 });
  tool.close();
  return dir;
}

test('a repair leaves no migration to run twice, whichever record of the journal is damaged', async () => {
  const original = tempDir();
  migrated(original).close();
  const bytes = fs.readFileSync(path.join(original, 'items.json.journal.1'));
  const starts = [...bytes.toString('latin1').matchAll(/\n#/g)].map(({ index }) => index);
  let opened = 0;
  for (const start of starts) {
    const dir = tempDir();
    fs.cpSync(original, dir, { recursive: true });
    const damaged = Buffer.from(bytes);
    damaged[start + 12] ^= 1;
    fs.writeFileSync(path.join(dir, 'items.json.journal.1'), damaged);
    await tools.repair('items', { dir });
    const error = await failure(() => openSync('items', { dir, migrations }));
    if (error) expect(error.message).toMatch('--migrations');
    else opened++;
    const items = openSync('items', { dir });
    expect(items.get(1).price).toBe(500);
    if (!error) expect(items.listIndexes().map(({ name }) => name)).toContain('sku_1');
  }
  expect(opened).toBeGreaterThan(starts.length / 2);
});

test.each([
  ['a write', (items) => items.insertOne({ id: 2 })],
  ['a transaction', (items) => items.transaction((tx) => tx.insertOne({ id: 2 }))],
  ['commit()', (items) => items.commit()],
])('%s after the journals were removed is refused each time, and the indexes stay', async (_, write) => {
  const dir = tempDir();
  const items = migrated(dir);
  removeJournals(dir);
  for (let attempt = 0; attempt < 3; attempt++) await refuses(() => write(items), 'CONFLICT', '--migrations');
  expect(items.get(1).price).toBe(500);
  expect(items.listIndexes().map(({ name }) => name)).toContain('sku_1');
});

test('an unknown count stays unknown through writes, until it is given', async () => {
  const dir = cloned('items');
  await refuses(() => openSync('items', { dir, migrations }), 'CONFLICT', '--migrations');
  await cli(['commit', 'items', '--dir', dir, '--migrations', '1']);
  expect(openSync('items', { dir, migrations: [...migrations, ...migrations] }).get(1).price).toBe(50_000);
});

test('an unknown count travels with a copy to PostgreSQL, and can be given there', async () => {
  const [name, url] = [uniqueName(), inject('postgres')];
  await cli(['copy', name, '--dir', cloned(name), '--to', url]);
  await refuses(() => openAsync(name, { url, migrations }), 'CONFLICT', '--migrations');
  await cli(['commit', name, '--url', url, '--migrations', '1']);
  expect((await openAsync(name, { url, migrations: [...migrations, ...migrations] })).get(1).price).toBe(50_000);
});

test('an unknown count travels with a backup', async () => {
  const { remote } = await bucket();
  await openSync('items', { dir: cloned('items'), ...remote }).s3();
  const dir = tempDir();
  const restored = openSync('items', { dir, ...remote });
  await restored.restore();
  restored.close();
  await refuses(() => openSync('items', { dir, migrations }), 'CONFLICT', '--migrations');
});
