import { attempt, type Outcome, refusal, show } from '../../errors';
import { type Steps, yieldToLoop } from '../../steps';
import type { Replica } from '../../storage/replica';
import type { Guard, Storage, TransactionTerms } from '../../storage/storage';
import { creation } from '../../storage/storage';
import { Draft } from '../../table/draft';
import { expiryOf } from '../../table/index-spec';
import { changeToIndexes } from '../../table/index-writes';
import { type Change, type Contents, isEmptyChange, type View } from '../../table/view';
import { type Decision, decide, type Rules, type Write } from '../../table/writes';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { Mistakes } from '../calls/mistakes';
import type { Settings } from '../calls/options';
import type { Events } from '../events';
import type { Reader } from '../reader';
import type { HandleState } from '../state';
import type { Scope, Transaction } from '../transaction/scope';
import { isBehind, refuseNewer } from './migration-count';
import { NO_CHANGES, type Pending } from './pending';

/** What is to be saved as one commit, and what its caller is then told. */
export interface Plan<R> {
  readonly changes: Change[];
  readonly result: R;
}

/** A transaction, before its function has been called. */
export interface Work {
  /** A migration runs on data that is behind. Nothing else does. */
  readonly migrates: boolean;
  /** How long it may be silent, if not for `lockStale`. */
  readonly lease: number | undefined;
  /** Calls the function, and gives what it wrote. */
  run(): Steps<Transaction>;
}

/**
 * The one way from a collection to its storage. Every write takes these steps, which follow in this order below:
 *
 * 1. Begin: check that the handle may write, and see to the indexes that a write depends on.
 * 2. Catch up. Storage does that before it asks for the changes, and again whenever another writer was first.
 * 3. Check the count of migrations. If some are due, nothing is decided, and the caller has to run them first.
 * 4. Decide, against the saved state with the pending changes on top.
 * 5. Save. Storage makes the changes the next commit.
 * 6. Apply them in memory, which storage asks for the moment that they count.
 * 7. End: now that they are durable, let the listeners hear of them.
 *
 * The runner lets one write at a time be between the first step and the last.
 */
export class Committer {
  constructor(
    private readonly state: HandleState,
    private readonly storage: Storage,
    private readonly replica: Replica,
    private readonly pending: Pending,
    private readonly events: Events,
    private readonly reader: Reader,
    private readonly checkpointTimer: CheckpointTimer,
    private readonly mistakes: Mistakes,
  ) {}

  /** Saves what `plan` makes of the newest state. It may run more than once. Gives nothing if migrations are due. */
  *commit<R>(plan: () => Plan<R>, deadline: number, { durability } = this.state.settings): Steps<Plan<R> | undefined> {
    let planned: Plan<R> | undefined;
    const changes = (): Change[] => {
      planned = this.unready ? undefined : plan();
      return planned?.changes ?? [];
    };
    this.checkWritable();
    try {
      yield* this.begin();
      yield* this.storage.commit(changes, deadline, durability);
    } finally {
      this.end();
    }
    return planned;
  }

  /** Runs `work` alone among all writers of some collections, and saves it in all or none. Not if migrations are due. */
  static *transact(committers: readonly Committer[], work: Work, deadline: number, nested: boolean): Steps {
    const [first, ...others] = committers.map(({ storage }) => storage) as [Storage, ...Storage[]];
    const durable = committers.some(({ state }) => state.settings.durability === 'full');
    const terms: TransactionTerms = { deadline, nested, lease: work.lease, durability: durable ? 'full' : 'process' };
    for (const each of committers) each.checkWritable();
    try {
      for (const each of committers) yield* each.begin();
      yield* first.transact(others, () => Committer.changesOf(committers, work), terms);
      for (const { pending } of committers) pending.committed(NO_CHANGES);
    } finally {
      for (const each of committers) each.end();
    }
  }

  /** Commits writes together, in order. Each succeeds or fails by itself, unless the commit fails. */
  save(writes: readonly Write<unknown>[], settings: Settings, deadline: number): Steps<Plan<Outcome[]> | undefined> {
    return this.commit(() => this.planWrites(writes, settings), deadline, settings);
  }

  /** Takes the steps of a write that changes nothing, which stores any kept indexes and confirms the saved state. */
  *saveNothing(): Steps {
    yield* this.commit(() => ({ changes: [], result: undefined }), this.state.deadline());
  }

  /** Commits the pending changes by themselves. */
  savePending(settings: Settings, deadline: number): Steps<Plan<void> | undefined> {
    return this.commit(() => this.planPending(), deadline, settings);
  }

  /** Decides a write that is saved later: with its transaction, or else with the pending changes. */
  stage<R>(write: Write<R>, scope: Scope | undefined, settings = this.state.settings): R {
    this.checkWritable();
    const migrates = scope?.transaction.migrates;
    if (!migrates && this.behind) {
      const problem = `${show(this.state.name)} has been replaced by data that is not migrated yet`;
      throw refusal('CONFLICT', problem, 'saved', 'Try again.');
    }
    // During a migration the documents are between two shapes, so the schema is not applied.
    const rules = migrates ? { pkEntropy: settings.pkEntropy, ids: settings.ids } : settings;
    const { change, result, expired } = this.decide(this.reader.view(scope), write, rules);
    if (scope) scope.transaction.record(this.storage, change, scope);
    else this.pending.add(change, expired);
    return result;
  }

  /** Swaps in other contents, even over damage. */
  replace(contents: Contents, guard?: Guard): Steps {
    refuseNewer(this.state, contents.meta.migrations ?? 0, 'The replacement for');
    return this.swap((deadline) => this.storage.replace(contents, deadline, guard));
  }

  /** Swaps in what `change` makes of the newest contents, unless it gives nothing. */
  convert(change: (contents: Contents) => Contents | undefined): Steps {
    return this.swap((deadline) => this.storage.convert(change, deadline));
  }

  drop(guard?: Guard): Steps {
    return this.swap((deadline) => this.storage.drop(deadline, guard));
  }

  checkWritable(): void {
    this.state.checkWritable();
    this.reader.refuseWhileStill();
  }

  /** The contents go as a whole, so nothing is decided against them, and the pending changes go too. */
  private *swap(steps: (deadline: number) => Steps): Steps {
    this.checkWritable();
    try {
      yield* this.begin();
      yield* steps(this.state.deadline());
    } finally {
      this.end();
    }
    this.pending.clear();
  }

  private *begin(): Steps {
    const { replica, state } = this;
    this.events.holdOwnChanges(true);
    const { unsavedIndexes: indexes } = replica;
    if (indexes) {
      const plan = (): Change[] => [changeToIndexes(replica.table, indexes)];
      yield* this.storage.commit(plan, state.deadline(), state.settings.durability);
      replica.useStoredIndexes();
    }
    // An async collection builds its indexes in slices, but no write can be checked without the unique ones.
    while (
      replica.table.gradual &&
      replica.table.indexes.some((spec) => spec.unique && !replica.table.index(spec, false))
    )
      yield* yieldToLoop();
  }

  private get behind(): boolean {
    return isBehind(this.state.settings, this.replica.table.migrations);
  }

  /** Catching up may have shown that the indexes are lost. The caller asks again, and `begin` then stores them. */
  private get unready(): boolean {
    return this.behind || this.replica.unsavedIndexes !== undefined;
  }

  private planWrites(writes: readonly Write<unknown>[], rules: Rules): Plan<Outcome[]> {
    const { pending } = this;
    const changes: Change[] = [];
    const draft = writes.length > 1 ? new Draft(pending.view) : undefined;
    const outcomes = writes.map((write) =>
      attempt(() => {
        const { change, result } = this.decide(draft ?? pending.view(), write, rules);
        if (!isEmptyChange(change)) changes.push(change);
        draft?.apply(change);
        return result;
      }),
    );
    return { changes: changes.length > 0 ? pending.toChanges(changes) : changes, result: outcomes };
  }

  private planPending(): Plan<void> {
    const { pending, storage, replica } = this;
    if (!pending.fits) refuseNewer(this.state, replica.table.migrations);
    const changes = pending.toChanges();
    // A plain file is created by its checkpoint.
    return {
      changes: changes.length > 0 || storage.plainFile ? changes : creation(storage, replica),
      result: undefined,
    };
  }

  private static *changesOf(committers: readonly Committer[], work: Work): Steps<Change[][]> {
    if (!work.migrates && committers.some(({ unready }) => unready)) return committers.map(() => []);
    const transaction = yield* work.run();
    const written = committers.map(({ storage }) => transaction.changesOf(storage));
    if (written.every((changes) => changes.length === 0)) return written;
    // What it wrote to one collection may rest on what is pending in another.
    return committers.map(({ pending }, i) =>
      pending.belongTo(transaction) ? pending.toChanges(written[i]) : (written[i] as Change[]),
    );
  }

  private decide<R>(view: View, write: Write<R>, rules: Rules): Decision<R> {
    const { mistakes } = this;
    refuseNewer(this.state, this.replica.table.migrations);
    const decision = this.reader.holdStill(() => decide(view, rules, write));
    for (const field of decision.overwritten ?? []) mistakes.overwritten(field, view.shape.fields);
    if (expiryOf(view.indexes)) mistakes.expiring(decision.change.put ?? [], view.indexes);
    return decision;
  }

  /** For storage to call, once the changes that this handle planned count. */
  apply(changes: readonly Change[]): void {
    this.replica.apply(changes, true);
    this.pending.committed(changes);
    this.checkpointTimer.wrote();
  }

  private end(): void {
    this.checkpointTimer.schedule();
    this.events.holdOwnChanges(false);
  }
}
