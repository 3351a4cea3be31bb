import assert from 'node:assert/strict';
import { seeded } from '../support/random.mjs';
import { Process } from './process.mjs';
import { inspect, stage } from './trials.mjs';
import { DIR, LARGE, large, stateOf } from './workloads.mjs';

class Killed extends Error {}

const sumOf = (entries, field) => entries.reduce((sum, entry) => sum + (entry[field] ?? 0), 0);

/** Each write adds its own document and counts itself, so a write that is lost, repeated or half there shows. */
function writer(host, label, ledger) {
  let serial = 0;
  const users = () => host.stowdb('users', { dir: DIR });
  const orders = () => host.stowdb('orders', { dir: DIR });
  const count = (target) => target.updateOne({ name: 'count' }, { $inc: { n: 1 } }, { upsert: true });
  const logged = (entry, action) => {
    ledger.unsure.push(entry);
    try {
      action();
      ledger.saved.push(entry);
    } catch (error) {
      if (error.code !== 'LOCK_LOST' || host.dead) throw error;
    }
    ledger.unsure.splice(ledger.unsure.lastIndexOf(entry), 1);
  };
  return {
    inc: () => logged({ count: 1 }, () => count(users())),
    add() {
      const name = `${label}${++serial}`;
      logged({ name }, () => users().add({ name, n: 0, padding: 'x'.repeat(700) }));
    },
    both() {
      const name = `${label}${++serial}`;
      logged({ name, count: 1 }, () => users().transaction((tx) => [count(tx), tx.add({ name, n: 0 })]));
    },
    /** Counts in both collections, with either as the decider. */
    across(order = (list) => list) {
      const both = order([users(), orders()]);
      logged({ count: 1, ordered: 1 }, () => host.stowdb.transaction(both, (...txs) => txs.map(count)));
    },
    backwards() {
      this.across((list) => list.reverse());
    },
    order: () => logged({ ordered: 1 }, () => count(orders())),
    /** Whatever the paused process has got to, both parts show or neither. */
    compare() {
      const [counted, ordered] = [users(), orders()].map((each) => each.findOne({ name: 'count' })?.n ?? 0);
      const lead = ledger.saved.concat(ledger.unsure.filter((entry) => !entry.count || !entry.ordered));
      const allowed = [ledger.saved, lead].map((entries) => sumOf(entries, 'count') - sumOf(entries, 'ordered'));
      assert.ok(allowed.includes(counted - ordered), `found ${counted} and ${ordered}, allowed a lead of ${allowed}`);
    },
    commit: () => users().commit(),
    close: () => users().close(),

    state: () => [...stateOf(users()), ...stateOf(orders()).map((item) => `orders/${item}`)],
  };
}

const SLEEPER = ['inc', 'add', 'commit', 'both', 'add', 'commit', 'inc', 'close'];

const LARGE_SLEEPER = ['add', 'add', 'add', 'inc', 'add', 'inc', 'commit'];
const ACROSS = ['order', 'across', 'backwards'];

/** What the other process does while the first is paused. */
export const INTRUDERS = {
  writes: { actions: ['inc'] },
  'writes and checkpoints': { actions: ['both', 'commit'] },
  'goes through several journals': { actions: Array(4).fill(['add', 'inc', 'add', 'commit']).flat() },
  'is killed on the way': { actions: ['inc', 'commit', 'add', 'both', 'commit'], killed: true },
  'writes beside a large checkpoint': { prepare: large, sleeper: LARGE_SLEEPER, actions: ['add', 'both'] },
  'overtakes a large checkpoint': { prepare: large, sleeper: LARGE_SLEEPER, actions: ['inc', 'commit'] },
  'fills journals beside a large checkpoint, and is killed': {
    prepare: large,
    sleeper: LARGE_SLEEPER,
    actions: Array(14).fill('add'),
    killed: true,
  },
  'reads and writes one collection of a transaction': { sleeper: ACROSS, actions: ['compare', 'order', 'compare'] },
  'reads and writes the other, through several journals': {
    sleeper: ACROSS,
    actions: ['compare', ...Array(2).fill(['add', 'add', 'commit']).flat(), 'compare'],
  },
  'makes a transaction across the same collections, and is killed': {
    sleeper: ACROSS,
    actions: ['backwards', 'across'],
    killed: true,
  },
};

function assertAccountedFor(state, { saved, unsure }, where) {
  const summary = (entries) => {
    const counts = { count: sumOf(entries, 'count'), 'orders/count': sumOf(entries, 'ordered') };
    const names = entries.filter(({ name }) => name).map(({ name }) => `${name}:0`);
    return [...names, ...Object.entries(counts).flatMap(([name, n]) => (n ? `${name}:${n}` : []))].sort().join();
  };
  const allowed = [summary(saved), summary([...saved, ...unsure])];
  assert.ok(
    Array.isArray(state) && allowed.includes(state.toSorted().join()),
    `${where}: found ${state}, allowed ${allowed.join(' or ')}`,
  );
}

/** Pauses a writer before every `stride`th file operation, for longer than lockStale. Returns the number of runs. */
export async function pauseEverywhere(code, intruder, { seed, stride }) {
  const random = seeded(seed);
  const { world, disk, inspector } = stage(code, intruder);
  for (let n = 1 + random.below(stride), runs = 0; ; n += stride, runs++) {
    const shared = disk.copy();
    const [first, second] = [new Process(code, world, shared), new Process(code, world, shared)];
    const ledger = { saved: intruder.prepare ? LARGE.map((item) => ({ name: item.split(':')[0] })) : [], unsure: [] };
    const [sleeper, other] = [writer(first, 'a', ledger), writer(second, 'b', ledger)];
    let life = intruder.killed ? random.below(300) : Infinity;
    second.before = () => {
      second.dead ||= life-- <= 0;
      if (second.dead) throw new Killed();
    };
    let count = 0;
    first.before = () => {
      if (++count !== n) return;
      world.time += 60_000;
      try {
        for (const action of intruder.actions) other[action]();
      } catch (error) {
        if (!second.dead) throw error;
      }
      if (second.dead) second.die();
      life = Infinity;
    };
    for (const action of intruder.sleeper ?? SLEEPER) sleeper[action]();
    if (count < n) return runs;
    const where = `paused before operation ${n}`;
    const state = await inspect(inspector, shared.copy());
    assertAccountedFor(state, ledger, where);
    assertAccountedFor(await inspect(inspector, shared.afterPowerLoss(random)), ledger, `${where}, after a power cut`);
    if (!second.dead) assert.deepEqual(other.state(), state, `${where}: the other process sees something else`);
    first.die();
    second.die();
  }
}
