import { chooseWrite, actions as plain, prepareWrite, realWrite } from './writes.mjs';

export const program = (random) => ({ joins: random.below(2) === 0 });
export const options = ({ joins }) => ({ joinTransactions: joins && undefined });

export const actions = {
  /** A shared queue runs one request's write in the async context of another's transaction, which then fails. */
  writeBesideFailure: {
    weight: 4,
    choose: (random) => ({ ...chooseWrite(random), late: random.below(2) === 0 }),
    prepare(write, model, at) {
      const { joins, mode, autoWrite } = model.hosts[at].program;
      return !joins && mode === 'async' && autoWrite && prepareWrite(write, model, at);
    },
    async real({ handles }, write) {
      const handle = handles[write.name];
      let other;
      const failed = handle
        .transaction((tx) => {
          other = Promise.resolve(write.late && failed).then(() => realWrite(handle, write));
          other.catch(() => {});
          return Promise.resolve().then(() => tx.nothing());
        })
        .catch((error) => error);
      const error = await failed;
      await (other ?? Promise.reject(error));
    },
    model: plain.write.model,
  },
};
