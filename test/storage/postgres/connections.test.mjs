import { inspect } from 'node:util';
import pg from 'pg';
import { expect, inject, test } from 'vitest';
import {
  child,
  eventually,
  failure,
  ids,
  later,
  openAsync,
  PG,
  refuses,
  sleep,
  stowdb,
  tempDir,
  uniqueName,
  warningsOf,
} from '../../support/index.mjs';
import { PASSWORD } from '../../support/postgres.mjs';
import { postgresProxy } from '../../support/proxies.mjs';
import { newDatabase, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const several = (count, options) => Promise.all(Array.from({ length: count }, () => openAsync(uniqueName(), options)));

function ownPool(config) {
  const pgPool = new pg.Pool({ connectionString: url, ...config });
  later(() => pgPool.end());
  return pgPool;
}

const SOURCES = [
  ['a URL', () => ({ url })],
  ['a pool of 3', () => ({ pgPool: ownPool({ max: 3 }) })],
  ['a pool of 1', () => ({ pgPool: ownPool({ max: 1 }) })],
];

test.each(SOURCES)('with %s, open transactions leave connections for what they wait for', async (_, source) => {
  const [audit, inner, ...outer] = await several(13, source());
  let begun = 0;
  const body = async (tx) => {
    tx.add({});
    begun++;
    // On files, all of them can be open at once.
    await eventually(() => begun).toBe(outer.length);
    await audit.add({});
    await inner.transaction((nested) => nested.add({}));
  };
  await Promise.all(outer.map((each) => each.transaction(body)));
  expect([audit.size, inner.size]).toEqual([11, 11]);
});

test('writes that wait for locks leave connections for the others', async () => {
  const held = await several(14, { url: `${url}?application_name=holder` });
  const [free, ...blocked] = await Promise.all(
    [uniqueName(), ...held.map(({ name }) => name)].map((name) => openAsync(name, { url })),
  );
  let writes;
  await stowdb.transaction(held, async () => {
    writes = Promise.all(blocked.map((each, i) => (i % 2 ? each.add({}) : each.transaction((tx) => tx.add({})))));
    await sleep(400);
    await free.add({});
    await free.transaction((tx) => tx.add({}));
    expect(blocked.map(({ size }) => size)).toEqual(Array(14).fill(0));
  });
  await writes;
  expect(blocked.map(({ size }) => size)).toEqual(Array(14).fill(1));
});

test('idle collections share one poll and two connections', async () => {
  const proxy = await postgresProxy(url);
  const all = await several(40, { url: proxy.url });
  await Promise.all(all.map((each) => each.add({})));
  await eventually(() => proxy.open.size).toBe(2);
  const sent = [];
  proxy.rule = (bytes) => void sent.push(String(bytes));
  const polls = () => sent.filter((text) => text.includes('as heads'));
  await eventually(() => polls().length).toBeGreaterThan(1);
  expect(sent.filter((text) => /select/.test(text))).toEqual(polls());
  expect(all.filter(({ name }) => !sent.join().includes(name))).toEqual([]);
});

test('connections that have gone silent are replaced, and so is the lock that one of them held', async () => {
  const proxy = await postgresProxy(url);
  // Neither limit can be what ends the wait.
  const [users, ...others] = await several(6, { url: proxy.url, lockTimeout: 600_000, lockStale: 600_000 });
  await Promise.all(others.map((each) => each.add({})));
  let armed = true;
  proxy.rule = (bytes) => {
    if (!armed || !bytes.includes('insert into')) return undefined;
    armed = false;
    proxy.silence();
    return 'hang';
  };
  await users.add({ id: 1 });
  await Promise.all(others.map((each) => each.add({})));
  expect([armed, ids(users.all())]).toEqual([false, [1]]);
});

test('a write waits for a Unix socket that is gone while its server restarts', async () => {
  const socketIn = tempDir();
  const proxy = await postgresProxy(url, { socketIn });
  const users = await openAsync(uniqueName(), { url: proxy.url });
  await users.add({ id: 1 });
  proxy.close();
  const write = users.add({ id: 2 });
  await sleep(300);
  await postgresProxy(url, { socketIn });
  await write;
  expect(ids(users.all())).toEqual([1, 2]);
});

test('a write that meets a primary which has stepped down is made on the next', async () => {
  const database = await newDatabase();
  const users = await openAsync('users', { url: database.url });
  await users.add({ id: 1 });
  await sql(`alter database ${database.name} set default_transaction_read_only = on`);
  await sql('select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = $1', [database.name]);
  const write = users.add({ id: 2 });
  await sleep(300);
  expect(users.size).toBe(1);
  await sql(`alter database ${database.name} reset default_transaction_read_only`);
  await write;
  expect(ids(users.all())).toEqual([1, 2]);
});

test.each(['url', 'pgPool'])('with %s, a host exits though others never stop writing', async (source) => {
  const writer = await openAsync(uniqueName(), { url });
  await writer.add({});
  const host = child(
    async ({ stowdb, say, name, url, source, driver }) => {
      const pool = () => new (require(driver).Pool)({ connectionString: url, allowExitOnIdle: true });
      const users = await stowdb.open(name, source === 'url' ? { url } : { pgPool: pool() });
      say(users.size > 0);
    },
    {
      name: writer.name,
      url,
      source,
      driver: PG,
    },
  );
  let going = true;
  const done = host.done.finally(() => (going = false));
  while (going) await writer.add({});
  expect(await done).toMatchObject({ code: 0, lines: ['true'] });
});

test("uses the program's pool as it is set up, and leaves it open", async () => {
  const { hostname: host, port, username: user } = new URL(url);
  let asked = 0;
  const password = async () => ++asked && PASSWORD;
  const types = { getTypeParser: () => () => 'not what was sent' };
  const pgPool = ownPool({ connectionString: undefined, host, port, user, password, database: 'postgres', types });
  const name = uniqueName();
  const [users, other] = [await openAsync(name, { pgPool }), await openAsync(name, { url })];
  expect([await stowdb.open(name, { pgPool }), users.filepath]).toEqual([users, other.filepath]);
  await users.add({ id: 1 });
  await other.add({ id: 2 });
  await eventually(() => ids(users.all())).toEqual([1, 2]);
  await refuses(() => stowdb.transaction([users, other], () => {}), 'INVALID_OPTION');
  await users.close();
  expect([asked > 1, (await pgPool.query('select')).rowCount, warningsOf(other)]).toEqual([true, 1, []]);
  await refuses(() => stowdb.open(name, { pgPool, url }), 'INVALID_OPTION', 'not both');
  await refuses(() => stowdb.open(name, { pgPool: new pg.Client() }), 'INVALID_OPTION', 'Pool');
  await refuses(() => stowdb(name, { pgPool }), 'INVALID_OPTION', 'open');
});

test.each(['/SECRET#y', '/SECRET?y', '/SECRET', '?SECRET=y', '#SECRET'])(
  'refuses a password that ends in %s unescaped, and shows none of it',
  async (rest) => {
    const { host } = new URL(url);
    const error = await failure(() => stowdb.open('x', { url: `postgres://stow:x@${host}${rest}@${host}/postgres` }));
    expect([error.code, error.message]).toEqual(['INVALID_OPTION', expect.stringContaining('%40')]);
    expect(inspect(error, { depth: null })).not.toContain('SECRET');
  },
);

test('a pool that the program has filled fails writes in time, and does not stop reads from following', async () => {
  const pgPool = ownPool({ max: 1 });
  const users = await openAsync(uniqueName(), { pgPool, lockTimeout: 100 });
  const client = await pgPool.connect();
  await (await openAsync(users.name, { url })).add({ id: 1 });
  await eventually(() => users.size).toBe(1);
  await refuses(() => users.add({}), 'IO').finally(() => client.release());
});

test('a host that only reads leaves a server that has become read-only', async () => {
  const database = await newDatabase();
  await (await openAsync('users', { url: database.url })).add({ id: 1 });
  await sql(`alter database ${database.name} set default_transaction_read_only = on`);
  const proxy = await postgresProxy(database.url);
  await openAsync('users', { url: proxy.url });
  const before = [...proxy.open];
  await eventually(() => before.filter((pair) => proxy.open.has(pair))).toEqual([]);
});

test.each(['transaction', 'migration'])('what a %s throws arrives unchanged after its lock is lost', async (kind) => {
  const database = await newDatabase();
  const users = await openAsync('users', { url: database.url });
  await users.add({ id: 1 });
  const own = new Error('mine');
  const body = async (tx) => {
    tx.add({ id: 2 });
    await sql(
      "select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = $1 and state = 'idle in transaction'",
      [database.name],
    );
    throw own;
  };
  const migrate = () => stowdb.open('users', { url: `${database.url}?a=b`, migrations: [body] });
  expect(await failure(kind === 'migration' ? migrate : () => users.transaction(body))).toBe(own);
  await users.refresh();
  expect(ids(users.all())).toEqual([1]);
});

test('reads follow while a transaction whose connection is lost is still running', async () => {
  const database = await newDatabase();
  const [users, other] = [
    await openAsync('users', { url: database.url }),
    await openAsync('users', { url: `${database.url}?a=b` }),
  ];
  await users.commit();
  const seen = eventually(() => users.size)
    .toBe(1)
    .then(() => {});
  const body = async () => {
    await sql(
      "select pg_terminate_backend(pid) from pg_stat_activity where datname = $1 and state = 'idle in transaction'",
      [database.name],
    );
    await other.add({});
    await seen;
  };
  await refuses(() => users.transaction(body), 'LOCK_LOST');
});
