import { describe, expect, test } from 'vitest';
import { BACK_ENDS, eventually, failure, ids, refuses, stowdb, uniqueName, warningsOf } from '../support/index.mjs';

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('a transaction saves the pending changes of a collection that it only reads', async () => {
    const where = place({ autoWrite: false });
    const customers = await where.open();
    const orders = await (where.kind === 'sync' ? stowdb : stowdb.open)(uniqueName(), where.options);
    await customers.insertOne({ id: 'ada' });
    await stowdb.transaction([customers, orders], (c, o) => o.insertOne({ customer: c.get('ada').id }));
    await orders.close();
    await customers.reload();
    expect(ids(customers.all())).toEqual(['ada']);
  });

  test('a pending delete that another writer has made too is done with after such a transaction', async () => {
    const where = place({ autoWrite: false });
    const [customers, other] = [await where.open(), await where.other({ autoWrite: true })];
    const orders = await (where.kind === 'sync' ? stowdb : stowdb.open)(uniqueName(), where.options);
    await other.insertOne({ id: 'ada' });
    await customers.refresh();
    await customers.deleteOne({ id: 'ada' });
    await other.deleteOne({ id: 'ada' });
    await stowdb.transaction([customers, orders], (_, o) => o.insertOne({}));
    await orders.close();
    await other.insertOne({ id: 'ada' });
    await customers.refresh();
    expect(ids(customers.all())).toEqual(['ada']);
  });
});

/** Runs one job at a time, each from the end of the one before, and so in that one's async context. */
function limiter() {
  const waiting = [];
  const next = () => {
    waiting.shift();
    waiting[0]?.();
  };
  return (job) =>
    new Promise((resolve, reject) => {
      if (waiting.push(() => job().then(resolve, reject).finally(next)) === 1) waiting[0]();
    });
}

/** Another request's `early` job begins while a transaction is open, and its `late` one after that has failed. */
async function besideFailure(orders, early, late) {
  const limited = limiter();
  const [inside, queued, begun] = Array.from({ length: 3 }, signal);
  const checkout = failure(() =>
    orders.transaction(async (tx) => {
      tx.insertOne({ id: 'declined' });
      limited(() => queued.promise);
      inside.resolve();
      await begun.promise;
      throw new Error('declined');
    }),
  );
  await inside.promise;
  const jobs = [
    limited(() => {
      begun.resolve();
      return early();
    }),
    limited(() => checkout.then(late)),
  ];
  queued.resolve();
  return (await Promise.allSettled(jobs)).map(({ reason }) => reason?.code ?? 'resolved');
}

function signal() {
  const made = {};
  made.promise = new Promise((resolve) => Object.assign(made, { resolve }));
  return made;
}

describe.each(BACK_ENDS.filter(({ kind }) => kind !== 'sync'))('$kind, with a shared queue', ({ place }) => {
  const WRITES = {
    'a write': (orders, id) => () => orders.insertOne({ id }),
    'a transaction': (orders, id) => () => orders.transaction((tx) => tx.insertOne({ id })),
  };

  test.each(Object.keys(WRITES))('%s of another request is saved with joinTransactions: false', async (how) => {
    const orders = await place().open({ joinTransactions: false });
    const ends = await besideFailure(orders, WRITES[how](orders, 'early'), WRITES[how](orders, 'late'));
    expect(ends).toEqual(['resolved', 'resolved']);
    expect(ids(orders.all())).toEqual(['early', 'late']);
    expect(warningsOf(orders)).toEqual([]);
  });

  test.each(Object.keys(WRITES))(
    '%s that is undone after joining gets a warning that names the option',
    async (how) => {
      const orders = await place().open();
      const ends = await besideFailure(orders, WRITES[how](orders, 'early'), WRITES[how](orders, 'late'));
      expect(ends).toEqual(['resolved', 'CLOSED']);
      await eventually(() => warningsOf(orders).map(({ message }) => message)).toEqual([
        expect.stringContaining('joinTransactions: false'),
      ]);
    },
  );

  test('joinTransactions: true joins without a warning', async () => {
    const orders = await place().open({ joinTransactions: true });
    await besideFailure(orders, WRITES['a write'](orders, 'early'), async () => {});
    await orders.refresh();
    expect(orders.size).toBe(0);
    expect(warningsOf(orders)).toEqual([]);
  });

  test('a handle that does not join reads the saved state, and a write that the function awaits times out', async () => {
    const where = place({ joinTransactions: false });
    const orders = await where.open();
    await orders.transaction(async (tx) => {
      tx.insertOne({ id: 'own' });
      expect(orders.size).toBe(0);
      await where.open({ lockTimeout: 50 });
      await refuses(() => orders.insertOne({ id: 'waits' }), 'LOCK_TIMEOUT');
    });
    expect(ids(orders.all())).toEqual(['own']);
  });
});
