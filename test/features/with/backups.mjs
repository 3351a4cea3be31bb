import { levelOf, migrate, NAMES, refuse, unsettle, visible } from '../model.mjs';
import { hasDuplicates } from './indexes.mjs';

/** Puts a kept state in the place of a collection, in the model. */
export function replace(model, name, { docs, unique }) {
  model.saved[name] = { docs: visible(structuredClone(docs), model.now), unique, replaced: true };
  unsettle(model, name);
}

export const actions = {
  backUp: {
    weight: 3,
    choose: (random) => ({ name: random.pick(NAMES) }),
    real: ({ handles }, { name }) => handles[name].s3(),
    model: (model, _, { name }, { key }) =>
      void model.backups.push({ name, key, ...structuredClone(model.saved[name]) }),
  },
  restore: {
    weight: 4,
    faults: ['kill', 'fail'],
    choose: (random) => ({ pick: random.below(100) }),
    prepare({ pick }, { backups, saved }) {
      const which = pick % backups.length;
      const { name, key, docs } = backups[which] ?? {};
      return key && !(saved[name].unique && hasDuplicates(docs)) && { which, name, key };
    },
    real: ({ handles }, { name, key }) => handles[name].restore({ key }),
    model(model, at, { which, name }) {
      const [backup, today, host] = [model.backups[which], model.saved[name], model.hosts[at]];
      const { level } = host.program;
      if (levelOf(backup) > level) refuse('NEWER_FORMAT');
      // Today's indexes stay, unless the backup is from before a migration that this program does not run.
      const keepsIndexes = levelOf(backup) >= levelOf(today) || level > levelOf(backup);
      replace(model, name, { ...backup, unique: backup.unique || (keepsIndexes && today.unique) });
      delete host.pending[name];
      migrate(model, name, level);
    },
    halfway: (before, after, { which, name }) =>
      [before.backups[which].unique, after.saved[name].unique].map((unique) => {
        const state = structuredClone(after);
        replace(state, name, { ...before.backups[which], unique });
        return state;
      }),
  },
};
