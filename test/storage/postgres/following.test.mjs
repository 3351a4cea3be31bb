import { expect, test } from 'vitest';
import { cli, eventually, openAsync, openSync, sleep, stowdb, tempDir, tools } from '../../support/index.mjs';
import { named, openUnpolled } from '../../support/listening.mjs';
import { seeded } from '../../support/random.mjs';
import { emptySchema, sql } from '../../support/schema.mjs';

const NAMES = ['a', 'b'];
const ROUNDS = 2;

/** Each makes a change to the collection `own`, in one of the ways that a commit comes about. */
const KINDS = {
  write: ({ own, n }) => own.add({ n }),
  delete: ({ own }) => own.deleteOne({}),
  transaction: ({ all, n }) => stowdb.transaction(all, (...txs) => txs.map((tx) => tx.add({ n }))),
  'long transaction': ({ own, n }) => own.transaction((tx) => sleep(20).then(() => tx.add({ n }))),
  async 'pending changes'({ own, n, url }) {
    await openAsync(own.name, { url, autoWrite: false });
    await own.add({ n });
    await own.commit();
    await openAsync(own.name, { url, autoWrite: true });
  },
  async migration({ own, n, url }) {
    const migrations = Array.from({ length: n }, (_, i) => (tx) => i === n - 1 && tx.add({ n }));
    await (await openAsync(own.name, { url: named(url, `migrator-${n}`), migrations })).close();
  },
  'other fields': ({ own, n }) => own.renameFields({ ck: `created${n}` }),
  async replacement({ own, n, url }) {
    const dir = tempDir();
    openSync(own.name, { dir }).add({ n });
    expect(await cli(['copy', own.name, '--from', dir, '--url', url, '--replace'])).toMatchObject({ code: 0 });
  },
  async repair({ own, n, url }) {
    await sql('insert into stowdb_documents values ($1, $2, 0, $3)', [own.name, n, { id: n }], url);
    const report = await tools.repair(own.name, { url: named(url, 'mender'), lockTimeout: 100 });
    expect(report).toMatchObject({ repaired: true });
  },
  async 'drop and creation'({ own, n, url }) {
    await (await openAsync(own.name, { url: named(url, `dropper-${n}`) })).drop();
    await own.add({ n });
  },
};

/** What the host that follows does at the same time. Each of them can be the one to take in a part of the news. */
const MEANWHILE = [
  () => {},
  (own) => own.refresh(),
  (own) => own.deleteOne({ id: 'absent' }),
  (own) => own.transaction(() => sleep(2)),
];

test.each([1, 2])('a host follows every kind of commit by notifications alone (seed %i)', async (seed) => {
  const [random, url] = [seeded(seed), await emptySchema()];
  const all = await Promise.all(NAMES.map((name) => openAsync(name, { url })));
  for (const each of all) await each.add({});
  const followers = await openUnpolled(NAMES, url);
  const kinds = Array.from({ length: ROUNDS }, () => Object.keys(KINDS)).flat();
  for (let n = 1; kinds.length > 0; n++) {
    const [[kind], at] = [kinds.splice(random.below(kinds.length), 1), random.below(NAMES.length)];
    const [meanwhile, after] = [random.pick(MEANWHILE), random.below(10)];
    // After a run of writes, a commit may not carry its message.
    for (let i = random.pick([0, 30]); i > 0; i--) await all[at].add({ i });
    // Until it is repaired, the collection refuses the follower's calls.
    const beside = kind === 'repair' ? undefined : sleep(after).then(() => meanwhile(followers[at]));
    await Promise.all([KINDS[kind]({ all, own: all[at], n, url }), beside]);
    await Promise.all(all.map((each) => each.refresh()));
    const seenBy = (host) => ({ n, kind, docs: host.map((each) => each.all()) });
    await eventually(() => seenBy(followers)).toEqual(seenBy(all));
  }
});
