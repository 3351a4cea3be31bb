import fs from 'node:fs';
import { expect, test } from 'vitest';
import { content, openAsync, openSync, run, stowdb, tempDir, uniqueName } from '../support/index.mjs';

const dir = ':memory:';

test('STOWDB_DIR=:memory: touches no disk, and each thread has its own data', async () => {
  const cwd = tempDir();
  const main = async ({ stowdb, say }) => {
    stowdb('users').add({});
    stowdb('users').close();
    say((await stowdb.open('users')).size);
  };
  const options = { cwd, env: { ...process.env, STOWDB_DIR: dir } };
  const lines = [(await run(main, {}, options)).lines, (await run(main, {}, options)).lines];
  expect([lines, fs.readdirSync(cwd)]).toEqual([[['1'], ['1']], []]);
});

test('drop() resets a collection for all its handles, with its indexes, key fields and migrations', async () => {
  const name = uniqueName();
  const migrations = [(tx) => tx.insertOne({ seeded: true })];
  const users = openSync(name, { dir, pk: '_id', indexes: ['a'], migrations });
  users.add({});
  users.drop();
  const again = await openAsync(name, { dir, migrations });
  expect([content(again.all()), again.listIndexes().map(({ name }) => name)]).toEqual([[{ seeded: true }], ['id_']]);
  openSync(name, { dir }).drop();
  expect(await again.transaction((tx) => tx.size)).toBe(1);
});

test('sync collections share a transaction', () => {
  const both = [uniqueName(), uniqueName()].map((name) => openSync(name, { dir }));
  stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({ id: 1 })));
  expect(() => stowdb.transaction(both, (a, b) => a.add({ id: 2 }) && b.add({ id: 1 }))).toThrow('already');
  expect(both.map(({ size }) => size)).toEqual([1, 1]);
});
