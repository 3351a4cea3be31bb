import { type Doc, isRecord } from '../document/json';
import type { Key } from '../document/shape';
import { StowError, show } from '../errors';
import { compileQuery } from '../query/match';
import { compilePredicate } from '../query/predicate';
import { EVERYTHING, type Selector } from '../query/selector';
import * as reads from '../table/reads';
import type { View } from '../table/view';
import * as writes from '../table/writes';
import type { Mistakes } from './mistakes';
import type { Mode, Result, UntypedDocuments, UpdateResult } from './types/collection';

/** A write, and how to turn what it did into the caller's result once it has taken effect. */
export interface Call<Done, R> {
  write: writes.Write<Done>;
  finish(done: Done, view: View): R;
  /** Stays pending even with `autoWrite`. */
  deferred?: boolean;
}

/** What the methods need from a collection or a transaction. */
interface Target<M extends Mode> {
  view(): View;
  mistakes: Mistakes;
  /** `prepare` checks and copies the arguments, and must be called at once. */
  write<Done, R>(prepare: () => Call<Done, R>): Result<M, R>;
}

/** As dashdb does, sets the id, hash and timestamps on the objects that the caller passed in. */
function annotate(given: readonly unknown[], docs: Doc[], view: View): Doc[] {
  for (const [i, doc] of docs.entries()) {
    const target = given[i];
    if (!isRecord(target)) continue;
    try {
      for (const field of view.shape.managed) Reflect.set(target, field, doc[field]);
    } catch {
      // A setter that throws must not make a saved write look failed.
    }
  }
  return docs;
}

function list(docs: unknown): unknown[] {
  if (Array.isArray(docs)) return docs;
  throw new StowError('INVALID_DOCUMENT', `insertMany needs an array of documents, not ${show(docs)}.`);
}

const counts = ({ matched, modified, upsertedId }: writes.Updated): UpdateResult => ({
  matchedCount: matched,
  modifiedCount: modified,
  upsertedId,
});
const deleted = (deletedCount: number): { deletedCount: number } => ({ deletedCount });
const HIDDEN = { enumerable: false };

/** The read and write methods, written once for both collections and for transactions. */
export function documentMethods<M extends Mode>({ view, write, mistakes }: Target<M>): UntypedDocuments<M> {
  const add = (...args: unknown[]): Result<M, [Doc, ...Doc[]]> =>
    write(() => {
      const given = args.length === 1 && Array.isArray(args[0]) ? [...args[0]] : args;
      return { write: writes.insert(given), finish: (docs, now) => annotate(given, docs, now) as [Doc] };
    });
  const plain = (method: string, predicate: unknown, instead: string): Selector => {
    mistakes.predicate(method, predicate, instead);
    return compilePredicate(predicate);
  };
  const methods: UntypedDocuments<M> = {
    get size() {
      return view().size;
    },
    [Symbol.iterator]: () => view().all().values(),
    all: () => view().all(),
    where: (predicate?: unknown) =>
      predicate === undefined ? view().all() : view().select(plain('where', predicate, 'find')),
    get: (id: Key) => {
      const now = view();
      return now.shape.fields.pk ? now.get(id) : undefined;
    },
    add,
    append: add,
    create: add,
    update: (predicate: unknown, values: unknown, options?: unknown) =>
      write(() => {
        mistakes.update(values, options);
        return {
          write: writes.merge(plain('update', predicate, 'updateMany'), values),
          finish: (done) => done.modified,
        };
      }),
    delete: (predicate: unknown) =>
      write(() => ({
        write: writes.remove(plain('delete', predicate, 'deleteMany'), Infinity),
        finish: (done) => done,
      })),
    empty: () => write(() => ({ write: writes.remove(EVERYTHING, Infinity), finish: () => undefined, deferred: true })),

    find: (query?: unknown, options?: unknown) => reads.find(view(), query, options),
    findOne: (query: unknown, options?: unknown) => reads.findOne(view(), query, options),
    count: (query?: unknown) => reads.count(view(), query),
    distinct: (field: unknown, query?: unknown) => reads.distinct(view(), field, query) as never[],
    explain: (query?: unknown, options?: unknown) => reads.explain(view(), query, options),
    insertOne: (doc: unknown) => write(() => ({ write: writes.insert([doc]), finish: (docs) => docs[0] as Doc })),
    insertMany: (docs: unknown) => write(() => ({ write: writes.insert(list(docs)), finish: (done) => done })),
    updateOne: (query: unknown, update: unknown, options?: unknown) =>
      write(() => ({ write: writes.update(query, update, options, 1), finish: counts })),
    updateMany: (query: unknown, update: unknown, options?: unknown) =>
      write(() => ({ write: writes.update(query, update, options, Infinity), finish: counts })),
    replaceOne: (query: unknown, doc: unknown, options?: unknown) =>
      write(() => ({ write: writes.replace(query, doc, options), finish: counts })),
    findOneAndUpdate: (query: unknown, update: unknown, options?: unknown) =>
      write(() => ({ write: writes.update(query, update, options, 1), finish: (done) => done.doc })),
    deleteOne: (query: unknown) => write(() => ({ write: writes.remove(compileQuery(query), 1), finish: deleted })),
    deleteMany: (query: unknown) =>
      write(() => ({ write: writes.remove(compileQuery(query), Infinity), finish: deleted })),
  };
  return Object.defineProperties(methods, { size: HIDDEN, [Symbol.iterator]: HIDDEN });
}
