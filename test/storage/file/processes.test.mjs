import fs from 'node:fs';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { describe, expect, test } from 'vitest';
import {
  child,
  failure,
  ids,
  openAsync,
  openSync,
  programOf,
  ROOT,
  readJson,
  refuses,
  run,
  sleep,
  start,
  stowdb,
  tempDir,
  warningsOf,
} from '../../support/index.mjs';
import { seeded } from '../../support/random.mjs';

/**
 * Keeps four workers going until each has finished, while killing or pausing them at random. A worker that is killed
 * is started again. Returns every line that any of them said.
 */
async function underFire(main, data, signal) {
  const random = seeded(7);
  const workers = [];
  const said = [];
  let active = 4;
  let struck = 0;
  const finished = Promise.all(
    [0, 1, 2, 3].map(async (worker) => {
      try {
        for (;;) {
          workers[worker] = child(main, { ...data, worker });
          const { code, signal, lines, stderr } = await workers[worker].done;
          said.push(...lines);
          if (signal !== 'SIGKILL') return expect(code, stderr).toBe(0);
        }
      } finally {
        active--;
      }
    }),
  );
  finished.catch(() => {});
  while (signal && active > 0 && struck < 10) {
    await sleep(random.below(40));
    const victim = random.pick(workers);
    if (victim.lines.length === 0 || !victim.kill(signal)) continue;
    struck++;
    if (signal === 'SIGSTOP') await sleep(data.lockStale * 1.5).then(() => victim.kill('SIGCONT'));
  }
  await finished;
  if (signal) expect(struck).toBeGreaterThan(2);
  return said;
}

describe.each([undefined, 'SIGKILL', 'SIGSTOP'])('four processes under %s', (signal) => {
  test('leave exactly 2,000 documents from 500 writes each, with checkpoints in between', async () => {
    const dir = tempDir();
    const writer = async ({ stowdb, say, dir, worker, lockStale }) => {
      const users = await (worker % 2 ? stowdb.open : stowdb)('users', { dir, lockStale });
      // Carrying on from the last document, not the first missing one, leaves any lost write missing.
      const from = (users.where({ worker }).at(-1)?.n ?? -1) + 1;
      for (let n = from; n < 500; n++) {
        await users.add({ id: `${worker}-${n}`, worker, n, padding: 'x'.repeat(500) });
        say(`${worker}-${n}`);
        if (n % 25 === 0) await users.commit();
      }
    };
    const said = await underFire(writer, { dir, lockStale: 150 }, signal);
    const docs = readJson(path.join(dir, 'users.json'));
    expect(docs).toHaveLength(2000);
    // An id acknowledged twice would be a write that was lost and made again.
    expect(new Set(said).size).toBe(said.length);
    expect(openSync('users', { dir }).all()).toEqual(docs);
  });

  test('keep the sum of transfers made in transactions', async () => {
    const dir = tempDir();
    const accounts = openSync('accounts', { dir });
    accounts.add([0, 1, 2, 3, 4].map((id) => ({ id, balance: 100 })));
    const teller = async ({ stowdb, say, dir, worker, lockStale }) => {
      const accounts = await (worker % 2 ? stowdb.open : stowdb)('accounts', { dir, lockStale });
      for (let n = accounts.count({ worker }); n < 150; ) {
        try {
          await accounts.transaction((tx) => {
            const [from, to] = [n % 5, (n + 1 + worker) % 5];
            tx.update({ id: from }, { balance: tx.get(from).balance - n });
            tx.update({ id: to }, { balance: tx.get(to).balance + n });
            tx.add({ id: `${worker}-${n}`, worker, from, to, amount: n });
          });
          say(`${worker}-${n++}`);
        } catch (error) {
          if (error.code !== 'LOCK_LOST') throw error;
        }
      }
    };
    const said = await underFire(teller, { dir, lockStale: 150 }, signal);
    const expected = [100, 100, 100, 100, 100];
    for (const { from, to, amount } of accounts.find({ amount: { $exists: true } })) {
      expected[from] -= amount;
      expected[to] += amount;
    }
    expect([0, 1, 2, 3, 4].map((id) => accounts.get(id).balance)).toEqual(expected);
    expect([accounts.size, new Set(said).size]).toEqual([605, said.length]);
  });
});

const increment = async ({ stowdb, dir, worker, durability }) => {
  const counters = await (worker % 2 ? stowdb.open : stowdb)('counters', { dir, durability });
  for (let i = 0; i < 500; i++) await counters.updateOne({ id: 'hits' }, { $inc: { n: 1 } }, { upsert: true });
};

test.each(['full', 'process'])('4 processes × 500 $inc end at 2,000 with durability %s', async (durability) => {
  const dir = tempDir();
  await Promise.all([0, 1, 2, 3].map((worker) => run(increment, { dir, worker, durability })));
  expect(openSync('counters', { dir }).get('hits').n).toBe(2000);
});

test('worker threads and two copies of the module in one process lose no update', async () => {
  const dir = tempDir();
  const threads = [0, 1].map((worker) => new Worker(programOf(increment, { dir, worker }), { eval: true }));
  const exits = threads.map(
    (thread) => new Promise((resolve, reject) => thread.on('exit', resolve).on('error', reject)),
  );
  await run(
    async ({ stowdb, dir, root }) => {
      for (const key of Object.keys(require.cache)) delete require.cache[key];
      const copy = require(root);
      if (copy === stowdb) throw new Error('not a second copy');
      const both = [await stowdb.open('counters', { dir }), await copy.open('counters', { dir })];
      const step = (counters) =>
        counters.transaction((tx) => tx.updateOne({ id: 'hits' }, { $inc: { n: 1 } }, { upsert: true }));
      for (let i = 0; i < 100; i++) await Promise.all(both.map(step));
    },
    { dir, root: ROOT },
  );
  expect(await Promise.all(exits)).toEqual([0, 0]);
  expect(openSync('counters', { dir }).get('hits').n).toBe(1200);
});

test('of many processes racing for each unique value, exactly one wins', async () => {
  const dir = tempDir();
  const racer = ({ stowdb, say, dir }) => {
    const users = stowdb('users', { dir, indexes: [{ fields: ['email'], unique: true }] });
    say('ready');
    require('node:fs').readFileSync(0);
    for (let email = 0; email < 50; email++) {
      try {
        say(users.insertOne({ email }).email);
      } catch (error) {
        if (error.code !== 'DUPLICATE_KEY') throw error;
      }
    }
  };
  const racers = Array.from({ length: 6 }, () => child(racer, { dir }));
  await Promise.all(racers.map(({ until }) => until('ready')));
  for (const racer of racers) racer.child.stdin.end();
  const results = await Promise.all(racers.map(({ done }) => done));
  expect(results.map(({ code }) => code)).toEqual(Array(6).fill(0));
  expect(results.flatMap(({ lines }) => lines.slice(1).map(Number)).sort((a, b) => a - b)).toEqual([
    ...Array(50).keys(),
  ]);
});

describe('the lock', () => {
  const holder = ({ stowdb, say, dir, lockStale }) => {
    try {
      stowdb('users', { dir, lockStale }).transaction((tx) => {
        tx.add({ id: 'holder' });
        say('holding');
        require('node:fs').readFileSync(0);
      });
    } catch (error) {
      say(error.code);
    }
  };

  test('of a dead holder is taken over within 500 ms, even before its parent has collected it', async () => {
    const dir = tempDir();
    const users = openSync('users', { dir, lockTimeout: 500, lockStale: 60_000 });
    const other = child(holder, { dir });
    await other.until('holding');
    expect(users.lockOwner()).toEqual({ pid: other.pid, host: expect.any(String), since: expect.any(Date) });
    other.kill();
    users.add({ id: 'next' });
    expect([ids(users.all()), users.lockOwner(), warningsOf(users)[0].code]).toEqual([
      ['next'],
      undefined,
      'LOCK_TAKEN_OVER',
    ]);
  });

  test('of a live holder times out with its name, while reads go on', async () => {
    const dir = tempDir();
    const other = child(holder, { dir });
    await other.until('holding');
    const users = openSync('users', { dir, lockTimeout: 100 });
    await refuses(() => users.add({}), 'LOCK_TIMEOUT', `process ${other.pid} on `);
    expect(users.size).toBe(0);
  });

  test('is lost by a holder that blocks past lockStale, which then writes nothing and leaves the new lock alone', async () => {
    const dir = tempDir();
    const first = child(holder, { dir, lockStale: 100 });
    await first.until('holding');
    const second = child(holder, { dir, lockStale: 100 });
    await second.until('holding');
    first.child.stdin.end();
    expect(await first.done).toMatchObject({ code: 0, lines: ['holding', 'LOCK_LOST'] });
    expect(fs.existsSync(path.join(dir, 'users.json.lock'))).toBe(true);
    second.child.stdin.end();
    expect(await second.done).toMatchObject({ code: 0, lines: ['holding'] });
    expect(ids(openSync('users', { dir }).all())).toEqual(['holder']);
  });

  test('does not crash its holder from a timer when its folder is removed', async () => {
    const { lines } = await run(
      async ({ stowdb, say, dir }) => {
        const users = await stowdb.open('users', { dir, lockStale: 2000 });
        await users.transaction(async (tx) => {
          require('node:fs').rmdirSync(`${users.filepath}.lock`);
          await new Promise((resolve) => setTimeout(resolve, 1300));
          tx.add({});
        });
        say(users.size);
      },
      { dir: tempDir() },
    );
    expect(lines).toEqual(['1']);
  });

  test('needs no folder after brief transactions, and still excludes others until its holder dies', async () => {
    const dir = tempDir();
    const quick = child(
      ({ stowdb, say, block, dir }) => {
        const users = stowdb('users', { dir, durability: 'process' });
        const hold = (tx) => {
          if (require('node:fs').existsSync(`${users.filepath}.lock`)) return;
          tx.add({ id: 'holder' });
          say('holding');
          block(Infinity);
        };
        for (;;) users.transaction(hold);
      },
      { dir },
    );
    await quick.until('holding');
    const users = openSync('users', { dir, lockTimeout: 500, lockStale: 600_000 });
    await refuses(() => users.transaction((tx) => tx.add({})), 'LOCK_TIMEOUT', `process ${quick.pid} on `);
    quick.kill('SIGKILL');
    await quick.done;
    users.add({ id: 'next' });
    expect(ids(users.all())).toEqual(['next']);
  });

  test('that nobody has claimed is taken over', () => {
    const dir = tempDir();
    fs.mkdirSync(path.join(dir, 'users.json.lock'));
    expect(openSync('users', { dir, lockTimeout: 2000, lockStale: 60_000 }).add({})).toHaveLength(1);
  });
});

describe('the host', () => {
  test('keeps its own handling of signals, and an unpatched fs and process', async () => {
    const app = child(
      ({ stowdb, say, dir }) => {
        const fs = require('node:fs');
        const state = () => [process.emit, process.reallyExit, process.cwd, fs.close, fs.closeSync];
        const before = state();
        process.on('SIGTERM', () => {
          say('handled');
          setTimeout(() => process.exit(0), 200);
        });
        const users = stowdb('users', { dir });
        users.transaction((tx) => tx.add({}));
        users.commit();
        say([
          process.eventNames().filter((name) => /^SIG/.test(String(name))),
          state().every((each, i) => each === before[i]),
        ]);
        setInterval(() => {}, 1000);
      },
      { dir: tempDir() },
    );
    await app.until((lines) => lines.length > 0);
    app.kill('SIGTERM');
    expect(await app.done).toMatchObject({ code: 0, lines: ['[["SIGTERM"],true]', 'handled'] });
  });

  test('is not kept alive, and is warned at exit of pending changes', async () => {
    const { stderr } = await run(
      ({ stowdb, dir }) =>
        stowdb('users', { dir, autoWrite: false })
          .on('change', () => {})
          .add({}),
      { dir: tempDir() },
    );
    expect(stderr).toMatch(/UNSAVED_CHANGES.*commit\(\)/);
  });

  test('can exit in the middle of a transaction', async () => {
    const dir = tempDir();
    await run(
      ({ stowdb, dir }) => {
        stowdb('users', { dir }).add({ id: 1 });
        stowdb('users', { dir }).transaction((tx) => process.exit(void tx.add({ id: 2 })));
      },
      { dir },
    );
    expect([ids(readJson(path.join(dir, 'users.json'))), fs.existsSync(path.join(dir, 'users.json.lock'))]).toEqual([
      [1],
      false,
    ]);
  });

  test.each(['stowdb', 'open'])(
    'gets an error from %s when the kernel cuts a write short, with the old files intact',
    async (how) => {
      const dir = tempDir();
      const users = openSync('users', { dir });
      users.add({ id: 1 });
      users.commit();
      users.add({ id: 2, big: 'x'.repeat(600_000) });
      users.close();
      const before = [users.filepath, `${users.filepath}.bak`].map((file) => fs.readFileSync(file, 'utf8'));
      const main = async ({ stowdb, say, dir, how }) => {
        const users = await (how === 'open' ? stowdb.open : stowdb)('users', { dir });
        for (const step of [
          () => users.add({ id: 3 }),
          () => users.commit(),
          () => users.add({ id: 4, big: 'x'.repeat(600_000) }),
        ]) {
          try {
            await step();
            say(users.size);
          } catch (error) {
            say(`${error.code} ${users.size}`);
          }
        }
      };
      // A limit on file size gives real short writes, as a full disk does.
      const limited = start('sh', [
        '-c',
        'ulimit -f 200 && exec "$0" -e "$1"',
        process.execPath,
        programOf(main, { dir, how }),
      ]);
      expect((await limited.done).lines).toEqual(['3', 'IO 3', 'IO 3']);
      expect([users.filepath, `${users.filepath}.bak`].map((file) => fs.readFileSync(file, 'utf8'))).toEqual(before);
      expect(fs.readdirSync(dir).filter((name) => /tmp|lock/.test(name))).toEqual([]);
      const again = openSync('users', { dir });
      again.add({ id: 5 });
      expect(ids(again.all())).toEqual([1, 2, 3, 5]);
    },
  );
});

/** A child that stops at its first call of `fs[call]` that `work` makes, until the folder has a file named "go". */
function pausedAt(call, dir, work, error) {
  return child(
    ({ stowdb, say, block, dir, call, work, error }) => {
      const fs = require('node:fs');
      const users = stowdb('users', { dir });
      users.add({ id: 'first' });
      const real = fs[call];
      fs[call] = (...args) => {
        fs[call] = real;
        say('paused');
        while (!fs.existsSync(`${dir}/go`)) block(5);
        if (error) throw Object.assign(new Error(error), { code: error });
        return real(...args);
      };
      try {
        if (work === 'transaction') users.transaction((tx) => tx.add({ id: 'child' }));
        else users.add({ id: 'child' });
      } catch ({ outcome }) {
        say(outcome);
        block(Infinity);
      }
    },
    { dir, call, work, error },
  );
}

test('a process that stalls before its claim leaves the lock to the one that has taken it since', async () => {
  const dir = tempDir();
  const stalled = pausedAt('writeSync', dir, 'transaction');
  await stalled.until('paused');
  const users = await openAsync('users', { dir });
  await users.transaction(async (tx) => {
    fs.writeFileSync(path.join(dir, 'go'), '');
    await sleep(600);
    tx.add({ id: 'parent' });
  });
  expect(await stalled.done).toMatchObject({ code: 0, stderr: '' });
  expect(ids(users.all())).toEqual(['first', 'parent', 'child']);
});

test.each([
  ['its collection', ['users']],
  ['the deciding collection', ['orders', 'users']],
  ['a prepared collection', ['users', 'orders']],
])("a transaction saves nothing if another process's flush of %s fails meanwhile", async (_, names) => {
  const dir = tempDir();
  const failing = pausedAt('fdatasyncSync', dir, 'add', 'EIO');
  await failing.until('paused');
  const listed = await Promise.all(names.map((name) => openAsync(name, { dir })));
  const attempt = () =>
    stowdb.transaction(listed, async (...txs) => {
      fs.writeFileSync(path.join(dir, 'go'), '');
      await failing.until('unknown');
      for (const tx of txs) tx.add({ id: 'parent' });
    });
  expect(await failure(attempt)).toMatchObject({ code: 'LOCK_LOST', outcome: 'unsaved' });
  expect(listed.filter((each) => each.get('parent'))).toEqual([]);
  await attempt();
  expect(listed.filter((each) => each.get('parent'))).toHaveLength(names.length);
});
