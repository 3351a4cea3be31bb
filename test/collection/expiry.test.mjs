import { describe, expect, test, vi } from 'vitest';
import { BACK_ENDS, eventually, ids, later, refuses, run, tempDir } from '../support/index.mjs';

const indexes = [
  { fields: ['until'], expireAfterSeconds: 0 },
  { fields: 'token', unique: true },
];
const HOUR = 3_600_000;
const inHours = (hours) => new Date(Date.now() + hours * HOUR);

function moveClock(hours) {
  const time = inHours(hours);
  vi.useFakeTimers({ toFake: ['Date'] }).setSystemTime(time);
  later(() => vi.useRealTimers());
}

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test('no read, unique index or id check sees a document whose time has passed', async () => {
    const where = place();
    const logins = await where.open({ indexes });
    const behind = inHours(1).toISOString().replace('Z', '-03:00');
    const never = [5, null, 'yesterday', [inHours(-1)], undefined].map((until, i) => ({ id: `never ${i}`, until }));
    await logins.insertMany([{ id: 1, token: 'a', until: inHours(1) }, { id: 2, token: 'b', until: behind }, ...never]);
    const reader = await where.other({ readOnly: true });
    const withOwn = await where.other({ readOnly: true, indexes: ['token'] });
    expect(reader.size).toBe(7);
    moveClock(2);
    for (const each of [logins, reader, withOwn]) {
      const reads = [each.get(1), each.size, each.count({ token: 'a' }), each.distinct('token'), [...each].length];
      expect([...reads, each.aggregate([{ $count: 'n' }])]).toEqual([undefined, 6, 0, ['b'], 6, [{ n: 6 }]]);
    }
    expect(await logins.updateOne({ id: 1 }, { $set: { until: inHours(9) } })).toMatchObject({ matchedCount: 0 });
    const events = [];
    logins.on('change', ({ type, id }) => events.push(`${type} ${id}`));
    await logins.insertOne({ id: 1, token: 'a' });
    await refuses(() => logins.insertOne({ token: 'b' }), 'DUPLICATE_KEY');
    expect(events.at(-1)).toBe('insert 1');
    moveClock(3);
    await logins.dropIndex('until');
    expect(ids(logins.all())).toEqual([...ids(never), 1]);
  });

  test('a document can expire inside a transaction, and among pending changes', async () => {
    const logins = await place().open({ indexes, autoWrite: false });
    await logins.transaction((tx) => {
      tx.insertMany(Array.from({ length: 40 }, (_, id) => ({ id, token: id, until: inHours(id % 2 ? 1 : -1) })));
      expect([tx.size, tx.insertOne({ id: 0, token: 2 }).id]).toEqual([20, 0]);
    });
    await logins.insertOne({ id: 'pending', until: inHours(1) });
    moveClock(2);
    await logins.insertOne({ id: 1, token: 3 });
    await logins.commit();
    expect(ids(logins.all())).toEqual([0, 1]);
  });

  test('pending changes do not stand in the way of a new document with an expired id', async () => {
    const where = place();
    const other = await where.other({ indexes });
    await other.insertMany([1, 2].map((id) => ({ id, until: inHours(1) })));
    const logins = await where.open({ autoWrite: false });
    moveClock(2);
    await logins.insertOne({ id: 3 });
    await other.insertOne({ id: 1, token: 'new' });
    await logins.refresh();
    expect([ids(logins.all()), logins.size, logins.count({ token: 'new' })]).toEqual([[1, 3], 2, 1]);
    await logins.commit();
    expect(ids(logins.all())).toEqual([1, 3]);
  });

  test('an idle handle deletes what has expired, with an event for everyone', async () => {
    const where = place();
    const logins = await where.open();
    await logins.createIndex('created', { expireAfterSeconds: 0.05, partialFilterExpression: { guest: true } });
    const events = [];
    (await where.other({ readOnly: true })).on('change', ({ type, id }) => type === 'delete' && events.push(id));
    await logins.insertMany([{ id: 1, guest: true }, { id: 2 }]);
    await eventually(() => events).toEqual([1]);
  });
});

test('keeps no process alive, and refuses what cannot expire', async () => {
  const main = ({ stowdb, say, dir, indexes }) =>
    say(stowdb('logins', { dir, indexes }).add({ until: '2999-01-01' }).length);
  expect((await run(main, { dir: tempDir(), indexes })).lines).toEqual(['1']);
  const logins = await BACK_ENDS[0].place().open();
  await refuses(() => logins.createIndex(['a', 'b'], { expireAfterSeconds: 1 }), 'INVALID_OPTION', 'one field');
  await refuses(() => logins.createIndex('a', { expireAfterSeconds: '1' }), 'INVALID_OPTION', 'seconds');
});
