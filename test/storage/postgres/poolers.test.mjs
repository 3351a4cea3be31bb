import pg from 'pg';
import { expect, inject, test } from 'vitest';
import { eventually, later, openAsync, refuses, uniqueName } from '../../support/index.mjs';
import { PGBOUNCER, startPooler } from '../../support/postgres.mjs';
import { postgresProxy } from '../../support/proxies.mjs';

const url = inject('postgres');

/** An error as a pooler makes it up: without the place in PostgreSQL's source. */
function errorMessage(severity, code, text) {
  const message = Buffer.from(`E....S${severity}\0C${code}\0M${text}\0\0`);
  message.writeInt32BE(message.length - 1, 1);
  return message;
}

test.each([
  ['FATAL', 'XX000', '{:shutdown, :db_termination}'],
  ['FATAL', 'XX000', 'Max client connections reached'],
  ['ERROR', 'XX000', "Couldn't connect to compute node"],
  ['FATAL', '58000', 'could not get connection from the pool'],
  ['ERROR', '08P01', 'server conn crashed?'],
])('a write is saved once when a pooler answers %s %s %s', async (...error) => {
  const proxy = await postgresProxy(url);
  const users = await openAsync(uniqueName(), { url: proxy.url });
  await users.add({ id: 1, n: 0 });
  let left = 4;
  proxy.rule = (bytes, { client, upstream }) => {
    if (left === 0 || (left === 4 && !bytes.includes('commit\0'))) return undefined;
    // The first time, the server has had the write.
    if (left-- === 4) upstream.removeAllListeners('data').write(bytes);
    client.end(errorMessage(...error));
    return 'hang';
  };
  await users.updateOne({ id: 1 }, { $inc: { n: 1 } });
  expect(left).toBe(0);
  expect((await openAsync(users.name, { url })).get(1).n).toBe(1);
});

test('a pooler that does not know the user is not asked again and again', async () => {
  const proxy = await postgresProxy(url);
  const users = await openAsync(uniqueName(), { url: proxy.url, lockTimeout: 600_000 });
  proxy.rule = (_, { client }) => client.end(errorMessage('FATAL', 'XX000', 'Tenant or user not found')) && 'hang';
  await refuses(() => users.refresh(), 'IO', 'not found');
});

test.runIf(PGBOUNCER).each([
  ['session', 0, true],
  ['transaction', 0, false],
  ['transaction', 1, false],
])('behind PgBouncer in %s mode (round robin: %i), whether a host listens is %s', async (mode, roundRobin, listens) => {
  const size = mode === 'session' ? 10 : 2;
  const settings = [`pool_mode=${mode}`, `default_pool_size=${size}`, `server_round_robin=${roundRobin}`];
  const pooler = await startPooler(new URL(url).port, settings);
  later(() => pooler.remove());
  const neighbours = [0, 1].map(() => new pg.Client(pooler.url).on('error', () => {}));
  for (const each of neighbours) await each.connect();
  /** Both at once, so that in transaction mode they see both of the server's sessions. */
  const leftBehind = async () => {
    await Promise.all(neighbours.map((each) => each.query('begin')));
    const text = 'select from pg_listening_channels() union all select from pg_prepared_statements';
    const found = await Promise.all(neighbours.map((each) => each.query(text)));
    await Promise.all(neighbours.map((each) => each.query('commit')));
    return found.flatMap(({ rows }) => rows);
  };
  await leftBehind();
  const proxy = await postgresProxy(pooler.url);
  let [listened, polls] = [false, 0];
  proxy.rule = (bytes) => {
    listened ||= bytes.includes('listen stowdb');
    if (bytes.includes('as heads')) polls++;
  };
  const users = await openAsync(uniqueName(), { url: proxy.url });
  for (let i = 0; i < 10; i++) await users.add({});
  await (await openAsync(users.name, { url })).add({});
  await eventually(() => users.size === 11 && polls > 1 && listened === listens).toBe(true);
  expect(await leftBehind()).toEqual([]);
});
