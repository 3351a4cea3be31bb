import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { ROOT } from '../support/processes.mjs';
import { seeded } from '../support/random.mjs';
import { ACTIONS } from './features.mjs';
import { merged } from './model.mjs';
import { Processes } from './processes.mjs';
import { World } from './world.mjs';

/** A step holds all its choices, so that it means the same when others are left out. */
function chooseStep(random, backEnd, action) {
  const names = Object.entries(ACTIONS).flatMap(([name, { weight, only }]) =>
    !only || only.includes(backEnd) ? Array(weight).fill(name) : [],
  );
  const name = action ?? random.pick(names);
  const { choose = () => ({}), faults = [] } = ACTIONS[name];
  const step = { action: name, at: random.below(backEnd === 'memory' ? 2 : 3), args: choose(random) };
  step.program = merged('program', random);
  if (action) return step;
  step.look = backEnd === 'memory' || random.below(3) > 0;
  if (backEnd === 'memory' || faults.length === 0 || random.below(5) > 0) return step;
  const kind = random.pick(faults.filter((each) => each !== 'exit' || backEnd === 'files'));
  step.fault = { kind, at: 1 + random.below(kind === 'exit' ? 3 : random.pick([3, 8, 24])) };
  if (kind === 'pause' || kind === 'exit') step.fault.meanwhile = chooseStep(random, backEnd, 'writeAndCommit');
  return step;
}

/** Takes the steps in a new place. Gives the first failure, and how many steps it took. */
async function play(steps, { backEnd, processes, root, url, s3 }) {
  const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-features-')));
  const prefix = `r${randomUUID().slice(0, 8)}`;
  const where = {
    files: { dir: path.join(scratch, 'data') },
    memory: { dir: ':memory:' },
    postgres: { url, pgSchema: prefix },
  };
  const place = { ...where[backEnd], ...s3, s3BucketPath: `${prefix}/` };
  const world = new World({ backEnd, processes, place, prefix, root, scratch });
  const played = { steps: 0, faults: 0 };
  try {
    await ACTIONS.setUp.drive(world);
    for (const step of steps) {
      played.steps++;
      const { drive = () => world.call(step) } = ACTIONS[step.action];
      const answer = await drive(world, step);
      if (answer?.struck || answer?.died) played.faults++;
      if (world.over) break;
      await world.checkStored();
      if (step.look) await world.checkHosts();
    }
    if (!world.over) await world.checkHosts();
    for (const at of world.running) await world.stop(at);
    if (!world.over) await world.checkStored();
    return played;
  } catch (error) {
    await processes.killAll();
    return { ...played, error };
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

/** Leaves out ever smaller runs of steps, and then each fault, for as long as the rest still fails. */
async function shrink(failing, error, setting) {
  let smallest = { steps: failing, error };
  const until = Date.now() + setting.shrinkMs;
  const stillFails = async (steps) => {
    const played = Date.now() < until ? await play(steps, setting) : {};
    if (played.error) smallest = { steps: steps.slice(0, played.steps), error: played.error };
    return played.error;
  };
  for (let size = Math.ceil(failing.length / 2); size >= 1; size = size > 1 ? Math.ceil(size / 2) : 0) {
    for (let from = 0; from < smallest.steps.length; ) {
      if (!(await stillFails(smallest.steps.toSpliced(from, size)))) from += size;
    }
  }
  for (const [i, { fault, ...step }] of smallest.steps.entries()) {
    if (fault && i < smallest.steps.length) await stillFails(smallest.steps.with(i, step));
  }
  return smallest;
}

/**
 * Drives all features together through random steps, once for each seed. `root` is the build to test. Gives how many
 * steps it took and how many faults struck, or throws with the seed and the fewest steps that it found to fail.
 */
export async function runFeatures({ backEnd, seeds, length, url, s3, root = ROOT, shrinkMs = 60_000 }) {
  const processes = new Processes(root, backEnd === 'postgres' && url);
  const setting = { backEnd, processes, root, url, s3, shrinkMs };
  const total = { steps: 0, faults: 0 };
  try {
    for (const seed of seeds) {
      const random = seeded(seed);
      const steps = Array.from({ length }, () => chooseStep(random, backEnd));
      const played = await play(steps, setting);
      total.steps += played.steps;
      total.faults += played.faults;
      if (!played.error) continue;
      const smallest = await shrink(steps.slice(0, played.steps), played.error, setting);
      const list = smallest.steps.map((step) => JSON.stringify(step)).join('\n');
      throw new Error(`Seed ${seed} fails on ${backEnd}, after these steps:\n${list}\n${smallest.error.stack}`);
    }
    return total;
  } finally {
    await processes.close();
  }
}
