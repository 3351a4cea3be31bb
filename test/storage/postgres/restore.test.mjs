import pg from 'pg';
import { expect, test } from 'vitest';
import { bucket } from '../../support/bucket.mjs';
import {
  cli,
  eventually,
  ids,
  later,
  openAsync,
  refuses,
  sleep,
  stowdb,
  tools,
  warningsOf,
} from '../../support/index.mjs';
import { emptySchema, sql } from '../../support/schema.mjs';

const KEYS = {
  collections: 'name',
  documents: 'collection, key',
  format: 'version',
  log: 'collection, seq',
  receipts: 'writer',
};
const TABLES = Object.keys(KEYS);
const indexes = [{ fields: ['email'], unique: true }];

async function filled(more = {}) {
  const url = await emptySchema();
  const users = await openAsync('users', { url, indexes, ...more });
  await users.insertMany([1, 2, 3].map((id) => ({ id, email: `u${id}` })));
  return { url, users, run: (text) => sql(text, undefined, url) };
}

/** Copies the tables, and gives the statements that `pg_restore --clean` would run, in its order. */
async function dump(run) {
  for (const table of TABLES) await run(`create table dump_${table} as table stowdb_${table}`);
  return [
    ...TABLES.toReversed().map((table) => `alter table stowdb_${table} drop constraint stowdb_${table}_pkey`),
    ...TABLES.toReversed().map((table) => `drop table stowdb_${table}`),
    ...TABLES.map((table) => `create table stowdb_${table} (like dump_${table})`),
    ...TABLES.map((table) => `insert into stowdb_${table} table dump_${table}`),
    ...TABLES.map((table) => `alter table stowdb_${table} add primary key (${KEYS[table]})`),
  ];
}

test('at no step of a restore does a host trust the tables, and it recovers by itself', async () => {
  const { url, users, run } = await filled();
  const steps = await dump(run);
  await users.add({ id: 'after the dump' });
  await openAsync('users', { url, lockTimeout: 0 });
  for (const step of steps.slice(0, -1)) {
    await run(step);
    await refuses(() => users.add({ id: 'during' }), 'IO');
    await refuses(() => users.refresh(), 'IO');
    expect(users.size, step).toBe(4);
  }
  expect(await users.status()).toMatchObject({ reachable: false, error: { code: 'IO' } });
  await eventually(() => warningsOf(users).map(({ code }) => code)).toEqual(['IO']);
  await openAsync('users', { url, lockTimeout: 30_000 });
  const waiting = [
    refuses(() => users.add({ email: 'u1' }), 'DUPLICATE_KEY'),
    openAsync('users', { url: `${url}&a=b` }),
  ];
  await sleep(100);
  await run(steps.at(-1));
  expect([ids((await Promise.all(waiting))[1].all()), ids(users.all())]).toEqual(Array(2).fill([1, 2, 3]));
});

test.each([
  ['this release', 'select'],
  ['the first release', "update stowdb_collections set token = split_part(token, '.', 1)"],
])('rows that are missing under a head by %s are waited for', async (_, restamp) => {
  const { url, users, run } = await filled();
  await run(restamp);
  await users.refresh();
  await dump(run);
  await run('truncate stowdb_documents, stowdb_log');
  await openAsync('users', { url, lockTimeout: 0 });
  await refuses(() => users.deleteOne({ id: 1 }), 'CORRUPT', 'stowdb repair');
  await refuses(() => stowdb.open('users', { url: `${url}&a=b`, lockTimeout: 0 }), 'CORRUPT');
  await eventually(() => warningsOf(users).map(({ code }) => code)).toEqual(['CORRUPT']);
  expect(users.size).toBe(3);
  await run('insert into stowdb_documents table dump_documents');
  await users.deleteOne({ id: 1 });
  expect(ids(users.all())).toEqual([2, 3]);
});

test('a host that is beyond the log takes the indexes as stored, until it is opened with them again', async () => {
  const { url, users, run } = await filled();
  await run(`
    delete from stowdb_log;
    update stowdb_collections set seq = seq + 2000, token = 'later.3', meta = meta::jsonb || '{"indexes": []}'`);
  await users.add({ id: 4, email: 'u1' });
  await users.deleteOne({ id: 4 });
  await openAsync('users', { url, indexes });
  await refuses(() => users.add({ email: 'u1' }), 'DUPLICATE_KEY');
});

test('tables that a test has emptied, or that came from a dump without data, work', async () => {
  const { users, run } = await filled();
  await run(`truncate ${TABLES.map((table) => `stowdb_${table}`)}`);
  await eventually(() => users.size).toBe(0);
  await users.add({ id: 9 });
  expect(ids(users.all())).toEqual([9]);
});

test('repair accepts what SQL has done to the rows, keeps the originals, and says what remains', async () => {
  const { url, run } = await filled();
  const quick = { url, lockTimeout: 100 };
  await run(`
    delete from stowdb_documents where key = '1';
    update stowdb_documents set doc = replace(doc::text, 'u2', 'u3')::json;
    insert into stowdb_documents values ('users', 'a', 8, '7'), ('users', 'b', 9, '{"id": 3}')`);
  expect((await tools.check('users', quick)).problems).toEqual([expect.stringContaining('has 4 rows')]);
  const report = await tools.repair('users', quick);
  expect(report).toMatchObject({ repaired: true, count: 2, problems: [expect.stringContaining('unique index')] });
  expect(report.lost).toEqual([expect.stringContaining('not an object'), expect.stringContaining('the id 3')]);
  expect(await run("select from stowdb_documents where collection like 'users.damaged-%'")).toHaveLength(4);
  expect((await tools.check('users', quick)).problems).toEqual(report.problems);

  const again = await cli(['repair', 'users', '--url', url]);
  expect([again.code, again.stdout + again.stderr]).toEqual([1, expect.not.stringContaining('needs no repair')]);
  await cli(['delete', 'users', '{"id": 2}', '--url', url]);
  expect(await tools.repair('users', quick)).toMatchObject({ repaired: false, count: 1, problems: [] });
});

test('a collection whose rows are damaged can be restored from its backup, or dropped', async () => {
  const { remote } = await bucket();
  const { url, users, run } = await filled(remote);
  await users.s3();
  await users.close();
  const damage = () => run("delete from stowdb_documents where collection = 'users' and key = '2'");
  await damage();
  const damaged = await openAsync('users', { url, lockTimeout: 100, ...remote });
  await refuses(() => damaged.all(), 'CORRUPT');
  await damaged.restore();
  expect(ids(damaged.all())).toEqual([1, 2, 3]);
  await damaged.close();
  await damage();
  await (await openAsync('users', { url, lockTimeout: 100, ...remote })).drop();
  expect((await openAsync('users', { url })).size).toBe(0);
});

test('a write gives way to a restore that takes the tables in another order, and lands afterwards', async () => {
  const { url, users } = await filled();
  const restore = new pg.Client(url);
  await restore.connect();
  later(() => restore.end());
  await restore.query('begin; lock stowdb_receipts');
  let runs = 0;
  const write = users.transaction((tx) => tx.add({ id: `run ${++runs}` }));
  await eventually(() => runs).toBe(1);
  await restore.query('lock stowdb_format, stowdb_documents; commit');
  await write;
  expect(ids(users.all())).toEqual([1, 2, 3, 'run 1']);
});
