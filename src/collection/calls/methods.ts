import type { DatePaths } from '../../document/dates';
import { type Doc, isRecord } from '../../document/json';
import type { Key } from '../../document/shape';
import { StowError, show } from '../../errors';
import { checkOptions, invalidQuery } from '../../query/given';
import { datesAfter } from '../../query/pipeline/date-flow';
import { compilePredicate } from '../../query/predicate';
import { EVERYTHING, type Selector } from '../../query/selector';
import * as bulk from '../../table/bulk';
import { createIndex, dropIndex, listIndexes } from '../../table/index-writes';
import { outputOf, writeOutput } from '../../table/output';
import * as reads from '../../table/reads';
import * as updates from '../../table/updates';
import type { View } from '../../table/view';
import * as writes from '../../table/writes';
import type { Mode, Result, UntypedDocuments, UpdateResult } from '../types/collection';
import type { Mistakes } from './mistakes';
import type { Output } from './output';

/** A write, and how to turn what it did into the caller's result once it has taken effect. */
export interface Call<Done, R> {
  write: writes.Write<Done>;
  finish(done: Done, view: View): R;
  /** Stays pending even with `autoWrite`. */
  deferred?: boolean;
}

/** What the methods need from a collection or a transaction. */
export interface Target<M extends Mode> {
  view(): View;
  mistakes: Mistakes;
  state: { readonly output: Output };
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

/** `upsertedCount` is not enumerable, because programs compare or send the result whole, and expect three fields. */
function counts(done: updates.Updated): UpdateResult {
  const result = { matchedCount: done.matched, modifiedCount: done.modified, upsertedId: done.upsertedId };
  return Object.defineProperty(result, 'upsertedCount', { value: Number(updates.isUpsert(done)) }) as UpdateResult;
}
const deleted = (docs: Doc[]): { deletedCount: number } => ({ deletedCount: docs.length });
const asItIs = <R>(done: R): R => done;
/** These methods once took no options, so what `map` or a NeDB program passes in their place still counts as none. */
const ifRecord = (options: unknown): unknown => (isRecord(options) ? options : undefined);

/** Gives what is behind a collection or a `tx`, for pipelines. A WeakMap would keep each `tx` in memory for longer. */
const TARGET = Symbol('target');

function targetOf(handle: unknown, subject: string): Target<Mode> {
  const target = (handle as { [TARGET]?: Target<Mode> } | null | undefined)?.[TARGET];
  if (target) return target;
  throw invalidQuery(
    `${subject} must be a collection itself, as stowdb() or await open() gives it, not ${show(handle)}.`,
  );
}

const viewOf: reads.ViewOf = (from, subject) => targetOf(from, subject).view();
const datesOf = (from: unknown): DatePaths | undefined => targetOf(from, 'The collection').state.output.dates;

function report({ view, mistakes, state: { output } }: Target<Mode>, pipeline: unknown, options: unknown): Doc[] {
  let anyDates = output.dates;
  const joined: reads.ViewOf = (from, subject) => {
    const found = viewOf(from, subject);
    anyDates ??= datesOf(from);
    return found;
  };
  const results = reads.aggregate(view, joined, pipeline, options);
  const shown = anyDates && results.length > 0 ? output.with(datesAfter(output.dates, pipeline, datesOf)) : output;
  return mistakes.cursors.imitate(shown.all(results));
}

/** One that ends in `$out` or `$merge` is a write of the collection that it names, and gives what such a write would. */
function aggregate(target: Target<Mode>, pipeline: unknown, options: unknown): unknown {
  const output = outputOf(pipeline);
  if (!output) return report(target, pipeline, options);
  const into = targetOf(output.into, output.subject);
  return into.write(() => ({
    write: writeOutput(output, target.view(), into.view(), viewOf, options),
    finish: () => [],
  }));
}

/** These are not listed. With a prototype to hold them, V8 would make a new hidden class for each `tx`. */
const SIZE: PropertyDescriptor = {
  configurable: true,
  get(this: UntypedDocuments<Mode>) {
    return this.estimatedDocumentCount();
  },
};
const ITERATOR: PropertyDescriptor = {
  configurable: true,
  writable: true,
  value(this: UntypedDocuments<Mode>) {
    return this.all().values();
  },
};

/** The read and write methods, written once for both collections and for transactions. */
export function documentMethods<M extends Mode>(target: Target<M>): UntypedDocuments<M> {
  const { view, write, mistakes, state } = target;
  const one = (doc: Doc | undefined): Doc | undefined => state.output.one(doc);
  const all = (docs: Doc[]): Doc[] => state.output.all(docs);
  const add = (...args: unknown[]): Result<M, [Doc, ...Doc[]]> =>
    write(() => {
      const given = args.length === 1 && Array.isArray(args[0]) ? [...args[0]] : args;
      return { write: writes.insert(given), finish: (docs, now) => annotate(given, all(docs), now) as [Doc] };
    });
  const plain = (method: string, predicate: unknown, instead: string): Selector => {
    mistakes.predicate(method, predicate, instead);
    return compilePredicate(state.output.shownTo(predicate));
  };
  const given = (options: unknown): unknown => mistakes.options(options);
  const saving = <Done, R>(prepare: () => writes.Write<Done>, finish: (done: Done) => R): Result<M, R> =>
    write(() => ({ write: prepare(), finish }));
  const count = (query?: unknown, options?: unknown): number => reads.count(view(), query, given(ifRecord(options)));
  const insertMany = (docs: unknown, options?: unknown): Result<M, Doc[]> =>
    write((): Call<unknown, Doc[]> => {
      const { length } = list(docs);
      if (bulk.isOrdered(ifRecord(options)))
        return { write: writes.insert(list(docs)), finish: (done) => all(done as Doc[]) };
      return {
        write: bulk.insertEach(list(docs)),
        finish: (done) => all(bulk.checked(done as bulk.Bulk, length).inserted),
      };
    });
  const methods: Omit<UntypedDocuments<M>, 'size' | typeof Symbol.iterator> = {
    all: () => all(view().all()),
    where: (predicate?: unknown) =>
      all(predicate === undefined ? view().all() : view().select(plain('where', predicate, 'find'))),
    get: (id: Key) => {
      const now = view();
      return now.shape.fields.pk ? one(now.get(id)) : undefined;
    },
    add,
    append: add,
    create: add,
    update: (predicate: unknown, values: unknown, options?: unknown) =>
      write(() => {
        mistakes.update(values, options);
        return {
          write: updates.merge(plain('update', predicate, 'updateMany'), values),
          finish: (done) => done.modified,
        };
      }),
    delete: (predicate: unknown) =>
      write(() => ({
        write: writes.remove(plain('delete', predicate, 'deleteMany'), Infinity),
        finish: (done) => done.length,
      })),
    empty: () => write(() => ({ write: writes.remove(EVERYTHING, Infinity), finish: () => undefined, deferred: true })),

    find: (query?: unknown, options?: unknown) =>
      mistakes.cursors.imitate(all(reads.find(view(), query, given(options)))),
    // findOne(undefined) is more likely a variable that was never set than a wish for any document.
    findOne: (...args: unknown[]) => one(reads.findOne(view(), args.length > 0 ? args[0] : {}, given(args[1]))),
    count,
    countDocuments: count,
    estimatedDocumentCount: (options?: unknown) => checkOptions(options, ['comment'], 'The options') && view().size,
    distinct: (field: unknown, query?: unknown, options?: unknown) => {
      const values = reads.distinct(view(), field, query, given(ifRecord(options)));
      return state.output.at(field as string).all(values) as never[];
    },
    aggregate: (pipeline: unknown, options?: unknown) => aggregate(target, pipeline, options) as never,
    explain: (query?: unknown, options?: unknown) =>
      reads.explain(view, viewOf, (Array.isArray(query) && outputOf(query)?.stages) || query, options),
    insertOne: (doc: unknown) =>
      saving(
        () => writes.insert([doc]),
        (docs) => one(docs[0]) as Doc,
      ),
    insertMany,
    updateOne: (query: unknown, update: unknown, options?: unknown) =>
      saving(() => updates.update(query, mistakes.operators(update), given(options), 1), counts),
    updateMany: (query: unknown, update: unknown, options?: unknown) =>
      saving(() => updates.update(query, mistakes.operators(update), given(options), Infinity), counts),
    replaceOne: (query: unknown, doc: unknown, options?: unknown) =>
      saving(() => updates.replace(query, doc, given(options)), counts),
    findOneAndUpdate: (query: unknown, update: unknown, options?: unknown) =>
      saving(() => updates.findOneAndUpdate(query, mistakes.operators(update), given(options)), one),
    findOneAndReplace: (query: unknown, doc: unknown, options?: unknown) =>
      saving(() => updates.findOneAndReplace(query, doc, given(options)), one),
    findOneAndDelete: (query: unknown, options?: unknown) =>
      saving(() => updates.findOneAndDelete(query, given(options)), one),
    deleteOne: (query: unknown, options?: unknown) =>
      saving(() => writes.removeMatching(query, given(ifRecord(options)), 1), deleted),
    deleteMany: (query: unknown, options?: unknown) =>
      saving(() => writes.removeMatching(query, given(ifRecord(options)), Infinity), deleted),
    bulkWrite: (operations: unknown, options?: unknown) =>
      write(() => {
        const each = bulk.bulkWrite(operations, options);
        const { length } = operations as unknown[];
        return { write: each, finish: (done) => bulk.checked(done, length).result };
      }),

    createIndex: (fields: unknown, options?: unknown) => saving(() => createIndex(fields, options), asItIs),
    dropIndex: (which: unknown) => saving(() => dropIndex(which), asItIs),
    listIndexes: () => listIndexes(view()),
  };
  Object.defineProperty(methods, 'size', SIZE);
  Object.defineProperty(methods, Symbol.iterator, ITERATOR);
  return Object.defineProperty(methods, TARGET, { value: target, configurable: true }) as UntypedDocuments<M>;
}
