import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import {
  child,
  fingerprint,
  ids,
  openSync,
  readJson,
  refuses,
  stowdb,
  tempDir,
  tools,
  uniqueName,
} from '../../support/index.mjs';

// What a process that is killed in the middle of a transaction across collections leaves. Stock is the decider.

describe.each([
  ['before its decision', ' commit {"tx"', ['old']],
  ['after its decision', ' resolve ', ['old', 'new']],
])('killed %s', (_, record, expected) => {
  async function killed(options = {}) {
    const dir = tempDir();
    for (const name of ['orders', 'stock']) {
      const collection = openSync(name, { dir, ...options });
      collection.add({ id: 'old' });
      if (options.s3BucketName) await collection.s3();
      collection.close();
    }
    const main = ({ stowdb, dir, record }) => {
      const fs = require('node:fs');
      const { writeSync } = fs;
      fs.writeSync = (fd, bytes) =>
        bytes.includes(record) ? process.kill(process.pid, 'SIGKILL') : writeSync(fd, bytes);
      stowdb.transaction([stowdb('orders', { dir }), stowdb('stock', { dir })], (...txs) =>
        txs.map((tx) => tx.add({ id: 'new' })),
      );
    };
    expect((await child(main, { dir, record }).done).signal).toBe('SIGKILL');
    return { dir, orders: () => ids(openSync('orders', { dir }).all()) };
  }

  test('a reader of one collection, and check, find the right state and change nothing, also in a copy', async () => {
    const { dir } = await killed();
    const copy = tempDir();
    fs.cpSync(dir, copy, { recursive: true });
    fs.rmSync(dir, { recursive: true });
    const before = fingerprint(copy);
    for (const name of ['orders', 'stock']) {
      expect(ids(openSync(name, { dir: copy, readOnly: true }).all())).toEqual(expected);
      expect(await tools.check(name, { dir: copy })).toMatchObject({ ok: true, count: expected.length });
    }
    expect(fingerprint(copy)).toEqual(before);
  });

  test('a process that opens and closes one collection leaves its file up to date', async () => {
    const { dir } = await killed();
    openSync('orders', { dir }).close();
    expect(ids(readJson(path.join(dir, 'orders.json')))).toEqual(expected);
  });

  test('the other part stands when the decider is dropped and begun again', async () => {
    const { dir, orders } = await killed();
    openSync('stock', { dir }).drop();
    openSync('stock', { dir }).add({});
    expect(orders()).toEqual(expected);
  });

  test('the decider keeps its part when the other is dropped', async () => {
    const { dir } = await killed();
    openSync('orders', { dir }).drop();
    const stock = openSync('stock', { dir });
    for (const id of [1, 2]) stock.commit(stock.add({ id, big: 'x'.repeat(600_000) }));
    expect([ids(stock.all()), fs.readdirSync(dir).filter((name) => name.startsWith('orders'))]).toEqual([
      [...expected, 1, 2],
      [],
    ]);
  });

  test('the other part stands when the decider is restored', async () => {
    const s3 = { ...inject('s3'), s3BucketPath: `${uniqueName()}/` };
    const { dir, orders } = await killed(s3);
    expect((await openSync('stock', { dir, ...s3 }).restore()).count).toBe(1);
    expect(orders()).toEqual(expected);
  });

  test.each(['orders', 'stock'])('a repair of %s keeps both parts as they were decided', async (name) => {
    const { dir } = await killed();
    fs.appendFileSync(path.join(dir, `${name}.json`), 'damage');
    expect((await tools.repair(name, { dir })).repaired).toBe(true);
    expect(['orders', 'stock'].map((each) => ids(openSync(each, { dir }).all()))).toEqual([expected, expected]);
  });
});

test('one collection under two names is refused, not waited for', async () => {
  const dir = tempDir();
  const users = openSync('users', { dir });
  fs.symlinkSync('users.json', path.join(dir, 'people.json'));
  await refuses(() => stowdb.transaction([users, openSync('people', { dir })], () => {}), 'INVALID_OPTION', 'twice');
});
