// What backups cost, against a local S3 server: node bench/backups.js [collections] [database] [writers]
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import stowdb from '../dist/index.mjs';
import { startS3 } from '../examples/local-s3.mjs';
import { run } from '../test/support/processes.mjs';
import { s3Proxy } from '../test/support/proxies.mjs';
import { median, person } from './data.js';
import { ROUNDS, scratch } from './measure.js';

const s3 = await startS3();
const proxy = await s3Proxy(s3.options.s3Endpoint);
const place = (name) => ({
  ...s3.options,
  s3Endpoint: proxy.endpoint,
  s3BucketPath: `${name}/`,
  dir: fs.mkdtempSync(path.join(scratch, name)),
});

async function cost(work) {
  const total = { LIST: 0, PUT: 0, GET: 0, HEAD: 0, DELETE: 0, 'bytes up': 0, 'bytes down': 0 };
  proxy.rule = ({ method, url, body }) => {
    total[url.includes('list-type') ? 'LIST' : method]++;
    total['bytes up'] += body.length;
    const reply = (bytes, response) => {
      total['bytes down'] += bytes.length;
      response.end(bytes);
    };
    return { reply };
  };
  await work(total);
  proxy.rule = () => undefined;
  return total;
}

/** A write every 5 s and an increment every 10 s, with the waiting left out. */
async function hour() {
  const people = await stowdb.open('people', { ...place('hour'), backupEvery: 10 });
  await people.add(Array.from({ length: 10_000 }, (_, id) => ({ ...person(id), id })));
  await new Promise((resolve) => people.on('backup', resolve).scheduleS3());
  const total = await cost(async (sent) => {
    for (let interval = 0; interval < 360; interval++) {
      await people.transaction((tx) => [0, 1].map((i) => tx.update({ id: 2 * interval + i }, { visits: interval })));
      while (sent.PUT <= interval) await sleep(2);
    }
    await people.close();
  });
  const restored = await stowdb.open('people', place('hour'));
  await restored.restore();
  assert.equal(restored.get(719).visits, 359);
  await restored.close();
  return total;
}

/** The night after each of 200 collections has come to have the 30 backups that it keeps. */
async function night() {
  const options = { ...place('night'), backupKeep: 30 };
  const all = await Promise.all(Array.from({ length: 200 }, (_, i) => stowdb.open(`c${i}`, options)));
  const backUp = () => Promise.all(all.map((each, i) => each.add(person(i)).then(() => each.s3())));
  for (let nights = 0; nights < 30; nights++) await backUp();
  const total = await cost(backUp);
  assert.equal((await all[0].backups()).length, 30);
  await Promise.all(all.map((each) => each.close()));
  return total;
}

/** Fifty collections of a thousand documents, in a database that is not scheduled yet. */
async function fifty(options) {
  const db = await stowdb.database(options);
  const all = Array.from({ length: 50 }, (_, i) => db.collection(`c${i}`, { durability: 'process' }));
  for (const each of all) each.add(Array.from({ length: 1000 }, (_, id) => ({ ...person(id), id })));
  return { db, all };
}

/** Each second, a transaction changes a document in five of them, and an increment is sent. The waiting is left out. */
async function databaseHour() {
  const { db, all } = await fifty({ ...place('database'), backupEvery: 1 });
  const first = await cost(() => new Promise((resolve) => db.on('backup', resolve).scheduleS3()));
  const hour = await cost(async (sent) => {
    for (let second = 0; second < 3600; second++) {
      const five = [0, 1, 2, 3, 4].map((i) => all[(second + 10 * i) % 50]);
      stowdb.transaction(five, (...txs) => txs.map((tx) => tx.update({ id: second % 1000 }, { visits: second })));
      while (sent.PUT <= second) await sleep(1);
    }
    await db.close();
  });
  const restore = await cost(async () => {
    const restored = await stowdb.database({ ...place('database'), restoreIfEmpty: true });
    assert.equal(restored.collection('c49').get(599).visits, 3599);
    await restored.close();
  });
  return { 'database, first backup': first, 'database, hour': hour, 'database, restoreIfEmpty': restore };
}

/** Writes to all the collections in turn for five seconds, each write after the one before. */
async function writer({ stowdb, say, options, scheduled }) {
  const db = await stowdb.database(options);
  const all = await Promise.all((await db.names()).map((name) => db.open(name)));
  if (scheduled) await new Promise((resolve) => db.on('backup', resolve).scheduleS3());
  const [waits, used] = [[], process.cpuUsage()];
  for (const end = performance.now() + 5000; performance.now() < end; ) {
    const began = performance.now();
    await all[waits.length % 50].update({ id: waits.length % 997 }, { visits: began });
    waits.push(performance.now() - began);
  }
  const { user, system } = process.cpuUsage(used);
  waits.sort((a, b) => a - b);
  const at = (share) => waits[Math.floor(share * (waits.length - 1))];
  say([waits.length / 5, (user + system) / waits.length, at(0.99), at(1)]);
  process.exit();
}

/** What an increment each second costs a writer that never rests. The runs take turns, and the medians are given. */
async function writers() {
  const runs = { 'no backup': [], 'backupEvery: 1000': [] };
  for (let round = 0; round < ROUNDS; round++) {
    for (const [kind, results] of Object.entries(runs)) {
      const options = { ...place(`writers${round}`), ...s3.options, backupEvery: 1000 };
      await (await fifty(options)).db.close();
      results.push(JSON.parse((await run(writer, { options, scheduled: kind !== 'no backup' })).stdout));
    }
  }
  const columns = ['writes a second', 'µs of processor a write', '99% within, ms', 'slowest, ms'];
  const row = (results) => columns.map((name, i) => [name, Number(median(results.map((each) => each[i])).toFixed(1))]);
  return Object.fromEntries(Object.entries(runs).map(([kind, results]) => [kind, Object.fromEntries(row(results))]));
}

const PARTS = {
  collections: async () => ({ hour: await hour(), night: await night() }),
  database: databaseHour,
  writers,
};

try {
  for (const part of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS))
    console.table(await PARTS[part]());
} finally {
  await proxy.close();
  await s3.stop();
}
