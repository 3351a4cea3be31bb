// Writes on PostgreSQL, how soon another process hears of one, and many hosts at once: node bench/postgres.js
// With the argument "ratios", only the comparisons with plain inserts.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../test/support/postgres.mjs';
import { child, PG } from '../test/support/processes.mjs';
import { median, person, timed } from './data.js';
import { ROUNDS } from './measure.js';

const require = createRequire(import.meta.url);
const [stowdb, pg] = [require('..'), require('pg')];

/** With a `name`, the statement is prepared once. */
async function oneByOne(url, table, name) {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  await client.query(`create table ${table} (id text primary key, doc json)`);
  const text = `insert into ${table} values ($1, $2)`;
  const ms = await timed(async () => {
    for (let n = 0; n < 4000; n++) await client.query({ name, text, values: [`id-${n}`, JSON.stringify(person(n))] });
  });
  await client.end();
  return 4000 / (ms / 1000);
}

/** A way to the server that takes a millisecond in each direction. */
async function delayed(url) {
  const target = new URL(url);
  const server = net.createServer((near) => {
    const far = net.connect(target.port, target.hostname);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.setNoDelay(true).on('error', () => {});
      from.on('data', (bytes) => setTimeout(() => to.write(bytes), 1));
      from.on('close', () => setTimeout(() => to.destroy(), 5));
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return url.replace(`:${target.port}/`, `:${server.address().port}/`);
}

/** The rates of two sides that take turns, and the median of the ratios in each turn. The first turn only warms up. */
async function compare(turns, plain, ours) {
  const rates = [];
  for (let turn = 0; turn <= turns; turn++) rates.push({ plain: await plain(), stowdb: await ours() });
  const of = (figure) => median(rates.slice(1).map(figure));
  return { plain: of(({ plain }) => plain), stowdb: of(({ stowdb }) => stowdb), ratio: of((r) => r.stowdb / r.plain) };
}

/** Has the collection open, and says when it holds the number of documents in its input. */
async function follower({ stowdb, say, url, name }) {
  const collection = await stowdb.open(name, { url });
  say('open');
  const size = Number(await require('node:stream/consumers').text(process.stdin));
  while (collection.size < size) await new Promise((resolve) => setTimeout(resolve, 10));
  say('level');
}

/** One awaited write after another, while some other hosts follow. */
async function lone(url, name, size, others = 0) {
  const [collection, client] = [await stowdb.open(name, { url }), new pg.Client({ connectionString: url })];
  await client.connect();
  await client.query(`create table ${name} (id text primary key, doc json)`);
  await collection.commit();
  const followers = Array.from({ length: others }, () => child(follower, { url, name }));
  await Promise.all(followers.map((each) => each.until('open')));
  let n = 0;
  const rateOf = (write) => async () => {
    const ms = await timed(async () => {
      for (let i = 0; i < size; i++) await write(person(++n));
    });
    return size / (ms / 1000);
  };
  const rates = await compare(
    3 * ROUNDS,
    rateOf((doc) => client.query(`insert into ${name} values ($1, $2)`, [`id-${n}`, JSON.stringify(doc)])),
    rateOf((doc) => collection.insertOne(doc)),
  );
  assert.equal(collection.size, n / 2);
  for (const each of followers) each.child.stdin.end(String(collection.size));
  for (const { done } of followers) assert.deepEqual((await done).lines, ['open', 'level']);
  await Promise.all([collection.close(), client.end()]);
  return rates;
}

async function concurrent(url, round) {
  const collection = await stowdb.open(`people-${round}`, { url });
  await collection.commit();
  const writer = async (_, w) => {
    for (let i = 0; i < 100; i++) await collection.insertOne(person(w * 100 + i));
  };
  const ms = await timed(() => Promise.all(Array.from({ length: 256 }, writer)));
  assert.equal(collection.size, 25_600);
  await collection.close();
  return 25_600 / (ms / 1000);
}

/** From the call of a write in this process to the change event in another, by the system's monotonic clock. */
async function latency(url) {
  const collection = await stowdb.open('signals', { url });
  await collection.commit();
  const listener = child(
    async ({ stowdb, say, url }) => {
      (await stowdb.open('signals', { url })).on('change', ({ doc }) =>
        say(Number(process.hrtime.bigint() - BigInt(doc.at)) / 1e6),
      );
      process.stdin.resume();
      say('ready');
    },
    { url },
  );
  await listener.until('ready');
  for (let i = 0; i < 300; i++)
    await sleep(10).then(() => collection.insertOne({ at: String(process.hrtime.bigint()) }));
  const lines = await listener.until((all) => all.length > 300);
  listener.kill();
  await collection.close();
  return median(lines.slice(1).map(Number));
}

/** For each line of its input, keeps 100 writes going for that long: one to each collection, or plain inserts. */
async function fleetHost({ stowdb, say, url, driver }) {
  const all = await Promise.all(Array.from({ length: 100 }, (_, i) => stowdb.open(`fleet-${i}`, { url })));
  for (const each of all) await each.commit();
  say('open');
  let n = 0;
  for await (const line of require('node:readline').createInterface({ input: process.stdin })) {
    const [side, ms] = line.split(' ');
    const pool = side === 'plain' && new (require(driver).Pool)({ connectionString: url });
    const insert = (each, doc) =>
      pool
        ? pool.query('insert into fleet values ($1, $2)', [`${process.pid}-${++n}`, JSON.stringify(doc)])
        : each.insertOne(doc);
    // Connecting is not counted against the plain inserts.
    if (pool) await Promise.all(Array.from({ length: 10 }, () => pool.query('select')));
    const began = performance.now();
    let writes = 0;
    const write = async (each) => {
      for (; performance.now() < began + Number(ms); writes++) await insert(each, { pid: process.pid });
    };
    await Promise.all(all.map(write));
    const rate = writes / ((performance.now() - began) / 1000);
    if (pool) await pool.end();
    say({ writes, rate });
  }
}

/** 8 processes that each have the same 100 collections open: how fast they write, and what they cost while `idle`. */
async function fleet(url, { idle }) {
  const admin = new pg.Client({ connectionString: url });
  await admin.connect();
  await admin.query('create table fleet (id text primary key, doc json)');
  const hosts = Array.from({ length: 8 }, () => child(fleetHost, { url, driver: PG }));
  await Promise.all(hosts.map((each) => each.until('open')));
  const ask = async (text) => Number((await admin.query(text)).rows[0].n);
  const connected = () => ask("select count(*) - 1 as n from pg_stat_activity where backend_type = 'client backend'");
  const statements = () =>
    ask("select xact_commit + xact_rollback as n from pg_stat_database where datname = 'postgres'");
  const found = { most: 0 };
  if (idle) {
    await sleep(12_000);
    const before = await statements();
    await sleep(20_000);
    found.idle = { statements: ((await statements()) - before) / 20 / 8, connections: (await connected()) / 8 };
  }
  let saved = 0;
  const rateOf = (side) => async () => {
    // The hosts finish following, and give back the connections that they no longer use.
    while ((await connected()) > 16) await sleep(200);
    const { length } = hosts[0].lines;
    for (const each of hosts) each.child.stdin.write(`${side} 4000\n`);
    const said = await Promise.all(hosts.map((each) => each.until((lines) => lines.length > length)));
    const sum = (field) => said.reduce((total, lines) => total + JSON.parse(lines.at(-1))[field], 0);
    if (side === 'stowdb') [saved, found.most] = [saved + sum('writes'), Math.max(found.most, await connected())];
    return sum('rate');
  };
  const rates = await compare(ROUNDS, rateOf('plain'), rateOf('stowdb'));
  for (const each of hosts) each.child.stdin.end();
  for (const { code, stderr } of await Promise.all(hosts.map(({ done }) => done)))
    assert.deepEqual([code, stderr], [0, '']);
  assert.equal(await ask("select count(*) as n from stowdb_documents where collection like 'fleet-%'"), saved);
  await admin.end();
  return { ...rates, ...found };
}

async function ratios(url, options) {
  return {
    near: await lone(url, 'near', 300),
    far: await lone(await delayed(url), 'far', 50),
    followed: await lone(url, 'followed', 300, 3),
    fleet: await fleet(url, options),
  };
}

export async function measurePostgres(only) {
  const server = await startPostgres();
  try {
    if (only === 'ratios') return await ratios(server.url, { idle: false });
    const rates = { plain: [], prepared: [], stowdb: [] };
    for (let round = 0; round < ROUNDS; round++) {
      rates.plain.push(await oneByOne(server.url, `plain_${round}`));
      rates.prepared.push(await oneByOne(server.url, `prepared_${round}`, 'insert'));
      rates.stowdb.push(await concurrent(server.url, round));
    }
    return {
      plain: median(rates.plain),
      prepared: median(rates.prepared),
      stowdb: median(rates.stowdb),
      latency: await latency(server.url),
      ...(await ratios(server.url, { idle: true })),
    };
  } finally {
    await server.remove();
  }
}

if (process.argv[1] === import.meta.filename) console.log(await measurePostgres(process.argv[2]));
