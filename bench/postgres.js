// Concurrent writes on PostgreSQL, how soon another process hears of one, and many hosts at once: node bench/postgres.js
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgres } from '../test/support/postgres.mjs';
import { child } from '../test/support/processes.mjs';
import { median, person, timed } from './data.js';
import { ROUNDS } from './measure.js';

const require = createRequire(import.meta.url);
const [stowdb, pg] = [require('..'), require('pg')];

/** With a `name`, the statement is prepared once. stowdb prepares none, because poolers may not allow it. */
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

/** 8 processes that each have the same 100 collections open: what they cost while idle, and how fast they write. */
async function fleet(url) {
  const host = async ({ stowdb, say, url }) => {
    const all = await Promise.all(Array.from({ length: 100 }, (_, i) => stowdb.open(`fleet-${i}`, { url })));
    for (const each of all) await each.commit();
    say('open');
    await new Promise((resolve) => process.stdin.on('end', resolve).resume());
    let writes = 0;
    const end = performance.now() + 10_000;
    const write = async (each) => {
      for (; performance.now() < end; writes++) await each.insertOne({ pid: process.pid });
    };
    await Promise.all(all.map(write));
    say(writes / ((performance.now() - end + 10_000) / 1000));
    say(writes);
  };
  const hosts = Array.from({ length: 8 }, () => child(host, { url }));
  await Promise.all(hosts.map((each) => each.until('open')));
  const admin = new pg.Client({ connectionString: url });
  await admin.connect();
  const ask = async (text) => Number((await admin.query(text)).rows[0].n);
  const connected = () => ask("select count(*) - 1 as n from pg_stat_activity where backend_type = 'client backend'");
  const statements = () =>
    ask("select xact_commit + xact_rollback as n from pg_stat_database where datname = 'postgres'");
  await sleep(12_000);
  const before = await statements();
  await sleep(20_000);
  const idle = { statements: ((await statements()) - before) / 20 / 8, connections: (await connected()) / 8 };
  for (const each of hosts) each.child.stdin.end();
  let most = 0;
  for (let i = 0; i < 20; i++) most = Math.max(most, await sleep(500).then(connected));
  const results = await Promise.all(hosts.map(({ done }) => done));
  assert.deepEqual(
    results.map(({ code, stderr }) => [code, stderr]),
    Array(8).fill([0, '']),
  );
  const sum = (line) => results.reduce((total, { lines }) => total + Number(lines[line]), 0);
  assert.equal(await ask("select count(*) as n from stowdb_documents where collection like 'fleet-%'"), sum(2));
  await admin.end();
  return { idle, most, rate: sum(1) };
}

export async function measurePostgres() {
  const server = await startPostgres();
  try {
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
      fleet: await fleet(server.url),
    };
  } finally {
    await server.remove();
  }
}

if (process.argv[1] === import.meta.filename) console.log(await measurePostgres());
