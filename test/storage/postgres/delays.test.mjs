import { expect, inject, test } from 'vitest';
import { ids, later, openAsync, refuses, uniqueName } from '../../support/index.mjs';
import { postgresProxy } from '../../support/proxies.mjs';
import { newDatabase, sql } from '../../support/schema.mjs';

const url = inject('postgres');
const inc = (target) => target.updateOne({ id: 'n' }, { $inc: { n: 1 } }, { upsert: true });
const isCommit = (bytes) => bytes.includes('commit\0');
/** Too large for the log, so other hosts have to load the collection again. */
const addLarge = (target, id) => target.add({ id, text: 'x'.repeat(4_200_000) });

/** Keeps a chunk back, as a network can when the sender has long given up. Gives a function that delivers it. */
function keepBack(bytes, pair) {
  pair.silent = true;
  later(() => pair.upstream.destroy());
  return () => new Promise((resolve) => pair.upstream.once('data', resolve).write(bytes));
}

test.each(['before', 'after'])(
  'a look for a receipt that arrives %s a later commit does not affect it',
  async (when) => {
    const proxy = await postgresProxy(url);
    const users = await openAsync(uniqueName(), { url: proxy.url });
    const other = await openAsync(users.name, { url });
    await inc(users);
    let [commits, deliver] = [0, undefined];
    proxy.rule = (bytes, pair) => {
      if (!isCommit(bytes) || ++commits > 2) return undefined;
      if (commits === 1) return 'cut after';
      deliver = keepBack(bytes, pair);
      return 'cut';
    };
    await inc(users);
    await inc(users);

    if (when === 'before') await deliver();
    else {
      proxy.rule = (bytes, { client }) => {
        if (!isCommit(bytes)) return undefined;
        proxy.rule = () => undefined;
        other.on('change', ({ doc }) => doc.n === 4 && deliver().then(() => client.destroy()));
        return 'mute';
      };
    }
    await inc(users);
    await other.refresh();
    expect([users.get('n').n, other.get('n').n]).toEqual([4, 4]);
  },
);

/** Lets an older answer through while that to a refresh's `statement` is held. Gives the ids then, and after the refresh. */
async function overtakenRefresh(proxy, users, statement, endOlder) {
  const own = proxy.delayAnswer(statement);
  const refreshed = users.refresh().then(() => ids(users.all()));
  const endOwn = await own;
  // From here on, only the refresh can bring what is newer.
  const next = proxy.delayAnswer('as entries');
  endOlder();
  const endNext = await next;
  const meanwhile = ids(users.all());
  endOwn();
  const seen = await refreshed;
  endNext();
  return { meanwhile, seen };
}

test('refresh sees all that was saved, also when an older load ends in the middle of its own', async () => {
  const proxy = await postgresProxy(url);
  const writer = await openAsync(uniqueName(), { url });
  await writer.add({ id: 1 });
  const users = await openAsync(writer.name, { url: proxy.url });
  const older = proxy.delayAnswer('fetch 1 ');
  await addLarge(writer, 2);
  const endOlder = await older;
  await addLarge(writer, 3);
  const { meanwhile, seen } = await overtakenRefresh(proxy, users, 'fetch 1 ', endOlder);
  expect(meanwhile).toEqual([1, 2]);
  expect(seen).toEqual([1, 2, 3]);
});

test('refresh sees a drop, also when older news arrives in the middle of its own', async () => {
  const proxy = await postgresProxy(url);
  const writer = await openAsync(uniqueName(), { url });
  await writer.add({ id: 1 });
  const users = await openAsync(writer.name, { url: proxy.url });
  const older = proxy.delayAnswer('as entries');
  await writer.add({ id: 2 });
  const endOlder = await older;
  await writer.drop();
  const { meanwhile, seen } = await overtakenRefresh(proxy, users, 'as entries', endOlder);
  expect(meanwhile).toEqual([1, 2]);
  expect(seen).toEqual([]);
});

test('a host never goes back behind its own write, whatever isolation the database defaults to', async () => {
  const database = await newDatabase();
  await sql(`alter database ${database.name} set default_transaction_isolation = 'repeatable read'`);
  const proxy = await postgresProxy(database.url);
  const writer = await openAsync('large', { url: database.url });
  await writer.add({ id: 1 });
  const deaf = (bytes) => (bytes.includes('listen stowdb') || bytes.includes('as heads') ? 'hang' : undefined);
  proxy.rule = deaf;
  const [large, users] = [await openAsync('large', { url: proxy.url }), await openAsync('users', { url: proxy.url })];
  await users.add({ id: 1 });
  await addLarge(writer, 2);
  // Its second attempt reads in a transaction.
  let cuts = 0;
  proxy.rule = (bytes) => (bytes.includes('as entries') && cuts++ === 0 ? 'cut' : deaf(bytes));
  const loading = proxy.delayAnswer('fetch 1 ');
  const refreshed = large.refresh();
  const goOn = await loading;
  await users.add({ id: 2 });
  goOn();
  await refreshed;
  expect(ids(users.all())).toEqual([1, 2]);
});

test('a transaction is not saved if late news has moved its documents from the state that it locked', async () => {
  const proxy = await postgresProxy(url);
  await (await openAsync(uniqueName(), { url })).add({});
  const users = await openAsync(uniqueName(), { url: proxy.url });
  const other = await openAsync(users.name, { url });
  const news = proxy.delayAnswer('as entries');
  await other.add({ id: 'dropped' });
  const deliver = await news;
  await other.drop();
  const moved = new Promise((resolve) => users.on('change', resolve));
  const body = async (tx) => {
    deliver();
    await moved;
    tx.add({ id: 'new' });
  };
  await refuses(() => users.transaction(body), 'LOCK_LOST');
  await users.add({ id: 'next' });
  expect(ids(users.all())).toEqual(['next']);
});
