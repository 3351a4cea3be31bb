import { hash } from 'node:crypto';
import pg from 'pg';
import { expect, inject, test } from 'vitest';
import { cli, eventually, ids, later, openAsync, refuses, stowdb, uniqueName } from '../../support/index.mjs';
import { blocksOf } from '../../support/pages.mjs';
import { emptySchema, newDatabase, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const onPath = (path, base = url) => `${base}?options=-csearch_path%3D${encodeURIComponent(path)}`;
/** The statements that the manual gives for making the tables by hand, and for the grants. */
const byHand = () => blocksOf('docs/postgres.md', 'pgsql');

test('one name in two schemas has two locks, and one schema has one lock by any route', async () => {
  const [name, a, b] = [uniqueName(), uniqueName(), `${uniqueName()}"; stowdb_log $&`];
  const [inA, inB] = await Promise.all([a, b].map((pgSchema) => openAsync(name, { url, pgSchema, lockTimeout: 200 })));
  await inA.add({ id: 'a' });
  const byPath = await openAsync(name, { url: onPath(`absent,${a}`), lockTimeout: 200 });
  await inA.transaction(async () => {
    await inB.add({ id: 'b' });
    await refuses(() => byPath.add({}), 'LOCK_TIMEOUT', `process ${process.pid}`);
  });
  expect([inA, inB, byPath].map((each) => ids(each.all()))).toEqual([['a'], ['b'], ['a']]);
  expect(inA.filepath).not.toBe(inB.filepath);
  expect((await cli(['find', name, '--url', url, '--pg-schema', b])).stdout).toContain('"id":"b"');
  await refuses(() => stowdb.open(name, { url, pgSchema: 'é'.repeat(32) }), 'INVALID_OPTION', '63 bytes');
});

test('pgSchema ignores tables further down the search path, which are used without it', async () => {
  const [first, second] = [uniqueName(), uniqueName()];
  await (await openAsync('users', { url, pgSchema: second })).add({ id: 1 });
  await sql(`create schema ${first}`);
  const both = onPath(`${first},${second}`);
  const handles = [await openAsync('users', { url: both }), await openAsync('users', { url: both, pgSchema: first })];
  expect(handles.map(({ size }) => size)).toEqual([1, 0]);
});

test('a host of the first release and one of this exclude each other', async () => {
  const users = await openAsync(uniqueName(), { url: await emptySchema(), lockTimeout: 100 });
  const key = BigInt(`0x${hash('sha256', users.name).slice(0, 15)}`).toString();
  const released = new pg.Client(url);
  await released.connect();
  later(() => released.end());
  const tryLock = async () => (await released.query('select pg_try_advisory_xact_lock($1) as got', [key])).rows[0].got;
  expect(await users.transaction(tryLock)).toBe(false);
  await released.query("begin; set local application_name = 'stowdb 42 abc elsewhere'");
  expect(await tryLock()).toBe(true);
  await refuses(() => users.add({}), 'LOCK_TIMEOUT', 'process 42 on elsewhere');
  await eventually(() => users.lockOwner()?.pid).toBe(42);
});

test("a role with only the manual's tables and grants can work, and one without USAGE is told so", async () => {
  const [schema, role] = [uniqueName(), uniqueName()];
  const [tables, grants] = byHand().map((text) => text.replaceAll('myapp_role', role).replaceAll('myapp', schema));
  await sql(`create role ${role} login password 'word'; ${tables}`);
  const own = url.replace(/\/\/.*@/, `//${role}:word@`);
  for (const options of [{ url: own, pgSchema: schema }, { url: onPath(`absent,${schema.toUpperCase()}`, own) }]) {
    await refuses(() => stowdb.open('users', options), 'IO', 'USAGE');
  }
  await sql(grants);
  const users = await openAsync('users', { url: own, pgSchema: schema });
  await users.add({ id: 1 }, { id: 2 });
  await users.transaction((tx) => tx.update({ id: 1 }, { n: 1 }) + tx.delete({ id: 2 }));
  expect((await openAsync('users', { url, pgSchema: schema })).all()).toEqual(users.all());

  await sql(`revoke insert, update, delete on all tables in schema ${schema} from ${role}`);
  expect(await users.transaction((tx) => tx.get(1).n)).toBe(1);
  await refuses(() => users.add({}), 'IO', 'permission denied');

  const made = uniqueName();
  await (await openAsync('users', { url, pgSchema: made })).commit();
  const columns = (name) =>
    sql(
      `select relname, attname, atttypid, attnotnull, attcollation, attstorage from pg_attribute join pg_class c on c.oid = attrelid
       where relnamespace = $1::regnamespace and attnum > 0 order by 1, attnum`,
      [name],
    );
  expect(await columns(schema)).toEqual(await columns(made));
});

test('refuses a database that cannot hold all text, unless it already has data', async () => {
  const latin = await newDatabase("encoding 'LATIN1' locale 'C' template template0");
  await refuses(() => stowdb.open('users', { url: latin.url }), 'INVALID_OPTION', 'LATIN1');
  await sql(byHand()[0], undefined, latin.url);
  const users = await openAsync('users', { url: latin.url, pgSchema: 'myapp' });
  const results = await Promise.allSettled(['é', '€', 'e'].map((id) => users.add({ id })));
  expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'INVALID_DOCUMENT', undefined]);
  expect(ids(users.all())).toEqual(['é', 'e']);
});

test('a schema stays at format version 1 until a collection stores what the first release would not honour', async () => {
  const url = await emptySchema();
  const stored = async () =>
    (
      await sql(
        "select (select max(version) from stowdb_format), meta->'indexes' as indexes from stowdb_collections",
        [],
        url,
      )
    )[0];
  const [users, other] = [
    await openAsync('users', { url, indexes: ['a'] }),
    await openAsync('users', { url: `${url}&a=b` }),
  ];
  expect(await stored()).toEqual({ max: 1, indexes: [{ fields: ['a'], unique: false }] });
  await users.createIndex('email', { unique: true, collation: { locale: 'en', strength: 2 } });
  await users.add({ email: 'a' });
  expect(await stored()).toEqual({ max: 2, indexes: 2 });
  await refuses(() => other.add({ email: 'A' }), 'DUPLICATE_KEY');
});
