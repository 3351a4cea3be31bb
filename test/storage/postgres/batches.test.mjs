import pg from 'pg';
import { expect, inject, test } from 'vitest';
import { eventually, ids, later, openAsync, refuses, sleep, stowdb, uniqueName } from '../../support/index.mjs';
import { postgresProxy } from '../../support/proxies.mjs';
import { emptySchema, newDatabase, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
const openAll = (names, options) => Promise.all(names.map((name) => openAsync(name, options)));
const someNames = (count) => Array.from({ length: count }, uniqueName);
const isCommit = (bytes) => bytes.includes('commit\0');

test('a write takes one round trip, also beside writes to other collections, and a transaction two', async () => {
  const proxy = await postgresProxy(url);
  const all = await openAll(someNames(5), { url: proxy.url });
  await Promise.all(all.map(inc));
  let trips = 0;
  // No write waits for the messages that follow a run of writes.
  proxy.rule = (bytes) => {
    if (isCommit(bytes) || !bytes.includes('pg_notify')) trips++;
  };
  /** The fewest of several, since the poll comes in between now and then. */
  const tripsOf = async (work) => {
    const counts = [];
    for (trips = 0; counts.length < 8; trips = 0) counts.push(await work().then(() => trips));
    return Math.min(...counts);
  };
  expect(await tripsOf(() => inc(all[0]))).toBe(1);
  expect(await tripsOf(() => all[0].deleteOne({ id: 'absent' }))).toBe(1);
  expect(await tripsOf(() => Promise.all(all.map(inc)))).toBe(1);
  expect(await tripsOf(() => stowdb.transaction(all, (...txs) => txs.map(inc)))).toBe(2);
});

test('in a batch, a write that is stale, refused or locked out does not affect the others', async () => {
  const [proxy, names] = [await postgresProxy(url), someNames(5)];
  // It hears nothing, and so does not know what it is up against.
  proxy.rule = (bytes) => (bytes.includes('listen stowdb') || bytes.includes('as heads') ? 'hang' : undefined);
  const all = await openAll(names, { url: proxy.url });
  const [free, stale, refused, held, behind] = all;
  const others = await openAll(names, { url });
  await Promise.all(all.map(inc));
  await Promise.all([inc(others[1]), others[2].add({ id: 'taken' }), inc(others[4])]);
  let blocked;
  await others[3].transaction(async (tx) => {
    blocked = inc(held);
    await Promise.all([
      inc(free),
      inc(stale),
      refuses(() => refused.add({ id: 'taken' }), 'DUPLICATE_KEY'),
      inc(behind),
    ]);
    inc(tx);
  });
  await blocked;
  expect(all.map((each) => each.get('n').n)).toEqual([2, 3, 1, 3, 3]);
});

test('hosts that all write to the same collections lose no increment', async () => {
  const names = someNames(12);
  const hosts = await Promise.all([1, 2, 3].map((n) => openAll(names, { url: `${url}?application_name=${n}` })));
  const count = async (each) => {
    for (let i = 0; i < 10; i++) await inc(each);
  };
  await Promise.all(hosts.flat().map(count));
  await eventually(() => hosts.flat().map((each) => each.get('n').n)).toEqual(Array(36).fill(30));
});

test('a host that waits for a lock is served before one that came later, however long that takes', async () => {
  const database = await newDatabase();
  const [holder, waiter] = await Promise.all(
    [1, 2].map((n) => openAsync('users', { url: `${database.url}?application_name=${n}` })),
  );
  const latecomer = new pg.Client(database.url);
  await latecomer.connect();
  later(() => latecomer.end());
  const awaited = `select classid::bigint << 32 | objid::bigint as key from pg_locks where not granted
    and database = (select oid from pg_database where datname = current_database())`;
  let served;
  await holder.transaction(async () => {
    const [first, keys] = [waiter.transaction((tx) => tx.add({})), []];
    await eventually(async () => keys.push(...(await sql(awaited, [], database.url)))).toBe(1);
    // It lets go at once, and then looks.
    const second = latecomer
      .query('select pg_advisory_xact_lock($1)', [keys[0].key])
      .then(() => latecomer.query('select from stowdb_documents'));
    served = Promise.all([first, second]);
    await sleep(400);
  });
  expect((await served)[1].rowCount).toBe(1);
});

test('when the answer to a batch is lost, each of its writes is saved once', async () => {
  const [proxy, names] = [await postgresProxy(url), someNames(3)];
  const all = await openAll(names, { url: proxy.url });
  await Promise.all(all.map(inc));
  let [cuts, writes] = [0, []];
  await (await openAsync(names[1], { url })).transaction(async () => {
    proxy.rule = (bytes) => (isCommit(bytes) && cuts++ === 0 ? 'cut after' : undefined);
    writes = all.map(inc);
    await writes[0];
  });
  await Promise.all(writes);
  expect((await openAll(names, { url })).map((each) => each.get('n').n)).toEqual([2, 2, 2]);
});

test('a write that arrives after its host has reported it unsaved is not saved', async () => {
  const proxy = await postgresProxy(url);
  const users = await openAsync(uniqueName(), { url: proxy.url });
  await inc(users);
  let late;
  proxy.rule = (bytes, pair) => {
    if (late)
      return bytes.includes('pg_terminate_backend') || bytes.includes('pg_advisory_xact_lock(') ? 'cut' : undefined;
    if (!isCommit(bytes)) return undefined;
    pair.silent = true;
    late = { bytes, socket: pair.upstream };
    return 'cut';
  };
  await openAsync(users.name, { url: proxy.url, lockTimeout: 0 });
  expect((await refuses(() => inc(users), 'IO')).outcome).toBe('unsaved');
  later(() => late.socket.destroy());
  await new Promise((resolve) => late.socket.once('data', resolve).write(late.bytes));
  expect((await openAsync(users.name, { url })).get('n').n).toBe(1);
});

test('a document that one commit deletes and puts back goes last, whatever its text', async () => {
  const name = `${uniqueName()} 'a', {NULL}`;
  const users = await openAsync(name, { url });
  const [first, second] = ['"\\,{}\n\x1e', 'NULL'];
  await users.add({ id: first }, { id: second }, { id: 3 });
  await Promise.all([users.deleteOne({ id: first }), users.add({ id: first }), users.deleteOne({ id: second })]);
  expect(ids((await openAsync(name, { url: `${url}?a=b` })).all())).toEqual([3, first]);
});

test('a write stores the same whether it goes alone or in a batch', async () => {
  const own = await emptySchema();
  const proxy = await postgresProxy(own);
  const [alone, ...together] = await openAll(['alone', 'batched', 'beside'], { url: proxy.url });
  await Promise.all([alone, ...together].map((each) => each.commit()));
  const writes = ['"\\,{}\n\x1e\0é😀', 'NULL', 7, 'long'.repeat(200)].flatMap((id) => [
    (each) => each.add({ id, text: id }),
    (each) => each.add({ id: `after ${id}` }),
    (each) => each.updateOne({ id }, { $set: { n: 1 } }),
    (each) => each.deleteOne({ id: 'absent' }),
    (each) => Promise.all([each.deleteOne({ id: `after ${id}` }), each.add({ id: `after ${id}`, n: 2 })]),
    (each) => each.add({ id: `one ${id}` }, { id: `two ${id}` }),
    (each) => each.deleteOne({ id: `one ${id}` }),
  ]);
  writes.push((each) => each.createIndex('n'));
  let locked = 0;
  proxy.rule = (bytes) => {
    if (bytes.includes('pg_advisory_xact_lock(')) locked++;
  };
  for (const write of writes) await write(alone).then(() => Promise.all(together.map(write)));
  // A write that failed in its quick form would be saved under the lock.
  expect(locked).toBe(0);

  const storedFor = async (name) => {
    const read = (text) => sql(text, [name], own);
    const tables = [
      await read('select key, position, doc::text from stowdb_documents where collection = $1 order by position'),
      await read('select seq, logged, changes from stowdb_log where collection = $1 order by seq'),
      await read('select meta, seq, positions, logged from stowdb_collections where name = $1'),
    ];
    return JSON.parse(JSON.stringify(tables).replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'time'));
  };
  const stored = await storedFor('alone');
  expect(stored[0]).toHaveLength(12);
  expect(stored).toEqual(await storedFor('batched'));
});

test.each([1, 2])(
  'a commit that lands while the statement for %i writes is running is not overwritten',
  async (count) => {
    const own = await emptySchema();
    const all = await openAll(someNames(count), { url: own });
    await Promise.all(all.map(inc));
    const other = new pg.Client({ connectionString: own });
    later(() => other.end());
    await other.connect();
    // It has no advisory lock, like a commit that ends just after the statement has taken its snapshot.
    const { rows } = await other.query('select pg_backend_pid() as pid');
    await other.query(`begin; update stowdb_collections set token = 'other.1', seq = seq + 1;
    update stowdb_documents set doc = jsonb_set(doc::jsonb, '{n}', '10')::json`);
    const writes = Promise.all(all.map(inc));
    const waiting = () => sql('select from pg_stat_activity where $1 = any(pg_blocking_pids(pid))', [rows[0].pid], own);
    await eventually(waiting).toHaveLength(1);
    await other.query('commit');
    await writes;
    expect(all.map((each) => each.get('n').n)).toEqual(Array(count).fill(11));
  },
);

test('goes on when the program discards the statements that were prepared on its pool', async () => {
  const pgPool = new pg.Pool({ connectionString: url, max: 1 });
  later(() => pgPool.end());
  const users = await openAsync(uniqueName(), { pgPool });
  for (let i = 0; i < 10; i++) await inc(users);
  expect((await pgPool.query('select from pg_prepared_statements')).rowCount).toBeGreaterThan(0);
  await pgPool.query('discard all');
  await inc(users);
  expect(users.get('n').n).toBe(11);
});

test('leaves no receipt once the last collection is closed', async () => {
  const own = await emptySchema();
  const all = await openAll(someNames(3), { url: own });
  await Promise.all(all.map((each) => each.transaction(inc)));
  await Promise.all(all.map((each) => each.close()));
  expect(await sql('select from stowdb_receipts', [], own)).toEqual([]);
});
