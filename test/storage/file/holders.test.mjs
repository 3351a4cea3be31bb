import fs from 'node:fs';
import { expect, test } from 'vitest';
import { bucket } from '../../support/bucket.mjs';
import { child, ids, openSync, programOf, refuses, run, tempDir } from '../../support/index.mjs';

test.each([
  ['small', 0],
  ['large', 2_000_000],
])("the rename of a %s file that is still to come at exit cannot undo another process's write", async (_, size) => {
  const dir = tempDir();
  const main = async ({ stowdb, say, dir, size }) => {
    const fs = require('node:fs');
    const { rename } = fs;
    let armed = false;
    // As if the thread pool were busy until after stowdb's own work at exit.
    fs.rename = (from, to, done) => {
      if (!armed || !to.endsWith('users.json')) return rename(from, to, done);
      process.on('exit', () => {
        say('exiting');
        fs.readFileSync(0);
        if (fs.existsSync(from)) fs.renameSync(from, to);
      });
      process.exit();
    };
    const users = await stowdb.open('users', { dir });
    await users.insertOne({ id: 'first', padding: 'x'.repeat(size) });
    armed = true;
    await users.commit();
  };
  const leaving = child(main, { dir, size });
  await leaving.until('exiting');
  const users = openSync('users', { dir });
  users.insertOne({ id: 'second' });
  users.close();
  leaving.child.stdin.end();
  await leaving.done;
  expect(ids(openSync('users', { dir }).all())).toEqual(['first', 'second']);
});

test('a lock folder without a claim is taken over, although another process keeps making bare claims', async () => {
  const dir = tempDir();
  const jobs = openSync('jobs', { dir, lockStale: 600_000, lockTimeout: 20_000 });
  jobs.insertOne({ id: 1, n: 0 });
  const main = ({ stowdb, say, block, dir }) => {
    const jobs = stowdb('jobs', { dir, durability: 'process', lockStale: 600_000 });
    // With the time of day standing still, each transaction counts as brief, however busy the machine.
    const now = Date.now();
    Date.prototype.getTime = () => now;
    for (let n = 0; ; n++, block(5)) {
      jobs.transaction((tx) => tx.updateOne({ id: 1 }, { $inc: { n: 1 } }));
      if (n === 1) say('bare');
    }
  };
  await child(main, { dir }).until('bare');
  fs.mkdirSync(`${jobs.filepath}.lock`);
  jobs.transaction((tx) => tx.insertOne({ id: 2 }));
  expect(ids(jobs.all())).toEqual([1, 2]);
});

test.runIf(process.platform === 'linux')(
  'a worker thread holds the lock for as long as it lives, and no longer',
  async () => {
    const dir = tempDir();
    const jobs = openSync('jobs', { dir, lockStale: 600_000, lockTimeout: 0 });
    jobs.insertOne({ id: 1 });
    const holding = programOf(
      ({ stowdb, say, block, dir }) => stowdb('jobs', { dir }).transaction(() => block(say('holding'))),
      { dir },
    );
    const main = ({ say, holding }) => {
      const worker = new (require('node:worker_threads').Worker)(holding, { eval: true });
      process.stdin.on('data', () => worker.terminate().then(() => say('ended')));
    };
    const pool = child(main, { holding });
    await pool.until('holding');
    await refuses(() => jobs.insertOne({ id: 2 }), 'LOCK_TIMEOUT');
    pool.child.stdin.write('\n');
    await pool.until('ended');
    expect(jobs.lockOwner()).toBeUndefined();
    expect(jobs.insertOne({ id: 2 }).id).toBe(2);
  },
);

test('a reload beside a transaction whose process died after the decision reports only what has changed', async () => {
  const dir = tempDir();
  const names = ['orders', 'stock'];
  const heard = { orders: [], stock: [] };
  for (const name of names)
    openSync(name, { dir }).close(openSync(name, { dir }).insertOne({ id: 'old', note: 'before' }));
  const readers = names.map((name) =>
    openSync(name, { dir, readOnly: true }).on('change', ({ type, id }) => heard[name].push(`${type} ${id}`)),
  );
  const main = ({ stowdb, dir, names }) => {
    const fs = require('node:fs');
    const { writeSync } = fs;
    fs.writeSync = (fd, bytes, ...rest) => {
      const written = writeSync(fd, bytes, ...rest);
      if (String(bytes).includes(' commit {"tx"')) process.kill(process.pid, 'SIGKILL');
      return written;
    };
    stowdb.transaction(
      names.map((name) => stowdb(name, { dir })),
      (...txs) => txs.map((tx) => tx.insertOne({ id: 'new' })),
    );
  };
  await child(main, { dir, names }).done;
  for (const reader of readers) {
    reader.refresh();
    fs.writeFileSync(reader.filepath, fs.readFileSync(reader.filepath, 'utf8').replace('before', 'edited'));
    reader.refresh();
    expect(heard[reader.name]).toEqual(['insert new', 'update old']);
    reader.close();
  }
  for (const name of names) openSync(name, { dir }).close();
});

test('an idle checkpoint leaves the lock to a restore of its own thread, in the last step of that', async () => {
  const given = (await bucket()).options();
  const main = async ({ stowdb, say, given }) => {
    const fs = require('node:fs');
    const { rename } = fs;
    const [restored, idle] = [await stowdb.open('users', given), stowdb('users', given)];
    await restored.s3(idle.add({ id: 'backed up' }));
    idle.add({ id: 'later' });
    // The old file gets this name once the new one is in place, and before the journal says so.
    fs.rename = (from, to, done) => {
      if (!to.endsWith('users.json.bak')) return rename(from, to, done);
      fs.rename = rename;
      try {
        // With no time to wait, the checkpoint of a close is like the timer's.
        stowdb('users', { ...given, lockTimeout: 0 }).close();
      } catch (error) {
        say(error.code);
      }
      rename(from, to, done);
    };
    await restored.restore();
    say((await restored.all()).map(({ id }) => id));
  };
  expect((await run(main, { given })).lines).toEqual(['LOCK_TIMEOUT', '["backed up"]']);
});
