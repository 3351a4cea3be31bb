import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startPooler, startPostgres, startStandby } from './postgres.mjs';
import { child } from './processes.mjs';

/**
 * A port that leads to another. It can be moved, which drops its connections, and paused, which holds back the answers.
 */
async function movable(to) {
  const sockets = new Set();
  const answering = new Set();
  let paused = false;
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port: to, host: '127.0.0.1', noDelay: true });
    for (const [from, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.on('error', () => {}).on('data', (bytes) => other.write(bytes)));
      from.on('close', () => sockets.delete(from) && other.destroy());
    }
    answering.add(far.on('close', () => answering.delete(far)));
    if (paused) far.pause();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const moveTo = (port) => {
    to = port;
    for (const socket of sockets) socket.destroy();
  };
  return {
    port: server.address().port,
    moveTo,
    pause(on) {
      paused = on;
      for (const socket of answering) on ? socket.pause() : socket.resume();
    },
    close: () => moveTo(server.close() && 0),
  };
}

export async function ask({ url }, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

async function until(server, text) {
  while ((await ask(server, text)).length === 0) await sleep(20);
}

/**
 * A primary and a hot standby. `url` leads to the primary until `address` is moved. While `link` is paused, the standby
 * gets nothing. A server's crash is not its machine's, so neither needs to flush.
 */
export async function startPair(template, { synchronous }) {
  const settings = ['fsync=off', 'shared_buffers=16MB'];
  const primary = await startPostgres(template, [
    ...settings,
    `synchronous_standby_names=${synchronous ? 'standby' : ''}`,
  ]);
  const [link, address] = [await movable(primary.port), await movable(primary.port)];
  const standby = await startStandby(template, link.port, settings);
  await until(primary, "select from pg_stat_replication where state = 'streaming'");
  return {
    primary,
    standby,
    link,
    address,
    url: primary.url.replace(`:${primary.port}/`, `:${address.port}/`),
    async replicated() {
      const [{ lsn }] = await ask(primary, 'select pg_current_wal_lsn() as lsn');
      await until(standby, `select where pg_last_wal_replay_lsn() >= '${lsn}'`);
    },
    promote: () => ask(standby, 'select pg_promote()'),
    async remove() {
      for (const each of [link, address]) each.close();
      await Promise.all([primary.remove(), standby.remove()]);
    },
  };
}

export const WAITING = "from pg_stat_activity where wait_event = 'SyncRep'";

/** Keeps four kinds of work going at once until its input ends, and says what became of each piece. */
async function host({ stowdb, say, url, name }) {
  const open = async (collection) => (await stowdb.open(collection, { url, lockStale: 5000 })).on('warning', () => {});
  const all = await Promise.all([`own-${name}`, 'counter', 'claims', 'checking', 'savings'].map(open));
  const [own, counter, claims, ...accounts] = all;
  const upsert = { upsert: true, returnDocument: 'after' };
  const kinds = {
    insert: (id) => own.insertOne({ id }).then(() => null),
    count: async () => (await counter.findOneAndUpdate({ id: 'n' }, { $inc: { n: 1 } }, upsert)).n,
    // Whoever comes second changes nothing, and is told who was first. It stays near the newest claim.
    async claim(id, n) {
      const { id: seat, by } = await claims.findOneAndUpdate(
        { id: claims.size - (n % 2) },
        { $setOnInsert: { by: id } },
        upsert,
      );
      return { seat, by };
    },
    transfer: (id, n) =>
      stowdb.transaction(accounts, (...txs) => {
        for (const [i, tx] of txs.entries()) {
          tx.updateOne({ id: 'account' }, { $inc: { balance: i ? n : -n } }, { upsert: true });
          tx.insertOne({ id });
        }
        return null;
      }),
  };
  let going = true;
  process.stdin.on('end', () => (going = false)).resume();
  const work = async ([kind, act]) => {
    for (let n = 0; going; n++) {
      const id = `${name}-${n}`;
      await act(id, n).then(
        (result) => say({ kind, id, outcome: 'saved', result }),
        ({ outcome, code, message }) => say({ kind, id, outcome, code, message }),
      );
    }
  };
  await Promise.all(Object.entries(kinds).map(work));
  process.exit();
}

/** Compares what the hosts were told with the rows that the server ends up with. */
async function checkHistory(history, server) {
  const rows = await ask(server, 'select collection, doc from stowdb_documents');
  const docsOf = (name) =>
    new Map(rows.filter(({ collection }) => collection.startsWith(name)).map(({ doc }) => [doc.id, doc]));
  const [own, counter, claims, checking, savings] = ['own', 'counter', 'claims', 'checking', 'savings'].map(docsOf);
  const told = (kind, outcome) => history.filter((each) => each.kind === kind && each.outcome === outcome);
  const unexpected = history.filter(({ code }) => code && code !== 'LOCK_LOST');
  assert.deepEqual(unexpected, [], 'a failover that is over within lockTimeout fails nothing but transactions');
  for (const [kind, docs] of Object.entries({ insert: own, transfer: checking })) {
    const saved = told(kind, 'saved').map(({ id }) => id);
    assert.deepEqual(
      [...docs.keys()].filter((id) => id !== 'account').sort(),
      saved.sort(),
      `each ${kind} that returned`,
    );
  }
  assert.deepEqual([...savings.keys()].sort(), [...checking.keys()].sort(), 'both halves of each transfer');
  assert.equal(checking.get('account').balance + savings.get('account').balance, 0);
  const counts = told('count', 'saved').map(({ result }) => result);
  const eachOnce = Array.from({ length: counter.get('n').n }, (_, i) => i + 1);
  assert.deepEqual(
    counts.sort((a, b) => a - b),
    eachOnce,
  );
  const untrue = told('claim', 'saved').filter(({ result }) => claims.get(result.seat)?.by !== result.by);
  assert.deepEqual(untrue, [], 'answers that rested on a state which was lost');
}

/**
 * Three hosts work while the synchronous standby is paused, the primary is killed, the address leads to the standby,
 * and that is promoted. `pauses` are those that the primary outlives. Gives how many writes returned.
 */
export async function failOver(template, { random, pooled, pauses }) {
  const pair = await startPair(template, { synchronous: true });
  const pooler = pooled
    ? await startPooler(pair.address.port, ['pool_mode=transaction', 'default_pool_size=40'])
    : undefined;
  const hosts = ['a', 'b', 'c'].map((name) => child(host, { name, url: (pooler ?? pair).url }));
  const saves = (lines, kind) =>
    lines.filter((line) => line.startsWith(`{"kind":"${kind}"`) && line.includes('"saved"')).length;
  const progress = () =>
    Promise.all(
      hosts.flatMap((each) =>
        ['insert', 'count', 'claim', 'transfer'].map((kind) => {
          const goal = saves(each.lines, kind) + 2 + random.below(3);
          return each.until((lines) => saves(lines, kind) >= goal);
        }),
      ),
    );
  try {
    for (let pause = 0; pause <= pauses; pause++) {
      pair.link.pause(false);
      await progress();
      pair.link.pause(true);
      // A commit whose wait is ended can be seen by all, though the standby lacks it.
      for (let times = 2 + random.below(3); times > 0; times--) {
        await until(pair.primary, `select pg_${random.pick(['cancel', 'terminate'])}_backend(pid) ${WAITING}`);
        await sleep(random.below(60));
      }
    }
    await pair.primary.stop();
    pair.link.close();
    pair.address.moveTo(pair.standby.port);
    await sleep(100 + random.below(400));
    await pair.promote();
    await progress();
    for (const each of hosts) each.child.stdin.end();
    const results = await Promise.all(hosts.map(({ done }) => done));
    for (const { code, stderr } of results) assert.deepEqual([code, stderr], [0, '']);
    const history = results.flatMap(({ lines }) => lines.map((line) => JSON.parse(line)));
    await checkHistory(history, pair.standby);
    return history.filter(({ outcome }) => outcome === 'saved').length;
  } finally {
    for (const each of hosts) each.kill();
    await Promise.all([pair.remove(), pooler?.remove()]);
  }
}
