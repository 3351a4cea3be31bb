import { detached, nextTurn, uptime } from '../clock';
import { contradiction, type KeyFields } from '../document/shape';
import { asWarning, hasCode, StowError, show, type Warning } from '../errors';
import { runSync, type Steps, showAlive } from '../steps';
import { checkFields, Replica } from '../storage/replica';
import type { Host, Storage } from '../storage/storage';
import { Draft } from '../table/draft';
import { withFields } from '../table/rename';
import { refuseDuplicates } from '../table/unique';
import { type Change, type Contents, type IndexSpec, isEmptyChange, type View } from '../table/view';
import type { Decision, Write } from '../table/writes';
import { refuseLateWrite, track } from './context';
import { type EventName, Events, isLocal, type Listener } from './events';
import { IdleTimer } from './idle';
import { Mistakes } from './mistakes';
import { checkDistinctFields, type Settings } from './options';
import { Pending } from './pending';
import { decide, type Scope, unfinished, Work } from './transaction';

export type Outcome<R = unknown> = { ok: true; value: R } | { ok: false; error: unknown };

/** How a face runs the core's steps. */
export interface Driver {
  /** The transaction that the caller is inside, if any. */
  scope(): Scope | undefined;
  /** Runs steps that nobody waits for, in their turn. They never throw. */
  background(steps: () => Steps): void;
}

/** Everything that a collection decides. The sync and async faces only choose how to wait for its steps. */
export class Core implements Host {
  readonly replica: Replica;
  readonly storage: Storage;
  readonly events = new Events();
  readonly mistakes: Mistakes;
  closed = false;
  /** Whether this handle has saved anything, and so owes the file an update. */
  wrote = false;
  /** Called once the core is closed. */
  released: (() => void) | undefined;
  private readonly pending: Pending;
  private readonly idle: IdleTimer;
  /** While a write is being decided, the state must hold still under it. */
  deciding = false;
  /** While a commit is not yet durable, its events are held back. */
  private saving = false;

  constructor(
    readonly name: string,
    public settings: Settings,
    connect: (host: Host) => Storage,
    private readonly driver: Driver,
  ) {
    this.replica = new Replica(this);
    this.storage = connect(this);
    this.mistakes = new Mistakes(name, (warning) => this.advise(warning));
    this.pending = new Pending(name, () => this.replica.table);
    this.idle = new IdleTimer(
      () => (this.storage.backlog && this.onlyReads ? undefined : this.storage.backlog),
      () => driver.background(() => this.tidy(0)),
    );
  }

  readonly warn = (warning: Warning): void => this.events.push('warning', warning);

  /** Raises an event from outside any call on the collection. */
  report(name: EventName, event: unknown): void {
    this.events.push(name, event);
    this.deliver();
  }

  committed(changes: readonly Change[]): void {
    this.wrote = true;
    this.replica.apply(changes, true);
    if (this.pending.offered) this.pending.clear();
  }

  notify(): void {
    try {
      if (!this.closed) this.view();
    } catch {
      // Whatever stops this read stops the program's own reads too, and is reported there.
    }
    this.deliver();
  }

  /** The newest state that the caller may see. */
  view(scope = this.driver.scope(), thorough = false): View {
    this.checkOpen();
    if (scope) {
      showAlive();
      return scope.work.draft;
    }
    if (!this.deciding) {
      if (this.storage.poll(thorough) && this.owesIds)
        this.driver.background(() => this.tidy(this.settings.lockTimeout));
      if (this.events.waiting) this.deliver();
    }
    return this.pending.view();
  }

  deliver(): void {
    if (this.events.waiting && !this.deciding && !this.driver.scope())
      this.events.deliver(this.saving ? isLocal : undefined);
  }

  listen(add: boolean, name: EventName, listener: Listener): void {
    // A new listener hears of what happens from now on, not of what this handle had yet to read.
    if (add && name === 'change') this.view();
    if (add) this.events.on(name, listener);
    else this.events.off(name, listener);
    // Warnings from the opening may have been waiting for this listener.
    if (this.events.waiting) void Promise.resolve().then(() => this.deliver());
    const wanted = this.events.has('change') && !this.closed;
    if (wanted === Boolean(this.replica.report)) return;
    this.replica.report = wanted ? (change) => this.events.push('change', change) : undefined;
    this.storage.watch(wanted);
  }

  *open(): Steps {
    yield* this.refresh();
    yield* this.declareIndexes(this.settings.indexes);
    const { backlog, location } = this.storage;
    if (backlog) this.idle.touch();
    if (!backlog?.madeUpIds || this.settings.readOnly) return;
    const message = `${location} cannot be written, so the ids made up for its documents differ on each open. Put ids in the file.`;
    this.warn(new StowError('READ_ONLY', message));
  }

  /** Applies options given after opening: all of them, or none. */
  *configure(given: Partial<Settings>): Steps {
    checkFields(this.name, given, this.replica.table.shape.fields);
    const before = this.settings;
    const differs = (name: keyof Settings, value: unknown): boolean =>
      name === 'indexes' ? JSON.stringify(value) !== JSON.stringify(before.indexes) : value !== before[name];
    // Queued writes share a commit only if they have the same settings, so those stay the same object where they can.
    if (Object.entries(given).some(([name, value]) => differs(name as keyof Settings, value))) {
      this.settings = { ...before, ...given };
    }
    try {
      yield* this.declareIndexes(given.indexes);
    } catch (error) {
      this.settings = before;
      throw error;
    }
  }

  /**
   * Saves writes as one commit, in order. Each succeeds or fails by itself, unless the commit fails. `settings` are
   * those in force when the writes were called.
   */
  *save(writes: readonly Write<unknown>[], settings = this.settings, deadline = this.deadline()): Steps<Outcome[]> {
    this.checkWritable();
    if (!settings.autoWrite) return writes.map((write) => attempt(() => this.hold(write, undefined, settings)));
    let outcomes: Outcome[] = [];
    const plan = (): Change[] => {
      const changes: Change[] = [];
      const draft = writes.length > 1 ? new Draft(this.pending.view) : undefined;
      outcomes = writes.map((write) =>
        attempt(() => {
          const { change, result } = this.decide(draft ?? this.pending.view(), write, settings);
          if (!isEmptyChange(change)) changes.push(change);
          draft?.apply(change);
          return result;
        }),
      );
      return this.pending.before(changes);
    };
    yield* this.store(this.storage.commit(plan, deadline, settings.durability));
    return outcomes;
  }

  /** Makes a write that is not saved yet: part of a transaction, or pending. */
  hold<R>(write: Write<R>, scope?: Scope, settings = this.settings): R {
    this.checkWritable();
    const { change, result } = this.decide(this.view(scope), write, settings);
    if (scope) scope.work.record(change, scope);
    else this.pending.add(change);
    return result;
  }

  /** `outer` is the transaction on another collection, if any, that the caller is inside. */
  *transact<R>(
    run: (scope: Scope) => Steps<R>,
    outer: Scope | undefined,
    settings = this.settings,
    deadline = this.deadline(),
  ): Steps<R> {
    this.checkWritable();
    const { pending, storage } = this;
    refuseLateWrite(outer, storage.location);
    const work = new Work(storage.location, pending.view);
    const root = { work, outer: unfinished(outer) };
    let result: R | undefined;
    let ended: ((failed: boolean) => void) | undefined;
    function* body(): Steps<Change[]> {
      ended = track(root);
      try {
        result = yield* run(root);
      } finally {
        work.done = true;
      }
      return pending.before(work.finish());
    }
    try {
      yield* this.store(storage.transact(body, deadline, settings.durability));
      work.saved = true;
    } finally {
      ended?.(!work.saved);
    }
    return result as R;
  }

  *commit(settings = this.settings): Steps {
    this.checkWritable();
    yield* this.store(this.storage.commit(() => this.pending.toChanges(), this.deadline(), settings.durability));
    this.pending.clear();
    yield* this.checkpoint(this.settings.lockTimeout);
  }

  *refresh(): Steps {
    this.checkOpen();
    yield* this.storage.refresh(this.deadline());
    if (this.owesIds) yield* this.storage.checkpoint(this.deadline());
  }

  *reload(): Steps {
    yield* this.refresh();
    this.pending.clear();
  }

  *replace(contents: Contents): Steps {
    this.checkWritable();
    yield* this.store(this.storage.replace(contents, this.deadline()));
    this.pending.clear();
  }

  *renameFields(names: Partial<KeyFields>): Steps {
    this.checkWritable();
    yield* this.storage.refresh(this.deadline());
    if (!contradiction(names, this.replica.table.shape.fields)) return;
    if (this.pending.loss)
      throw new StowError('CONFLICT', 'There are pending changes. Call commit() or reload() first.');
    // This handle's own options would contradict the new names.
    this.settings = {
      ...this.settings,
      pk: undefined,
      hk: undefined,
      ck: undefined,
      mk: undefined,
      indexes: undefined,
    };
    const change = (contents: Contents): Contents | undefined => {
      const fields = { ...contents.meta.fields, ...names };
      checkDistinctFields(fields);
      return contradiction(names, contents.meta.fields) && withFields(contents, fields);
    };
    yield* this.store(this.storage.convert(change, this.deadline()));
    this.pending.clear();
  }

  *drop(): Steps {
    this.checkWritable();
    yield* this.storage.drop(this.deadline());
    this.pending.clear();
    yield* this.release();
  }

  /** Frees everything, even if the file cannot be brought up to date. */
  *close(): Steps {
    if (this.closed) return;
    try {
      this.warnOfPending();
      yield* this.update(this.settings.lockTimeout);
    } finally {
      yield* this.release();
    }
  }

  *release(): Steps {
    this.closed = true;
    this.released?.();
    this.idle.stop();
    yield* this.storage.close();
  }

  /** Brings the file up to date where nobody is waiting for the result. */
  *tidy(patience: number): Steps {
    try {
      if (!this.closed) yield* this.update(patience);
    } catch (error) {
      if (hasCode(error, 'LOCK_TIMEOUT')) this.idle.touch();
      else this.warn(asWarning(error));
    }
  }

  finishAtExit(): void {
    // A process that only read does not wait for others in order to tidy up after them.
    if (this.storage.backlog) runSync(this.tidy(this.wrote ? this.settings.lockTimeout : 0));
    this.events.deliverAtExit();
  }

  warnOfPending(): void {
    const { loss } = this.pending;
    if (loss) this.warn(loss);
  }

  hasIndexes(indexes: readonly IndexSpec[]): boolean {
    return JSON.stringify(indexes) === JSON.stringify(this.replica.table.indexes);
  }

  deadline(): number {
    return uptime() + this.settings.lockTimeout;
  }

  checkOpen(): void {
    if (this.closed) throw closedError(this.name);
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.settings.readOnly)
      throw new StowError('READ_ONLY', `The collection ${show(this.name)} was opened with readOnly: true.`);
    this.checkNotDeciding();
  }

  checkNotDeciding(): void {
    if (!this.deciding) return;
    throw new StowError('INVALID_QUERY', 'A predicate or schema can only read the collection. Use a transaction.');
  }

  private get owesIds(): boolean {
    return this.storage.backlog?.urgent === true && !this.onlyReads;
  }

  /** Whether to leave the files as they are: by choice, or because the disk allows nothing else. */
  private get onlyReads(): boolean {
    return this.settings.readOnly || (!this.wrote && !this.storage.writable);
  }

  /** Delivered soon even if the call fails or only reads, which would otherwise leave it waiting. */
  private advise(warning: Warning): void {
    this.warn(warning);
    void detached(nextTurn).then(() => this.deliver());
  }

  private *update(patience: number): Steps {
    if (this.settings.url || this.onlyReads) return;
    yield* this.storage.refresh(this.deadline());
    if (this.storage.backlog) yield* this.checkpoint(patience);
  }

  /** A failure here must not read as if the writes before it were lost, or they would be made twice. */
  private *checkpoint(patience: number): Steps {
    try {
      yield* this.storage.checkpoint(uptime() + patience);
    } catch (error) {
      if (!(error instanceof StowError) || this.settings.url) throw error;
      const reason = error.message.replace(/ Nothing was (saved|changed)\./, '');
      throw new StowError(error.code, `All writes are saved, but the file is not up to date. ${reason}`, error.cause);
    }
  }

  private decide<R>(view: View, write: Write<R>, settings: Settings): Decision<R> {
    this.deciding = true;
    try {
      const decision = decide(view, settings, write);
      for (const field of decision.overwritten ?? []) this.mistakes.overwritten(field, view.shape.fields);
      return decision;
    } finally {
      this.deciding = false;
    }
  }

  private *store(steps: Steps): Steps {
    this.saving = true;
    try {
      if (this.replica.unsavedIndexes) yield* this.storeIndexes(this.replica.unsavedIndexes);
      yield* steps;
    } finally {
      this.saving = false;
      this.pending.offered = false;
      this.idle.touch();
    }
  }

  private *declareIndexes(indexes: readonly IndexSpec[] | undefined): Steps {
    if (!indexes || this.hasIndexes(indexes)) return;
    const { replica } = this;
    if (!this.onlyReads) {
      replica.unsavedIndexes = undefined;
      return yield* this.store(this.storeIndexes(indexes));
    }
    replica.apply(this.indexChange(indexes), true);
    replica.unsavedIndexes = indexes;
  }

  private *storeIndexes(indexes: readonly IndexSpec[]): Steps {
    const { replica } = this;
    const plan = (): Change[] => (!replica.unsavedIndexes && this.hasIndexes(indexes) ? [] : this.indexChange(indexes));
    yield* this.storage.commit(plan, this.deadline(), this.settings.durability);
    replica.unsavedIndexes = undefined;
  }

  private indexChange(indexes: readonly IndexSpec[]): Change[] {
    const { table } = this.replica;
    refuseDuplicates(table.shape, indexes, table.all());
    return [{ indexes }];
  }
}

export function closedError(name: string): StowError {
  return new StowError('CLOSED', `The collection ${show(name)} is closed. Ask for it again to get a new handle.`);
}

function attempt<R>(work: () => R): Outcome<R> {
  try {
    return { ok: true, value: work() };
  } catch (error) {
    return { ok: false, error };
  }
}
