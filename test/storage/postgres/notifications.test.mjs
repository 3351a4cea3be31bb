import pg from 'pg';
import { expect, inject, test } from 'vitest';
import { Announcer } from '../../../src/storage/postgres/announcer';
import { eventually, later, openAsync, sleep, uniqueName } from '../../support/index.mjs';
import { named, openUnpolled, untilListening } from '../../support/listening.mjs';
import { child } from '../../support/processes.mjs';
import { postgresProxy } from '../../support/proxies.mjs';
import { emptySchema, newDatabase, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const counts = (all) => all.map((each) => each.get('n')?.n);
const someNames = (count) => Array.from({ length: count }, uniqueName);
/** More than a commit may carry the messages of. */
const MANY = 17;

/** A process that has the collections open. Each call runs `work(all, inc, stowdb)` there, which is copied as text. */
async function writerOf(names, at = url) {
  const host = uniqueName();
  const program = async ({ stowdb, say, url, names }) => {
    const all = await Promise.all(names.map((name) => stowdb.open(name, { url })));
    const inc = (each) => each.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
    for await (const line of require('node:readline').createInterface({ input: process.stdin })) {
      await new Function(`return ${JSON.parse(line)}`)()(all, inc, stowdb);
      say('done');
    }
  };
  const writer = child(program, { url: named(at, host), names });
  const tell = (work) => writer.child.stdin.write(`${JSON.stringify(String(work))}\n`);
  // Once it has sent a message, the server no longer shows that it listens.
  await untilListening(host);
  tell((all) => Promise.all(all.map((each) => each.commit())));
  await writer.until('done');
  return Object.assign(tell, writer);
}

const toAll = (all, inc) => Promise.all(all.map(inc));

test('other hosts hear of the last write of a run, also to more collections than one notification holds', async () => {
  const names = someNames(128);
  const [followers, writer] = await Promise.all([
    openUnpolled([0, 99, 100, 127].map((i) => names[i])),
    writerOf(names),
  ]);
  writer(toAll);
  await eventually(() => counts(followers)).toEqual([1, 1, 1, 1]);
  writer(async ([first], inc) => {
    for (let i = 0; i < 100; i++) await inc(first);
  });
  await eventually(() => counts(followers)).toEqual([101, 1, 1, 1]);
});

/** A writer behind a proxy, and a host that follows the first and the last of its collections. */
async function writerAndFollowers() {
  const [names, proxy] = [someNames(MANY), await postgresProxy(url)];
  proxy.rule = (bytes, pair) => {
    pair.listens ||= bytes.includes('listen stowdb');
  };
  const [followers, writer] = await Promise.all([openUnpolled([names[0], names.at(-1)]), writerOf(names, proxy.url)]);
  // No fetch that the creation set off may bring a write along.
  await Promise.all(followers.map((each) => each.refresh()));
  return { proxy, writer, followers };
}

const longTransaction = (all, inc, stowdb) =>
  stowdb.transaction(all, (...txs) => new Promise((resolve) => setTimeout(resolve, 20, txs.map(inc))));

test.each([
  ['just ends', () => {}],
  [
    'closes its collections and exits',
    (all) => Promise.all(all.map((each) => each.close())).then(() => process.exit()),
  ],
])('other hosts hear from a program that %s, also while its news of a lock is on its way', async (_, end) => {
  const { proxy, writer, followers } = await writerAndFollowers();
  let notices = 0;
  proxy.rule = (bytes, { upstream }) => {
    if (!bytes.includes(' lock"')) return;
    notices++;
    upstream.pause();
    setTimeout(() => upstream.resume(), 200);
  };
  for (const work of [longTransaction, end]) writer(work);
  writer.child.stdin.end();
  expect(await writer.done).toMatchObject({ code: 0, stderr: '' });
  await eventually(() => counts(followers)).toEqual([1, 1]);
  expect(notices).toBe(1);
});

test('other hosts hear from a host whose connection for listening is down', async () => {
  const { proxy, writer, followers } = await writerAndFollowers();
  await new Promise((resolve) => {
    proxy.rule = (bytes, pair) => {
      // A new one stays silent from its first word on.
      if (pair.client.bytesRead > bytes.length) return undefined;
      proxy.rule = () => undefined;
      resolve();
      return 'hang';
    };
    for (const { listens, client } of proxy.open) if (listens) client.destroy();
  });
  writer(toAll);
  await eventually(() => counts(followers)).toEqual([1, 1]);
});

test('other hosts hear of a commit that was found by its receipt', async () => {
  const [name, proxy] = [uniqueName(), await postgresProxy(url)];
  const [followers, writer] = await Promise.all([openUnpolled([name]), writerOf([name], proxy.url)]);
  await followers[0].refresh();
  proxy.rule = (bytes, { upstream }) => {
    if (!bytes.includes('commit\0')) return undefined;
    proxy.rule = () => undefined;
    // The statement after the COMMIT never arrives whole.
    upstream.write(bytes.subarray(0, bytes.indexOf('pg_notify')));
    return 'cut';
  };
  writer(toAll);
  await eventually(() => counts(followers)).toEqual([1]);
});

test('a host hears that a collection was made again while it was taking in the drop', async () => {
  const name = uniqueName();
  const first = await openAsync(name, { url });
  for (const id of [1, 2, 3]) await first.add({ id });
  const followers = await openUnpolled([name]);
  const loading = followers.proxy.delayAnswer('declare docs');
  await first.drop();
  const release = await loading;
  const heard = new Promise((resolve) => {
    for (const { upstream } of followers.proxy.open)
      upstream.on('data', (bytes) => /\.1\.\d+@/.test(bytes) && resolve());
  });
  await (await openAsync(name, { url })).add({ id: 'n', n: 1 });
  await heard.then(release);
  await eventually(() => followers[0].all()).toMatchObject([{ id: 'n' }]);
});

test('a host hears of a write to tables that were emptied, though its number is an old one', async () => {
  const own = await emptySchema();
  const users = await openAsync('users', { url: own });
  for (const id of [1, 2, 3]) await users.add({ id });
  const [follower] = await openUnpolled(['users'], own);
  await sql('truncate stowdb_documents, stowdb_collections, stowdb_log', [], own);
  await users.add({ id: 'n' });
  await eventually(() => follower.all()).toMatchObject([{ id: 'n' }]);
});

test('news of an earlier commit does not hide who holds the lock now', async () => {
  const [database, host, heard] = [await newDatabase(), uniqueName(), []];
  const client = new pg.Client(database.url).on('notification', ({ payload }) => heard.push(payload));
  await client.connect();
  later(() => client.end());
  await client.query('listen stowdb');
  const users = await openAsync('users', { url: database.url });
  await users.add({ id: 1 });
  const program = async ({ stowdb, say, url }) => {
    // Its own poll is never due.
    const { uptime } = process;
    process.uptime = () => uptime() / 1000;
    const [users, marks] = [await stowdb.open('users', { url }), await stowdb.open('marks', { url })];
    setInterval(() => say({ owner: users.lockOwner()?.pid, marks: marks.size }), 10);
  };
  const watcher = child(program, { url: named(database.url, host) });
  const sees = (marks) => eventually(() => watcher.lines.at(-1)).toBe(JSON.stringify({ owner: process.pid, marks }));
  const marks = await openAsync('marks', { url: database.url });
  await Promise.all([untilListening(host), watcher.until((lines) => lines.length > 0)]);
  let release;
  const holding = users.transaction(() => new Promise((resolve) => (release = resolve)));
  later(() => release());
  await sees(0);
  await client.query("select pg_notify('stowdb', $1)", [heard[0]]);
  await marks.add({});
  await sees(1);
  release();
  await holding;
});

test('a few writes are told in words that released hosts read, and many at once make those hosts look', async () => {
  const database = await newDatabase();
  const [client, heard] = [new pg.Client(database.url), []];
  await client.connect();
  later(() => client.end());
  const writer = await writerOf(someNames(MANY), database.url);
  await client.on('notification', ({ payload }) => heard.push(payload.split('\n'))).query('listen stowdb');
  // Creating a collection was its first commit.
  const saying = (seq) => expect.stringMatching(new RegExp(`^\\d+ [^ @]+\\.${seq}\\.\\d+@\\d+$`));

  writer(toAll);
  await eventually(() => heard.slice(-2)).toEqual([[''], Array(MANY).fill(saying(2))]);
  writer((all, inc) => Promise.all(all.slice(0, 2).map(inc)));
  await eventually(() => heard.slice(-2)).toEqual([[saying(3)], [saying(3)]]);
});

test('while one statement is on its way, the messages that are owed wait, and only the newest of each goes', async () => {
  const [sent, [a, b, c]] = [[], [{}, {}, {}]];
  let answer;
  const tell = (_, [messages]) =>
    new Promise((resolve) => {
      sent.push(messages);
      answer = resolve;
    });
  const announcer = new Announcer({ tell });
  announcer.owe(a, 'a1');
  await eventually(() => sent).toEqual([['a1']]);
  announcer.owe(a, 'a2');
  announcer.owe(b, 'b1');
  await sleep(50);
  announcer.owe(a, 'a3');
  announcer.owe(c, 'c1');
  announcer.told(b);
  answer();
  await eventually(() => sent).toEqual([['a1'], ['a3', 'c1']]);
});
