import { describe, expect, inject, test } from 'vitest';
import { BACK_ENDS, content, eventually, openSync, refuses, sleep, uniqueName, warningsOf } from '../support/index.mjs';

const BCRYPT = '$2b$10$abcdefghijklmnopqrstuv';
const advice = (users) => warningsOf(users).map(({ code, message }) => `${code} ${message}`);

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  test.each([
    ['hash', 'hk', (users) => users.insertOne({ hash: BCRYPT })],
    ['hash', 'hk', (users) => users.insertMany([{}, { hash: 'a'.repeat(64) }])],
    ['hash', 'hk', (users) => users.updateOne({ id: 1 }, { $set: { hash: BCRYPT } })],
    ['hash', 'hk', (users) => users.updateOne({ hash: BCRYPT }, { $set: { n: 1 } }, { upsert: true })],
    ['hash', 'hk', (users) => users.replaceOne({ id: 1 }, { ...users.get(1), hash: BCRYPT })],
    ['created', 'ck', (users) => users.add({ created: new Date(0) })],
    ['created', 'ck', (users) => users.update({ id: 1 }, { ...users.get(1), created: new Date(0) })],
    ['modified', 'mk', (users) => users.transaction((tx) => tx.update({ id: 1 }, { modified: true }))],
  ])("a caller's own %s gets one warning, which says how to rename %s (%#)", async (field, option, write) => {
    const users = await place().open();
    await users.add({ id: 1 });
    for (let i = 0; i < 2; i++) await write(users);
    expect(advice(users)).toEqual([expect.stringMatching(`^LIKELY_MISTAKE .*"${field}".*renameFields\\({ ${option}:`)]);
  });

  test('documents that were read can be written back without a warning, however old', async () => {
    const users = await place().open();
    const given = { n: 0 };
    const [old] = await users.add(given);
    await sleep(2);
    await users.update({ id: old.id }, { n: 1 });
    await users.replaceOne({ id: old.id }, { ...old, n: 2 });
    await users.update({ id: old.id }, given);
    await users.updateOne({ id: old.id }, { $set: { ...old, n: 3 } });
    await users.replaceOne({ id: old.id }, users.findOne({}, { projection: { hash: 0 } }));
    await users.delete({});
    await Promise.all([old, { ...old, id: 'copy', n: 4 }].map(users.insertOne));
    expect([advice(users), content(users.all())]).toEqual([[], [{ n: 0 }, { n: 4 }]]);
  });

  test.each([
    [(users) => users.update({ id: 1 }, { $set: { a: 2 } }), /"\$set" for the name of a field.*updateOne/],
    [(users) => users.update({ id: 9 }, { a: 2 }, { upsert: true }), /takes no options.*upsert: true/],
    [(users) => users.update({ $or: [] }, { a: 2 }), /"\$or" for data.*updateMany/],
    [(users) => users.delete({ a: { $gt: 0 } }), /"\$gt" for data.*deleteMany/],
    [(users) => users.where({ a: { $in: [1] } }), /"\$in" for data.*find/],
    [(users) => users.insertOne({}, () => {}), /insertOne\(\) takes no callback/],
    [(users) => users.count({}, () => {}), /count\(\) takes no callback/],
    [(users) => users.commit(() => {}), /commit\(\) takes no callback/],
  ])('%s keeps its result, with one warning', async (call, expected) => {
    const users = await place().open();
    await users.add({ id: 1, a: 1, $ref: { $id: 1 } });
    expect(users.where({ $ref: { $id: 1 } }).concat(users.where(() => true))).toHaveLength(2);
    for (let i = 0; i < 2; i++) await call(users);
    expect([advice(users), users.get(1).a]).toEqual([[expect.stringMatching(expected)], 1]);
  });

  test('renameFields frees a name, for every process, and keeps values, indexes and older backups', async () => {
    const at = place({ ...inject('s3'), s3BucketPath: `${uniqueName()}/` });
    const users = await at.open({ hk: 'hash', indexes: ['created'] });
    const [{ hash, created, modified }] = await users.add({ id: 1, name: 'Ada' });
    await users.s3();
    const other = await at.other();
    for (let i = 0; i < 2; i++) await users.renameFields({ hk: '_hash', ck: 'since', mk: '' });
    const renamed = { id: 1, name: 'Ada', _hash: expect.any(String), since: created, modified };
    await eventually(() => other.all()).toEqual([renamed]);
    expect(other.managedFields()).toEqual({ pk: 'id', hk: '_hash', ck: 'since', mk: '' });
    expect((await other.insertOne({ hash: BCRYPT })).hash).toBe(BCRYPT);
    const again = await at.reopen(users, { hk: '_hash' });
    expect([again.explain({ since: created }).strategy, again.count({ hash: BCRYPT })]).toEqual(['index', 1]);
    await again.restore();
    expect(again.all()).toEqual([renamed]);
    await again.renameFields({ hk: 'hash', ck: 'created' });
    await again.updateOne({ id: 1 }, { $unset: { modified: 1 } });
    expect(again.all()).toEqual([{ id: 1, name: 'Ada', hash, created }]);
  });

  test('renameFields refuses what would lose a field, and is what a contradicting option suggests', async () => {
    const at = place();
    const users = await at.open();
    const docs = await users.add({ id: 1, name: 'Ada' });
    await refuses(() => users.renameFields({ hk: 'name' }), 'CONFLICT', 'Document 1 already has a field "name"');
    for (const names of [{ pk: '' }, { hk: 'id' }, { dir: 'x' }, undefined]) {
      await refuses(() => users.renameFields(names), 'INVALID_OPTION');
    }
    await refuses(() => at.open({ hk: '_hash' }), 'INVALID_OPTION', 'renameFields({ hk: "_hash" })');
    expect(users.all()).toEqual(docs);
  });
});

test('an expression in a plain $set, and a number for a time of expiry, each get a warning', () => {
  const holds = openSync(uniqueName(), { dir: ':memory:', indexes: [{ fields: 'until', expireAfterSeconds: 0 }] });
  holds.add({ until: null });
  holds.updateOne({}, { $set: { saved: { $gt: 5 }, price: { $eq: '$5' } } });
  expect(advice(holds)).toEqual([]);
  holds.updateOne({}, { $set: { minutes: { $round: { $multiply: ['$hours', 60] } } } });
  holds.add({ until: Date.now() });
  expect(advice(holds)).toEqual([expect.stringMatching('"minutes".*pipeline'), expect.stringMatching('never expire')]);
});
