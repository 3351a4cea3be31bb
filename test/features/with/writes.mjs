import { commit, levelOf, merged, migrate, NAMES, refuse, stage, through, viewOf } from '../model.mjs';

export const FAULTS = ['kill', 'fail', 'pause', 'exit'];

/** Some documents are large enough to fill a journal, and to have the file written in slices. */
export const fields = (random) => ({ n: random.below(1e9), padding: random.pick([0, 0, 0, 300, 1500]) });
export const given = (chosen) => ({ ...chosen, padding: 'x'.repeat(chosen.padding) });

/** Each kind of write: the call, and the documents that it makes of those in view. */
const WRITES = {
  insert: [
    (c, id, values) => c.insertOne({ id, ...values }),
    (docs, id, values) => (docs[id] ? refuse('DUPLICATE_KEY') : { [id]: values }),
  ],
  set: [
    (c, id, values) => c.updateOne({ id }, { $set: values }),
    (docs, id, values) => docs[id] && { [id]: { ...docs[id], ...values } },
  ],
  upsert: [
    (c, id, values) => c.updateOne({ id }, { $set: values }, { upsert: true }),
    (docs, id, values) => ({ [id]: { ...docs[id], ...values } }),
  ],
  delete: [(c, id) => c.deleteOne({ id }), (docs, id) => docs[id] && { [id]: null }],
  incAll: [
    (c) => c.updateMany({}, { $inc: { count: 1 } }),
    (docs) =>
      Object.fromEntries(Object.entries(docs).map(([id, doc]) => [id, { ...doc, count: (doc.count ?? 0) + 1 }])),
  ],
};

export const chooseWrite = (random, id = `d${random.below(6)}`) => ({
  name: random.pick(NAMES),
  kind: random.pick(['insert', 'insert', 'upsert', ...Object.keys(WRITES)]),
  id,
  values: merged('fields', random),
});
export const prepareWrite = (write, { now, hosts }, at) => ({
  ...write,
  values: through('given', write.values, now, hosts[at].program, write.name),
});
export const realWrite = (target, { kind, id, values }) => WRITES[kind][0](target, id, values);

/** Makes a write pending in the model. Returns whether it changed anything. */
export function modelWrite(model, at, { name, kind, id, values }) {
  const { program } = model.hosts[at];
  if (levelOf(model.saved[name]) > program.level) refuse('NEWER_FORMAT');
  const made = WRITES[kind][1](viewOf(model, at, name), id, through('stored', values, program)) ?? {};
  for (const [key, doc] of Object.entries(made)) stage(model, at, name, key, structuredClone(doc));
  return Object.keys(made).length > 0;
}

const write = {
  weight: 24,
  faults: FAULTS,
  choose: chooseWrite,
  prepare: prepareWrite,
  async real({ handles, program }, args) {
    // A write that stays pending is decided on what the host has read.
    if (!program.autoWrite) await handles[args.name].refresh();
    await realWrite(handles[args.name], args);
  },
  model(model, at, args) {
    const { program } = model.hosts[at];
    migrate(model, args.name, program.level);
    return modelWrite(model, at, args) && program.autoWrite ? commit(model, at, args.name) : [];
  },
};

export const actions = {
  write,
  /** What a host does while another is paused: a transaction, so that it is saved in any program, and a checkpoint. */
  writeAndCommit: {
    ...write,
    weight: 8,
    async real({ handles }, args) {
      await handles[args.name].transaction((tx) => realWrite(tx, args));
      // Whatever stops this has saved nothing more.
      await (async () => handles[args.name].commit())().catch(() => {});
    },
    choose: (random) => ({ ...chooseWrite(random), kind: 'upsert' }),
    model(model, at, args) {
      migrate(model, args.name, model.hosts[at].program.level);
      modelWrite(model, at, args);
      return commit(model, at, args.name);
    },
  },
};
