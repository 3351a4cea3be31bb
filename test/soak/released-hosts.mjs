import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import stowdb from 'stowdb';
import { check } from 'stowdb/tools';
import { ask } from '../support/failover.mjs';
import { startPostgres } from '../support/postgres.mjs';
import { child, ROOT } from '../support/processes.mjs';
import { buildRelease } from './upgrade.mjs';

const RELEASES = ['d2e7715', '9db447a'];
/** Enough that hosts of this version tell of a batch in one notification, which released hosts cannot read. */
const NAMES = [...'abcdefghijklmnopqrst'];

/** Writes to all collections at once in each way that there is, and then waits until it has followed all the others. */
async function host({ say, build, url, names, rounds, total }) {
  const all = await Promise.all(names.map((name) => require(build).open(name, { url })));
  const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
  say('open');
  await new Promise((resolve) => process.stdin.on('end', resolve).resume());
  const work = async (each) => {
    for (let n = 0; n < rounds; n++) {
      await each.insertOne({ id: `${process.pid}-${n}` });
      await each.deleteOne({ id: n % 2 ? `${process.pid}-${n - 1}` : 'absent' });
      await (n % 5 ? inc(each) : each.transaction(inc));
    }
  };
  await Promise.all(all.map(work));
  const hasAll = (each) => each.get('n').n === total;
  for (const end = Date.now() + 120_000; !all.every(hasAll) && Date.now() < end; ) {
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  say(all.map((each) => each.all()));
}

/** Hosts of each release and of this version write side by side, on tables that either made. `rounds` is even. */
export async function writeBesideReleases(rounds = 50) {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-soak-'));
  const server = await startPostgres();
  let writes = 0;
  try {
    for (const commit of RELEASES) {
      const release = buildRelease(home, commit);
      for (const [i, maker] of [release, ROOT].entries()) {
        const schema = `s${commit}${i}`;
        await ask(server, `create schema ${schema}`);
        const url = `${server.url}?options=-csearch_path%3D${schema}`;
        const make = async ({ build, url }) => (await require(build).open('first', { url })).commit();
        assert.equal((await child(make, { build: maker, url }).done).code, 0);
        const builds = [release, ROOT, release, ROOT];
        const total = builds.length * rounds;
        const hosts = builds.map((build) => child(host, { build, url, names: NAMES, rounds, total }));
        await Promise.all(hosts.map((each) => each.until('open')));
        for (const each of hosts) each.child.stdin.end();
        const results = await Promise.all(hosts.map(({ done }) => done));
        const stored = [];
        for (const name of NAMES) {
          const collection = await stowdb.open(name, { url });
          assert.deepEqual([collection.get('n').n, collection.size], [total, 1 + total / 2]);
          stored.push(collection.all());
          await collection.close();
          assert.deepEqual((await check(name, { url })).problems, []);
        }
        for (const [n, { code, stderr, lines }] of results.entries()) {
          assert.equal(code, 0, stderr);
          assert.ok(
            lines[1] === JSON.stringify(stored),
            `a host of ${builds[n]} holds other documents than the tables`,
          );
        }
        writes += 3 * total * NAMES.length;
      }
    }
    return writes;
  } finally {
    await server.remove();
    fs.rmSync(home, { recursive: true });
  }
}
