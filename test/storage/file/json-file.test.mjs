import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  content,
  eventually,
  fingerprint,
  ids,
  openAsync,
  openSync,
  ROOT,
  readJson,
  refuses,
  run,
  sleep,
  stowdb,
  tempDir,
  warningsOf,
} from '../../support/index.mjs';

function withFile(bytes, how) {
  const dir = tempDir(how);
  const file = path.join(dir, 'users.json');
  fs.writeFileSync(file, bytes);
  return { dir, file };
}

const PEOPLE = [
  { name: 'Zoë', tags: ['}{', '"\\'] },
  { name: '李雷 😀', n: 9007199254740992, f: 0.1234567890123456 },
];
const pretty = JSON.stringify(PEOPLE, null, 2);
const lines = PEOPLE.map((doc) => JSON.stringify(doc)).join('\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('files as people have them', () => {
  test.each([
    ['a pretty-printed array', pretty],
    ['a minified array', JSON.stringify(PEOPLE)],
    ['JSON Lines', lines],
    ['a BOM', `\ufeff${pretty}`],
    ['UTF-16LE', utf16(`\ufeff${pretty}`)],
    ['UTF-16BE', utf16(`\ufeff${lines}`).swap16()],
    ['UTF-16 without a BOM', utf16(pretty)],
    ['CRLF and blank lines', `\r\n${lines.replace('\n', '\r\n \r\n')}\r\n\r\n`],
  ])('%s opens, read-only without a change, and gets its ids saved at once', (_, bytes) => {
    const { dir, file } = withFile(bytes);
    const before = fingerprint(dir);
    const reader = openSync('users', { dir, readOnly: true });
    expect(content(reader.all())).toEqual(PEOPLE);
    reader.close();
    expect(fingerprint(dir)).toEqual(before);

    const users = openSync('users', { dir });
    expect(content(users.all())).toEqual(PEOPLE);
    for (const id of ids(users.all())) expect(fs.readFileSync(file, 'utf8')).toContain(id);
    expect(fs.readFileSync(`${file}.bak`)).toEqual(Buffer.from(bytes));
  });

  test('characters and documents may straddle the chunks in which a file is read', () => {
    const docs = Array.from({ length: 3000 }, (_, n) => ({ n, text: '😀\\"李'.repeat(100 + (n % 7)) }));
    const { dir } = withFile(JSON.stringify(docs));
    openSync('users', { dir }).close();
    expect(content(openSync('users', { dir }).all())).toEqual(docs);
  });

  test("dashdb's file keeps its format, ids and timestamps, and gets new hashes", () => {
    const original = fs.readFileSync(path.join(ROOT, 'test/fixtures/dashdb-users.json'), 'utf8');
    const { dir, file } = withFile(original);
    const users = openSync('users', { dir });
    const expected = original
      .split('\n')
      .map((line) => ({ ...JSON.parse(line), hash: expect.stringMatching(/^[0-9a-f]{64}$/) }));
    expect(fs.readFileSync(file, 'utf8').trim().split('\n').map(JSON.parse)).toEqual(expected);
    expect(warningsOf(users)).toEqual([]);
    openSync('users', { dir, format: 'json' }).commit();
    expect(readJson(file)).toEqual(expected);
  });

  test("a zero-length file is dashdb's empty collection", () => {
    expect(openSync('users', { dir: withFile('').dir }).size).toBe(0);
  });

  test.each(['hash', 'modified'])("a %s field with the user's own data is kept in a copy, with a warning", (field) => {
    const original = `[{"${field}":"mine"}]`;
    const { dir } = withFile(original);
    const users = openSync('users', { dir });
    users.updateMany({}, { $set: { n: 1 } });
    users.commit();
    expect(warningsOf(users)[0].message).toMatch(`data of its own in "${field}"`);
    const copies = fs.readdirSync(dir).filter((name) => name.includes('.replaced-'));
    expect(copies.map((name) => fs.readFileSync(path.join(dir, name), 'utf8'))).toEqual([original]);
  });

  test.each([
    ['two documents with one id', '[\n{"id":1},\n{"id":2},\n{"id":1}\n]', 'line 4: the id 1 is already used on line 2'],
    ['an object of arrays', '{"posts":[{"id":1}],"tags":[]}', 'object of arrays ("posts", "tags")'],
    ['one pretty-printed object', '{\n"a": {"n": 1}\n}', 'one object, not a list'],
    ['a missing comma', '[\n{"a":1}\n{"a":2}\n]', 'line 3: syntax error: expected "," or "]"'],
    ['a trailing comma', '[\n{"a":1},\n]', 'line 3: syntax error'],
    ['a bare word', '[\n{\n"a": 1,\n"b": yes\n}]', 'line 4: syntax error: expected a value but found "yes"'],
    ['an open string', '{"a":1}\n{"a":"x}\n{"a":3}', 'line 2: syntax error'],
    ['a file cut short', '[\n{"a":1},\n{"a":', 'line 3: syntax error: expected a value but found the end'],
    ['a missing bracket', '[\n{"a":1}\n', 'the end of the text'],
    ['a repeated field', '[{"a":1,\n"a":2}]', 'line 2: the field "a" appears twice'],
    ['Latin-1 bytes', Buffer.from('[\n{"a":1},\n{"a":"Zoë"}]', 'latin1'), 'line 3: the bytes are not valid UTF-8'],
    [
      'an integer too large',
      '[\n{"a":"9007199254740993",\n"n":9007199254740993}]',
      'line 3: the integer 9007199254740993',
    ],
    ['a number too large', '[{"n":1e999}]', 'Infinity at n'],
    ['an item that is no object', '[\n1]', 'line 2: syntax error: expected an object'],
    ['an id that is an object', '[{"id":{}}]', 'string or a number'],
    ['endless nesting', `[{"a":${'['.repeat(100_000)}`, '100 levels'],
    ['a merge conflict', '[\n<<<<<<< HEAD\n{"a":1}\n]', 'line 2'],
    ['only x', 'x', 'line 1: syntax error'],
    ['only NULs', Buffer.alloc(4096), 'NUL bytes'],
  ])(
    '%s is reported with its place, again on a retry, and nothing is touched or left behind',
    async (_, bytes, cause) => {
      const { dir, file } = withFile(bytes);
      const before = fingerprint(dir);
      await refuses(() => stowdb('users', { dir }), 'CORRUPT', file, cause, 'stowdb repair');
      await refuses(() => stowdb('users', { dir, readOnly: true }), 'CORRUPT', cause);
      await refuses(() => stowdb.open('users', { dir }), 'CORRUPT', cause);
      expect(fingerprint(dir)).toEqual(before);
    },
  );

  test("format: 'jsonl' settles that a lone object is a document", () => {
    expect(content(openSync('users', { dir: withFile('{"tags":[]}').dir, format: 'jsonl' }).all())).toEqual([
      { tags: [] },
    ]);
  });
});

describe('the file', () => {
  test('has one document a line, and the previous version is the .bak', () => {
    const users = openSync('users', { dir: tempDir() });
    const [a] = users.add({ n: 1 });
    users.commit();
    const [b] = users.add({ n: 2 });
    users.close();
    expect(fs.readFileSync(users.filepath, 'utf8')).toBe(`[\n${JSON.stringify(a)},\n${JSON.stringify(b)}\n]\n`);
    expect(readJson(`${users.filepath}.bak`)).toEqual([a]);
  });

  test.each([openSync, openAsync])('catches up by itself once writes stop (%o)', async (open) => {
    const users = await open('users', { dir: tempDir() });
    await users.add({ id: 1 });
    await eventually(() => ids(readJson(users.filepath))).toEqual([1]);
  });

  test('has the document of a script that inserts and exits at once', async () => {
    const dir = tempDir();
    await run(({ stowdb, dir }) => process.exit(void stowdb('users', { dir }).add({ id: 1 })), { dir });
    await run(
      async ({ stowdb, dir }) => process.exit(void (await (await stowdb.open('users', { dir })).add({ id: 2 }))),
      { dir },
    );
    expect(ids(readJson(path.join(dir, 'users.json')))).toEqual([1, 2]);
  });

  test('is untouched by opening, reading, and writes that change nothing', async () => {
    const dir = tempDir();
    openSync('absent', { dir }).close();
    expect(fs.readdirSync(dir)).toEqual([]);
    await run(({ stowdb, dir }) => stowdb('users', { dir, indexes: ['n'] }).add({ id: 1, n: 1, o: { a: 1, b: 2 } }), {
      dir,
    });
    const before = fingerprint(dir);
    const users = openSync('users', { dir, indexes: ['n'] });
    const doc = users.get(1);
    expect([users.update({ n: 1 }, { n: 1, o: { b: 2, a: 1 } }), users.delete({ n: 2 }), users.add()]).toEqual([
      0,
      0,
      [],
    ]);
    expect(users.get(1)).toBe(doc);
    users.commit();
    users.close();
    expect(fingerprint(dir)).toEqual(before);
  });

  test('and its journals stay small however often a document is updated', () => {
    const dir = tempDir();
    const users = openSync('users', { dir, durability: 'process' });
    users.add({ id: 1, n: 0 });
    for (let i = 0; i < 30_000; i++) users.updateOne({ id: 1 }, { $inc: { n: 1 } });
    const bytes = fs.readdirSync(dir).reduce((sum, name) => sum + fs.statSync(path.join(dir, name)).size, 0);
    expect(bytes).toBeLessThan(1_100_000);
    expect(users.get(1).n).toBe(30_000);
  });

  test.each(['exists', 'is not there yet'])(
    'may be a symlink whose target %s: both paths share one journal',
    (state) => {
      const [real, linked] = [tempDir(), tempDir()];
      if (state === 'exists') fs.writeFileSync(path.join(real, 'users.json'), '[]');
      fs.symlinkSync(path.relative(linked, path.join(real, 'users.json')), path.join(linked, 'people.json'));
      const [people, users] = [openSync('people', { dir: linked }), openSync('users', { dir: real })];
      people.add({ id: 1 });
      users.add({ id: 2 });
      people.commit();
      expect(fs.lstatSync(people.filepath).isSymbolicLink()).toBe(true);
      expect([fs.readdirSync(linked), ids(readJson(people.filepath))]).toEqual([['people.json'], [1, 2]]);
    },
  );

  test("is deleted by drop with all that belongs to it, and none of another collection's", () => {
    const dir = tempDir();
    const [users, similar] = [openSync('users', { dir }), openSync('users.json', { dir })];
    similar.add({});
    users.add({ big: 'x'.repeat(600_000) });
    users.commit();
    users.drop();
    expect(fs.readdirSync(dir)).toEqual(['users.json.json', 'users.json.json.journal.1']);
  });
});

describe('an edit by hand', () => {
  function saved(how) {
    const dir = tempDir(how);
    const users = openSync('users', { dir });
    users.add({ id: 1, name: 'Ada' }, { id: 2, name: 'Bob' });
    users.commit();
    const text = fs.readFileSync(users.filepath, 'utf8');
    return { dir, users, text, file: users.filepath };
  }

  test('is noticed before a write, even with the same size and mtime', () => {
    const { users, file, text } = saved();
    const { atime, mtime } = fs.statSync(file);
    const { hash } = users.get(1);
    fs.writeFileSync(file, text.replace('Ada', 'Eve'));
    fs.utimesSync(file, atime, mtime);
    expect(users.update({ name: 'Eve' }, { seen: true })).toBe(1);
    expect(users.get(1).hash).not.toBe(hash);
  });

  test('is noticed by reads, and new documents get ids that are saved and shared', async () => {
    const { dir, users, file, text } = saved();
    const other = await openAsync('users', { dir });
    const events = [];
    other.on('change', ({ type, doc, previous }) => events.push([type, (doc ?? previous).name]));
    fs.writeFileSync(`${file}.new`, JSON.stringify([JSON.parse(text)[0], { name: 'Cy' }]));
    fs.renameSync(`${file}.new`, file);
    await sleep(1000);
    expect(users.all().map(({ name }) => name)).toEqual(['Ada', 'Cy']);
    expect([readJson(file), other.all()]).toEqual([users.all(), users.all()]);
    expect(events).toEqual([
      ['delete', 'Bob'],
      ['insert', 'Cy'],
    ]);
  });

  test('gets the commits that the file did not have replayed over it, with a warning', () => {
    const { users, file, text } = saved();
    users.add({ id: 3, name: 'Cy' });
    users.delete({ id: 2 });
    fs.writeFileSync(file, text.replace('Ada', 'Eve'));
    users.add({ id: 4, name: 'Di' });
    expect(users.all().map(({ name }) => name)).toEqual(['Eve', 'Cy', 'Di']);
    expect(warningsOf(users).map(({ code }) => code)).toEqual(['FILE_EDITED']);
  });

  test('that checks out an earlier version is not undone by commits that the file already had', () => {
    const { dir, users, file, text } = saved();
    users.add({ id: 3 });
    users.close();
    fs.writeFileSync(file, text);
    expect(ids(openSync('users', { dir }).all())).toEqual([1, 2]);
  });

  test('that breaks the file stops writes but not reads, and is never overwritten', async () => {
    const { users, file, text } = saved();
    users.add({ id: 3 });
    fs.writeFileSync(file, text.replace('"Bob"', 'Bob'));
    await refuses(() => users.add({}), 'CORRUPT', 'line 3');
    await refuses(() => users.commit(), 'CORRUPT');
    await eventually(() => warningsOf(users)[0]?.code).toBe('CORRUPT');
    expect([users.size, fs.readFileSync(file, 'utf8')]).toEqual([3, text.replace('"Bob"', 'Bob')]);
    fs.writeFileSync(file, text);
    users.add({ id: 4 });
    expect(ids(users.all())).toEqual([1, 2, 3, 4]);
  });

  test.each([
    ['empty', (file) => fs.truncateSync(file), 'held 2 documents'],
    ['all NUL', (file) => fs.writeFileSync(file, Buffer.alloc(fs.statSync(file).size)), 'NUL'],
    ['missing', (file) => fs.rmSync(file), 'is missing'],
  ])('or a power cut that leaves the file %s is CORRUPT, with the way back', async (_, damage, cause) => {
    const { dir, users, file } = saved({ damaged: true });
    users.close();
    damage(file);
    const before = fingerprint(dir);
    await refuses(() => stowdb('users', { dir }), 'CORRUPT', cause, 'users.json.bak', 'stowdb repair');
    expect(fingerprint(dir)).toEqual(before);
  });

  test('that deletes the journal or the folder does not send later writes nowhere', () => {
    const { dir, users, file } = saved();
    users.add({ id: 3 });
    fs.rmSync(`${file}.journal.1`);
    users.add({ id: 4 });
    expect(warningsOf(users).map(({ code }) => code)).toEqual(['JOURNAL_DELETED']);
    users.commit();
    expect(ids(readJson(file))).toEqual([1, 2, 4]);
    fs.rmSync(dir, { recursive: true });
    users.add({ id: 5 });
    users.commit();
    expect(ids(readJson(file))).toEqual([5]);
  });
});
