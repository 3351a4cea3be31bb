import { once } from 'node:events';
import http from 'node:http';
import { expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { later } from '../support/index.mjs';
import { s3Proxy } from '../support/proxies.mjs';

// The tests of backups take these for granted, and would fail now and then without them.

test('the local S3 server gives a whole object, with its own metadata, while that is being replaced', async () => {
  const { prefix, put, get } = await bucket();
  const store = (size) => put('object', Buffer.alloc(size, size % 256), { size: String(size) });
  await store(1);
  for (let round = 1; round <= 40; round++) {
    const reads = Array.from({ length: 4 }, () => get(`${prefix}object`));
    const [, ...found] = await Promise.all([store(round % 2 ? 200_000 + round : round), ...reads]);
    for (const { bytes, metadata } of found) {
      expect(bytes.equals(Buffer.alloc(Number(metadata.size), metadata.size % 256))).toBe(true);
    }
  }
});

test('the proxy passes on an answer that is cut short as a cut connection', async () => {
  const server = http.createServer((_, response) => {
    response.writeHead(200, { 'content-length': 10 }).write('half', () => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => server.close());
  const proxy = await s3Proxy(`http://127.0.0.1:${server.address().port}`);
  const [error] = await once(http.get(proxy.endpoint), 'error');
  expect(error.code).toBe('ECONNRESET');
});
