import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { fingerprint, ROOT, start, tempDir } from '../support/index.mjs';

const example = (name, env) =>
  start(process.execPath, [`examples/${name}.mjs`], { cwd: ROOT, env: { ...process.env, ...env } });

test.each([
  ['cities', /killed with SIGKILL[\s\S]*Reopened 171,075 cities: [\d,]+ writes acknowledged, 0 missing/],
  ['books', /Small Engines; A Field Guide to Fog\nSmall Engines: 5 in stock\nThe Salt Orchard: 3 in stock/],
  ['backup', /skipped: true[\s\S]*All 5 books are back/],
])('examples/%s runs, and leaves the checkout alone', async (name, output) => {
  const before = fingerprint(path.join(ROOT, 'data'));
  expect(await example(name).done).toMatchObject({ code: 0, stdout: expect.stringMatching(output), stderr: '' });
  expect(fingerprint(path.join(ROOT, 'data'))).toEqual(before);
});

test('examples/http-api serves one collection from two cluster workers', async () => {
  const server = example('http-api', { PORT: '0' });
  const [url] = await server.until((lines) => lines.length > 0);
  // Without an agent each request has its own connection, so the workers take turns.
  const call = (method, route, body) =>
    new Promise((resolve, reject) => {
      const answered = async (response) =>
        resolve({ status: response.statusCode, worker: response.headers['x-worker'], body: await json(response) });
      http
        .request(url + route, { method, agent: false }, answered)
        .on('error', reject)
        .end(body);
    });
  const times = (count, each) => Promise.all(Array.from({ length: count }, (_, i) => each(i)));

  const added = await times(200, (i) =>
    call('POST', '', JSON.stringify({ title: `Volume ${i}`, shelf: 'new', stock: 7 })),
  );
  expect(new Set(added.map(({ status }) => status))).toEqual(new Set([201]));
  const lists = await times(20, () => call('GET', '?shelf=new'));
  expect([new Set(lists.map(({ worker }) => worker)).size, new Set(lists.map(({ body }) => body.length))]).toEqual([
    2,
    new Set([200]),
  ]);
  const sales = await times(20, () => call('POST', `/${added[0].body.id}/sell`));
  expect(sales.filter(({ status }) => status === 200)).toHaveLength(7);
  expect([(await call('POST', '', '{"title":"Volume 1"}')).status, (await call('POST', '', '{')).status]).toEqual([
    409, 400,
  ]);
  server.kill('SIGTERM');
  expect(await server.done).toMatchObject({ code: 0, stderr: '' });
});

test('examples/shop compiles under strict, passes its own tests, and backs up', async () => {
  const { remote, uploads } = await bucket();
  const succeeds = async (args, env) => {
    const result = await start(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env }, input: '' }).done;
    expect(result.code, result.stdout + result.stderr).toBe(0);
    return result.stdout;
  };
  await succeeds(['node_modules/typescript/bin/tsc', '-p', 'examples/shop']);
  expect(
    await succeeds(['--test-reporter=tap', 'examples/shop/dist/shop.test.mjs'], { STOWDB_DIR: ':memory:' }),
  ).toMatch(/# pass 6\n# fail 0/);

  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'products.json'), '[{"id": "tea", "name": "Tea", "price": 3.5, "stock": 2}]');
  const env = {
    STOWDB_DIR: dir,
    STOWDB_BUCKET: remote.s3BucketName,
    STOWDB_PREFIX: remote.s3BucketPath,
    AWS_ENDPOINT_URL: remote.s3Endpoint,
    AWS_ACCESS_KEY_ID: remote.s3AccessKey,
    AWS_SECRET_ACCESS_KEY: remote.s3SecretAccessKey,
  };
  const shop = start(process.execPath, ['examples/shop/dist/backup.mjs'], {
    cwd: ROOT,
    env: { ...process.env, ...env },
  });
  await shop.until((lines) => lines.length > 0);
  shop.kill('SIGTERM');
  expect(await shop.done).toMatchObject({ code: 0, stdout: expect.stringContaining('products') });
  expect(uploads().map(({ url }) => url)).toContainEqual(expect.stringContaining('products.json'));
});
