import path from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  BACK_ENDS,
  child,
  failure,
  ids,
  openAsync,
  openSync,
  readJson,
  refuses,
  run,
  sleep,
  tempDir,
} from '../support/index.mjs';

// Calls that outlive, or wait behind, what they were begun in.

const boom = new Error('boom');

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test.each([
    ['a write', (users) => users.add({ id: 'late' })],
    ['a transaction', (users) => users.transaction((tx) => tx.add({ id: 'late' }))],
    ['a pending change', (users) => users.empty()],
  ])('%s begun inside a failed transaction is refused, and the caller can go on', async (_, write) => {
    const users = await place().open();
    await users.add({ id: 'first' });
    let late;
    const body = () => {
      late = failure(() => sleep(20).then(() => write(users)));
      throw boom;
    };
    expect(await failure(() => users.transaction(body))).toBe(boom);
    await users.add({ id: 'caller' });
    expect(await late).toMatchObject({ code: 'CLOSED', message: expect.stringMatching(/transaction that has failed/) });
    expect(ids(users.all())).toEqual(['first', 'caller']);
  });

  test('a write that outlives a saved transaction is an ordinary one', async () => {
    const users = await place().open();
    let late;
    await users.transaction(() => {
      late = sleep(20).then(() => users.add({ id: 'late' }));
    });
    await late;
    expect(ids(users.all())).toEqual(['late']);
  });
});

describe.each(BACK_ENDS.slice(1))('$kind', ({ place }) => {
  test('work of a nested call that failed does not get into the transaction around it', async () => {
    const users = await place().open();
    await users.transaction(async (tx) => {
      const slow = () => sleep(10).then(() => tx.add({ id: 'half' }));
      expect(await failure(() => users.transaction(() => Promise.all([Promise.reject(boom), slow()])))).toBe(boom);
      await sleep(30);
      tx.add({ id: 'outer' });
    });
    expect(ids(users.all())).toEqual(['outer']);
  });

  test('a write that was queued before the transaction failed to save is refused too', async () => {
    const at = place({ autoWrite: false });
    const users = await at.open();
    await users.add({ id: 1, by: 'me' });
    await (await at.other({ autoWrite: true })).add({ id: 1, by: 'other' });
    let late;
    const body = (tx) => {
      tx.add({ id: 2 });
      late = failure(async () => {
        for (let i = 0; i < 4; i++) await null;
        await users.add({ id: 'late' });
      });
    };
    await refuses(() => users.transaction(body), 'CONFLICT');
    await late;
    expect(users.get('late')).toBeUndefined();
  });

  test('a queued write keeps the options of its call', async () => {
    const at = place();
    const users = await at.open();
    const refuseAll = { '~standard': { validate: () => ({ issues: [{ message: 'no' }] }) } };
    await Promise.all([users.add({ id: 1 }), at.open({ autoWrite: false, schema: refuseAll })]);
    expect(ids((await at.other()).all())).toEqual([1]);
  });
});

test('async transactions that wait for each other both settle, instead of the process ending', async () => {
  const { lines } = await run(
    async ({ stowdb, say, dir }) => {
      const [a, b] = await Promise.all(['a', 'b'].map((name) => stowdb.open(name, { dir, lockTimeout: 300 })));
      for (const wait of [(other) => other.add({}), (other) => other.close()]) {
        const gate = {};
        gate.promise = new Promise((resolve) => Object.assign(gate, { resolve }));
        let inside = 0;
        const hold = (own, other) =>
          own.transaction(async () => {
            if (++inside === 2) gate.resolve();
            await gate.promise;
            await wait(other);
          });
        const results = await Promise.allSettled([hold(a, b), hold(b, a)]);
        say(results.some(({ reason }) => reason?.code === 'LOCK_TIMEOUT'));
      }
    },
    { dir: tempDir() },
  );
  expect(lines).toEqual(['true', 'true']);
});

test('a transaction that waits for a second lock keeps its first', async () => {
  const options = { dir: tempDir(), lockStale: 600 };
  const [first, second] = [await openAsync('first', options), await openAsync('second', options)];
  let waiter;
  let intruder;
  await second.transaction(async () => {
    waiter = child(
      ({ stowdb, say, options }) =>
        stowdb('first', options).transaction((tx) => {
          tx.add({ id: 'holder' });
          say('holding');
          stowdb('second', options).add({});
        }),
      { options },
    );
    await waiter.until('holding');
    intruder = first.add({ id: 'intruder' });
    await sleep(1500);
  });
  await intruder;
  expect([(await waiter.done).stderr, ids(first.all())]).toEqual(['', ['holder', 'intruder']]);
});

test("an async commit ends although this thread's sync handle writes on every turn", async () => {
  const dir = tempDir();
  const [direct, queued] = [openSync('users', { dir }), await openAsync('users', { dir, lockTimeout: 600_000 })];
  await queued.add(Array.from({ length: 5000 }, () => ({ padding: 'x'.repeat(300) })));
  const timer = setInterval(() => direct.add({}), 0);
  await queued.commit().finally(() => clearInterval(timer));
  expect(readJson(queued.filepath).length).toBeGreaterThanOrEqual(5000);
});

test.each([true, false])('a write in an exit listener reaches the file (opened before: %s)', async (opened) => {
  const dir = tempDir();
  await run(
    ({ stowdb, dir, opened }) => {
      if (opened) stowdb('users', { dir }).size;
      process.on('exit', () => {
        stowdb('users', { dir }).add({ id: 1 });
        stowdb('users', { dir }).transaction((tx) => tx.add({ id: 2 }));
      });
    },
    { dir, opened },
  );
  expect(ids(readJson(path.join(dir, 'users.json')))).toEqual([1, 2]);
});

test("a failed write on an async handle fails its transaction, unless the function looks at the write's promise", async () => {
  const users = await openAsync('users', { dir: tempDir() });
  await users.add({ id: 0 });
  const duplicate = (handle) => handle.add({ id: 0 });
  for (const ignored of [duplicate, (handle) => handle.transaction(duplicate)]) {
    await refuses(() => users.transaction(() => void [users.add({ id: 1 }), ignored(users)]), 'DUPLICATE_KEY');
  }
  await users.transaction(() => void [users.add({ id: 2 }), duplicate(users).catch(() => {})]);
  await users.transaction(async () => {
    await Promise.allSettled([users.add({ id: 3 }), duplicate(users)]);
    await failure(() => users.transaction(() => duplicate(users) && Promise.reject(boom)));
  });
  expect(ids(users.all())).toEqual([0, 2, 3]);
});

test('once transactions have ended, promises are no longer tracked', async () => {
  const { stdout } = await run(async ({ stowdb, say }) => {
    const { executionAsyncId } = process.getBuiltinModule('node:async_hooks');
    const isTracked = () => Promise.resolve().then(() => executionAsyncId() > 0);
    const [users, orders] = [stowdb('users', { dir: ':memory:' }), await stowdb.open('orders', { dir: ':memory:' })];
    users.transaction((tx) => tx.add({}));
    const during = await orders.transaction(isTracked);
    users.transaction((tx) => tx.add({}));
    await new Promise((resolve) => setTimeout(resolve, 10));
    say([during, await isTracked()]);
  });
  expect(JSON.parse(stdout)).toEqual([true, false]);
});
