import { describe, expect, inject, test } from 'vitest';
import {
  BACK_ENDS,
  eventually,
  failure,
  ids,
  openAsync,
  openSync,
  refuses,
  sleep,
  stowdb,
  tempDir,
  uniqueName,
} from '../support/index.mjs';
import { seeded } from '../support/random.mjs';
import { strikeTellers } from '../support/transfers.mjs';

const boom = new Error('boom');
const { transaction } = stowdb;

describe.each(BACK_ENDS)('$kind', ({ place, kind }) => {
  async function shop(options) {
    const first = place(options);
    const places = [first, place(first.options), place(first.options)];
    const [orders, stock, audit] = await Promise.all(places.map((at) => at.open()));
    await stock.add({ id: 'tea', left: 1 });
    const saved = async () =>
      Promise.all(
        places.slice(0, 2).map(async (at) => {
          const other = await at.other();
          await other.refresh();
          return other.all().map(({ id, left }) => left ?? id);
        }),
      );
    return { orders, stock, audit, saved, places };
  }

  test('runs once, saves every part, and gives its result at once or as a promise', async () => {
    const { orders, stock, saved } = await shop();
    let runs = 0;
    const result = transaction([orders, stock], (o, s) => {
      runs++;
      s.updateOne({ id: 'tea' }, { $inc: { left: -1 } });
      expect([orders.lockOwner().pid, stock.lockOwner().pid, stock.get('tea').left]).toEqual([
        process.pid,
        process.pid,
        0,
      ]);
      return o.insertOne({ id: 'first' }).id;
    });
    expect([result instanceof Promise, await result, runs]).toEqual([kind !== 'sync', 'first', 1]);
    expect([await saved(), orders.lockOwner(), stock.lockOwner()]).toEqual([[['first'], [0]], undefined, undefined]);
  });

  test('saves nothing if it throws, not even through the handles, and what it began cannot write later', async () => {
    const { orders, stock, saved } = await shop();
    let late;
    const body = (o) => {
      o.add({ id: 'through tx' });
      orders.add({ id: 'through the handle' });
      stock.update({ id: 'tea' }, { left: 0 });
      late = failure(() => sleep(10).then(() => stock.update({ id: 'tea' }, { left: -1 })));
      throw boom;
    };
    expect(await failure(() => transaction([stock, orders], body))).toBe(boom);
    expect([(await late).code, await saved()]).toEqual(['CLOSED', [[], [1]]]);
  });

  test('takes back all that a nested call wrote, to any of its collections', async () => {
    const { orders, stock, audit, saved } = await shop();
    await transaction([orders, stock, orders], (o, s, again) => {
      again.add({ id: 'kept' });
      const failing = () => {
        o.add({ id: 'undone' });
        s.delete({});
        throw boom;
      };
      expect(() => o.transaction(failing)).toThrow(boom);
      transaction([stock], (inner) => inner.update({}, { left: 5 }));
    });
    const widening = () => transaction([orders, audit], () => {});
    await refuses(() => orders.transaction(widening), 'CONFLICT', 'List them all in the outer one');
    expect(await saved()).toEqual([['kept'], [5]]);
  });

  test('saves pending changes with it, and nothing if those are in conflict', async () => {
    const { orders, stock, places, saved } = await shop({ autoWrite: false });
    const order = (id) =>
      transaction([orders, stock], (o, s) => [o.add({ id }), s.updateMany({}, { $inc: { left: 1 } })]);
    await order('a');
    await stock.update({}, { left: 10 });
    await (await places[1].other({ autoWrite: true })).update({}, { left: 20 });
    await refuses(() => order('b'), 'CONFLICT');
    expect(await saved()).toEqual([['a'], [20]]);
  });

  test("has all its parts in view by the time that any one's listener is called, here and elsewhere", async () => {
    const { orders, stock, places } = await shop();
    const seen = [];
    for (const [o, s] of [
      [orders, stock],
      [await places[0].other(), await places[1].other()],
    ]) {
      for (const each of [o, s]) each.on('change', () => seen.push([o.size, s.size]));
    }
    await transaction([orders, stock], (o, s) => [o.add({}), s.add({})]);
    await eventually(() => seen).toEqual(Array(4).fill([1, 2]));
  });

  test('is refused for a collection that is read-only or closed, before it runs', async () => {
    const { orders, stock, audit, places } = await shop();
    await places[1].open({ readOnly: true });
    await audit.close();
    await refuses(() => transaction([orders, stock], () => expect.unreachable()), 'READ_ONLY');
    await refuses(() => transaction([orders, audit], () => expect.unreachable()), 'CLOSED');
    expect(await orders.add({})).toHaveLength(1);
  });
});

describe.each(BACK_ENDS.slice(1))('$kind', ({ place }) => {
  test('transactions in any order of their lists all end, and take effect in call order with plain writes', async () => {
    const first = place();
    const [a, b, c] = await Promise.all([first, place(first.options), place(first.options)].map((at) => at.open()));
    const note =
      (id) =>
      async (...txs) => {
        await sleep(1);
        for (const tx of txs) tx.add({ id });
      };
    await Promise.all([
      transaction([a, b], note(1)),
      b.add({ id: 2 }),
      transaction([c, b], note(3)),
      transaction([b, a], note(4)),
      transaction([a, c], note(5)),
      c.add({ id: 6 }),
    ]);
    expect([a, b, c].map((each) => ids(each.all()))).toEqual([
      [1, 4, 5],
      [1, 2, 3, 4],
      [3, 5, 6],
    ]);
  });

  test('one that cannot get a lock times out, and holds up nothing', async () => {
    const first = place({ lockTimeout: 300 });
    const second = place(first.options);
    const [a, b] = [await first.open(), await second.open()];
    let release;
    const holder = b.transaction(() => new Promise((resolve) => (release = resolve)));
    await refuses(() => transaction([a, b], () => expect.unreachable()), 'LOCK_TIMEOUT');
    await a.add({});
    release();
    await holder;
    expect(await transaction([a, b], (x) => x.size)).toBe(1);
  });
});

test('collections have to be of one kind and in one place', async () => {
  const dir = tempDir();
  const users = openSync('users', { dir });
  const queued = await openAsync('orders', { dir });
  const remote = await openAsync(uniqueName(), { url: inject('postgres') });
  for (const list of [
    users,
    [],
    [users, 'orders'],
    [users, queued],
    [users, openSync('orders', { dir: tempDir() })],
    [queued, remote],
  ]) {
    await refuses(() => transaction(list, () => expect.unreachable()), 'INVALID_OPTION');
  }
  await refuses(() => transaction([users], async () => {}), 'INVALID_OPTION', 'open()');
  await refuses(() => transaction([users]), 'INVALID_OPTION', 'needs a function');
});

test('on PostgreSQL, a host that learns of one part learns of the others, even of one too large for the log', async () => {
  const url = inject('postgres');
  const names = [uniqueName(), uniqueName()];
  const writers = await Promise.all(names.map((name) => openAsync(name, { url })));
  const readers = await Promise.all(names.map((name) => openAsync(name, { url: `${url}?application_name=reader` })));
  for (const [n, big] of ['', 'x'.repeat(5e6), ''].entries()) {
    await transaction(writers, (a, b) => [a.add({}), b.add({ big })]);
    await (n < 2 ? readers[0].refresh() : readers[0].transaction(() => {}));
    expect(readers.map(({ size }) => size)).toEqual([n + 1, n + 1]);
  }
});

test.each([
  ['files', () => ({ dir: tempDir() })],
  ['PostgreSQL', () => ({ url: inject('postgres') })],
])('transfers on %s keep their sum under SIGKILL and SIGSTOP, and a reader never sees half', async (_, where) => {
  const bank = { names: [uniqueName(), uniqueName()], options: { ...where(), lockStale: 300 } };
  expect(await strikeTellers(stowdb, bank, { random: seeded(3), strikes: 10 })).toBeGreaterThan(10);
});
