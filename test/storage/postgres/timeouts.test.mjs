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
  uniqueName,
} from '../../support/index.mjs';
import { startPostgres } from '../../support/postgres.mjs';
import { PSK, postgresProxy } from '../../support/proxies.mjs';
import { emptySchema, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test('work that blocks the thread for longer than lockStale is saved, once, if nobody else writes', async () => {
  const users = await openAsync(uniqueName(), { url, lockStale: 200, lockTimeout: 100 });
  await users.add({ id: 1 });
  let runs = 0;
  const slowly = () => ++runs && block(400);
  await users.update(slowly, { a: 1 });
  await users.transaction((tx) => tx.update(slowly, { b: 1 }));
  expect([runs, users.get(1)]).toEqual([2, expect.objectContaining({ a: 1, b: 1 })]);
});

test.each([false, true])('a busy function that uses tx keeps the lock from a rival (TLS: %s)', async (secure) => {
  const proxy = await postgresProxy(url, { secure });
  const name = uniqueName();
  const holder = child(
    async ({ stowdb, say, block, name, url, psk, driver }) => {
      const ssl = psk && { pskCallback: () => ({ psk: Buffer.from(psk), identity: 'test' }), checkServerIdentity() {} };
      const pgPool = new (require(driver).Pool)({ connectionString: url, ssl, allowExitOnIdle: true });
      const users = await stowdb.open(name, { pgPool, lockStale: 1000 });
      await users.commit();
      // As on a busy machine, the answer to the request for the lock is there before the event loop has turned.
      pgPool.once('acquire', (client) => {
        client.query = (query) => {
          delete client.query;
          client.query(query);
          block(200);
        };
      });
      await users.transaction((tx) => {
        say('holding');
        for (const end = Date.now() + 2500; Date.now() < end; ) tx.get(1);
        tx.add({ id: 'holder' });
      });
    },
    { name, url: proxy.url, psk: secure && [...PSK], driver: PG },
  );
  const rival = await openAsync(name, { url, lockStale: 100 });
  await holder.until('holding');
  await rival.add({ id: 'rival' });
  expect([(await holder.done).code, ids(rival.all())]).toEqual([0, ['holder', 'rival']]);
});

test("neither the server's time limits nor lockTimeout cut a slow statement short", async () => {
  const plain = await emptySchema();
  // There is no transaction_timeout before PostgreSQL 17.
  const names = ['statement', 'lock', 'transaction', 'idle_in_transaction_session'].map((name) => `${name}_timeout`);
  const known = await sql('select name from pg_settings where name = any($1)', [names]);
  const limits = known.map(({ name }) => `%20-c${name}%3D300`);
  const users = await openAsync('users', { url: `${plain}${limits.join('')}&query_timeout=300` });
  await users.add({ id: 1 });
  const other = await openAsync('users', { url: plain });
  let write;
  await other.transaction(() => {
    write = users.transaction((tx) => sleep(500).then(() => tx.add({ id: 2 })));
    return sleep(700);
  });
  await write;

  const slow = `
    create function slow() returns trigger language plpgsql as 'begin perform pg_sleep(4.5); return new; end';
    create trigger slow before insert on stowdb_documents for each row execute function slow()`;
  await sql(slow, undefined, plain);
  await (await openAsync('users', { url: plain, lockTimeout: 0 })).add({ id: 3 });
  await eventually(() => ids(users.all())).toEqual([1, 2, 3]);
});

test('a commit that the synchronous standby has not confirmed is never reported as saved', async () => {
  const server = await startPostgres(inject('postgresTemplate'));
  later(() => server.remove());
  const admin = new pg.Client(server.url);
  await admin.connect();
  later(() => admin.end());
  const standby = async (name) => {
    await admin.query(`alter system set synchronous_standby_names = '${name}'`);
    await admin.query('select pg_reload_conf()');
    await sleep(300);
  };
  const interrupt = (how) =>
    eventually(async () => {
      const statement = `select pg_${how}_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'`;
      return (await admin.query(statement)).rowCount;
    }).toBeGreaterThan(0);
  const users = await openAsync('users', { url: server.url, lockTimeout: 100 });
  await users.add({ id: 1 });
  const pay = (paid) => users.updateOne({ id: 1 }, { $set: { paid } });

  await standby('away');
  const first = refuses(() => pay('once'), 'IO', 'may or may not');
  await interrupt('terminate');
  expect((await first).outcome).toBe('unknown');
  // The retry finds its change already there, and still has to wait for the standby.
  let settled = false;
  const retry = pay('once').finally(() => (settled = true));
  await sleep(300);
  expect(settled).toBe(false);
  await standby('');
  await retry;

  await standby('away');
  settled = false;
  const second = failure(() => pay('twice')).finally(() => (settled = true));
  await interrupt('cancel');
  await sleep(300);
  expect(settled).toBe(false);
  await standby('');
  expect([await second, users.get(1).paid]).toEqual([undefined, 'twice']);
});
