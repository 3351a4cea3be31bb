import assert from 'node:assert/strict';
import { seeded } from '../support/random.mjs';
import { Process } from './process.mjs';
import { assertAmong, inspect, stage } from './trials.mjs';
import { COLLECTIONS, DAMAGED, perform, prefixOf, stateOf, upsert } from './workloads.mjs';

const NEEDS_SPACE = /^(create|write|f(data)?sync|rename|link|mkdir)$/;

const MAX_OPERATIONS = 100_000;

/** Which operations each fault can strike. */
const FAULTS = { ENOSPC: NEEDS_SPACE, EIO: /./, short: /^write$/ };

/** Returns false if the workload has fewer than `n` operations that the fault can strike. */
async function failOne(code, workload, staged, { fault, n, forGood, random }) {
  const { world, inspector } = staged;
  const where = `${fault} at operation ${n}${forGood ? ' and all after' : ''}`;
  const host = new Process(code, world, staged.disk.copy());
  const context = { host };
  let count = 0;
  host.shortBy = (length) => random.pick([1, Math.ceil(length / 2), length]);
  let operations = 0;
  host.before = (name) => {
    // Failing everything breaks an endless loop, which is then reported below.
    if (++operations > MAX_OPERATIONS) return 'EIO';
    if (!FAULTS[fault].test(name) || ++count < n || (count > n && !forGood)) return undefined;
    // After a short write, a full disk refuses the next one.
    return fault === 'short' && count > n ? 'ENOSPC' : fault;
  };
  const history = [workload.start];
  let possible = [workload.start];
  const attempt = async (step) => {
    const next = possible.filter((state) => state !== DAMAGED || step === workload.steps[0]).map(step.model);
    try {
      await perform(step, workload, context);
      possible = next;
      return true;
    } catch (error) {
      assert.equal(error.name, 'StowError', `${where}: ${error.stack}`);
      assert.ok(
        error.code === 'IO' || (error.code === 'CORRUPT' && possible.includes(DAMAGED)),
        `${where}: ${error.stack}`,
      );
      // Any other failure promises that nothing changed.
      assert.equal(error.outcome === 'unknown', /may or may not/.test(error.message), `${where}: ${error.stack}`);
      if (error.outcome === 'unknown') possible = [...possible, ...next];
      return false;
    } finally {
      history.push(...possible);
    }
  };
  for (const step of workload.steps) {
    if (!(await attempt(step)) && forGood) break;
  }
  assert.ok(operations <= MAX_OPERATIONS, `${where}: it never ends`);
  host.before = () => undefined;
  const afterCut = async (when) =>
    assertAmong(
      await inspect(inspector, host.disk.afterPowerLoss(random)),
      workload.lossy ? history : possible,
      `${where}, ${when}`,
    );
  await afterCut('after a power cut');

  const state = await inspect(inspector, host.disk.copy());
  assertAmong(state, possible, where);
  if (state !== DAMAGED) {
    // A transaction of unknown outcome is settled only by a write to one of its own collections.
    const seen = upsert(state, 'last');
    if (!workload.collections) possible = [state];
    const last = { run: (c) => c.users.add({ name: 'last', n: 1 }), model: (before) => upsert(before, 'last') };
    assert.ok(await attempt(last), `${where}: a write failed although the disk works again`);
    const inMemory = COLLECTIONS.flatMap((name) =>
      context.handles[name]
        ? stateOf(context.handles[name]).map((item) => prefixOf(name) + item)
        : state.filter((item) => item.startsWith(`${name}/`)),
    );
    assertAmong(inMemory, [seen], `${where}, in memory`);
    await afterCut('after one more write and a power cut');
  }
  host.die();
  return count >= n;
}

/** Fails the Nth operation, for every `stride`th N, in each way, once and for good. Returns the number of runs. */
export async function failEverywhere(code, workload, { seed, stride }) {
  const random = seeded(seed);
  const staged = stage(code, workload);
  let runs = 0;
  for (const fault of Object.keys(FAULTS)) {
    for (const forGood of [false, true]) {
      const step = fault === 'EIO' ? stride : Math.ceil(stride / 4);
      for (
        let n = 1 + random.below(step);
        await failOne(code, workload, staged, { fault, n, forGood, random });
        n += step
      )
        runs++;
    }
  }
  return runs;
}
