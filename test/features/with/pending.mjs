import { commit, migrate, NAMES } from '../model.mjs';
import { FAULTS } from './writes.mjs';

export const program = (random) => ({ autoWrite: random.below(3) > 0 });
export const options = ({ autoWrite }) => ({ autoWrite });

const choose = (random) => ({ name: random.pick(NAMES) });

export const actions = {
  /** Also a checkpoint. */
  commit: {
    weight: 8,
    faults: FAULTS,
    choose,
    real: ({ handles }, { name }) => handles[name].commit(),
    model(model, at, { name }) {
      migrate(model, name, model.hosts[at].program.level);
      return commit(model, at, name);
    },
  },
  dropPending: {
    weight: 3,
    choose,
    real: ({ handles }, { name }) => handles[name].reload(),
    model: (model, at, { name }) => void delete model.hosts[at].pending[name],
  },
};
