import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { NAMES } from '../model.mjs';
import { replace } from './backups.mjs';

/** Runs the stowdb command on the world's place, with its clock. */
export function command({ root, place, model }, ...args) {
  const clock = `data:text/javascript,Date.now=()=>${model.now}`;
  const where = place.url ? ['--url', place.url, '--pg-schema', place.pgSchema] : ['--dir', place.dir];
  return promisify(execFile)(process.execPath, ['--import', clock, path.join(root, 'dist/cli.cjs'), ...args, ...where]);
}

export const actions = {
  /** Copies a collection to another folder the first time, and back from there after that. */
  copy: {
    weight: 2,
    only: ['files', 'postgres'],
    choose: (random) => ({ name: random.pick(NAMES) }),
    async drive(world, { args: { name } }) {
      const folder = path.join(world.scratch, 'copy');
      await world.checkHosts();
      if (world.model.copies?.[name]) {
        await command(world, 'copy', world.prefix + name, '--from', folder, '--replace');
        world.change((model) => replace(model, name, model.copies[name]));
      } else {
        await command(world, 'copy', world.prefix + name, '--to', folder);
        world.change((model) => {
          model.copies = { ...model.copies, [name]: structuredClone(model.saved[name]) };
        });
      }
    },
  },
};
