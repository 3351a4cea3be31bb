import { randomUUID } from 'node:crypto';
import type { Database, Transaction } from '../../index';
import { Refusal } from '../problem';
import type { Doc, Input, Output, Version, Writes } from '../protocol';
import { type Handle, Versions } from '../versions';
import type { ReaderThread } from './reader-thread';

type Handlers = { [N in keyof Writes]: (input: Input<N>, signal: AbortSignal) => Promise<Output<N>> };

/** The library would drop these values with only a warning. */
function refuseStamps({ managed: { hk, ck, mk } }: Versions, doc: Doc): void {
  const field = [hk, ck, mk].find((name) => name && Object.hasOwn(doc, name));
  if (!field) return;
  const message = `stowdb sets ${JSON.stringify(field)} itself, so your value would be lost. Remove or rename that field.`;
  throw new Refusal('INVALID_DOCUMENT', message);
}

/** Changes a document only if it is the version that the user has seen. The transaction keeps it so meanwhile. */
function ifUnchanged<R>(
  collection: Handle,
  { key, version }: Version,
  change: (tx: Transaction, query: Doc, versions: Versions) => R,
): Promise<Awaited<R>> {
  return collection.transaction((tx) => {
    const versions = new Versions(collection);
    const stored = versions.find(tx, key);
    if (stored && versions.versionOf(stored) === version) return change(tx, versions.queryFor(stored), versions);
    throw new Refusal('CHANGED', `The document has been ${stored ? 'changed' : 'deleted'} since it was opened.`);
  });
}

/**
 * The writes have handles of their own, in the server's thread. No query of the user's runs there, so none can hold up
 * the application by keeping its lock, and stopping one never cuts a write short.
 */
export function writesOf(db: Database, reader: ReaderThread, warn: (message: string) => void): Handlers {
  const listener = ({ message }: Error): void => warn(message);
  const open = async (name: string): Promise<Handle> =>
    (await db.open(name)).off('warning', listener).on('warning', listener);
  let counted: ({ ticket: string; collection: string } & Output<'versions'>) | undefined;

  return {
    async insert({ collection: name, doc }) {
      const collection = await open(name);
      return collection.transaction((tx) => {
        const versions = new Versions(collection);
        refuseStamps(versions, doc);
        const added = versions.of(tx.insertOne(doc));
        if (versions.find(tx, added.key)) return added;
        throw new Refusal('INVALID_DOCUMENT', 'The document has expired already. Give it a later date.');
      });
    },

    replace: async ({ collection, doc, ...seen }) =>
      ifUnchanged(await open(collection), seen, (tx, query, versions) => {
        refuseStamps(versions, doc);
        return versions.of(tx.findOneAndReplace(query, doc) as Doc);
      }),

    async remove({ collection, ...seen }) {
      await ifUnchanged(await open(collection), seen, (tx, query) => tx.deleteOne(query));
      return null;
    },

    async count({ collection, search }, signal) {
      if (search.pipeline) throw new Refusal('INVALID_QUERY', "A pipeline's results cannot be deleted. Use a filter.");
      const { count, versions } = await reader.ask('versions', { collection, search }, signal);
      counted = { ticket: randomUUID(), collection, versions, count };
      return { count, ticket: counted.ticket };
    },

    async removeCounted({ collection: name, ticket }) {
      const plan = counted;
      const countAgain = new Refusal('CHANGED', 'That count is out of date, so nothing was deleted. Count again.');
      if (plan?.ticket !== ticket || plan.collection !== name) throw countAgain;
      counted = undefined;
      const collection = await open(name);
      return collection.transaction((tx) => {
        const versions = new Versions(collection);
        const removed = tx.delete((doc) => {
          const version = plan.versions.get(versions.keyOf(doc));
          return version !== undefined && version === versions.versionOf(doc);
        });
        // Without ids, a new document can be just like one that was counted.
        if (removed > plan.count) throw countAgain;
        return { removed };
      });
    },

    createIndex: async ({ collection, fields, unique }) =>
      (await open(collection)).createIndex(fields as Record<string, 1 | -1>, unique ? { unique } : {}),

    async dropIndex({ collection, index }) {
      await (await open(collection)).dropIndex(index);
      return null;
    },
  };
}
