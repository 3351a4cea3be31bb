import { contradiction, type KeyFields } from '../../document/shape';
import { attempt, messageOf, type Outcome, StowError } from '../../errors';
import type { Steps } from '../../steps';
import type { Guard, NextSlice } from '../../storage/storage';
import { withFields } from '../../table/rename';
import type { Contents } from '../../table/view';
import type { Write } from '../../table/writes';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { Call } from '../calls/methods';
import { checkDistinctFields, type Settings } from '../calls/options';
import type { Saver } from '../runners/runner';
import type { Migrations } from '../setup/migrations';
import type { HandleState } from '../state';
import { ambientScope, refuseLateWrite, scopeByStack } from '../transaction/context';
import { type Body, checkBody, nest, type Participant, writeIn } from '../transaction/inside';
import { transact } from '../transaction/run';
import { type Scope, whenUndone } from '../transaction/scope';
import type { Pending } from './pending';

/** The writes that a program can ask for. Each goes to the committer, and again after the migrations if it finds any due. */
export class Writer implements Saver {
  constructor(
    private readonly state: HandleState,
    private readonly collection: Participant,
    private readonly pending: Pending,
    private readonly migrations: Migrations,
    private readonly checkpointTimer: CheckpointTimer,
  ) {}

  /** A write through the handle. It joins the transaction that the caller is inside, or else waits for its turn. */
  readonly write = <Done, R>(prepare: () => Call<Done, R>): unknown => {
    const { collection, state } = this;
    const { runner, reader } = collection;
    const scope = runner.joined();
    try {
      const call = prepare();
      if (scope) return runner.give(this.join(scope, call));
      // Taken apart, so that no object literal waits in the queue. `Job` says why.
      const { write, finish, deferred } = call;
      const settings = deferred ? { ...state.settings, autoWrite: false } : state.settings;
      return runner.write(this, this.unlessLate(write), settings, (done) => finish(done, reader.table));
    } catch (error) {
      return runner.fail(error, scope);
    }
  };

  /** Saves writes as one commit, or makes them pending without `autoWrite`. */
  *save(
    writes: readonly Write<unknown>[],
    settings = this.state.settings,
    deadline = this.state.deadline(),
  ): Steps<Outcome[]> {
    const { committer, reader } = this.collection;
    if (!settings.autoWrite) {
      committer.checkWritable();
      reader.catchUp(false);
      yield* this.migrations.run();
      return writes.map((write) => attempt(() => committer.stage(write, undefined, settings)));
    }
    for (;;) {
      const saved = yield* committer.save(writes, settings, deadline);
      if (saved) return saved.result;
      yield* this.migrations.run();
    }
  }

  /** A transaction on the collections of some writers, which are all sync or all async. */
  static transaction(writers: readonly Writer[], body: Body): unknown {
    const listed = writers.map(({ collection }) => collection);
    const first = listed[0] as Participant;
    const { runner } = first;
    const scope = runner.joined();
    try {
      checkBody(body, first);
      refuseToAdd(scope, listed);
      if (scope) {
        for (const each of writers) each.warnIfUndone(scope);
        return runner.give(nest(scope, body, listed));
      }
      refuseApart(listed);
      const runners = [...new Set(listed.map((each) => each.runner))];
      return runner.runTogether(runners, (deadline) => Writer.transact(writers, listed, body, deadline));
    } catch (error) {
      return runner.fail(error, scope);
    }
  }

  /** `commit()`. Its first slice saves the pending changes, and the rest bring the JSON file up to date. */
  commit(): NextSlice {
    const { state, pending, migrations, collection } = this;
    const { settings } = state;
    const checkpoint = this.checkpointTimer.checkpoint(true);
    let saved = false;
    return function* (deadline) {
      collection.committer.checkWritable();
      if (!saved) {
        while (!(yield* collection.committer.savePending(settings, deadline))) yield* migrations.run();
        pending.clear();
        saved = true;
      }
      return yield* checkpoint(state.deadline());
    };
  }

  /** Swaps in the contents of a backup or a copy, and migrates them. They then get back today's indexes. */
  *replace(contents: Contents, guard?: Guard): Steps {
    const { committer, reader } = this.collection;
    const { indexes } = reader.table;
    yield* committer.replace(contents, guard);
    if (!this.migrations.due) return;
    try {
      yield* this.migrations.applyWithIndexes(
        indexes.length > 0 ? (this.state.settings.indexes ?? indexes) : undefined,
      );
    } catch (error) {
      throw new StowError('BACKUP', `The data is in place, but migrating it failed: ${messageOf(error)}`, error, {
        outcome: 'saved',
      });
    }
  }

  *renameFields(names: Partial<KeyFields>): Steps {
    const { state } = this;
    const { committer, reader, storage } = this.collection;
    committer.checkWritable();
    yield* storage.refresh(state.deadline());
    // An earlier try may have done it, and still has to be confirmed like any write that changes nothing.
    if (!contradiction(names, reader.table.shape.fields)) return yield* committer.saveNothing();
    if (this.pending.unsavedWarning)
      throw new StowError('CONFLICT', 'There are pending changes. Call commit() or reload() first.');
    // This handle's own options would contradict the new names.
    state.configure({ ...state.settings, ...AS_STORED });
    yield* committer.convert((contents) => {
      const fields = { ...contents.meta.fields, ...names };
      checkDistinctFields(fields);
      return contradiction(names, contents.meta.fields) && withFields(contents, fields);
    });
  }

  private static *transact(
    writers: readonly Writer[],
    listed: readonly Participant[],
    body: Body,
    deadline: number,
  ): Steps<unknown> {
    for (;;) {
      const done = yield* transact(listed, body, deadline);
      if (done) return done.result;
      for (const { migrations } of writers) yield* migrations.run();
    }
  }

  private join<Done, R>(scope: Scope, call: Call<Done, R>): R {
    const result = writeIn(scope, this.collection, call);
    this.warnIfUndone(scope);
    return result;
  }

  /** A call that is not made by the function itself may be another request's, which came through a shared queue. */
  private warnIfUndone(scope: Scope): void {
    const { storage, mistakes } = this.collection;
    if (this.state.settings.joinTransactions === undefined && !scopeByStack(storage))
      whenUndone(scope, mistakes.undoneWithTransaction);
  }

  /** The transaction that began a write may yet fail, so it is looked at when the write has its turn. */
  private unlessLate<Done>(write: Write<Done>): Write<Done> {
    const begunIn = ambientScope();
    if (!begunIn) return write;
    return (view, rules) => {
      refuseLateWrite(begunIn, this.collection);
      return write(view, rules);
    };
  }
}

const AS_STORED: Partial<Settings> = { pk: undefined, hk: undefined, ck: undefined, mk: undefined, indexes: undefined };

/** Throws unless the caller is inside one transaction on all the collections, or on none of them. */
function refuseToAdd(scope: Scope | undefined, listed: readonly Participant[]): void {
  if (listed.every(({ runner }) => runner.joined()?.transaction === scope?.transaction)) return;
  throw new StowError(
    'CONFLICT',
    'A transaction inside another cannot add collections to it. List them all in the outer one.',
  );
}

/** Throws unless the collections are in one folder or database. */
function refuseApart(listed: readonly Participant[]): void {
  const first = (listed[0] as Participant).storage;
  const apart = listed.find(({ storage }) => storage.home !== first.home)?.storage;
  if (!apart) return;
  throw new StowError(
    'INVALID_OPTION',
    `${first.location} and ${apart.location} cannot share a transaction. Open them with the same dir, or the same url or pgPool and pgSchema.`,
  );
}
