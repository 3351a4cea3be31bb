import { commit, migrate, NAMES, refuse } from '../model.mjs';
import { chooseWrite, FAULTS, modelWrite, prepareWrite, realWrite } from './writes.mjs';

const changedMind = () => Object.assign(new Error('The function threw.'), { code: 'THROWN' });

export const actions = {
  transaction: {
    weight: 14,
    faults: FAULTS,
    choose(random) {
      const names = random.pick([['a'], ['b'], NAMES, NAMES, NAMES.toReversed()]);
      const first = random.below(6);
      const writes = Array.from({ length: 1 + random.below(3) }, (_, i) => ({
        ...chooseWrite(random, `d${(first + i) % 6}`),
        name: random.pick(names),
        // A nested call that throws takes back its own write.
        how: random.pick(['tx', 'tx', 'tx', 'nested', 'undone']),
      }));
      return { names, writes, throws: random.below(8) === 0 };
    },
    prepare: (args, model, at) => ({ ...args, writes: args.writes.map((write) => prepareWrite(write, model, at)) }),
    real: ({ stowdb, handles }, { names, writes, throws }) =>
      stowdb.transaction(
        names.map((name) => handles[name]),
        (...txs) => {
          for (const write of writes) {
            const tx = txs[names.indexOf(write.name)];
            if (write.how === 'tx') realWrite(tx, write);
            if (write.how === 'nested') tx.transaction((inner) => realWrite(inner, write));
            try {
              if (write.how === 'undone') tx.transaction((inner) => realWrite(inner, write) && inner.nothing());
            } catch {}
          }
          if (throws) throw changedMind();
        },
      ),
    model(model, at, { names, writes, throws }) {
      for (const name of names) migrate(model, name, model.hosts[at].program.level);
      const changed = writes.map((write) => write.how !== 'undone' && modelWrite(model, at, write));
      if (throws) refuse('THROWN');
      return changed.includes(true) ? names.flatMap((name) => commit(model, at, name)) : [];
    },
  },
};
