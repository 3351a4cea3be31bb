import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { bucket } from '../support/bucket.mjs';
import { cli, eventually, failure, fingerprint, later, openAsync, openSync, run, tempDir } from '../support/index.mjs';
import { PASSWORD } from '../support/postgres.mjs';
import { postgresProxy } from '../support/proxies.mjs';
import { emptySchema } from '../support/schema.mjs';
import { RUNAWAY, s3Flags, startUi } from '../support/ui.mjs';

const collection = 'users';
const search = {};

/** A request of each kind that would succeed. */
function requestsFor({ key, version }) {
  const reads = {
    page: { search, skip: 0 },
    document: { key },
    result: { search, at: 0 },
    fields: {},
    profile: { search, field: 'name' },
    series: { search, x: 'name', y: 'id' },
    export: { search, to: 'csv' },
    check: {},
    backups: {},
    live: {},
  };
  const writes = {
    insert: { doc: {} },
    replace: { key, version, doc: {} },
    remove: { key, version },
    count: { search },
    removeCounted: { ticket: '' },
    createIndex: { fields: { age: 1 }, unique: false },
    dropIndex: { index: 'name_1' },
  };
  const listed = (kinds) => Object.entries(kinds).map(([name, input]) => [name, { collection, ...input }]);
  return { writes: listed(writes), all: listed({ ...reads, ...writes }) };
}

async function served(flags = [], options = {}) {
  const dir = tempDir();
  const users = openSync(collection, { dir, indexes: ['name'] });
  users.add({ id: 1, name: 'Ada' });
  users.close();
  const ui = await startUi(['--dir', dir, ...flags], options);
  return { dir, ui, ...requestsFor(await ui.call('document', { collection, key: 1 })) };
}

test('every request needs the token, which is new at each start', async () => {
  const { dir, ui, all } = await served();
  const [before, other] = [fingerprint(dir), await startUi(['--dir', dir])];
  expect(ui.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#token=[\w-]{32}$/);
  for (const authorization of [undefined, 'Bearer ', `Bearer ${other.token}`, `Bearer ${ui.token.slice(0, -1)}`]) {
    for (const [name, input] of all) {
      const { status, text } = await ui.ask(`${name}?token=${ui.token}`, input, { headers: { authorization } });
      expect([name, status, text.includes('Ada')]).toEqual([name, 401, false]);
    }
  }
  expect(fingerprint(dir)).toEqual(before);
});

test('a foreign Host or Origin is refused, even with the token', async () => {
  const { dir, ui, all } = await served();
  const before = fingerprint(dir);
  for (const headers of [
    { host: `example.test:${ui.port}` },
    { host: `127.0.0.1.example.test:${ui.port}` },
    { host: '127.0.0.1:1' },
    { host: `example.test:${ui.port}`, origin: `http://example.test:${ui.port}` },
    { origin: 'http://example.test' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
  ]) {
    for (const [name, input] of all)
      expect([name, (await ui.ask(name, input, { headers })).status]).toEqual([name, 403]);
    expect((await ui.send('/', { method: 'GET', headers })).status).toBe(403);
  }
  expect(fingerprint(dir)).toEqual(before);
  const headers = { host: `localhost:${ui.port}`, origin: `http://localhost:${ui.port}` };
  expect((await ui.ask('fields', { collection }, { headers })).status).toBe(200);
});

test.runIf(process.platform === 'linux')('it listens on 127.0.0.1 alone', async () => {
  const { ui } = await served();
  const port = Number(ui.port).toString(16).toUpperCase().padStart(4, '0');
  const tables = ['/proc/net/tcp', '/proc/net/tcp6'].filter((file) => fs.existsSync(file));
  const listening = new RegExp(`(\\w+):${port} 0+:0000 0A`, 'g');
  const addresses = tables.flatMap((file) => [...fs.readFileSync(file, 'utf8').matchAll(listening)]);
  expect(addresses.map(([, address]) => address)).toEqual(['0100007F']);
});

test('without the token there are only the files of the page, under a strict policy', async () => {
  const { dir, ui } = await served();
  const get = (route) => ui.send(route, { method: 'GET', headers: { authorization: undefined } });
  for (const route of ['/', '/main.js', '/main.css', '/icon.svg']) {
    const { status, headers, text } = await get(route);
    expect(status).toBe(200);
    expect([ui.token, dir].filter((secret) => text.includes(secret))).toEqual([]);
    expect(headers['content-security-policy']).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|https?:|data:/);
    expect(headers['x-content-type-options']).toBe('nosniff');
    expect(headers['access-control-allow-origin']).toBeUndefined();
  }
  for (const route of ['/../cli.cjs', '/%2e%2e/cli.cjs', '//main.js', '/users.json', '/constructor'])
    expect([route, (await get(route)).status]).toEqual([route, 404]);
});

test('with --read-only every change is refused, and no file is touched', async () => {
  const { dir, ui, writes } = await served(['--read-only']);
  const before = fingerprint(dir);
  for (const [name, input] of writes)
    expect([name, (await ui.ask(name, input)).json.code]).toEqual([name, 'READ_ONLY']);
  ui.process.kill('SIGINT');
  expect((await ui.process.done).code).toBe(0);
  expect(fingerprint(dir)).toEqual(before);
});

test('looking changes no file, not even one whose documents have no ids yet, and a pipeline cannot write', async () => {
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'users.json'), '[{"name": "Ada"}]');
  const [before, ui] = [fingerprint(dir), await startUi(['--dir', dir])];
  expect((await ui.call('page', { collection, search, skip: 0 })).total).toBe(1);
  for (const stage of [{ $out: 'copy' }, { $merge: { into: collection } }, { $facet: { a: [{ $out: collection }] } }]) {
    const { json } = await ui.ask('page', { collection, search: { pipeline: [stage] }, skip: 0 });
    expect(json.message).toMatch('cannot store');
  }
  ui.process.kill('SIGTERM');
  expect((await ui.process.done).code).toBe(0);
  expect(fingerprint(dir)).toEqual(before);
});

test('a request that is too large or malformed gets a clear answer, and changes nothing', async () => {
  const { dir, ui } = await served();
  const before = fingerprint(dir);
  const megabytes = (count) => 'x'.repeat(count * 2 ** 20);
  for (const [name, input, status] of [
    ['page', { collection, search: { words: megabytes(1) }, skip: 0 }, 413],
    ['insert', { collection, doc: { text: megabytes(17) } }, 413],
    ['page', null, 400],
    ['page', { collection, search, skip: -1 }, 400],
    ['count', { collection, search: { fliter: { name: 'Bo' } } }, 400],
    ['count', { collection, search: { pipeline: [] } }, 400],
    ['remove', { collection, key: 1 }, 400],
    ['insert', { collection, doc: [] }, 400],
    ['insert', { collection: '../outside', doc: {} }, 400],
    ['check', { collection: '../outside' }, 400],
    ['page', { collection: 'nobody', search, skip: 0 }, 404],
    ['versions', { collection, search }, 404],
    ['constructor', { collection }, 404],
  ]) {
    const answer = await ui.ask(name, input);
    expect([name, answer.status, typeof answer.json.message]).toEqual([name, status, 'string']);
  }
  for (const body of ['{"collection":', Buffer.from('{"collection":"users","doc":{"a":"\xff"}}', 'latin1')])
    expect((await ui.send('/api/insert', { body })).status).toBe(400);
  expect((await ui.send('/api/fields', { method: 'GET' })).status).toBe(404);
  expect(fingerprint(dir)).toEqual(before);
});

describe('a query that runs away', () => {
  test.each(['page', 'count'])('in %s holds up no write, and can be stopped', async (name) => {
    const { dir, ui } = await served();
    await ui.call('insert', { collection, doc: RUNAWAY.doc });
    const stop = new AbortController();
    const input = { collection, search: { filter: RUNAWAY.filter }, ...(name === 'page' && { skip: 0 }) };
    const running = failure(() => ui.ask(name, input, { signal: stop.signal }));
    await ui.call('insert', { collection, doc: {} });
    await run(({ stowdb, dir }) => stowdb('users', { dir }).transaction((tx) => tx.add({})), { dir });
    const waiting = ui.call('page', { collection, search, skip: 0 });
    const written = ui.call('insert', { collection, doc: {} });
    expect(await Promise.race([waiting, written])).toBe(await written);
    stop.abort();
    expect((await running).name).toBe('AbortError');
    expect((await waiting).total).toBe(5);
  });

  test('does not keep the command from ending', async () => {
    const { ui } = await served();
    await ui.call('insert', { collection, doc: RUNAWAY.doc });
    const running = failure(() => ui.ask('page', { collection, search: { filter: RUNAWAY.filter }, skip: 0 }));
    await ui.call('insert', { collection, doc: {} });
    ui.process.kill('SIGINT');
    expect((await ui.process.done).code).toBe(0);
    expect((await running).code).toBe('ECONNRESET');
  });

  test('and fills the memory fails alone', async () => {
    const { ui } = await served([], { env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=100' } });
    const spread = (field) => [{ $set: { [field]: { $range: [0, 5000] } } }, { $unwind: `$${field}` }];
    const { json } = await ui.ask('page', {
      collection,
      search: { pipeline: [...spread('a'), ...spread('b')] },
      skip: 0,
    });
    expect(json.code).toBe('LIMIT');
    expect((await ui.call('page', { collection, search, skip: 0 })).total).toBe(1);
  });
});

test('no password or key reaches the page or the terminal, even in an error', async () => {
  const [database, { proxy, remote }] = [await postgresProxy(await emptySchema()), await bucket()];
  const users = await openAsync(collection, { url: database.url, ...remote });
  await users.add({ id: 1, name: 'Ada' });
  await users.s3();
  await users.close();
  const secret = 'dummy-secret-key';
  const env = { ...process.env, AWS_ACCESS_KEY_ID: remote.s3AccessKey, AWS_SECRET_ACCESS_KEY: secret };
  const ui = await startUi(['--url', database.url, ...s3Flags(remote)], { env });
  const live = await ui.live();
  const { all } = requestsFor(await ui.call('document', { collection, key: 1 }));
  const askAll = () => Promise.all(all.filter(([name]) => name !== 'live').map(([name, input]) => ui.ask(name, input)));
  const answers = await askAll();
  proxy.rule = () => ({ status: 403, code: 'AccessDenied' });
  answers.push(await ui.ask('backups', { collection }));
  expect(answers.at(-1).json.code).toBe('BACKUP');
  await database.close();
  await eventually(() => live().problem?.code).toBe('IO');
  expect((await ui.ask('fields', { collection })).status).toBe(200);
  ui.process.kill();
  const { stdout, stderr } = await ui.process.done;
  const told = [stdout, stderr, live.text, ...answers.map(({ text }) => text)].join('\n');
  expect(database.url).toContain(PASSWORD);
  expect([PASSWORD, secret].filter((each) => told.includes(each))).toEqual([]);
});

test('a port that is taken, or a database that is away, ends the command with advice', async () => {
  const server = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  later(() => server.close());
  const { port } = server.address();
  const taken = await cli(['ui', '--dir', tempDir(), '--port', String(port)]);
  expect([taken.code, taken.stdout]).toEqual([1, '']);
  expect(taken.stderr).toMatch('--port 0');
  const away = await cli(['ui', '--url', `postgres://me:${PASSWORD}@127.0.0.1:${port}/db`, '--port', '0']);
  expect([away.code, away.stdout]).toEqual([1, '']);
  expect(away.stderr).not.toMatch(PASSWORD);
  expect((await cli(['ui', '--port', '70000'])).code).toBe(2);
});
