import fs from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { fingerprint, ids, openSync, refuses, stowdb, tempDir, tools, uniqueName } from '../support/index.mjs';

const lines = (...items) => items.map((item) => `${JSON.stringify(item)}\n`).join('');
const index = (fieldName, options) => ({ $$indexCreated: { fieldName, ...options } });
const OLD = '2020-01-01T00:00:00.000Z';
const EXPIRING = index('at', { expireAfterSeconds: 60 });

const fresh = (options) => openSync(uniqueName(), { dir: ':memory:', ...options });

async function load(bytes, options, collection = fresh()) {
  const input = Readable.from([Buffer.from(bytes)]);
  const report = await tools.importFile(collection.name, input, { dir: ':memory:', ...options });
  return { ...report, collection, said: report.notes.join('\n'), indexes: collection.listIndexes().slice(1) };
}

describe('a file that is opened in place', () => {
  function inPlace(text) {
    const dir = tempDir();
    fs.writeFileSync(path.join(dir, 'users.json'), text);
    return dir;
  }

  test.each([
    ['a deletion', lines({ _id: 'a' }, { $$deleted: true, _id: 'a' }), {}],
    ['a replaced line', lines({ _id: 'a', n: 1 }, { _id: 'a', n: 2 }), {}],
    ['a replaced line, where _id is the key', lines({ _id: 'a', n: 1 }, { _id: 'a', n: 2 }), { pk: '_id' }],
    ['an index', lines({ _id: 'a' }, index('n')), {}],
    ['a date', lines({ _id: 'a', at: { $$date: 0 } }), {}],
    ['a torn line', `${lines({ _id: 'a' }, { _id: 'a' })}{"_id":"b\n`, {}],
  ])("is refused and left alone if it is NeDB's, with %s", async (_, text, options) => {
    const dir = inPlace(text);
    const before = fingerprint(dir);
    await refuses(() => stowdb('users', { dir, ...options }), 'CORRUPT', 'NeDB', 'stowdb import');
    await refuses(() => tools.repair('users', { dir, ...options }), 'CORRUPT', 'NeDB');
    expect(fingerprint(dir)).toEqual(before);
  });

  test.each([
    ['each _id once', () => [{ _id: 'a' }, { _id: 'b', text: '{"$$date":1}' }]],
    ['lines with no _id', () => [{ n: 1 }, { _id: 'a' }, { _id: 'a' }]],
    ['what stowdb wrote', () => fresh().add({ _id: 'a', at: { $$date: 0 } }, { _id: 'a', $$deleted: true })],
  ])('opens with %s', (_, docs) => {
    expect(openSync('users', { dir: inPlace(lines(...docs())) }).size).toBe(docs().length);
  });
});

describe('a torn line', () => {
  const whole = lines({ _id: 'a' }, { _id: 'b' });

  test.each([
    '{"_id":"c","na',
    '{"_id":"c","na\r\n',
    '{"_id":"c","o":{"n":1}',
    Buffer.from('{"_id":"李').subarray(0, -1),
  ])('at the end of a NeDB file is left out, with a note (%#)', async (torn) => {
    const { collection, said } = await load(Buffer.concat([Buffer.from(whole), Buffer.from(torn)]));
    expect(ids(collection.all())).toEqual(['a', 'b']);
    expect(said).toMatch('line, 3, is cut short');
  });

  test.each([
    ['before other lines', `${whole}{"_id":"c","o":\n${whole}`],
    ['in plain JSON Lines', `${lines({ n: 1 })}{"n":`],
    ["in mongoexport's file", `${lines({ _id: { $oid: 'a' } })}{"n":`],
  ])('%s stops the import', (_, text) => refuses(() => load(text), 'INVALID_DOCUMENT', 'syntax error'));
});

describe('expiry', () => {
  test.each([
    ['a time as text', EXPIRING, { at: OLD }, 'line 2 has its time as text'],
    ['a nested date', index('o.at', { expireAfterSeconds: 60 }), { o: { at: { $$date: 0 } } }, 'nested'],
    ['a field that stowdb sets', index('created', { expireAfterSeconds: 0 }), {}, 'stowdb sets'],
    ['seconds that are no number', index('at', { expireAfterSeconds: null }), { at: { $$date: 0 } }, 'no number'],
  ])('does not take a NeDB document for %s', async (_, declared, doc, why) => {
    const { collection, said } = await load(lines(declared, { _id: 'a', ...doc }));
    expect(ids(collection.all())).toEqual(['a']);
    expect(said).toMatch(why);
  });

  test('that cannot be kept does not bring back what NeDB has expired', async () => {
    const { collection } = await load(lines(EXPIRING, { _id: 'text', at: OLD }, { _id: 'date', at: { $$date: 0 } }));
    expect(ids(collection.all())).toEqual(['text']);
  });

  test("by the collection's own index is told, and what has expired is not counted as added", async () => {
    const logins = fresh({ indexes: [{ fields: ['at'], expireAfterSeconds: 60 }] });
    const { inserted, said } = await load(`id,at\n1,\n2,${OLD}\n`, {}, logins);
    expect(inserted).toBe(1);
    expect(said).toMatch('already expired (1, first on line 3)');
  });

  test('from a file never takes documents that the collection had', async () => {
    const logins = fresh();
    logins.add({ at: OLD });
    await refuses(() => load(lines(EXPIRING, { _id: 'a' }), {}, logins), 'INVALID_OPTION', 'already in the collection');
    expect(logins.size).toBe(1);
  });
});

describe('a unique index', () => {
  const loki = (field, ...data) =>
    JSON.stringify({
      databaseVersion: 1.5,
      collections: [{ name: 'c', uniqueNames: [field], data: data.map((doc, i) => ({ ...doc, $loki: i + 1 })) }],
    });
  const nedb = (field, ...docs) =>
    lines(index(field, { unique: true }), ...docs.map((doc, i) => ({ ...doc, _id: `${i}` })));

  test.each([
    ['NeDB, compound over arrays', nedb('a,b', { a: [1, 2], b: 0 }, { a: [2, 3], b: 0 }), false, 'share items'],
    ['NeDB, with a date and its text', nedb('a', { a: OLD }, { a: { $$date: Date.parse(OLD) } }), false, 'now equal'],
    [
      'NeDB, sparse over dates',
      lines(index('a', { unique: true, sparse: true }), { _id: 'x', a: { $$date: 0 } }, { _id: 'y', a: { $$date: 0 } }),
      false,
      'now equal',
    ],
    ['NeDB, not sparse', nedb('a', { a: [1, 1] }, {}), true, 'lack a field'],
    ['LokiJS, over arrays', loki('a', { a: [1, 2] }, { a: [2] }), false, 'share items'],
    ['LokiJS, nested', loki('a.b', { a: { b: 1 } }, { a: { b: 1 } }), false, 'nested'],
    ['LokiJS, with no null yet', loki('a', { a: 1 }, {}), true, 'null in only one'],
  ])('of %s keeps the documents, and says what differs', async (_, text, unique, difference) => {
    const { inserted, indexes, said } = await load(text);
    expect(inserted).toBe(2);
    expect(indexes).toMatchObject([{ unique }]);
    expect(said).toMatch(difference);
  });

  test('of LokiJS goes on exempting null', async () => {
    const { collection } = await load(loki('a', { a: null }, { a: null }, { a: 1 }));
    await refuses(() => collection.add({ a: 1 }), 'DUPLICATE_KEY');
  });

  test('that NeDB would find broken stops the import', () =>
    refuses(() => load(nedb('a', { a: [1, 2] }, { a: 2 })), 'DUPLICATE_KEY'));

  test('follows _id to the key field', async () => {
    expect((await load(nedb('_id,a', {}))).indexes).toMatchObject([{ fields: ['id', 'a'] }]);
  });

  test('that the collection has in a weaker form is mentioned', async () => {
    expect((await load(nedb('a', {}), {}, fresh({ indexes: ['a'] }))).said).toMatch(
      "is unique, unlike the collection's",
    );
  });
});

test('a NeDB log is known by its deletions, whatever its ids are', async () => {
  const _id = { $$date: 0 };
  expect((await load(lines({ _id }, { n: 1 }, { _id, $$deleted: true }))).collection.all()).toMatchObject([{ n: 1 }]);
});

test.each([
  [{ b: { $binary: { base64: '', subType: '00' } } }, '"$binary", first on line 1, stays the object'],
  [{ n: { $numberLong: '9007199254740993' } }, '"$numberLong", first on line 1, stays text'],
  [{ _id: { day: 1 } }, '_id stays an ordinary field'],
])("mongoexport's %j comes with a note", async (doc, note) => {
  expect((await load(lines({ _id: { $oid: 'a' }, ...doc }))).said).toMatch(note);
});
