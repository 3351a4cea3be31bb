import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { eventually, openSync, refuses, stowdb, tempDir, warningsOf } from '../support/index.mjs';

function posts(options) {
  const handle = openSync('posts', { dir: tempDir(), ...options });
  handle.insertOne({ text: 'Hello' });
  return handle;
}
const said = (handle) => eventually(() => warningsOf(handle).map(({ message }) => message));

test.each([
  [(c) => c.find((post) => post.text), 'where()'],
  [(c) => c.deleteMany((post) => post.text), 'delete()'],
  [(c) => c.find({}, { text: 1 }), '{ projection: { "text": 1 } }'],
  [(c) => c.findOne({}, { _id: 0 }), 'projection'],
  [(c) => c.find({}, { limt: 1 }), '"limit"'],
  [(c) => c.find({}).sort({ text: 1 }), 'find(query, { sort })'],
  [(c) => c.find({}).limit(2), 'sort, skip, limit'],
  [(c) => c.find({}).exec(() => {}), 'leave the call out'],
  [(c) => c.find({ n: { $between: [1, 2] } }), '$gte'],
  [(c) => c.find({ $where: 'true' }), 'where()'],
  [(c) => c.updateOne({}, { $set: { a: 1 } }, { multi: true }), 'updateMany()'],
  [(c) => c.findOneAndUpdate({}, { $set: { a: 1 } }, { new: true }), 'returnDocument'],
  [(c) => c.update({ ...c.all()[0], text: 'Bye' }), 'replaceOne'],
  [(c) => c.insertAsync({}), 'insertOne()'],
  [(c) => c.remove({}, {}), 'deleteMany()'],
  [(c) => c.ensureIndex({ fieldName: 'text' }), 'createIndex('],
  [(c) => c.chain(), 'find(query'],
  [(c) => c.write(), 'saved before it returns'],
  [(c) => c.watch(), "on('change'"],
  [() => stowdb('posts', { filename: 'posts.db' }), 'dir'],
  [() => stowdb('posts', { timestampData: true }), 'createdAt'],
])('%s names the way that works', (call, way) => {
  const handle = posts();
  expect(() => call(handle)).toThrow(way);
  expect(handle.all()).toMatchObject([{ text: 'Hello' }]);
  expect(warningsOf(handle)).toEqual([]);
});

test.each([
  (c) => c.findOne({ _id: 'a' }),
  (c) => c.where({ _id: 'a' }),
  (c) => c.deleteMany({ $or: [{ text: 'x' }, { _id: { $in: ['a'] } }] }),
  (c) => c.aggregate([{ $match: { _id: 'a' } }]),
  (c) => c.bulkWrite([{ deleteOne: { filter: { _id: 'a' } } }]),
  (c) => c.transaction((tx) => tx.updateOne({ _id: 'a' }, { $set: { n: 1 } })),
])('%s is told that the key has another name', async (call) => {
  const handle = posts();
  call(handle);
  await said(handle).toEqual([expect.stringMatching(/"_id".*The key is "id"/)]);
});

test('_id gets no warning where it is the key, a field or the result of a $group', () => {
  const [keyed, withField, grouped] = [posts({ pk: '_id' }), posts(), posts()];
  withField.insertOne({ _id: 'b' });
  for (const handle of [keyed, withField]) handle.find({ _id: 'a' });
  grouped.aggregate([{ $group: { _id: '$text' } }, { $match: { _id: 'a' } }]);
  expect([keyed, withField, grouped].flatMap(warningsOf)).toEqual([]);
});

test('toArray() and data get a warning, and results stay plain arrays', async () => {
  const handle = posts();
  for (let i = 0; i < 50; i++) expect(handle.find({}).toArray()).toStrictEqual(handle.all());
  expect(handle.find({}).sort((a, b) => a.n - b.n)).toHaveLength(1);
  expect(handle.data).toBeUndefined();
  await said(handle).toEqual([expect.stringContaining('toArray()'), expect.stringContaining('all()')]);
});

test('a program can give a handle its own members under those names', () => {
  const handle = Object.assign(posts(), { data: 1, insert: () => 2 });
  expect([handle.data, handle.insert()]).toEqual([1, 2]);
});

test('a handle prints its name, size and indexes, and no secret, also when closed', async () => {
  const handle = posts({ indexes: ['text'], s3SecretAccessKey: 'hush' });
  expect(inspect(handle)).toMatch(/^Collection \{\s+name: 'posts',\s+size: 1,\s+indexes: \[ 'text_1' \],[^}]*\}$/);
  expect(inspect(handle, { showHidden: true, depth: 9 })).not.toMatch('hush');
  handle.close();
  expect(inspect(handle)).toMatch('CLOSED');
  await refuses(() => handle.all(), 'CLOSED');
});
