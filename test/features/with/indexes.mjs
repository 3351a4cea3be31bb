import { levelOf, migrate, refuse } from '../model.mjs';

/** The collection a has declared indexes, to which the newer program adds one. In b, they are created and dropped. */
export const program = (random) => ({ declares: random.below(2) === 0 });

export function options({ declares, level }, name) {
  const rules = [
    { fields: 'code', unique: true },
    { fields: 'until', expireAfterSeconds: 0 },
    { fields: { name: 'text' } },
  ];
  return { indexes: declares && name === 'a' ? [...rules, ...(level === 2 ? ['n'] : [])] : undefined };
}

export const fields = (random) => (random.below(2) ? { code: random.below(8) } : {});

const codesOf = (docs) => Object.values(docs).flatMap((doc) => doc?.code ?? []);
export const hasDuplicates = (docs) => new Set(codesOf(docs)).size < codesOf(docs).length;

export function checkPut({ unique }, others, doc, previous) {
  if (unique && doc.code !== previous?.code && codesOf(others).includes(doc.code)) refuse('DUPLICATE_KEY');
}

export const look = ({ handles }, name) => ({
  unique: handles[name].listIndexes().some((each) => each.name === 'code_1'),
});
export const expect = (seen, { unique }) => seen.unique === unique;

export const actions = {
  toggleIndex: {
    weight: 3,
    faults: ['kill', 'fail'],
    prepare: (_, { saved, hosts }, at) => !hosts[at].pending.b && { create: !saved.b.unique },
    real: ({ handles }, { create }) =>
      handles.b.transaction((tx) => (create ? tx.createIndex('code', { unique: true }) : tx.dropIndex('code'))),
    model(model, at, { create }) {
      const [saved, { level }] = [model.saved.b, model.hosts[at].program];
      migrate(model, 'b', level);
      if (levelOf(saved) > level) refuse('NEWER_FORMAT');
      if (create && hasDuplicates(saved.docs)) refuse('DUPLICATE_KEY');
      saved.unique = create;
    },
  },
};
