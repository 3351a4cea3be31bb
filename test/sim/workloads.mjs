import { Readable } from 'node:stream';

/**
 * A state is a list of "name:n", or DAMAGED. A step has what it does to a real collection (`run`) and to a state
 * (`model`). `c` is a context with `c.users`, the open collection, and the process as `c.host`.
 */

export const DIR = '/home/data';
export const FILE = `${DIR}/users.json`;
export const DAMAGED = 'damaged';

export const stateOf = (users) => users.all().map(({ name, n }) => `${name}:${n}`);
const same = (state) => state;
export const upsert = (state, name) => {
  const at = state.findIndex((item) => item.startsWith(`${name}:`));
  return at < 0 ? [...state, `${name}:1`] : state.with(at, `${name}:${Number(state[at].split(':')[1]) + 1}`);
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
  if (workload.async) context.handle ??= await context.host.stowdb.open('users', options);
  return step.run({
    host: context.host,
    get users() {
      context.handle ??= context.host.stowdb('users', options);
      return context.handle;
    },
    drop() {
      this.users.drop();
      context.handle = undefined;
    },
  });
}
