import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';

/**
 * A state is a list of "name:n", or DAMAGED. The names of collections other than users come first in theirs, as in
 * "orders/a:1". A step has what it does to a real collection (`run`) and to a state
 * (`model`). `c` is a context with `c.users`, the open collection, and the process as `c.host`.
 */

export const DIR = '/home/data';
export const FILE = `${DIR}/users.json`;
export const DAMAGED = 'damaged';

export const stateOf = (users) => users.all().map(({ name, n }) => `${name}:${n}`);
/** In the order of a state. Their locks are taken in the order audit, orders, users. */
export const COLLECTIONS = ['users', 'orders', 'audit'];
export const prefixOf = (collection) => (collection === 'users' ? '' : `${collection}/`);
const collectionOf = (item) => (item.includes('/') ? item.split('/')[0] : 'users');
const inOrder = (state) => COLLECTIONS.flatMap((each) => state.filter((item) => collectionOf(item) === each));
export const without = (state, collection) => state.filter((item) => collectionOf(item) !== collection);
export const PADDING = 'x'.repeat(500);
const same = (state) => state;
export const upsert = (state, name) => {
  const at = state.findIndex((item) => item.startsWith(`${name}:`));
  return at < 0 ? inOrder([...state, `${name}:1`]) : state.with(at, `${name}:${Number(state[at].split(':')[1]) + 1}`);
};
const inc = (target, name) => target.updateOne({ name }, { $inc: { n: 1 } }, { upsert: true });

const bump = (name) => ({ run: (c) => inc(c.users, name), model: (state) => upsert(state, name) });
const remove = (name) => ({
  run: (c) => c.users.delete({ name }),
  model: (state) => state.filter((item) => !item.startsWith(`${name}:`)),
});
const commit = { run: (c) => c.users.commit(), model: same };
const together = (...names) => ({
  run: (c) => c.users.transaction((tx) => names.map((name) => inc(tx, name))),
  model: (state) => names.reduce(upsert, state),
});

/** One transaction that bumps each of `names`, in whichever collection it is, and only reads `alsoRead`. */
const across = (names, alsoRead = []) => ({
  run: (c) =>
    c.host.stowdb.transaction([...names.map(collectionOf), ...alsoRead].map(c.collection), (...txs) =>
      names.map((name, i) => inc(txs[i], name.split('/').at(-1))),
    ),
  model: (state) => names.reduce(upsert, state),
});
const on = (collection, run, model = same) => ({ run: (c) => run(c.collection(collection)), model });
const grow = (name) => ({
  run: (c) => c.users.updateOne({ name }, { $inc: { n: 1 }, $set: { PADDING } }, { upsert: true }),
  model: (state) => upsert(state, name),
});

/** Leaves a file that is written in several slices, and a journal that is nearly full. */
export function large(host) {
  const users = host.stowdb('users', { dir: DIR });
  users.add(LARGE.map((item) => ({ name: item.split(':')[0], n: 0, PADDING })));
  users.commit();
  for (let i = 0; i < 8; i++) users.update({ name: 'p0' }, { i });
  host.stowdb('users', { dir: DIR, readOnly: true }).close();
}
export const LARGE = Array.from({ length: 10 }, (_, i) => `p${i}:0`);

/** Leaves the files of format version 1, with a commit that only the journal has. */
function versionOne(host) {
  const record = (seq, previous, kind, body) => {
    const rest = `${JSON.stringify(body).length} ${seq} ${previous} 0 old ${kind} ${JSON.stringify(body)}`;
    return `\n#${crc32(rest).toString(16).padStart(8, '0')} ${rest}`;
  };
  host.disk.plant(`${FILE}.journal.1`, record(1, '00000000', 'start', { version: 1 }));
  const users = host.stowdb('users', { dir: DIR });
  users.close(users.commit());
  const journal = host.disk.need(`${FILE}.journal.1`).data.toString();
  const [, previous, seq] = [...journal.matchAll(/\n#(\w+) \d+ (\d+)/g)].at(-1);
  const doc = { name: 'a', n: 1, id: 1, hash: hash('sha256', '{"n":1,"name":"a"}') };
  host.disk.plant(`${FILE}.journal.1`, journal + record(Number(seq) + 1, previous, 'commit', { put: [doc] }));
}

const BACKUP = '[{"name":"restored","n":1},{"name":"a","n":7}]';
const s3Client = { send: async () => ({ Body: Readable.from([Buffer.from(BACKUP)]) }) };
export const withBackups = { s3BucketName: 'backups', s3Client };
export const restore = { run: (c) => c.users.restore({ key: 'backup' }), model: () => ['restored:1', 'a:7'] };

/** Leaves a and b in the file, only a in the .bak, and c in the journal. */
export function history(host) {
  const users = host.stowdb('users', { dir: DIR });
  for (const name of ['a', 'b', 'c']) {
    inc(users, name);
    if (name !== 'c') users.commit();
  }
  host.stowdb('users', { dir: DIR, readOnly: true }).close();
}

const edited = (change) => (host) => {
  history(host);
  host.disk.plant(FILE, change(host.disk.need(FILE).data.toString()));
};
export const damagedFile = edited((text) => text.replace('"b"', '\0\0\0'));
export const HISTORY = ['a:1', 'b:1', 'c:1'];
const many = [...'abcabcabca'].map(bump);

export const WORKLOADS = {
  'the first write': { start: [], steps: [bump('a'), bump('b'), commit] },
  'commits and checkpoints': {
    start: [],
    steps: [...many, commit, remove('a'), bump('a'), ...many.slice(0, 5), commit],
  },
  transactions: {
    prepare: history,
    start: HISTORY,
    steps: [together('a', 'b', 'd'), together('d', 'e'), commit, together('a', 'c')],
  },
  'the async collection': {
    async: true,
    start: [],
    steps: [bump('a'), together('a', 'b'), commit, ...many.slice(0, 5), commit],
  },
  'a collection without keys': {
    options: { pk: '' },
    start: [],
    steps: [bump('a'), bump('b'), bump('a'), commit, remove('a')],
  },
  "durability: 'process'": {
    options: { durability: 'process' },
    lossy: true,
    start: [],
    steps: [...many, commit, together('a', 'b'), bump('c')],
  },
  'a large file, written beside commits': {
    prepare: large,
    start: LARGE,
    steps: [...[...'abcabc'].map(grow), together('a', 'p1'), commit, grow('a'), commit],
  },
  "a large file, async and with durability: 'process'": {
    prepare: large,
    async: true,
    options: { durability: 'process' },
    lossy: true,
    start: LARGE,
    steps: [...[...'abcabc'].map(grow), commit],
  },
  'a transaction across collections': {
    collections: COLLECTIONS,
    prepare: history,
    start: HISTORY,
    steps: [
      across(['a', 'orders/x']),
      across(['audit/y', 'b', 'orders/x']),
      on('orders', (orders) => orders.commit()),
      across(['orders/x'], ['users']),
      across(['a', 'audit/y'], ['orders']),
      commit,
    ],
  },
  "an async transaction across collections, with durability: 'process'": {
    collections: COLLECTIONS.slice(0, 2),
    async: true,
    options: { durability: 'process' },
    lossy: true,
    start: [],
    steps: [across(['a', 'orders/x']), across(['orders/x', 'a']), across(['a', 'orders/y'])],
  },
  'the upgrade from format version 1': { prepare: versionOne, start: ['a:1'], steps: [bump('a'), bump('b'), commit] },
  'adopting a file': {
    prepare: (host) => host.disk.plant(FILE, '[{"name":"a","n":1},{"name":"b","n":1}]'),
    start: ['a:1', 'b:1'],
    steps: [bump('a'), commit],
  },
  'an edit by hand': {
    prepare: edited((text) => text.replace('\n]', ',\n{"name":"typed","n":1}]')),
    start: ['a:1', 'b:1', 'typed:1', 'c:1'],
    steps: [bump('typed'), commit],
  },
  restore: { prepare: history, options: withBackups, start: HISTORY, steps: [restore, bump('a')] },
  'restore over damage': { prepare: damagedFile, options: withBackups, start: DAMAGED, steps: [restore, bump('a')] },
  repair: {
    prepare: damagedFile,
    start: DAMAGED,
    steps: [{ run: (c) => c.host.tools().repair('users', { dir: DIR }), model: () => HISTORY }, bump('a')],
  },
  drop: {
    prepare: history,
    start: HISTORY,
    steps: [{ run: (c) => c.drop(), model: () => [] }, bump('z')],
  },
};

/** Runs one step, opening the collection if the step needs it. */
export async function perform(step, workload, context) {
  const options = { dir: DIR, ...workload.options };
  context.handles ??= {};
  const { handles, host } = context;
  for (const name of workload.async ? (workload.collections ?? ['users']) : []) {
    handles[name] ??= await host.stowdb.open(name, options);
  }
  const collection = (name) => {
    handles[name] ??= host.stowdb(name, options);
    return handles[name];
  };
  return step.run({
    host,
    collection,
    get users() {
      return collection('users');
    },
    drop() {
      collection('users').drop();
      handles.users = undefined;
    },
  });
}
