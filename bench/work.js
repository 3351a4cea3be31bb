// One measurement, in a process of its own: node --expose-gc work.js <work> <store> <folder> [size]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { people, person, SIZE, timed } from './data.js';
import { STORES } from './stores.js';

const [work, name, dir, size = SIZE] = process.argv.slice(2);
const store = STORES[name];
const count = Number(size);
const open = async () => store.open(await store.load(), dir);

/** A digest of results that does not depend on their order, for comparing stores. */
const digest = (docs) => `${docs.length}:${docs.reduce((sum, { n }) => sum + n, 0)}`;

/** Microseconds a call, over at least 400 ms after as long a warm-up. */
async function perCall(db, call) {
  let result;
  for (let pass = 0; pass < 2; pass++) {
    let calls = 0;
    const started = performance.now();
    for (let batch = 1; performance.now() - started < 400; batch *= 2) {
      if (db.async) for (let i = 0; i < batch; i++) await call(calls++);
      else for (let i = 0; i < batch; i++) call(calls++);
    }
    result = ((performance.now() - started) * 1000) / calls;
  }
  return result;
}

async function addOneByOne(db, writes, from) {
  for (let i = 0; i < writes; i++) {
    const saved = db.add(person(from + i));
    if (saved?.then) await saved;
  }
}

/**
 * Updates documents until two checkpoints have put a new file in place. Gives the longest that one write took apart
 * from garbage collection, and the longest pause for that.
 */
async function slowestWrite(openWith, restMs = 0) {
  const collection = await openWith(await store.load());
  const ids = collection.all().map(({ id }) => id);
  const pauses = [];
  new PerformanceObserver((list) => pauses.push(...list.getEntries())).observe({ entryTypes: ['gc'] });
  const slow = [];
  let [inode, checkpoints] = [fs.statSync(collection.filepath).ino, 0];
  for (let n = 0; checkpoints < 2 || process.env.FOR_EVER; n++) {
    // Ten documents a write, so that a million do not take an hour.
    const some = Array.from({ length: 10 }, (_, i) => ids[((n * 10 + i) * 7919) % ids.length]);
    const start = performance.now();
    await collection.updateMany({ id: { $in: some } }, { $inc: { age: 1 } });
    const end = performance.now();
    if (end - start > 2) slow.push({ start, end });
    if (restMs || n % 100 === 0) await sleep(restMs);
    const { ino } = fs.statSync(collection.filepath);
    if (ino !== inode) [inode, checkpoints] = [ino, checkpoints + 1];
  }
  await sleep(10);
  const collecting = ({ start, end }) =>
    pauses.reduce((sum, { startTime, duration }) => sum + (startTime >= start && startTime < end ? duration : 0), 0);
  const longest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
  return {
    value: longest(slow.map((write) => write.end - write.start - collecting(write))),
    collector: longest(pauses.map(({ duration }) => duration)),
  };
}

/** The longest that the event loop goes without a turn during `work`. */
async function longestStall(work) {
  let [last, value] = [performance.now(), 0];
  const timer = setInterval(() => {
    value = Math.max(value, performance.now() - last);
    last = performance.now();
  }, 1);
  await work();
  clearInterval(timer);
  return { value };
}

const WORK = {
  async load() {
    return { value: await timed(store.load) };
  },

  async insert() {
    const [db, docs] = [await open(), people(count)];
    const value = await timed(() => db.addAll(docs));
    const check = digest(db.all());
    await db.close();
    return { value, check };
  },

  async open() {
    const library = await store.load();
    let db;
    const value = await timed(async () => {
      db = await store.open(library, dir);
    });
    return { value, check: digest(db.all()) };
  },

  async heap() {
    const db = await open();
    const check = digest(await db.inCity('city-7'));
    // The callback of a read holds its buffer until it returns, and buffers are freed some time after a collection.
    for (let i = 0; i < 2; i++) await sleep(10).then(globalThis.gc);
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    const value = (heapUsed + arrayBuffers) / 1e6;
    await db.close();
    return { value, check };
  },

  async get() {
    const db = await open();
    // Copies, as ids are when they come from a request.
    const ids = JSON.parse(
      JSON.stringify(
        db
          .all()
          .toSorted((a, b) => a.n - b.n)
          .map(({ id }) => id),
      ),
    );
    const value = await perCall(db, (i) => db.get(ids[(i * 7919 + 50_000) % ids.length]));
    return { value, check: digest([await db.get(ids[1234])]) };
  },

  async indexed() {
    const db = await open();
    const cities = Array.from({ length: 1000 }, (_, i) => `city-${(i * 37) % 1000}`);
    return { value: await perCall(db, (i) => db.inCity(cities[i % 1000])), check: digest(await db.inCity('city-7')) };
  },

  async scan() {
    const db = await open();
    return { value: (await perCall(db, () => db.scan(70, true))) / 1000, check: digest(await db.scan(70, true)) };
  },

  /** The close is timed too. For stowdb it rewrites the whole file, far sooner than the journal would make it. */
  async write() {
    const db = await open();
    const writes = store.rewrites ? 3 : 20_000;
    const ms = await timed(async () => {
      await addOneByOne(db, writes, count);
      assert.equal(
        (await db.inCity(person(count).city)).some(({ n }) => n === count),
        true,
      );
      await db.close();
    });
    return { value: (ms * 1000) / writes };
  },

  /** The steady cost of a write, for comparing sizes. */
  async steady() {
    const db = await open();
    await addOneByOne(db, 1000, count);
    return { value: ((await timed(() => addOneByOne(db, 5000, count + 1000))) * 1000) / 5000 };
  },

  async concurrent() {
    const collection = await (await store.load()).open('people', { dir });
    collection.find({ city: '' });
    const [writers, each] = [256, 800];
    const writer = async (_, w) => {
      for (let i = 0; i < each; i++) await collection.insertOne(person(count + w * each + i));
    };
    const ms = await timed(() => Promise.all(Array.from({ length: writers }, writer)));
    assert.equal(collection.size, count + writers * each);
    return { value: (writers * each * 1000) / ms };
  },

  async stall() {
    const collection = await (await store.load()).open('people', { dir });
    return longestStall(async () => {
      for (let i = 0; i < 3; i++) await collection.insertOne(person(count + i)).then(() => collection.commit());
    });
  },

  async build() {
    const stowdb = await store.load();
    const indexes = ['city', 'active', { fields: 'email', unique: true }];
    await (await stowdb.open('people', { dir, indexes })).close();
    const collection = await stowdb.open('people', { dir });
    globalThis.gc();
    const query = () =>
      collection.findOne({ city: 'city-7', active: true, email: { $gt: 'user9' } }, { sort: { id: 1 } });
    return longestStall(async () => {
      query();
      await collection.insertOne(person(count));
      while (collection.size > count / 3) {
        await collection.deleteMany({ id: { $in: collection.find({}, { limit: 200 }).map(({ id }) => id) } });
        query();
      }
    });
  },

  slowestSync: () => slowestWrite((stowdb) => stowdb('people', { dir })),
  slowestAsync: () => slowestWrite((stowdb) => stowdb.open('people', { dir })),

  /** A process that writes now and then, beside one that never stops and so does the checkpoints. */
  async slowestBeside() {
    const busy = fork(process.argv[1], ['slowestSync', name, dir, size], { silent: true, env: { FOR_EVER: '1' } });
    const result = await slowestWrite((stowdb) => stowdb('people', { dir }), 2);
    busy.kill('SIGKILL');
    await once(busy, 'exit');
    return result;
  },

  /** One of several writers. They start together, when their input closes. */
  async share() {
    const db = await open();
    await db.inCity('');
    console.log('ready');
    fs.readFileSync(0);
    let writes = 0;
    const writeUntil = (end) => {
      for (; performance.now() < end; writes++) db.add(person(count + writes));
      return writes;
    };
    // The first seconds go to four JavaScript compilers competing for the cores.
    const started = performance.now();
    const warmUp = writeUntil(started + 6000);
    return { value: (writeUntil(started + 10_000) - warmUp) / 4, writes };
  },

  async count() {
    return { value: (await open()).all().length };
  },
};

console.log(JSON.stringify(await WORK[work]()));
