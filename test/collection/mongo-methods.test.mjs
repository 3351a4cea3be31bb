import { describe, expect, test } from 'vitest';
import { BACK_ENDS, content, failure, ids, refuses, warningsOf } from '../support/index.mjs';

const NO_CASE = { locale: 'en', strength: 2 };
const match = { collation: { ...NO_CASE, match: true } };
const three = [
  { id: 1, n: 30, s: 'a' },
  { id: 2, n: 10, s: 'A' },
  { id: 3, n: 20, s: 'b' },
];

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  const filled = async (options) => {
    const docs = await place().open(options);
    await docs.insertMany(three);
    return docs;
  };

  test('the findOneAnd… methods sort, project and give either version', async () => {
    const docs = await filled();
    const lowest = { sort: { n: 1 }, projection: { n: 1 } };
    expect([
      docs.findOne().id,
      await docs.findOneAndUpdate({}, { $inc: { n: 1 } }, lowest),
      await docs.findOneAndReplace({}, { n: 99 }, { ...lowest, returnDocument: 'before' }),
      await docs.findOneAndDelete({}, lowest),
      await docs.findOneAndDelete({ id: 3 }),
      await docs.findOneAndReplace({ id: 4 }, { n: 1 }, { upsert: true, returnDocument: 'before' }),
    ]).toEqual([1, { id: 2, n: 11 }, { id: 2, n: 11 }, { id: 3, n: 20 }, undefined, undefined]);
    expect(docs.distinct('n')).toEqual([30, 99, 1]);
    await refuses(() => docs.findOneAndDelete({}, { projection: { n: 1, s: 0 } }), 'INVALID_QUERY');
    await refuses(() => docs.findOneAndUpdate({}, { $set: { n: 1 } }, { returnDocument: 'new' }), 'INVALID_QUERY');
    await refuses(() => docs.findOne(undefined), 'INVALID_QUERY');
    expect(docs.estimatedDocumentCount()).toBe(3);
  });

  test('counts, distinct and the deletes honour their options or refuse them', async () => {
    const docs = await filled();
    expect([
      docs.countDocuments({}, { skip: 1 }),
      docs.count({}, { skip: 1, limit: 1 }),
      docs.count({}, { skip: 9 }),
    ]).toEqual([2, 1, 0]);
    expect([docs.count({ s: 'a' }, match), docs.distinct('s', {}, match)]).toEqual([2, ['a', 'b']]);
    expect(warningsOf(docs)).toEqual([]);
    expect(docs.count({ s: 'a' }, { collation: NO_CASE })).toBe(1);
    await refuses(() => docs.count({}, { limt: 1 }), 'INVALID_QUERY', 'limit');
    await refuses(() => docs.distinct('s', {}, { sort: { s: 1 } }), 'INVALID_QUERY');
    await refuses(() => docs.deleteMany({}, { limit: 1 }), 'INVALID_QUERY');
    await refuses(() => docs.insertMany([{}], { order: false }), 'INVALID_QUERY', 'ordered');
    await refuses(() => docs.find({}, { hint: 'n_1' }), 'INVALID_QUERY', 'names no index');
    expect(warningsOf(docs).map(({ message }) => message)).toEqual([expect.stringContaining('match: true')]);
    expect(await docs.updateMany({ s: { $lt: 'B' } }, { $currentDate: { at: true } }, match)).toMatchObject({
      matchedCount: 2,
    });
    expect(Date.parse(docs.get(1).at)).toBeLessThanOrEqual(Date.parse(docs.get(1).modified));
    expect(await docs.deleteOne({ $expr: { $eq: ['$n', '$$n'] } }, { let: { n: 20 } })).toEqual({ deletedCount: 1 });
    expect([await docs.deleteMany({ s: 'A' }, match), docs.size]).toEqual([{ deletedCount: 2 }, 0]);
  });

  test('an upsert starts from every value that its query fixes, and keeps its id', async () => {
    const docs = await place().open();
    for (const query of [
      { k: { $in: ['x'] } },
      { k: { $all: ['x'] } },
      { $or: [{ k: 'x' }] },
      { k: 'x', $or: [{ k: { $in: ['x'] } }] },
    ]) {
      for (const _ of [1, 2]) await docs.updateOne(query, { $inc: { n: 1 } }, { upsert: true });
      expect(content([await docs.findOneAndDelete({}), ...docs.all()])).toEqual([{ k: 'x', n: 2 }]);
    }
    for (const update of [
      { $set: { id: 'b' } },
      { $setOnInsert: { id: 'b' } },
      { $unset: { id: 1 } },
      [{ $set: { id: 'b' } }],
    ]) {
      await refuses(
        () => docs.updateOne({ id: 'a' }, update, { upsert: true }),
        'INVALID_DOCUMENT',
        'cannot be changed',
      );
    }
    await refuses(() => docs.replaceOne({ id: 'a' }, { id: 'b' }, { upsert: true }), 'INVALID_DOCUMENT');
    await refuses(() => docs.replaceOne({}, { $currentDate: { t: true } }, { upsert: true }), 'INVALID_QUERY');
    await docs.updateOne({ id: 'a', n: 1 }, [{ $replaceWith: { m: { $add: ['$n', 1] } } }], { upsert: true });
    expect(docs.find({}, { projection: { m: 1, n: 1 } })).toEqual([{ id: 'a', m: 2 }]);
  });

  test('bulkWrite is one commit, in which each write sees the last', async () => {
    const docs = await filled();
    const events = [];
    docs.on('change', ({ type, id }) => events.push(`${type} ${id}`));
    const operations = [
      { insertOne: { document: { id: 4, n: 0 } } },
      { updateMany: { filter: { n: { $lt: 15 } }, update: { $inc: { n: 1 } } } },
      { replaceOne: { filter: { id: 5 }, replacement: { n: 5 }, upsert: true } },
      { deleteOne: { filter: { s: 'B' }, ...match } },
    ];
    const error = await refuses(() => docs.bulkWrite([...operations, operations[0]]), 'DUPLICATE_KEY', 'Operation 4');
    expect([error.outcome, ids(docs.all())]).toEqual(['unsaved', [1, 2, 3]]);
    expect(await docs.bulkWrite(operations)).toEqual({
      insertedCount: 1,
      matchedCount: 2,
      modifiedCount: 2,
      deletedCount: 1,
      upsertedCount: 1,
      insertedIds: { 0: 4 },
      upsertedIds: { 2: 5 },
    });
    expect([docs.distinct('n'), events]).toEqual([
      [30, 11, 1, 5],
      ['delete 3', 'insert 4', 'update 2', 'insert 5'],
    ]);
  });

  test('ordered: false saves the good ones and lists the rest', async () => {
    const where = place({ indexes: [{ fields: 'e', unique: true }] });
    const docs = await where.open();
    const given = [{ id: 1, e: 1 }, { id: 1 }, { id: 2, e: 1 }, { id: 3, bad: Number.NaN }, { id: 4 }];
    const error = await refuses(() => docs.insertMany(given, { ordered: false }), 'DUPLICATE_KEY', '3 of 5');
    expect(error).toMatchObject({ outcome: 'partial', result: { insertedIds: { 0: 1, 4: 4 } } });
    expect(error.writeErrors.map(({ index, code }) => `${index} ${code}`)).toEqual([
      '1 DUPLICATE_KEY',
      '2 DUPLICATE_KEY',
      '3 INVALID_DOCUMENT',
    ]);
    const mixed = [{ upsertOne: {} }, { deleteMany: {} }, { deleteOne: { filter: { id: 4 } } }];
    expect((await failure(() => docs.bulkWrite(mixed, { ordered: false }))).result.deletedCount).toBe(1);
    expect((await failure(() => docs.insertMany([{ id: 1 }], { ordered: false }))).outcome).toBe('unsaved');
    const aborted = await failure(() =>
      docs.transaction((tx) => tx.insertMany([{ id: 1 }, { id: 9 }], { ordered: false })),
    );
    expect([aborted.outcome, ids((await where.reopen(docs)).all())]).toEqual(['unsaved', [1]]);
  });

  test('indexes with a collation or a filter are stored, enforced everywhere and used', async () => {
    const where = place();
    const [docs, other] = [await where.open(), await where.other()];
    const unique = { unique: true, collation: NO_CASE, partialFilterExpression: { active: true } };
    await docs.insertMany([
      { id: 1, email: 'A@x', active: true },
      { id: 2, email: 'a@x' },
    ]);
    await refuses(() => docs.createIndex('email', { unique: true, collation: NO_CASE }), 'DUPLICATE_KEY');
    expect([await docs.createIndex({ email: 1 }, unique), await docs.createIndex('email', unique)]).toEqual([
      'email_1',
      'email_1',
    ]);
    await refuses(() => other.updateOne({ id: 2 }, { $set: { active: true } }), 'DUPLICATE_KEY');
    await refuses(
      () =>
        other.insertMany([
          { email: 'b', active: true },
          { email: 'B', active: true },
        ]),
      'DUPLICATE_KEY',
    );
    expect([{ active: true }, {}].map((more) => other.explain({ email: 'a@X', ...more }, match))).toMatchObject([
      { strategy: 'index', returned: 1 },
      { strategy: 'scan', returned: 2 },
    ]);
    expect(await docs.createIndex({ org: 1, created: -1 })).toBe('org_1_created_-1');
    await docs.renameFields({ ck: 'made' });
    const again = await where.reopen(docs);
    expect(again.listIndexes()).toEqual([
      { name: 'id_', key: { id: 1 }, fields: ['id'], unique: true },
      { name: 'email_1', key: { email: 1 }, fields: ['email'], ...unique },
      { name: 'org_1_made_-1', key: { org: 1, made: -1 }, fields: ['org', 'made'], unique: false },
    ]);
    for (const bad of [
      ['email'],
      [{ t: '2dsphere' }],
      ['a', { uniq: true }],
      ['a', { partialFilterExpression: { $expr: 1 } }],
      ['a', { collation: {} }],
    ]) {
      await refuses(() => again.createIndex(...bad), 'INVALID_OPTION');
    }
    await refuses(() => again.dropIndex('email_'), 'INVALID_OPTION', 'email_1');
    await refuses(() => again.dropIndex('id_'), 'INVALID_OPTION', 'key field');
    await again.dropIndex('email_1');
    await again.dropIndex({ org: 1, made: -1 });
    await other.updateOne({ id: 2 }, { $set: { active: true } });
    expect(other.listIndexes()).toHaveLength(1);
  });

  test('an index is part of its transaction, and of pending changes', async () => {
    const where = place();
    const docs = await where.open();
    await docs.insertMany([
      { id: 1, e: 1 },
      { id: 2, e: 1 },
    ]);
    await docs.transaction((tx) => {
      tx.deleteOne({ id: 2 });
      expect(() => tx.transaction(() => tx.createIndex('x') && tx.dropIndex('none'))).toThrow('no index');
      tx.createIndex('e', { unique: true });
      expect(() => tx.insertOne({ e: 1 })).toThrow('unique');
    });
    expect(docs.listIndexes().map(({ name }) => name)).toEqual(['id_', 'e_1']);

    const manual = await where.other({ autoWrite: false });
    await manual.refresh();
    await manual.createIndex('f', { unique: true });
    await docs.insertMany([{ f: 1 }, { f: 1 }]);
    await refuses(() => manual.commit(), 'DUPLICATE_KEY');
    await docs.dropIndex('e');
    await refuses(() => manual.commit(), 'CONFLICT', 'indexes');
    await manual.reload();
  });
});
