import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { seeded } from '../support/random.mjs';
import { Process } from './process.mjs';
import { assertAmong, inspect, stage } from './trials.mjs';
import { DAMAGED, DIR, damagedFile, HISTORY, history, restore, stateOf, upsert, withBackups } from './workloads.mjs';

/** Pauses a process in the middle of a call that replaces the whole collection, while another does seeded work. */

const contextOf = (host) => ({
  host,
  get users() {
    return host.stowdb('users', { dir: DIR, ...withBackups });
  },
});

const drop = { run: (c) => c.users.drop(), model: () => [] };
const repair = { run: (c) => c.host.tools().repair('users', { dir: DIR }), model: () => HISTORY };

export const REPLACEMENTS = {
  drop: { prepare: history, start: HISTORY, step: drop },
  restore: { prepare: history, start: HISTORY, step: restore },
  'restore over damage': { prepare: damagedFile, start: DAMAGED, step: restore },
  repair: { prepare: damagedFile, start: DAMAGED, step: repair },
};

/** A write returns the state that it made, so that it can be placed before or after the paused call. */
function randomStep(random) {
  const name = random.pick([...'abz']);
  const bump = (target) =>
    target.updateOne({ name }, { $inc: { n: 1 }, $set: { padding: 'x'.repeat(900) } }, { upsert: true });
  const model = (state) => upsert(state, name);
  return random.pick([
    { run: (c) => bump(c.users) && stateOf(c.users), model },
    { run: (c) => bump(c.users) && stateOf(c.users), model },
    { run: (c) => c.users.transaction((tx) => bump(tx) && stateOf(tx)), model },
    { run: (c) => c.users.commit(), model: (state) => state },
    { run: (c) => c.users.commit(), model: (state) => state },
    ...(random.below(3) ? [] : [drop]),
  ]);
}

/** The state after these steps in this order, unless one of them saw something else. */
function outcomeOf(start, steps) {
  let state = start;
  for (const { model, saw, needsData } of steps) {
    if (state === DAMAGED && needsData) return undefined;
    state = model(state);
    if (saw && !isDeepStrictEqual(saw, state)) return undefined;
  }
  return state;
}

/** Pauses before every `stride`th file operation, for longer than lockStale. Returns the number of runs. */
export async function pauseInReplacement(code, { prepare, start, step }, { seed, stride }) {
  const random = seeded(seed);
  const { world, disk, inspector } = stage(code, { prepare });
  // How many operations the call has depends on the work before it, so the end is a row of runs that are too short.
  for (let n = 1 + random.below(stride), runs = 0, misses = 0; ; ) {
    const shared = disk.copy();
    const [first, second] = [new Process(code, world, shared), new Process(code, world, shared)];
    const other = contextOf(second);
    const done = [];
    const intrude = (count) => {
      for (const each of Array.from({ length: count }, () => randomStep(random))) {
        try {
          done.push({ ...each, saw: each.run(other), needsData: true });
        } catch (error) {
          if (error.code !== 'CORRUPT' || start !== DAMAGED) throw error;
        }
      }
    };
    intrude(random.below(3));
    const earliest = done.length;
    let count = 0;
    let failure;
    first.before = () => {
      if (++count !== n) return;
      world.time += 60_000;
      try {
        intrude(1 + random.below(8));
      } catch (error) {
        failure = error;
      }
    };
    let unknown = false;
    try {
      await step.run(contextOf(first));
    } catch (error) {
      // A repair can find, at its end, that the other process has dropped what it repaired.
      if (error.code !== 'INVALID_NAME') assert.equal(error.outcome, 'unknown', error.stack);
      unknown = true;
    }
    if (failure) throw failure;
    if (count < n && ++misses === 8) return runs;
    if (count < n) continue;
    const latest = done.length;
    intrude(random.below(3));

    const orders = Array.from({ length: latest - earliest + 1 }, (_, i) => done.toSpliced(earliest + i, 0, step));
    const allowed = [...orders, ...(unknown ? [done] : [])].map((order) => outcomeOf(start, order)).filter(Boolean);
    const where = `seed ${seed}, paused before operation ${n}`;
    assertAmong(await inspect(inspector, shared.copy()), allowed, where);
    assertAmong(await inspect(inspector, shared.afterPowerLoss(random)), allowed, `${where}, after a power cut`);
    first.die();
    second.die();
    [n, runs, misses] = [n + stride, runs + 1, 0];
  }
}
