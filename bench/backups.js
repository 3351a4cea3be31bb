// What backups cost in requests and bytes, against a local S3 server: node bench/backups.js
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import stowdb from '../dist/index.mjs';
import { startS3 } from '../examples/local-s3.mjs';
import { s3Proxy } from '../test/support/proxies.mjs';
import { person } from './data.js';
import { scratch } from './measure.js';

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

try {
  console.table({ hour: await hour(), night: await night() });
} finally {
  await proxy.close();
  await s3.stop();
}
