import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import {
  BACK_ENDS,
  content,
  eventually,
  failure,
  ids,
  openAsync,
  openSync,
  refuses,
  run,
  sleep,
  tempDir,
  warningsOf,
} from '../support/index.mjs';

const boom = new Error('boom');

describe.each(BACK_ENDS)('$kind', ({ kind, place }) => {
  describe('a transaction', () => {
    test('runs once, sees its own writes and returns its result', async () => {
      const at = place({ indexes: [{ fields: ['n'], unique: true }] });
      const users = await at.open();
      await users.add({ id: 1, n: 1 }, { id: 2, n: 2 }, { id: 3, n: 3 });
      let runs = 0;
      const seen = await users.transaction((tx) => {
        runs++;
        tx.delete({ id: 1 });
        tx.update({ id: 2 }, { n: 1 });
        tx.add({ id: 1, n: 2 });
        expect(() => tx.add({ n: 2 })).toThrow('unique index');
        return [
          tx.size,
          ids([...tx]),
          ids(tx.find({ n: { $lt: 3 } }, { sort: { n: -1 }, limit: 1 })),
          users.lockOwner().pid,
        ];
      });
      expect([runs, seen]).toEqual([1, [3, [2, 3, 1], [1], process.pid]]);
      expect(ids((await at.reopen(users)).all())).toEqual([2, 3, 1]);
    });

    test('saves nothing if it throws, and frees the lock', async () => {
      const at = place();
      const users = await at.open();
      let leaked;
      const failing = (tx) => {
        leaked = tx;
        tx.add({ id: 1 });
        throw boom;
      };
      expect(await failure(() => users.transaction(failing))).toBe(boom);
      await refuses(() => leaked.add({}), 'CLOSED');
      await (await at.other({ lockTimeout: 1000 })).add({ id: 2 });
      await users.refresh();
      expect(ids(users.all())).toEqual([2]);
    });

    test('is joined by the outer handle and by nested calls, and takes back a nested call that throws', async () => {
      const users = await place().open();
      const body = (tx) => {
        users.add({ id: 1 });
        users.transaction((inner) => inner.add({ id: 2 }));
        const failing = () => {
          tx.add({ id: 3 });
          throw boom;
        };
        expect(() => tx.transaction(failing)).toThrow(boom);
        expect([ids(tx.all()), ids(users.all())]).toEqual([
          [1, 2],
          [1, 2],
        ]);
      };
      const undone = (tx) => {
        body(tx);
        throw boom;
      };
      expect([await failure(() => users.transaction(undone)), users.size]).toEqual([boom, 0]);
      await users.transaction(body);
      expect(ids(users.all())).toEqual([1, 2]);
    });

    test('refuses what would have to wait for it', async () => {
      const users = await place().open();
      for (const method of ['commit', 'reload', 'close', 'drop']) {
        await refuses(() => users.transaction(() => users[method]()), 'CONFLICT', 'inside a transaction');
      }
      expect(await users.add({})).toHaveLength(1);
    });
  });

  describe('change events', () => {
    test('report own saved changes in order, and nothing unsaved', async () => {
      const users = await place().open();
      const events = [];
      const listener = (event) => events.push(event);
      users.on('change', listener);
      const [first] = await users.add({ id: 1, n: 1 });
      const second = await users.findOneAndUpdate({ id: 1 }, { $inc: { n: 1 } });
      await users.empty();
      expect(events).toHaveLength(2);
      await users.commit();
      users.off('change', listener);
      await users.add({});
      expect(events).toEqual([
        { type: 'insert', id: 1, doc: first, previous: undefined, local: true },
        { type: 'update', id: 1, doc: second, previous: first, local: true },
        { type: 'delete', id: 1, doc: undefined, previous: second, local: true },
      ]);
      await refuses(() => users.on('chnage', listener), 'INVALID_OPTION', '"change"');
    });

    test.skipIf(kind === 'memory')(
      "report each of another process's commits without a read, from the first and across checkpoints",
      async () => {
        const at = place();
        const events = [];
        (await at.open()).on('change', ({ type, doc, local }) => events.push(`${type} ${doc?.n} ${local}`));
        const writer = async ({ stowdb, name, options }) => {
          const users = await stowdb.open(name, options);
          await users.add({ id: 1, n: 0, padding: 'x'.repeat(8000) });
          for (let n = 1; n <= 100; n++) {
            await users.update({ id: 1 }, { n });
            if (n % 10 === 0) await users.commit();
          }
          await users.delete({ id: 1 });
        };
        await run(writer, at);
        const updates = Array.from({ length: 100 }, (_, i) => `update ${i + 1} false`);
        await eventually(() => events).toEqual(['insert 0 false', ...updates, 'delete undefined false']);
      },
    );

    test('survive a listener that throws, rejects or writes', async () => {
      const users = await place().open();
      const seen = [];
      users.on('change', () => {
        throw boom;
      });
      users.on('change', () => Promise.reject(boom));
      users.on('change', ({ id }) => id === 1 && users.add({ id: 2 }));
      users.on('change', ({ id }) => seen.push(id));
      await users.add({ id: 1 });
      await eventually(() => warningsOf(users).filter(({ cause }) => cause === boom)).toHaveLength(4);
      expect([seen, ids(users.all())]).toEqual([
        [1, 2],
        [1, 2],
      ]);
    });
  });
});

describe.each(BACK_ENDS.slice(1))('$kind writes', ({ kind, place }) => {
  test('in one Promise.all keep their order and fail one by one', async () => {
    const at = place({ indexes: [{ fields: ['email'], unique: true }] });
    const users = await at.open();
    const results = await Promise.allSettled([
      ...Array.from({ length: 10 }, (_, id) => users.insertOne({ id, email: id })),
      users.insertOne({ id: 3 }),
      users.insertOne({ email: 4 }),
      users.insertOne({ bad: Number.NaN }),
      users.updateOne({ id: 9 }, { $set: { last: true } }),
      users.deleteOne({ id: 0 }),
      users.insertOne({ id: 0 }),
    ]);
    expect(results.map(({ reason }) => reason?.code).filter(Boolean)).toEqual([
      'DUPLICATE_KEY',
      'DUPLICATE_KEY',
      'INVALID_DOCUMENT',
    ]);
    const again = await at.reopen(users);
    expect([ids(again.all()), again.get(9).last]).toEqual([[1, 2, 3, 4, 5, 6, 7, 8, 9, 0], true]);
  });

  test('in flight are waited for by close, and later ones are refused', async () => {
    const at = place();
    const users = await at.open();
    const writes = [users.add({ id: 1 }), users.transaction(async (tx) => sleep(20).then(() => tx.add({ id: 2 })))];
    const closing = users.close();
    await refuses(() => users.add({}), 'CLOSED');
    const again = await at.open();
    await Promise.all([closing, ...writes]);
    expect(ids(again.all())).toEqual([1, 2]);
  });

  test('in a transaction can ask for the collection again while it is closing', async () => {
    const at = place();
    const users = await at.open();
    await Promise.all([users.transaction(async () => (await at.open()).add({ id: 1 })), users.close()]);
    expect(ids((await at.open()).all())).toEqual([1]);
  });

  test('outside an async transaction neither see it nor get into it', async () => {
    const users = await place().open();
    let proceed;
    const gate = new Promise((resolve) => {
      proceed = resolve;
    });
    const transaction = failure(() =>
      users.transaction(async () => {
        await users.add({ id: 'inside' });
        await gate;
        throw boom;
      }),
    );
    await eventually(() => users.lockOwner()).toBeDefined();
    const outside = users.add({ id: 'outside' });
    expect(users.size).toBe(0);
    proceed();
    expect([await transaction, ids(await outside), ids(users.all())]).toEqual([boom, ['outside'], ['outside']]);
  });

  test('time out instead of deadlocking a transaction that waits for one of them', async () => {
    const users = await place().open({ lockTimeout: 1000 });
    const transaction = users.transaction(() => failure(() => outside));
    const outside = users.add({});
    expect((await transaction).code).toBe('LOCK_TIMEOUT');
  });

  test.skipIf(kind === 'memory')(
    'wait, with the event loop turning, for a holder that stays alive past lockStale',
    async () => {
      const at = place({ lockStale: 1000 });
      const users = await at.open();
      await users.commit();
      const holder = async ({ stowdb, name, options }) => {
        const users = await stowdb.open(name, options);
        await users.transaction(async (tx) => {
          await new Promise((resolve) => setTimeout(resolve, 2500));
          tx.add({ id: 'holder' });
        });
      };
      const other = run(holder, at);
      await eventually(() => users.lockOwner()).toMatchObject({ pid: expect.any(Number) });
      const write = users.add({ id: 'waiter' });
      expect(await Promise.race([write, sleep(50, 'turning')])).toBe('turning');
      await Promise.all([other, write]);
      expect(ids(users.all())).toEqual(['holder', 'waiter']);
    },
  );
});

describe('a sync and an async handle on one file', () => {
  test('work together, even while the async one is in a checkpoint', async () => {
    const dir = tempDir();
    const [direct, queued] = [openSync('users', { dir }), await openAsync('users', { dir })];
    await queued.add({ id: 'n' }, ...Array.from({ length: 3000 }, () => ({ padding: 'x'.repeat(300) })));
    const bump = (users) => users.updateOne({ id: 'n' }, { $inc: { n: 1 } });
    const work = [];
    let displaced = 0;
    for (let i = 0; i < 20; i++) {
      work.push(bump(queued), queued.commit());
      await sleep(i % 5);
      if (direct.lockOwner()) displaced++;
      bump(direct);
      queued.get('n');
    }
    await Promise.all(work);
    expect(content([direct.get('n'), queued.get('n')])).toEqual([{ n: 40 }, { n: 40 }]);
    expect(displaced).toBeGreaterThan(0);
  });

  test('do not deadlock inside an async transaction: the sync write is refused at once', async () => {
    const dir = tempDir();
    const [direct, queued] = [openSync('users', { dir, lockTimeout: 600_000 }), await openAsync('users', { dir })];
    await queued.transaction(async (tx) => {
      tx.add({});
      await refuses(() => direct.add({}), 'LOCK_TIMEOUT', 'transaction of this thread');
    });
    expect(direct.size).toBe(1);
  });
});

test('a sync transaction refuses an async function, and a predicate cannot write', async () => {
  const users = openSync('users', { dir: tempDir() });
  await refuses(() => users.transaction(async (tx) => tx.add({})), 'INVALID_OPTION', 'open()');
  await refuses(() => users.transaction((tx) => Promise.resolve(tx.add({}))), 'INVALID_OPTION');
  users.add({ id: 1 });
  await refuses(() => users.delete(() => users.add({})), 'INVALID_QUERY', 'transaction');
  await refuses(() => users.delete(() => users.refresh()), 'INVALID_QUERY');
  expect(users.size).toBe(1);
});

test.each([openSync, openAsync])(
  "a listener's write does not join another collection's transaction (%o)",
  async (open) => {
    const dir = tempDir();
    const [users, audit] = [await open('users', { dir }), await open('audit', { dir })];
    users.on('change', ({ id }) => audit.add({ id }));
    const fail = () => {
      throw boom;
    };
    const body = open === openSync ? () => fail(users.add({ id: 1 })) : () => users.add({ id: 1 }).then(fail);
    expect(await failure(() => audit.transaction(body))).toBe(boom);
    await eventually(() => ids(audit.all())).toEqual([1]);
  },
);

test("an async transaction runs in its caller's async context", async () => {
  const users = await openAsync('users', { dir: tempDir() });
  const request = new AsyncLocalStorage();
  const seen = [1, 2].map((id) => request.run(id, () => users.transaction(() => request.getStore())));
  expect(await Promise.all(seen)).toEqual([1, 2]);
});

test('a listener that has fallen several journals behind gets the net change and a warning', async () => {
  const dir = tempDir();
  const [writer, reader] = [openSync('users', { dir }), await openAsync('users', { dir })];
  writer.add({ id: 1, n: 0 });
  const seen = [];
  reader.on('change', ({ doc }) => seen.push(doc.n));
  for (let n = 1; n <= 6; n++) {
    writer.update({ id: 1 }, { n, padding: 'x'.repeat(600_000) });
    writer.commit();
  }
  expect([warningsOf(reader).map(({ code }) => code), seen]).toEqual([['CHANGES_MERGED'], [1, 6]]);
});
