import assert from 'node:assert/strict';
import { NAMES } from '../model.mjs';
import { actions as files } from './files.mjs';
import { chooseWrite } from './writes.mjs';

/** Runs of steps that chance would seldom put together. */

const onFiles = (drive) => ({
  weight: 1,
  only: ['files'],
  choose: (random) => ({ ...files.editByHand.choose(random), write: { ...chooseWrite(random), kind: 'upsert' } }),
  drive,
});

async function deletesHeard(world) {
  const heard = [];
  for (const at of world.running) {
    const { seen } = await world.ask(at, 'look');
    heard.push(NAMES.map((name) => seen[name].deleted.filter((id) => world.model.saved[name].docs[id])));
  }
  return heard;
}

export const actions = {
  /** Others load everything again while one collection has only the prepared part of a transaction. */
  editAfterCrash: onFiles(async (world, step) => {
    const writes = NAMES.map((name) => ({ ...step.args.write, name, how: 'tx' }));
    const fault = { kind: 'kill', on: ' resolve ', at: 1 };
    await world.ensureRunning({ ...step, at: (step.at + 1) % world.hosts.length });
    const answer = await world.call({ ...step, action: 'transaction', args: { names: NAMES, writes }, fault });
    await world.checkStored();
    await world.checkHosts();
    const before = await deletesHeard(world);
    for (const name of NAMES) files.editByHand.drive(world, { args: { ...step.args, name } });
    assert.deepEqual(await deletesHeard(world), before, 'A listener heard of a delete that nobody made.');
    return answer;
  }),

  /** A process exits while another thread renames its new file, and someone else writes at that moment. */
  exitInRename: onFiles(async (world, step) => {
    const { write } = step.args;
    const meanwhile = {
      ...step,
      action: 'writeAndCommit',
      args: { ...write, values: { n: write.values.n + 1, padding: 0 } },
    };
    for (const at of [step.at, (step.at + 1) % world.hosts.length])
      await world.start(at, { ...step.program, mode: 'async', autoWrite: true, journal: 1e6 });
    await world.call({ ...step, action: 'write', args: write });
    const fault = { kind: 'exit', on: 'rename', at: 1, meanwhile };
    return world.call({ ...step, action: 'commit', args: { name: write.name }, fault });
  }),

  /** The file is lost after several journals have gone into one checkpoint. */
  damageAfterGrowth: onFiles(async (world, step) => {
    const { name, write } = step.args;
    for (let i = 0; i < 6 + 2 * step.args.how; i++) {
      const args = { ...write, name, id: `d${i % 6}`, values: { n: write.values.n + i, padding: 1500 } };
      await world.call({ ...step, action: 'write', args });
    }
    await world.call({ ...step, action: 'commit', args: { name } });
    await files.damageFile.drive(world, step);
  }),
};
