import { commit, migrate, refuse } from '../model.mjs';
import { FAULTS, modelWrite } from './writes.mjs';

/** The collection b counts its ids. Only the first program has to say so. */
export const options = ({ declares }, name) => ({ ids: declares && name === 'b' ? 'count' : undefined });

export const actions = {
  /** The model goes on counting through every restore, copy and repair. A delete leaves no document to count from. */
  insertCounted: {
    weight: 6,
    faults: FAULTS,
    choose: (random) => ({ n: random.below(1e9), keep: random.below(2) === 0 }),
    real: ({ handles }, { n, keep }) =>
      handles.b.transaction((tx) => {
        const { id } = tx.insertOne({ n, padding: '' });
        if (!keep) tx.delete({ id });
        return id;
      }),
    model(model, at, { n, keep }, given) {
      migrate(model, 'b', model.hosts[at].program.level);
      model.lastId = (model.lastId ?? 0) + 1;
      const write = { name: 'b', id: model.lastId, values: { n, padding: '' } };
      modelWrite(model, at, { ...write, kind: 'insert' });
      if (!keep) modelWrite(model, at, { ...write, kind: 'delete' });
      if (given !== undefined && given !== model.lastId) refuse('ANOTHER_ID');
      return commit(model, at, 'b');
    },
  },
};
