import { describe, expect, test, vi } from 'vitest';
import { BACK_ENDS, child, eventually, later, refuses, stowdb, uniqueName } from '../support/index.mjs';

const opener = (kind) => (kind === 'sync' ? stowdb : stowdb.open);

describe.each(BACK_ENDS)('$kind', ({ kind, place }) => {
  test('a migration that asks for its own collection joins itself', async () => {
    const where = place();
    const seed = (handle) => handle.insertOne({ id: handle.size });
    const ask = () => opener(kind)(where.name, { ...where.options, migrations });
    const migration = () => (kind === 'sync' ? seed(ask()) : ask().then(seed));
    const migrations = [migration, migration];
    expect((await where.open({ migrations })).all()).toMatchObject([{ id: 0 }, { id: 1 }]);
  });

  test.each([
    ['an index', { indexes: [{ fields: 'until', expireAfterSeconds: 0 }, 'owner'] }],
    ['a migration', { migrations: [(tx) => tx.updateMany({}, { $set: { seen: true } })] }],
  ])('a listener hears of what expired before an opening that added %s', async (_, options) => {
    const where = place();
    const before = await where.open({ indexes: [{ fields: 'until', expireAfterSeconds: 0 }] });
    await before.insertMany([{ id: 'old', until: new Date(Date.now() + 60_000) }, { id: 'lasting' }]);
    await before.close();
    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 120_000);
    later(() => now.mockRestore());
    const heard = [];
    (await where.open(options)).on('change', ({ type, previous }) => heard.push([type, previous.id]));
    await eventually(() => heard).toEqual([['delete', 'old']]);
  });
});

describe.each(BACK_ENDS.filter(({ kind }) => kind !== 'sync'))('$kind', ({ place }) => {
  test('a migration may await the promise that the program has kept for its collection', async () => {
    const where = place();
    const kept = stowdb.open(where.name, {
      ...where.options,
      migrations: [async () => (await kept).insertOne({ id: 1 })],
    });
    await kept;
    expect((await where.open()).size).toBe(1);
  });

  test('two migrations that wait for the collections of one another are refused', async () => {
    const { options } = place();
    const [a, b] = [uniqueName(), uniqueName()];
    const open = (name, other) => stowdb.open(name, { ...options, migrations: [() => open(other, name)] });
    await refuses(() => open(a, b), 'CONFLICT', 'each wait for the other');
  });
});

describe.each(BACK_ENDS.filter(({ kind }) => kind === 'async' || kind === 'postgres'))('$kind', ({ place }) => {
  test('processes that start together finish a migration that blocks for longer than lockStale, once', async () => {
    const where = place();
    const items = await where.open();
    await items.insertOne({ id: 1, price: 5 });
    const program = async ({ stowdb, block, name, options }) => {
      const toCents = (tx) => {
        block(700);
        tx.updateMany({}, { $mul: { price: 100 } });
      };
      await (await stowdb.open(name, { ...options, lockStale: 150, migrations: [toCents] })).close();
    };
    const ends = await Promise.all([1, 2, 3].map(() => child(program, where).done));
    expect(ends.filter(({ code }) => code !== 0)).toEqual([]);
    await items.refresh();
    expect(items.get(1).price).toBe(500);
  });
});
