import { commit, migrate, NAMES } from '../model.mjs';
import { chooseWrite, FAULTS, modelWrite, prepareWrite, actions as writes } from './writes.mjs';

/** Three of the plain writes, each as a pipeline that ends in `$out` or `$merge`. The model is theirs. */
const PIPELINES = {
  upsert: (into, other, { id, values }) =>
    other.aggregate([{ $facet: { all: [] } }, { $replaceWith: { $literal: { id, ...values } } }, { $merge: into }]),
  delete: (into, _, { id }) => into.aggregate([{ $match: { id: { $ne: id } } }, { $out: into }]),
  incAll: (into) =>
    into.aggregate([
      { $merge: { into, whenMatched: [{ $set: { count: { $add: [{ $ifNull: ['$count', 0] }, 1] } } }] } },
    ]),
};

const real = (into, handles, args) =>
  PIPELINES[args.kind](into, handles[NAMES.find((name) => name !== args.name)], args);

const pipeline = {
  weight: 4,
  faults: FAULTS,
  choose: (random) => ({ ...chooseWrite(random), kind: random.pick(Object.keys(PIPELINES)) }),
  prepare: prepareWrite,
  async real({ handles, program }, args) {
    if (!program.autoWrite) await handles[args.name].refresh();
    await real(handles[args.name], handles, args);
  },
  model: writes.write.model,
};

export const actions = {
  pipeline,
  pipelineInTransaction: {
    ...pipeline,
    weight: 2,
    real: ({ handles }, args) => handles[args.name].transaction((tx) => real(tx, handles, args)),
    model(model, at, args) {
      migrate(model, args.name, model.hosts[at].program.level);
      return modelWrite(model, at, args) ? commit(model, at, args.name) : [];
    },
  },
};
