import fs from 'node:fs';
import path from 'node:path';
import { inspect } from 'node:util';
import { expect, inject, test } from 'vitest';
import { bucket } from '../../support/bucket.mjs';
import {
  child,
  eventually,
  failure,
  ids,
  later,
  leaveUnchecked,
  openAsync,
  ROOT,
  readJson,
  refuses,
  run,
  sleep,
  stowdb,
  tools,
  uniqueName,
  warningsOf,
} from '../../support/index.mjs';
import { PASSWORD, startPostgres } from '../../support/postgres.mjs';
import { postgresProxy } from '../../support/proxies.mjs';
import { seeded } from '../../support/random.mjs';
import { emptySchema, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const isCommit = (bytes) => bytes.includes('commit\0');
const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });

/** Increments until its input ends, and says what became of each attempt. */
const counter = async ({ stowdb, say, name, options }) => {
  const counters = (await stowdb.open(name, options)).on('warning', () => {});
  let going = true;
  process.stdin.on('end', () => (going = false)).resume();
  const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
  for (let i = 0; going; i++) {
    await (i % 4 ? inc(counters) : counters.transaction(inc)).then(
      () => say('saved'),
      (error) => say(`${error.code}${/may or may not/.test(error.message) ? ' unknown' : ''}`),
    );
  }
};

async function countThrough(options, disturb) {
  const name = uniqueName();
  const hosts = [0, 1, 2].map(() => child(counter, { name, options }));
  const progress = (count) =>
    Promise.all(hosts.map((host) => ((from) => host.until((lines) => lines.length > from + count))(host.lines.length)));
  await progress(5);
  await disturb(progress);
  for (const host of hosts) host.child.stdin.end();
  const results = await Promise.all(hosts.map(({ done }) => done));
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, '']));
  const said = results.flatMap(({ lines }) => lines);
  expect(said.filter((line) => line !== 'saved' && line !== 'LOCK_LOST')).toEqual([]);
  expect((await openAsync(name, options)).get('n').n).toBe(said.filter((line) => line === 'saved').length);
}

test('keeps one row a document, readable with SQL, whatever the name and values', async () => {
  const name = `x'; drop table stowdb_documents; --${uniqueName()}`;
  const users = await openAsync(name, { url });
  await users.add({ id: "1'); --", z: 1, a: 'Zoë' }, { id: 2, a: '$1' });
  const rows = await sql("select key, doc->>'a' as a from stowdb_documents where collection = $1 order by position", [
    name,
  ]);
  expect(rows).toEqual([
    { key: `"1'); --"`, a: 'Zoë' },
    { key: '2', a: '$1' },
  ]);
  await sql(`update stowdb_documents set doc = replace(doc::text, 'Zoë', 'Eve')::json where collection = $1`, [name]);
  expect((await tools.check(name, { url })).problems).toEqual([expect.stringContaining('does not match')]);
  leaveUnchecked(name);
});

test('creates its tables on the first write, safely when hosts start together', async () => {
  const options = { url: await emptySchema() };
  const reader = await openAsync('users', options);
  expect(await sql("select to_regclass('stowdb_format') as found", [], options.url)).toEqual([{ found: null }]);
  const hosts = await Promise.all(
    [1, 2, 3, 4, 5].map((n) => openAsync('users', { url: `${options.url}&application_name=${n}` })),
  );
  await Promise.all(hosts.map(inc));
  await eventually(() => reader.get('n')?.n).toBe(5);
  await sql('update stowdb_format set version = 3', [], options.url);
  await refuses(() => stowdb.open('users', { url: `${options.url}&application_name=late` }), 'NEWER_FORMAT');
  leaveUnchecked('users');
});

test('format version 1 opens whole', async () => {
  const options = { url: await emptySchema() };
  const fixture = path.join(ROOT, 'test/fixtures/format-1');
  await sql(fs.readFileSync(path.join(fixture, 'postgres.sql'), 'utf8'), undefined, options.url);
  const users = await openAsync('users', options);
  expect(users.all()).toEqual(readJson(path.join(fixture, 'expected.json')));
  await refuses(() => users.add({ email: 'ada@example.com' }), 'DUPLICATE_KEY');
  await users.add({ _id: 'new' });
});

test('format version 2 opens whole, with its index options and its count of migrations', async () => {
  const url = await emptySchema();
  const fixture = path.join(ROOT, 'test/fixtures/format-2');
  await sql(fs.readFileSync(path.join(fixture, 'postgres.sql'), 'utf8'), undefined, url);
  const users = await openAsync('users', { url, migrations: [(tx) => tx.deleteMany({})] });
  expect(users.all()).toEqual(readJson(path.join(fixture, 'postgres-expected.json')));
  await refuses(() => users.add({ email: 'ADA@example.com', active: true }), 'DUPLICATE_KEY');
  await users.add({ email: 'ada@example.com' }, { until: new Date(0) });
  expect(users.size).toBe(3);
});

test('shows the password in no error and no inspection', async () => {
  const users = await openAsync(uniqueName(), { url });
  const proxy = await postgresProxy(url);
  proxy.rule = () => 'cut';
  const errors = [
    await refuses(
      () => stowdb.open('x', { url: `${url}?sslmode=verify-full&sslrootcert=/absent.pem` }),
      'IO',
      'absent.pem',
    ),
    await refuses(() => stowdb.open('x', { url: `${url}?password=a@${PASSWORD}` }), 'IO', '127.0.0.1'),
    await refuses(
      () => stowdb.open('x', { url: url.replace(PASSWORD, `${PASSWORD}x`) }),
      'IO',
      'password authentication failed',
    ),
    await refuses(() => stowdb.open('x', { url: proxy.url, lockTimeout: 100 }), 'IO', '127.0.0.1'),
    await refuses(() => stowdb.open('x', { url: url.replace('postgres:', 'mysql:') }), 'INVALID_OPTION'),
  ];
  expect(inspect([errors, users], { depth: null, showHidden: true })).not.toContain(PASSWORD);
});

test('shares a pool among collections, and a transaction among concurrent writes', async () => {
  const proxy = await postgresProxy(url);
  let users;
  for (let i = 0; i < 10; i++) users = await openAsync(uniqueName(), { url: proxy.url });
  expect(proxy.connections).toBeLessThan(10);
  let commits = 0;
  proxy.rule = (bytes) => void (isCommit(bytes) && commits++);
  await Promise.all(Array.from({ length: 256 }, () => inc(users)));
  expect([commits, users.get('n').n]).toEqual([1, 256]);
});

test('fetches only what changed, and follows by polling when it cannot listen', async () => {
  const name = uniqueName();
  const writer = await openAsync(name, { url });
  await writer.add({ big: 'x'.repeat(1_000_000) });
  const proxy = await postgresProxy(url);
  proxy.rule = (bytes) => (bytes.includes('listen stowdb') ? 'hang' : undefined);
  const reader = await openAsync(name, { url: proxy.url });
  proxy.sent = 0;
  await inc(writer);
  await eventually(() => reader.get('n')?.n).toBe(1);
  expect(proxy.sent).toBeLessThan(50_000);
});

test('keeps a bounded log, and a host that is further behind reloads', async () => {
  const name = uniqueName();
  const writer = await openAsync(name, { url });
  await inc(writer);
  const proxy = await postgresProxy(url);
  const reader = await openAsync(name, { url: proxy.url });
  const seen = [];
  reader.on('change', ({ id }) => seen.push(id));
  proxy.rule = () => 'cut';
  for (let i = 0; i < 8; i++) await writer.updateOne({ id: 'n' }, { $set: { i, big: 'x'.repeat(3_000_000) } });
  const [{ bytes }] = await sql('select sum(length(changes))::int as bytes from stowdb_log where collection = $1', [
    name,
  ]);
  expect(bytes).toBeLessThan(20 * 2 ** 20);
  proxy.rule = () => undefined;
  await reader.refresh();
  expect([reader.get('n').i, seen]).toEqual([7, ['n']]);
  expect(warningsOf(reader).map(({ code }) => code)).toContain('CHANGES_MERGED');
});

test.each(['cut', 'cut after'])('a connection %s COMMIT saves the write exactly once', async (verdict) => {
  const proxy = await postgresProxy(url);
  const name = uniqueName();
  const users = await openAsync(name, { url: proxy.url });
  const events = [];
  users.on('change', ({ doc, local }) => events.push([doc.n, local]));
  let armed = true;
  proxy.rule = (bytes) => {
    if (!armed || !isCommit(bytes)) return undefined;
    armed = false;
    return verdict;
  };
  await inc(users);
  armed = true;
  const error = await failure(() => users.transaction(inc));
  const expected =
    verdict === 'cut'
      ? ['LOCK_LOST', 1, [[1, true]]]
      : [
          undefined,
          2,
          [
            [1, true],
            [2, true],
          ],
        ];
  expect([error?.code, (await openAsync(name, { url })).get('n').n, events]).toEqual(expected);
});

test.each(['cut', 'hang'])(
  'while the server is away (%s), writes fail and reads go on, with a warning',
  async (verdict) => {
    const proxy = await postgresProxy(url);
    const users = await openAsync(uniqueName(), { url: proxy.url });
    await inc(users);
    await openAsync(users.name, { url: proxy.url, lockTimeout: 300 });
    proxy.rule = () => verdict;
    await refuses(() => inc(users), 'IO', 'PostgreSQL');
    await eventually(() => warningsOf(users).map(({ code }) => code)).toEqual(['IO']);
    expect(users.get('n').n).toBe(1);
    proxy.rule = () => undefined;
    proxy.cutAll();
    await openAsync(users.name, { url: proxy.url, lockTimeout: 10_000 });
    await inc(users);
    expect(users.get('n').n).toBe(2);
  },
);

test.each(['SIGSTOP', 'SIGKILL'])(
  'a holder under %s is named, loses the lock, and cannot write afterwards',
  async (signal) => {
    const [name, options] = [uniqueName(), { url, lockStale: 600 }];
    const holder = child(
      async ({ stowdb, say, name, options }) => {
        const users = await stowdb.open(name, options);
        const body = (tx) => {
          tx.add({ id: 'holder' });
          say('holding');
          return new Promise((resolve) => process.stdin.on('end', resolve).resume());
        };
        await users.transaction(body).catch((error) => say(error.code));
      },
      { name, options },
    );
    await holder.until('holding');
    const users = await openAsync(name, { ...options, lockTimeout: 100 });
    expect(users.lockOwner()).toMatchObject({ pid: holder.pid });
    await refuses(() => users.add({}), 'LOCK_TIMEOUT', `process ${holder.pid}`);
    holder.kill(signal);
    await (await openAsync(name, { url, lockTimeout: 10_000 })).add({ id: 'next' });
    holder.kill('SIGCONT');
    holder.child.stdin.end();
    expect((await holder.done).lines).toEqual(signal === 'SIGSTOP' ? ['holding', 'LOCK_LOST'] : ['holding']);
    await users.refresh();
    expect(ids(users.all())).toEqual(['next']);
  },
);

test('a COMMIT that gets no answer is found to be saved, even while another host holds the lock', async () => {
  const proxy = await postgresProxy(url);
  const name = uniqueName();
  const [users, other] = [await openAsync(name, { url: proxy.url, lockTimeout: 1000 }), await openAsync(name, { url })];
  await inc(users);
  let holding;
  proxy.rule = (bytes) => {
    if (holding || !isCommit(bytes)) return undefined;
    holding = eventually(() => other.get('n')?.n)
      .toBe(2)
      .then(() => other.transaction(() => write));
    return 'mute';
  };
  const write = inc(users);
  await write;
  await holding;
  expect(users.get('n').n).toBe(2);
});

test('a transaction runs once, even if it fails on another server', async () => {
  const proxy = await postgresProxy(url);
  const [users, far] = [await openAsync(uniqueName(), { url }), await openAsync(uniqueName(), { url: proxy.url })];
  await openAsync(far.name, { url: proxy.url, lockTimeout: 50 });
  proxy.rule = () => 'cut';
  let runs = 0;
  await refuses(() => users.transaction(() => far.add({ run: ++runs })), 'IO');
  expect(runs).toBe(1);
});

test('writes queued for a silent server fail together, and the process can then exit', async () => {
  const proxy = await postgresProxy(url);
  const host = child(
    async ({ stowdb, say, name, url }) => {
      const users = (await stowdb.open(name, { url })).on('warning', () => {});
      await stowdb.open(name, { url, lockTimeout: 500 });
      say('open');
      await new Promise((resolve) => process.stdin.on('end', resolve).resume());
      const results = await Promise.allSettled(Array.from({ length: 20 }, () => users.transaction(() => {})));
      say(new Set(results.map(({ reason }) => reason)).size);
    },
    { name: uniqueName(), url: proxy.url },
  );
  await host.until('open');
  proxy.rule = () => 'hang';
  host.child.stdin.end();
  expect(await host.done).toMatchObject({ code: 0, lines: ['open', '1'] });
});

test('a host whose transaction has lost its lock shows all of one that came after', async () => {
  const names = [uniqueName(), uniqueName()];
  const [x, y] = await Promise.all(names.map((name) => openAsync(name, { url, lockStale: 2000 })));
  await Promise.all([x.add({}), y.add({})]);
  const other = child(
    async ({ stowdb, say, names, url }) => {
      const both = await Promise.all(names.map((name) => stowdb.open(name, { url })));
      say('open');
      await new Promise((resolve) => process.stdin.once('data', resolve));
      await stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({})));
      process.exit();
    },
    { names, url },
  );
  await other.until('open');
  let goOn;
  const stalled = failure(() =>
    y.transaction(
      () =>
        new Promise((resolve) => {
          goOn = resolve;
        }),
    ),
  );
  await eventually(() => typeof goOn).toBe('function');
  other.child.stdin.write('go');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
  await eventually(() => x.size).toBe(2);
  expect(y.size).toBe(2);
  goOn();
  expect((await stalled).code).toBe('LOCK_LOST');
});

test('a host carries on in a database that was made anew', async () => {
  const options = { url: await emptySchema() };
  const users = await openAsync('users', options);
  await users.add({ id: 1 });
  await sql(
    'drop table stowdb_format, stowdb_collections, stowdb_documents, stowdb_log, stowdb_receipts',
    [],
    options.url,
  );
  await users.add({ id: 2 });
  expect(ids(users.all())).toEqual([2]);
});

test('more collections than the pool has connections can back up at once', async () => {
  const s3 = await bucket();
  const all = await Promise.all(Array.from({ length: 12 }, () => openAsync(uniqueName(), { url, ...s3.remote })));
  const results = await Promise.all(all.map((users) => users.add({}).then(() => users.s3())));
  expect(results.map(({ skipped }) => skipped)).toEqual(Array(12).fill(false));
});

test('three hosts behind a proxy that cuts at random count exactly what was acknowledged', async () => {
  const proxy = await postgresProxy(url);
  const random = seeded(3);
  let cuts = 0;
  await countThrough({ url: proxy.url }, async (progress) => {
    proxy.rule = (bytes) =>
      random.next() < (isCommit(bytes) ? 0.1 : 0.005) && ++cuts ? random.pick(['cut', 'cut after']) : undefined;
    await progress(60);
    proxy.rule = () => undefined;
  });
  expect(cuts).toBeGreaterThan(10);
});

test('three hosts count exactly what was acknowledged across server crashes', async () => {
  const server = await startPostgres(inject('postgresTemplate'));
  later(() => server.remove());
  await countThrough({ url: server.url }, async (progress) => {
    for (let round = 0; round < 2; round++) {
      await server.stop();
      await sleep(100);
      await server.start();
      await progress(15);
    }
  });
});

test('restore keeps what it replaced as a collection, and an idle host is not kept alive', async () => {
  const s3 = await bucket();
  const name = uniqueName();
  const users = await openAsync(name, { url, ...s3.remote });
  await users.add({ id: 1 });
  await users.s3();
  await run(async ({ stowdb, name, url }) => (await stowdb.open(name, { url })).add({ id: 2 }), { name, url });
  await users.restore();
  const [kept] = await sql('select name from stowdb_collections where name like $1', [`${name}.replaced-%`]);
  expect([ids(users.all()), ids((await openAsync(kept.name, { url })).all())]).toEqual([[1], [1, 2]]);
});
