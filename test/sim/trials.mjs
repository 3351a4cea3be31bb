import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { seeded } from '../support/random.mjs';
import { Disk } from './disk.mjs';
import { Process, World } from './process.mjs';
import { COLLECTIONS, DAMAGED, DIR, PADDING, perform, prefixOf, stateOf, upsert, without } from './workloads.mjs';

/** A disk that holds the workload's starting point, all of it flushed. */
export function stage(code, workload) {
  const world = new World();
  const host = new Process(code, world, new Disk());
  host.disk.plant('/home/readme', '');
  workload.prepare?.(host);
  for (const node of host.disk.nodes.values()) host.disk.flush(node);
  return { world, disk: host.disk, inspector: host };
}

/** The state that new processes find, each of which opens one collection. It must also pass the checker. */
export async function inspect(inspector, disk) {
  const files = [...(disk.find(DIR)?.entries.keys() ?? [])];
  const state = [];
  for (const name of COLLECTIONS.filter((each) => each === 'users' || files.some((file) => file.startsWith(each)))) {
    const found = await inspectOne(inspector, disk, name);
    if (found === DAMAGED) return DAMAGED;
    state.push(...found.map((item) => prefixOf(name) + item));
  }
  return state;
}

async function inspectOne(inspector, disk, name) {
  inspector.restart(disk);
  let state;
  try {
    const users = inspector.stowdb(name, { dir: DIR, readOnly: true });
    state = stateOf(users);
    users.close();
  } catch (error) {
    if (error.code === 'CORRUPT') return DAMAGED;
    throw error;
  }
  const report = await inspector
    .tools()
    .check(name, { dir: DIR })
    .catch((error) => {
      // A collection that was never created, or has been dropped.
      if (error.code !== 'INVALID_NAME' || state.length > 0) throw error;
    });
  assert.deepEqual(report?.problems ?? [], []);
  return state;
}

export function assertAmong(state, allowed, where) {
  assert.ok(
    allowed.some((each) => isDeepStrictEqual(each, state)),
    `${where}: found ${JSON.stringify(state)}, allowed ${JSON.stringify(allowed)}`,
  );
}

/** Runs `work`, and returns the disk as it stood before each of its operations and at the end. */
async function record(host, note, work) {
  const moments = [];
  let changed = true;
  let copy;
  const take = (operation) => {
    if (changed) copy = host.disk.copy();
    moments.push({ disk: copy, operation: `${moments.length} (${operation})`, fresh: changed, ...note() });
  };
  host.before = (name, changes) => {
    take(name);
    changed = changes;
  };
  await work();
  host.before = () => undefined;
  take('end');
  return moments;
}

/** Opens what a crash left, writes and closes; and cuts the power at each step of that too. */
async function crashRecovery({ inspector, random, workload }, disk, allowed, where) {
  const found = await inspect(inspector, disk);
  inspector.restart(disk);
  let possible = allowed;
  const moments = await record(
    inspector,
    () => ({ possible }),
    () => {
      // With several collections, one of them goes on alone, and gets rid of the journal that the others may need.
      const name = random.pick(workload.collections ?? ['users']);
      const alone = workload.collections && random.pick(['writes', 'rotates', 'is dropped']);
      const one = inspector.stowdb(name, { dir: DIR, pk: workload.options?.pk });
      const change = (state) =>
        alone === 'is dropped' ? without(state, name) : upsert(state, `${prefixOf(name)}later`);
      possible = [...allowed, ...(workload.collections ? allowed : [found]).map(change)];
      if (alone === 'is dropped') one.drop();
      else one.add({ name: 'later', n: 1 });
      // What was found may not be durable in the collections that this process leaves alone.
      possible = (workload.collections ? allowed : [found]).map(change);
      for (let i = 0; alone === 'rotates' && i < 2; i++)
        one.commit(one.update({ name: 'later' }, { i, big: PADDING.repeat(4) }));
      one.close();
    },
  );
  const distinct = moments.filter((moment, i) => moment.fresh || moment.possible !== moments[i - 1].possible);
  for (const moment of distinct) {
    assertAmong(
      await inspect(inspector, moment.disk.afterPowerLoss(random)),
      moment.possible,
      `${where}, then in recovery before ${moment.operation}`,
    );
  }
  return distinct.length;
}

/**
 * Cuts the power before every file operation of a workload, and after the last. For a `share` of those moments, it
 * goes on to crash the recovery, both from that power cut and from a kill. Returns the number of crashes.
 */
export async function crashEverywhere(code, workload, { seed, share }) {
  const random = seeded(seed);
  const { world, disk, inspector } = stage(code, workload);
  const context = { host: new Process(code, world, disk) };
  const states = [workload.start];
  let allowed = [workload.start];
  const moments = await record(
    context.host,
    () => ({ allowed }),
    async () => {
      for (const step of workload.steps) {
        states.push(step.model(states.at(-1)));
        allowed = states.slice(workload.lossy ? 0 : -2);
        await perform(step, workload, context);
        allowed = states.slice(workload.lossy ? 0 : -1);
      }
    },
  );
  context.host.die();
  let crashes = 0;
  for (const moment of moments) {
    const where = `seed ${seed}, before operation ${moment.operation}`;
    const survivor = moment.disk.afterPowerLoss(random);
    const state = await inspect(inspector, survivor);
    assertAmong(state, moment.allowed, where);
    crashes++;
    if (!moment.fresh || random.next() >= share) continue;
    const trial = { inspector, random, workload };
    if (state === DAMAGED) {
      // The way out that was cut short has to work when it is tried again.
      await perform(workload.steps[0], workload, { host: new Process(code, world, survivor) });
      assertAmong(await inspect(inspector, survivor.afterPowerLoss(random)), [states[1]], `${where}, tried again`);
      continue;
    }
    crashes += await crashRecovery(trial, survivor, [state], where);
    const killed = moment.disk.copy();
    const seen = await inspect(inspector, killed);
    // A kill loses nothing, whatever the durability.
    assertAmong(seen, moment.allowed.slice(-2), `${where}, killed`);
    if (seen !== DAMAGED) crashes += 1 + (await crashRecovery(trial, killed, moment.allowed, `${where}, killed`));
  }
  return crashes;
}
