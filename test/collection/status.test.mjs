import fs from 'node:fs';
import { expect, inject, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { BACK_ENDS, openAsync, openSync, tempDir, uniqueName } from '../support/index.mjs';
import { postgresProxy } from '../support/proxies.mjs';

test.each(BACK_ENDS)(
  '$kind: says that it has caught up, and names the last backup by any handle',
  async ({ kind, place }) => {
    const where = place();
    const users = await where.open();
    const started = new Date();
    const first = users.status();
    expect(first instanceof Promise).toBe(kind !== 'sync');
    expect(await first).toEqual({
      reachable: true,
      error: undefined,
      caughtUp: expect.any(Date),
      lastBackup: undefined,
    });
    expect((await first).caughtUp >= started).toBe(true);

    const other = await where.other((await bucket()).remote);
    await other.add({});
    const { key } = await other.s3();
    expect([(await users.status()).lastBackup, users.size]).toEqual([{ key, time: expect.any(Date) }, 1]);
    await users.close();
    expect(await users.status()).toMatchObject({ reachable: false, error: { code: 'CLOSED' }, lastBackup: { key } });
  },
);

test('reports a damaged file until it is mended', () => {
  const users = openSync('users', { dir: tempDir() });
  users.add({});
  users.commit();
  const [good, { caughtUp }] = [fs.readFileSync(users.filepath), users.status()];
  fs.writeFileSync(users.filepath, '[{"id": ');
  expect(users.status()).toMatchObject({ reachable: false, error: { code: 'CORRUPT' }, caughtUp });
  fs.writeFileSync(users.filepath, good);
  expect(users.status().reachable).toBe(true);
});

test.each(['cut', 'hang'])('reports a server that is away (%s) without waiting for lockTimeout', async (verdict) => {
  const proxy = await postgresProxy(inject('postgres'));
  const users = await openAsync(uniqueName(), { url: proxy.url, lockTimeout: 600_000 });
  await users.add({});
  proxy.rule = () => verdict;
  expect(await users.status()).toMatchObject({ reachable: false, error: { code: 'IO' }, caughtUp: expect.any(Date) });
  proxy.rule = () => undefined;
  proxy.cutAll();
  await users.refresh();
  expect((await users.status()).reachable).toBe(true);
});
