import { hash, randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import path from 'node:path';
import { promisify } from 'node:util';

const require = createRequire(import.meta.url);

/** The peers make no hashes or timestamps, so they are given them, more cheaply than RFC 8785 would allow. */
let pool = '';
export function stamp(doc) {
  if (pool.length < 32) pool = randomBytes(4096).toString('hex');
  const [id, now] = [pool.slice(0, 32), new Date().toISOString()];
  pool = pool.slice(32);
  return Object.assign(doc, { hash: hash('sha256', JSON.stringify(doc)), id, created: now, modified: now });
}

/**
 * Each store, used as its own documentation advises, with an index on `city`. `load` imports it, and `open` gives
 * the same operations for all. `add` and `addAll` are done when the store says that the data is saved.
 */
export const STORES = {
  stowdb: {
    load: () => require('..'),
    open(stowdb, dir) {
      const people = stowdb('people', { dir, indexes: ['city'] });
      return {
        add: (doc) => people.insertOne(doc),
        addAll: (docs) => people.insertMany(docs),
        get: (id) => people.get(id),
        inCity: (city) => people.find({ city }),
        scan: (age, active) => people.find({ age: { $gt: age }, active }),
        all: () => people.all(),
        close: () => people.close(),
      };
    },
  },
  SQLite: {
    load: () => require('better-sqlite3'),
    open(Database, dir) {
      const db = new Database(path.join(dir, 'people.db'), { timeout: 60_000 });
      db.pragma('journal_mode = WAL');
      db.pragma('synchronous = FULL');
      db.exec(`create table if not exists people (id text primary key, doc text);
        create index if not exists by_city on people (doc ->> 'city')`);
      const insert = db.prepare('insert into people values (?, ?)');
      const select = (where) => db.prepare(`select doc from people ${where}`).pluck();
      const [byId, byCity, all] = [select('where id = ?'), select("where doc ->> 'city' = ?"), select('')];
      const byBoth = select("where doc ->> 'age' > ? and doc ->> 'active' = ?");
      const add = (doc) => insert.run(stamp(doc).id, JSON.stringify(doc));
      const parsed = (rows) => rows.map((row) => JSON.parse(row));
      return {
        add,
        addAll: db.transaction((docs) => docs.forEach(add)),
        get: (id) => JSON.parse(byId.get(id) ?? 'null'),
        inCity: (city) => parsed(byCity.all(city)),
        scan: (age, active) => parsed(byBoth.all(age, Number(active))),
        all: () => parsed(all.all()),
        close: () => db.close(),
      };
    },
  },
  NeDB: {
    load: () => require('@seald-io/nedb'),
    async open(Datastore, dir) {
      const db = new Datastore({ filename: path.join(dir, 'people.nedb') });
      await db.loadDatabaseAsync();
      await db.ensureIndexAsync({ fieldName: 'city' });
      const keyed = (doc) => {
        const { id, ...rest } = stamp(doc);
        return { ...rest, _id: id };
      };
      return {
        async: true,
        add: (doc) => db.insertAsync(keyed(doc)),
        addAll: (docs) => db.insertAsync(docs.map(keyed)),
        get: (_id) => db.findOneAsync({ _id }),
        inCity: (city) => db.findAsync({ city }),
        scan: (age, active) => db.findAsync({ age: { $gt: age }, active }),
        all: () => db.getAllData().map((doc) => ({ ...doc, id: doc._id })),
        close() {},
      };
    },
  },
  LokiJS: {
    rewrites: true,
    load: () => require('lokijs'),
    async open(Loki, dir) {
      const db = new Loki(path.join(dir, 'people.loki'));
      const save = promisify((done) => db.saveDatabase(done));
      await promisify((done) => db.loadDatabase({}, done))();
      const people = db.getCollection('people') ?? db.addCollection('people', { unique: ['id'], indices: ['city'] });
      return {
        add: (doc) => people.insert(stamp(doc)) && save(),
        addAll: (docs) => people.insert(docs.map(stamp)) && save(),
        get: (id) => people.by('id', id),
        inCity: (city) => people.find({ city }),
        scan: (age, active) => people.find({ age: { $gt: age }, active }),
        all: () => people.data,
        close() {},
      };
    },
  },
  lowdb: {
    rewrites: true,
    load: () => import('lowdb/node'),
    open({ JSONFileSyncPreset }, dir) {
      const db = JSONFileSyncPreset(path.join(dir, 'people.lowdb'), { people: [] });
      const { people } = db.data;
      const addAll = (docs) => db.update(() => docs.forEach((doc) => void people.push(stamp(doc))));
      return {
        add: (doc) => addAll([doc]),
        addAll,
        get: (id) => people.find((doc) => doc.id === id),
        inCity: (city) => people.filter((doc) => doc.city === city),
        scan: (age, active) => people.filter((doc) => doc.age > age && doc.active === active),
        all: () => people,
        close() {},
      };
    },
  },
};
