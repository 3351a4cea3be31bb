import fs from 'node:fs';
import path from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import stringWidth from 'string-width';
import { expect, inject, test } from 'vitest';
import { ShellDb } from '../../src/cli/shell-db';
import { render } from '../../src/cli/table';
import { bucket } from '../support/bucket.mjs';
import {
  eventually,
  fingerprint,
  ids,
  openAsync,
  openSync,
  ROOT,
  readJson,
  start,
  tempDir,
  uniqueName,
} from '../support/index.mjs';

const BIN = path.join(ROOT, 'dist/cli.cjs');

function shop(env = {}) {
  const dir = tempDir();
  const users = openSync('users', { dir });
  users.add(
    { id: 1, name: 'Ada', age: 36 },
    { id: 2, name: '李雷\x1b[2J\x9b', age: 17 },
    { id: 3, name: 'Cy', age: 50 },
  );
  users.commit();
  const launch = (args, input) =>
    start(process.execPath, [BIN, ...args], { input, env: { ...process.env, STOWDB_DIR: dir, ...env } });
  return { dir, users, launch, cli: (...args) => launch(args, '').done };
}

const rows = ({ lines }) => lines.map((line) => JSON.parse(line));

test('reads print JSON Lines in a pipe and one value with --json, and change nothing', async () => {
  const { dir, cli, users } = shop();
  const before = fingerprint(dir);
  const found = await cli(
    'find',
    'users',
    '{"age":{"$gt":0}}',
    '--sort',
    '-age',
    '--skip',
    '1',
    '--limit',
    '2',
    '--fields',
    'name',
  );
  expect(found).toMatchObject({ code: 0, stderr: '', lines: ['{"name":"Ada"}', '{"name":"李雷\\u001b[2J\\u009b"}'] });
  expect(JSON.parse((await cli('find', 'users', '--json')).stdout)).toEqual(users.all());
  expect((await cli('count', 'users', '{"age":{"$gte":18}}')).lines).toEqual(['2']);
  expect(rows(await cli('ls'))).toEqual([{ name: 'users', documents: 3, indexes: '' }]);
  expect(rows(await cli('export', 'users'))).toEqual(users.all());
  expect(await cli('check', 'users')).toMatchObject({ code: 0, stdout: '', stderr: expect.stringContaining('sound') });
  expect((await cli('update', 'users', '--all', '{"age":36}', '--dry-run')).stderr).toBe(
    'Would change 2 of 3 matching documents.\n',
  );
  expect(rows(await cli('delete', 'users', '{"id":1}', '--dry-run', '--json'))).toEqual([
    { deletedCount: 1, dryRun: true },
  ]);
  expect(fingerprint(dir)).toEqual(before);
});

test('writes reach a live application, and watch reports them', async () => {
  const { cli, launch, users } = shop();
  const watch = launch(['watch', 'users']);
  await watch.until((_, stderr) => stderr.includes('Watching'));
  expect(ids(rows(await cli('add', 'users', '{"id":4}')))).toEqual([4]);
  await launch(['import', 'users', '-'], 'id;name\n5;Di\n').done;
  await cli('update', 'users', '{"id":4}', '{"$inc":{"n":2}}');
  await cli('delete', 'users', '{"age":{"$gt":0}}');
  users.add({ id: 6 });
  await cli('commit', 'users');
  expect(readJson(users.filepath)).toMatchObject([{ id: 4, n: 2 }, { id: 5, name: 'Di' }, { id: 6 }]);
  await watch.until((lines) => lines.length === 7);
  watch.kill('SIGINT');
  const result = await watch.done;
  expect([
    result.code,
    rows(result)
      .map(({ type, id }) => `${type} ${id}`)
      .join(),
  ]).toEqual([0, 'insert 4,insert 5,update 4,delete 1,delete 2,delete 3,insert 6']);
});

test.each([
  [['find', 'usres'], 2, 'Did you mean "users"?'],
  [['delete', 'user', '--all'], 2, 'Did you mean "users"?'],
  [['find', 'users', '{age: {: 1}}'], 2, 'not valid JSON'],
  [['find', 'users', '{name: /a/i}'], 2, '$regex'],
  [['find', 'users', '{age: process.exit()}'], 2, 'not valid JSON'],
  [['delete', 'users', '{age: {$gt: 1}, age: {$lt: 99}}'], 2, 'same field twice'],
  [['delete', 'users', '{id: 12345678901234567890}'], 2, 'rounded'],
  [['delete', 'users', '{id: 0x20000000000001}'], 2, 'rounded'],
  [['delete', 'users', '{age: 1e-400}'], 2, 'rounded'],
  [['get', 'users', '9'], 1, 'no document "9"'],
  [['drop', 'users'], 2, '--yes'],
  [['find', 'users', '{"a":{"$gtt":1}}'], 2, 'Unknown operator'],
  [['find', 'users', '--limit', 'ten'], 2, 'whole number'],
  [['delete', 'users'], 2, '--all'],
  [['update', 'users', '{}', '{"a":1}'], 2, '--all'],
  [['fnd\x1b'], 2, 'unknown command'],
  [['backup', 'users'], 2, '--bucket'],
  [['restore', '--bucket', 'b'], 2, '--all'],
  [['add', 'users', '{"id":1}'], 1, 'already in the collection'],
  [['import', 'new', 'absent\x1b.csv'], 1, 'ENOENT'],
])('%j exits with %i and a message, without a stack or a change', async (args, code, message) => {
  const { dir, cli } = shop();
  const before = fingerprint(dir);
  const result = await cli(...args);
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect([/\n\s+at /.test(result.stderr), result.stderr.includes('\x1b'), fingerprint(dir)]).toEqual([
    false,
    false,
    before,
  ]);
});

test('is quiet when its reader stops early', async () => {
  const { users, launch } = shop();
  users.add(Array.from({ length: 5000 }, () => ({})));
  for (const command of ['find', 'export']) {
    const { child, done } = launch([command, 'users']);
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await done).toMatchObject({ code: 0, stderr: '' });
  }
});

test('check fails on damage, and repair mends it', async () => {
  const { cli, users } = shop();
  fs.writeFileSync(users.filepath, '');
  expect(await cli('check', 'users')).toMatchObject({ code: 1, stderr: expect.stringContaining('stowdb repair') });
  expect(await cli('repair', 'users')).toMatchObject({ code: 0, stderr: expect.stringContaining('3 documents') });
});

test('backs up once and on a schedule, lists and restores, with secrets from the environment', async () => {
  const { remote } = await bucket();
  const { cli, launch, users } = shop({
    AWS_ACCESS_KEY_ID: remote.s3AccessKey,
    AWS_SECRET_ACCESS_KEY: remote.s3SecretAccessKey,
  });
  const s3 = [
    'users',
    '--bucket',
    'backups',
    '--prefix',
    remote.s3BucketPath,
    '--endpoint',
    remote.s3Endpoint,
    '--json',
  ];
  const [first] = rows(await cli('backup', ...s3));
  users.delete({ id: 1 });
  const worker = launch(['backup', ...s3, '--schedule', '* * * * * *']);
  await worker.until((lines) => lines.length > 0);
  worker.kill('SIGTERM');
  expect((await worker.done).code).toBe(0);
  const dir = tempDir();
  expect([JSON.parse((await cli('backups', ...s3, '--dir', dir)).stdout).length, fs.readdirSync(dir)]).toEqual([2, []]);
  await cli('restore', ...s3, '--key', first.key);
  expect(ids(users.all())).toEqual([1, 2, 3]);
});

test('backs up a whole folder encrypted, and brings it back on an empty machine', async () => {
  const { remote } = await bucket();
  const env = { AWS_ACCESS_KEY_ID: remote.s3AccessKey, AWS_SECRET_ACCESS_KEY: remote.s3SecretAccessKey };
  const { cli, launch, users, dir } = shop(env);
  openSync('orders', { dir }).add({});
  const identity = await generateIdentity();
  const keyFile = path.join(tempDir(), 'key.txt');
  fs.writeFileSync(keyFile, identity);
  const s3 = ['--bucket', 'backups', '--prefix', remote.s3BucketPath, '--endpoint', remote.s3Endpoint];
  const recipient = ['--recipient', await identityToRecipient(identity)];
  expect((await cli('backup', '--all', ...s3, ...recipient, '--keep-daily', '7')).code).toBe(0);
  expect(JSON.parse((await cli('backups', 'users', ...s3, '--json')).stdout)).toMatchObject([{ count: 3, own: true }]);

  const empty = tempDir();
  const restore = (...more) => cli('restore', ...s3, '--dir', empty, '--identity', keyFile, ...more);
  expect([(await restore('--all', '--dry-run')).code, fs.readdirSync(empty)]).toEqual([0, []]);
  expect((await restore('--all')).code).toBe(0);
  expect([openSync('users', { dir: empty }).all(), openSync('orders', { dir: empty }).size]).toEqual([users.all(), 1]);

  const worker = launch(['backup', 'users', ...s3, ...recipient, '--every', '60000', '--json']);
  await worker.until((lines) => lines.length > 0);
  users.delete({ id: 1 });
  worker.kill('SIGTERM');
  expect((await worker.done).code).toBe(0);
  expect(rows(await restore('users', '--json'))).toMatchObject([{ count: 2, increments: 1 }]);
});

test('keeps a whole folder backed up, fails if the bucket is left behind, and prunes a source', async () => {
  const { remote, proxy, keys } = await bucket();
  const { cli, launch, users } = shop({
    AWS_ACCESS_KEY_ID: remote.s3AccessKey,
    AWS_SECRET_ACCESS_KEY: remote.s3SecretAccessKey,
  });
  const s3 = ['--bucket', 'backups', '--prefix', remote.s3BucketPath, '--endpoint', remote.s3Endpoint, '--json'];
  const worker = launch(['backup', '--all', ...s3, '--every', '50', '--keep-within', '60000']);
  await worker.until((lines) => lines.length > 0);
  users.delete({ id: 1 });
  await eventually(() => keys('/increments/')).toHaveLength(1);
  proxy.rule = () => ({ status: 404, code: 'NoSuchBucket' });
  users.delete({ id: 2 });
  worker.kill('SIGTERM');
  expect(await worker.done).toMatchObject({ code: 1, stderr: expect.stringContaining('does not exist') });
  proxy.rule = () => undefined;

  const elsewhere = [...s3, '--dir', tempDir()];
  expect(rows(await cli('restore', '--all', ...elsewhere))).toMatchObject([{ collections: [{ count: 2 }] }]);
  const [{ source }] = JSON.parse((await cli('backups', '--all', ...elsewhere)).stdout);
  expect((await cli('prune', '--source', source, ...elsewhere)).code).toBe(0);
  expect(await keys()).toEqual([]);
});

test('copies to PostgreSQL and back, and works there', async () => {
  const url = inject('postgres');
  const [name, from, to] = [uniqueName(), tempDir(), tempDir()];
  const docs = openSync(name, { dir: from, pk: '_id', indexes: ['n'] }).add({ n: 2 }, { n: 1 });
  const { cli } = shop({ STOWDB_URL: url });
  expect((await cli('copy', name, '--from', from)).code).toBe(0);
  expect(await cli('copy', name, '--dir', from, '--to', url)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--replace'),
  });
  expect((await openAsync(name, { url })).all()).toEqual(docs);
  expect(await cli('count', `${name}x`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(`Did you mean "${name}"?`),
  });
  await cli('copy', name, '--to', to);
  const back = openSync(name, { dir: to });
  expect([back.all(), back.explain({ n: 1 }).index]).toEqual([docs, ['n']]);
});

test('a table aligns wide characters, escapes control characters and fits its room', () => {
  const data = [
    { name: '李雷😀', n: 5, note: 'x'.repeat(99) },
    { name: 'a\x1b\n', n: 100, note: '日本語'.repeat(30) },
  ];
  const lines = [...render(data, 40, {})];
  expect(lines.map((line) => line.slice(0, line.search(/ {2}(note|x|日)/)))).toEqual([
    'name         n',
    '李雷😀       5',
    'a\\u001b\\n  100',
  ]);
  expect(Math.max(...lines.map(stringWidth))).toBe(40);
});

test('rename-fields moves a managed field under a running program', async () => {
  const { cli, users } = shop();
  const { hash } = users.get(1);
  expect((await cli('rename-fields', 'users')).code).toBe(2);
  expect(await cli('rename-fields', 'users', '--hk', '_hash')).toMatchObject({ code: 0 });
  expect([users.get(1)._hash, users.get(1).hash]).toEqual([hash, undefined]);
});

test('takes queries as people type them, in get, aggregate, indexes, export and drop', async () => {
  const { dir, cli, users } = shop();
  openSync('orders', { dir }).add({ user: 1, total: 5 }, { user: 1, total: 7 });
  users.createIndex({ age: -1 });
  const pipeline =
    "[{$group: {_id: '$user', sum: {$sum: '$total'}}}, {$lookup: {from: 'users', localField: '_id', foreignField: 'id', as: 'u'}}, {$project: {sum: 1, n: '$u.name'}}]";
  const [found, got, report, indexes, exported, listed] = await Promise.all([
    cli('find', 'users', "{age: {$gt: 40}, name: {$ne: 'a:b'},} // old", '--fields', 'age,nmae,name'),
    cli('get', 'users', '3', '1'),
    cli('aggregate', 'orders', pipeline),
    cli('indexes', 'users'),
    cli('export', 'users', '{age: {$lt: 20}}'),
    cli('ls'),
  ]);
  expect([found.lines, found.stderr]).toEqual([
    ['{"age":50,"name":"Cy"}'],
    expect.stringContaining('"nmae". Did you mean "name"?'),
  ]);
  expect([ids(rows(got)), rows(report), ids(rows(exported))]).toEqual([[3, 1], [{ _id: 1, sum: 12, n: ['Ada'] }], [2]]);
  expect([rows(indexes).map(({ name }) => name), listed.stderr]).toEqual([
    ['id_', 'age_-1'],
    `Collections in ${dir}\n`,
  ]);
  expect(await cli('drop', 'orders', '--yes')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('2 documents'),
  });
  expect(fs.readdirSync(dir).filter((name) => name.startsWith('orders'))).toEqual([]);
});

test('aggregate takes names wherever a stage takes a collection, and writes with $out and $merge', async () => {
  const { dir, cli } = shop();
  const copied = await cli('aggregate', 'users', "[{$project: {age: 1}}, {$out: 'ages'}]");
  expect([copied.code, copied.stdout]).toEqual([0, '']);
  await cli('aggregate', 'ages', "[{$set: {seen: true}}, {$merge: {into: 'ages'}}]");
  expect(openSync('ages', { dir }).count({ seen: true })).toBe(3);
  const both = await cli('aggregate', 'users', "[{$facet: {all: [{$unionWith: 'ages'}, {$count: 'n'}]}}]");
  expect(rows(both)).toEqual([{ all: [{ n: 6 }] }]);
});

test('a table never cuts an id, and one document or a wide one is shown field by field', () => {
  const id = 'x'.repeat(32);
  const docs = [
    { id, note: 'n'.repeat(50) },
    { id: 7, note: 'm' },
  ];
  const layout = { noun: 'document', ids: ['id'], last: ['id'] };
  expect([...render(docs, 46, layout)][1]).toBe(`${'n'.repeat(11)}…  ${id}`);
  const records = [`note  ${docs[0].note}`, `id    ${id}`, '', 'note  m', 'id    7'];
  expect([[...render(docs, 40, layout)], [...render(docs.slice(1), 200, layout)]]).toEqual([records, records.slice(3)]);
});

test.each(['files', 'PostgreSQL'])('the shell runs each line after the last, on %s', async (kind) => {
  const name = uniqueName();
  const place = kind === 'files' ? { dir: tempDir() } : { url: inject('postgres') };
  const users = await openAsync(name, place);
  await users.add({ id: 1, note: '\x1b\u202e' });
  const script = [
    `db.${name}.insertOne({ id: 2 }); undefined`,
    `const n = await db.${name}.updateMany({},`,
    '{ $set: { a: 1 } })',
    `db['${name}'].find({ $nope: 1 })`,
    `db.${name}.deleteOne({ id: 2 })`,
    `[n.matchedCount, db.${name}.get(1).note]`,
  ];
  const flags = place.dir ? ['--dir', place.dir] : ['--url', place.url];
  const { code, lines } = await start(process.execPath, [BIN, 'shell', ...flags], { input: script.join('\n') }).done;
  expect([code, lines]).toEqual([
    1,
    [expect.stringContaining('INVALID_QUERY'), '{ deletedCount: 1 }', "[ 2, '\\x1B\\u202e' ]"],
  ]);
  await users.refresh();
  expect(users.all()).toMatchObject([{ id: 1, a: 1 }]);
});

test.each([
  ['db.users.deleteMany({}', 1, 'middle of a statement'],
  ['db.users\n  .deleteMany({})', 1, 'was not run'],
  ['if (1) {\n  throw "no"\n}\nelse {}', 1, ''],
  ['[db.users\n  .count({ none: 1 })]\n.exit', 0, ''],
])('the shell says if a piped line was not run: %j', async (input, expected, message) => {
  const { code, stderr } = await start(process.execPath, [BIN, 'shell', '--dir', shop().dir], { input }).done;
  expect([code, stderr]).toEqual([expected, expect.stringContaining(message)]);
});

test('a time that is not in the form of a stored date gets a warning', async () => {
  const { dir } = shop();
  const said = async (time) =>
    (await start(process.execPath, [BIN, 'count', 'users', `{created: {$gt: "${time}"}}`, '--dir', dir]).done).stderr;
  expect(await said('2024-01-31T10:00+01:00')).toContain('write "2024-01-31T09:00:00.000Z"');
  expect(await said('2024-01-31T09:00:00.000Z')).toBe('');
});

test('a backslash that JSON5 drops gets a warning', async () => {
  const { dir } = shop();
  const said = async (pattern) =>
    (await start(process.execPath, [BIN, 'count', 'users', `{name: {$regex: "${pattern}"}}`, '--dir', dir]).done)
      .stderr;
  expect(await said(String.raw`^\d`)).toContain(String.raw`write \\d`);
  expect(await said(String.raw`^\\d\n`)).toBe('');
});

test('the shell completes collections and methods', async () => {
  const { dir } = shop();
  const shell = new ShellDb({ dir });
  expect([
    await shell.complete('x = db.u'),
    await shell.complete('db.users.findOneAndD'),
    await shell.complete('Math.a'),
  ]).toEqual([[['db.users'], 'db.u'], [['db.users.findOneAndDelete'], 'db.users.findOneAndD'], undefined]);
});
