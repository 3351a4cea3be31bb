// The calls that an application makes all day, against SQLite, with both stores warm in one process.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { people, person, SIZE } from './data.js';
import { scratch } from './measure.js';
import { stamp } from './stores.js';

const require = createRequire(import.meta.url);
const idOf = (n) => `id-${String(n).padStart(8, '0')}`;
const withId = (doc) => ({ id: idOf(doc.n), ...doc });
/** Spreads calls over the collection. */
const some = (i) => (i * 7919 + 500) % SIZE;
/** Copies, as ids are when they come from a request. */
const IDS = JSON.parse(JSON.stringify(Array.from({ length: SIZE }, (_, i) => idOf(some(i)))));
const someId = (i) => IDS[i % SIZE];
const city = (i) => `city-${(i * 37) % 1000}`;
const large = () => ({ id: 'large', n: 0, rows: people(7000) });
/** SQLite keeps the hash as it is on an update, which favours it. */
const SET = (field, value) =>
  `doc = json_set(doc, '$.${field}', ${value}, '$.modified', strftime('%Y-%m-%dT%H:%M:%fZ'))`;
const INC = SET('age', "(doc ->> 'age') + 1");
const BARE_INC = "doc = json_set(doc, '$.age', (doc ->> 'age') + 1)";

const incById = (set) => ({
  stowdb: (c) => (i) => void c.updateOne({ id: someId(i) }, { $inc: { age: 1 } }),
  sqlite: ({ run }) => run(`update people set ${set} where id = ?`, (i) => [someId(i)]),
});
const twoUpdates = (set) => ({
  stowdb: (c) => (i) =>
    c.transaction((tx) => {
      for (const n of [2 * i, 2 * i + 1]) tx.updateOne({ id: someId(n) }, { $inc: { age: 1 } });
    }),
  sqlite({ db, run }) {
    const inc = incById(set).sqlite({ run });
    return db.transaction((i) => inc(2 * i) ?? inc(2 * i + 1)).immediate;
  },
});

/**
 * Each row has its title, the least that stowdb's speed over SQLite's should be, and the same call for both. `all`
 * and `run` prepare a statement. What the two calls give has to be equal.
 */
export const EVERYDAY = {
  page: {
    title: 'The next 20 by key',
    target: 1,
    stowdb: (c) => (i) => c.find({ id: { $gt: someId(i) } }, { sort: { id: 1 }, limit: 20 }),
    sqlite: ({ all }) => all('select doc from people where id > ? order by id limit 20', (i) => [someId(i)]),
  },
  first: {
    title: '`findOne({ active: true })`',
    target: 1,
    stowdb: (c) => () => [c.findOne({ active: true })],
    sqlite: ({ one }) => one("select doc from people where doc ->> 'active' = 1 order by rowid limit 1"),
  },
  range: {
    title: 'The first 20 of a wide range, in insertion order',
    target: 1,
    stowdb: (c) => () => c.find({ email: { $gte: 'user3' } }, { limit: 20 }),
    sqlite: ({ all }) =>
      all("select doc from people where doc ->> 'email' >= ? order by rowid limit 20", () => ['user3']),
  },
  or: {
    title: '`$or` of two indexed equalities',
    target: 1,
    stowdb: (c) => (i) => c.find({ $or: [{ city: city(i) }, { email: `user${some(i)}@example.com` }] }),
    sqlite: ({ all }) =>
      all("select doc from people where doc ->> 'city' = ? or doc ->> 'email' = ?", (i) => [
        city(i),
        `user${some(i)}@example.com`,
      ]),
  },
  prefix: {
    title: '`{ email: /^user777/ }`',
    target: 1,
    stowdb: (c) => () => c.find({ email: /^user777/ }),
    sqlite: ({ all }) =>
      all("select doc from people where doc ->> 'email' >= 'user777' and doc ->> 'email' < 'user778'"),
  },
  distinct: {
    title: "`distinct('city')`",
    target: 1,
    stowdb: (c) => () => c.distinct('city'),
    sqlite: ({ values }) => values("select distinct doc ->> 'city' from people"),
  },
  count: {
    title: '`count({ active: true })`',
    target: 10,
    stowdb: (c) => () => [c.count({ active: true })],
    sqlite: ({ values }) => values("select count(*) from people where doc ->> 'active' = 1"),
  },
  top: {
    title: 'The top ten by a field with no index',
    target: 10,
    stowdb: (c) => () => c.find({}, { sort: { age: -1 }, limit: 10 }),
    sqlite: ({ all }) => all("select doc from people order by doc ->> 'age' desc, rowid limit 10"),
  },
  group: {
    title: '`$match` and `$group`',
    target: 5,
    stowdb: (c) => () => c.aggregate([{ $match: { active: true } }, { $group: { _id: '$city', n: { $sum: '$age' } } }]),
    sqlite: ({ all }) =>
      all("select json_object('n', sum(doc ->> 'age')) from people where doc ->> 'active' = 1 group by doc ->> 'city'"),
  },
  byId: {
    title: '`get`',
    target: 5,
    stowdb: (c) => (i) => [c.get(someId(i))],
    sqlite: ({ one }) => one('select doc from people where id = ?', (i) => [someId(i)]),
  },
  add: {
    title: 'One insert, with ascending ids',
    target: 1,
    stowdb: (c) => (i) => void c.insertOne(withId(person(SIZE + i))),
    sqlite: ({ run }) => run('insert into people values (?, ?)', (i) => rowOf(withId(person(SIZE + i)))),
  },
  claim: {
    title: 'Claim the next job with `findOneAndUpdate`',
    target: 0.8,
    stowdb: (c) => () => [c.findOneAndUpdate({ active: true }, { $set: { active: false } })],
    sqlite: ({ one }) =>
      one(`update people set ${SET('active', "json('false')")}
        where rowid = (select rowid from people where doc ->> 'active' = 1 order by rowid limit 1) returning doc`),
  },
  inc: { title: '`$inc` by id', target: 0.9, ...incById(INC) },
  bareInc: { title: '`$inc` by id, where SQLite sets no timestamp', target: 0.8, ...incById(BARE_INC) },
  transaction: { title: 'A transaction of two updates', target: 0.8, ...twoUpdates(INC) },
  bareTransaction: { title: 'That transaction, where SQLite sets no timestamp', target: 0.7, ...twoUpdates(BARE_INC) },
  all: {
    title: '`updateMany({}, { $inc })`',
    target: 0.8,
    stowdb: (c) => () => void c.updateMany({}, { $inc: { age: 1 } }),
    sqlite: ({ run }) => run(`update people set ${INC}`),
  },
  large: {
    title: '`$inc` in a document of 1 MB',
    target: 0.3,
    stowdb: (c) => c.insertOne(large()) && (() => void c.updateOne({ id: 'large' }, { $inc: { n: 1 } })),
    sqlite({ run }) {
      run('insert into people values (?, ?)', () => rowOf(large()))();
      return run(`update people set ${SET('n', "(doc ->> 'n') + 1")} where id = 'large'`);
    },
  },
};

function rowOf(doc) {
  const { id } = doc;
  return [id, JSON.stringify(Object.assign(stamp(doc), { id }))];
}

function openSqlite(dir) {
  const db = new (require('better-sqlite3'))(path.join(dir, 'people.db'));
  db.pragma('journal_mode = WAL');
  db.pragma('synchronous = FULL');
  db.exec(`create table people (id text primary key, doc text);
    create index by_city on people (doc ->> 'city');
    create index by_active on people (doc ->> 'active');
    create unique index by_email on people (doc ->> 'email')`);
  const prepared =
    (use) =>
    (text, args = () => []) => {
      const statement = db.prepare(text);
      if (statement.reader) statement.pluck();
      return (i) => use(statement, args(i));
    };
  const values = prepared((statement, args) => statement.all(...args));
  const all = prepared((statement, args) => statement.all(...args).map((text) => JSON.parse(text)));
  const one = prepared((statement, args) => [JSON.parse(statement.get(...args))]);
  const run = prepared((statement, args) => void statement.run(...args));
  const insert = run('insert into people values (?, ?)', (doc) => rowOf(withId(doc)));
  db.transaction(() => people(SIZE).forEach(insert))();
  db.pragma('wal_checkpoint(truncate)');
  return { db, values, all, one, run };
}

const digest = (result) => result?.map((item) => item.n ?? item).sort();

/** Microseconds a call for each store. They take turns in blocks of as many calls, because the machine's speed drifts. */
export function measureEveryday(name) {
  const dir = fs.mkdtempSync(path.join(scratch, 'everyday-'));
  const collection = require('..')('people', { dir, indexes: ['city', 'active', { fields: 'email', unique: true }] });
  collection.insertMany(people(SIZE).map(withId));
  collection.commit();
  // A write has all the indexes to keep up, as in a program that has been running.
  for (const field of ['id', 'city', 'active', 'email']) collection.findOne({}, { sort: { [field]: 1 } });
  const sqlite = openSqlite(dir);
  const calls = [EVERYDAY[name].stowdb(collection), EVERYDAY[name].sqlite(sqlite)];
  assert.deepEqual(digest(calls[0](0)), digest(calls[1](0)), `the stores disagree on ${name}`);

  // What filling the stores left behind would be collected during one store's turn.
  globalThis.gc();
  const times = [[], []];
  let [next, size] = [1, 1];
  const started = performance.now();
  for (let block = 0; times[0].length < 5 || performance.now() - started < 3000; block++) {
    const ms = [0, 0];
    for (const store of block % 2 ? [1, 0] : [0, 1]) {
      const from = performance.now();
      for (let i = next; i < next + size; i++) calls[store](i);
      ms[store] = performance.now() - from;
    }
    // The first second is a warm-up, which also finds the size of a block.
    if (performance.now() - started > 1000 && block > 0)
      for (const store of [0, 1]) times[store].push((ms[store] * 1000) / size);
    next += size;
    if (times[0].length === 0 && Math.max(...ms) < 25) size *= 2;
  }
  const total = sqlite.values("select sum(doc ->> 'age') from people")()[0];
  assert.equal(
    collection.aggregate([{ $group: { _id: null, n: { $sum: '$age' } } }])[0].n,
    total,
    `the stores disagree after ${name}`,
  );
  collection.close();
  sqlite.db.close();
  fs.rmSync(dir, { recursive: true });
  const mean = (values) => values.reduce((a, b) => a + b) / values.length;
  return { stowdb: mean(times[0]), SQLite: mean(times[1]) };
}

if (process.argv[1] === import.meta.filename) console.log(JSON.stringify(measureEveryday(process.argv[2])));
