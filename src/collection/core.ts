import { detached, nextTurn, uptime } from '../clock';
import { contradiction, type KeyFields } from '../document/shape';
import { asWarning, attempt, hasCode, messageOf, type Outcome, StowError, show, type Warning } from '../errors';
import { type Steps, showAlive } from '../steps';
import { backendFor } from '../storage/backends';
import { checkFields, Replica } from '../storage/replica';
import type { Health, Host, LockOwner, Repair, Storage } from '../storage/storage';
import { allSlices, type NextSlice } from '../storage/storage';
import { unexpired } from '../table/expiry';
import { expiryOf } from '../table/index-spec';
import { withFields } from '../table/rename';
import type { Table } from '../table/table';
import type { Change, Contents, IndexSpec, View } from '../table/view';
import type { Write } from '../table/writes';
import { AutoCheckpoint } from './background/checkpoint-timer';
import { Sweeper } from './background/sweeper';
import { Mistakes } from './calls/mistakes';
import { checkDistinctFields, type Settings } from './calls/options';
import { type EventName, Events, isLocal, type Listener } from './events';
import { DeclaredIndexes } from './setup/declared-indexes';
import { Migrator, type Transact } from './setup/migrations';
import type { Participant } from './transaction/run';
import type { Scope } from './transaction/scope';
import { Saver } from './write/committer';
import { Pending } from './write/pending';

/** How a runner runs the core's steps. */
export interface Driver {
  /** Whether long work has to leave the event loop free. */
  readonly gradual: boolean;
  /** The transaction that the caller is inside, if any. */
  scope(): Scope | undefined;
  /** Runs slices that nobody waits for, each in its turn. They never throw. */
  background(next: () => Steps<boolean>): void;
  transactNow: Transact;
  released(): void;
}

/** Everything that a collection decides. The sync and async runners only choose how to wait for its steps. */
export class Core {
  readonly mistakes: Mistakes;
  readonly participant: Participant;
  private readonly replica: Replica;
  private readonly storage: Storage;
  private readonly events = new Events();
  private readonly pending: Pending;
  private readonly indexes: DeclaredIndexes;
  private readonly file: AutoCheckpoint;
  private readonly migrator: Migrator;
  private readonly sweeper: Sweeper;
  private readonly saver: Saver;
  private isClosed = false;

  constructor(
    readonly name: string,
    private options: Settings,
    private readonly driver: Driver,
  ) {
    const core = this;
    this.replica = new Replica(this, driver.gradual);
    const host: Host = {
      name,
      replica: this.replica,
      get settings() {
        return core.options;
      },
      warn: this.warn,
      committed: (changes) => {
        this.replica.apply(changes, true);
        this.pending.committed(changes);
        this.file.schedule(true);
      },
      notify: () => {
        this.tryToRead(false);
        this.deliver();
      },
    };
    this.storage = backendFor(options).open(host);
    this.mistakes = new Mistakes(name, (warning) => this.advise(warning));
    this.pending = new Pending(name, () => this.table);
    this.indexes = new DeclaredIndexes(this.replica, (plan) =>
      this.storage.commit(plan, this.deadline(), this.settings.durability),
    );
    this.file = new AutoCheckpoint(host, this.storage, (next) => driver.background(next));
    this.migrator = new Migrator(this, {
      storage: this.storage,
      transact: (body) => driver.transactNow(body),
      finish: () => this.declareIndexes(this.settings.indexes),
      background: (next) => driver.background(next),
      warn: this.warn,
    });
    this.sweeper = new Sweeper({
      saved: (fresh) => {
        if (fresh) this.tryToRead(false);
        return this.table;
      },
      mayWrite: () => !this.file.onlyReads,
      commit: (plan) => this.saver.store(this.storage.commit(plan, 0, this.settings.durability)),
      background: (next) => driver.background(next),
      warn: this.warn,
    });
    this.saver = new Saver({
      replica: this.replica,
      storage: this.storage,
      pending: this.pending,
      indexes: this.indexes,
      migrator: this.migrator,
      mistakes: this.mistakes,
      stored: () => {
        this.file.schedule();
        this.sweeper.watch();
      },
    });
    // Pending changes that have a migration's shape already must not go through it.
    const apart = (): boolean => this.migrator.running && !this.pending.fits;
    this.participant = {
      storage: this.storage,
      view: () => (apart() ? this.table : this.pending.view()),
      commitOf: (changes) => (apart() ? changes : this.pending.before(changes)),
      saving: (steps) => this.migrated(this.saver.store(steps)),
    };
  }

  get settings(): Settings {
    return this.options;
  }

  get closed(): boolean {
    return this.isClosed;
  }

  get migrating(): boolean {
    return this.migrator.running && this.driver.scope() !== undefined;
  }

  get location(): string {
    return this.storage.location;
  }

  /** Whether the collection has been created. */
  get exists(): boolean {
    return this.storage.exists;
  }

  get version(): string | undefined {
    return this.storage.version;
  }

  /** The saved state, as last read. */
  get table(): Table {
    return this.replica.table;
  }

  readonly lockOwner = (): LockOwner | undefined => this.storage.lockOwner();
  private readonly hasIndexes = (indexes: readonly IndexSpec[]): boolean => this.indexes.are(indexes);
  /** Whether options that are given again call for a write. */
  readonly needsTurn = ({ indexes, migrations = this.settings.migrations }: Partial<Settings>): boolean =>
    (indexes !== undefined && !this.hasIndexes(indexes)) || this.table.migrations < (migrations?.length ?? 0);
  readonly usesFile = (path: string): boolean => this.storage.usesFile(path);
  readonly reopen = (host: Host, companion: boolean): Storage => this.storage.reopen(host, companion);
  /** Gives up the lock at once, because the process is exiting. */
  readonly abandon = (): void => this.storage.abandon();
  private readonly warn = (warning: Warning): void => this.events.push('warning', warning);

  /** Raises an event from outside any call on the collection. */
  report(name: EventName, event: unknown): void {
    this.events.push(name, event);
    this.deliver();
  }

  /** With `thorough`, it also notices files that were changed or deleted a moment ago. */
  tryToRead(thorough: boolean): void {
    try {
      if (!this.closed) this.view(this.driver.scope(), thorough);
    } catch {
      // Whatever stops this read stops the program's own reads too, and is reported there.
    }
  }

  /** The newest state that the caller may see. */
  view(scope = this.driver.scope(), thorough = false): View {
    return unexpired(this.withExpired(scope, thorough));
  }

  private withExpired(scope: Scope | undefined, thorough: boolean): View {
    this.checkOpen();
    if (scope) {
      showAlive();
      return scope.transaction.view(this.participant);
    }
    if (!this.saver.deciding) {
      if (this.storage.poll(thorough) && this.file.owesIds) this.file.soon();
      if (this.migrator.behind && this.exists && !this.saver.saving) this.migrator.soon();
      this.sweeper.watch();
      if (this.events.waiting) this.deliver();
    }
    return this.pending.view();
  }

  deliver(): void {
    if (this.events.waiting && !this.saver.deciding && !this.driver.scope())
      this.events.deliver(this.saver.saving ? isLocal : undefined);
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
    try {
      yield* this.refresh();
      yield* this.settle(this.settings.indexes);
      yield* this.saver.buildIndexes(expiryOf(this.table.indexes)?.spec);
      this.sweeper.watch();
    } catch (error) {
      // A collection with backups opens even when damaged, so that it can be restored. Everything else on it throws.
      if (hasCode(error, 'CORRUPT') && this.settings.s3BucketName) return this.warn(asWarning(error));
      yield* this.release();
      throw error;
    }
    const { backlog, location } = this.storage;
    if (backlog) this.file.schedule();
    if (!backlog?.madeUpIds || this.settings.readOnly) return;
    const message = `${location} cannot be written, so the ids made up for its documents differ on each open. Put ids in the file.`;
    this.warn(new StowError('READ_ONLY', message));
  }

  /** Applies options given after opening: all of them, or none. */
  *configure(given: Partial<Settings>): Steps {
    checkFields(this.name, given, this.table.shape.fields);
    const before = this.settings;
    const differs = (name: keyof Settings, value: unknown): boolean =>
      ['indexes', 'backupKeep', 'backupRecipients', 'migrations'].includes(name)
        ? JSON.stringify(value) !== JSON.stringify(before[name])
        : value !== before[name];
    // Queued writes share a commit only if they have the same settings, so those stay the same object where they can.
    if (Object.entries(given).some(([name, value]) => differs(name as keyof Settings, value))) {
      this.options = { ...before, ...given };
    }
    try {
      yield* this.settle(given.indexes);
    } catch (error) {
      this.options = before;
      throw error;
    }
  }

  /** Saves writes as one commit, or holds them without `autoWrite`. `settings` are those in force when they were called. */
  *save(writes: readonly Write<unknown>[], settings = this.settings, deadline = this.deadline()): Steps<Outcome[]> {
    this.checkWritable();
    if (settings.autoWrite) return yield* this.saver.save(writes, settings, deadline);
    yield* this.migrator.run();
    return writes.map((write) => attempt(() => this.hold(write, undefined, settings)));
  }

  /** Makes a write that is not saved yet: part of a transaction, or pending. */
  hold<R>(write: Write<R>, scope?: Scope, settings = this.settings): R {
    this.checkWritable();
    const { change, result, expired } = this.saver.decide(
      this.withExpired(scope ?? this.driver.scope(), false),
      write,
      settings,
    );
    if (scope) scope.transaction.record(this.participant, change, scope);
    else this.pending.add(change, expired);
    return result;
  }

  /** The first slice saves the pending changes. */
  commit(): NextSlice {
    const core = this;
    const { settings } = this;
    const checkpoint = this.file.checkpoint(true);
    const plan = (): Change[] => {
      if (!this.pending.fits) this.migrator.refuseNewer();
      return this.pending.toChanges();
    };
    let saved = false;
    return function* (deadline) {
      core.checkWritable();
      if (!saved) {
        yield* core.migrated(core.saver.store(core.storage.commit(plan, deadline, settings.durability)));
        core.pending.clear();
        saved = true;
      }
      return yield* checkpoint(core.deadline());
    };
  }

  *refresh(): Steps {
    this.checkOpen();
    yield* this.catchUp();
    // A checkpoint would make the file pass for one with the journal's count of migrations.
    this.migrator.refuseToGuess();
    if (this.file.owesIds) yield* allSlices(this.storage.checkpoint(false), this.settings.lockTimeout);
  }

  /** Like `refresh`, but never writes. */
  catchUp(): Steps {
    return this.storage.refresh(this.deadline());
  }

  /** Looks at the storage now, without waiting for any write. */
  *health(deadline: number): Steps<Health> {
    const seen = attempt(() => this.view(undefined, true));
    const health = this.closed ? undefined : yield* this.storage.health(deadline);
    return { caughtUp: health?.caughtUp, problem: health?.problem ?? (seen.ok ? undefined : asWarning(seen.error)) };
  }

  /** Loads the collection, and says what is wrong with its stored form. */
  *check(): Steps<string[]> {
    yield* this.catchUp();
    return this.storage.check();
  }

  repair(): Steps<Repair | undefined> {
    this.checkWritable();
    return this.storage.repair(this.deadline());
  }

  *reload(): Steps {
    yield* this.refresh();
    this.pending.clear();
  }

  *replace(contents: Contents): Steps {
    this.checkWritable();
    this.migrator.refuseNewer(contents.meta.migrations ?? 0, 'The replacement for');
    const { indexes } = this.table;
    yield* this.saver.store(this.storage.replace(contents, this.deadline()));
    this.pending.clear();
    if (!this.migrator.behind) return;
    try {
      yield* this.migrator.run();
      if (indexes.length > 0) yield* this.declareIndexes(this.settings.indexes ?? indexes);
    } catch (error) {
      throw new StowError('BACKUP', `The data is in place, but migrating it failed: ${messageOf(error)}`, error, {
        outcome: 'saved',
      });
    }
  }

  *renameFields(names: Partial<KeyFields>): Steps {
    this.checkWritable();
    yield* this.catchUp();
    if (!contradiction(names, this.table.shape.fields)) return;
    if (this.pending.loss)
      throw new StowError('CONFLICT', 'There are pending changes. Call commit() or reload() first.');
    // This handle's own options would contradict the new names.
    this.options = {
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
    yield* this.saver.store(this.storage.convert(change, this.deadline()));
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
      yield* allSlices(this.file.checkpoint(false), this.settings.lockTimeout);
    } finally {
      yield* this.release();
    }
  }

  /** Like `close`, for a tool: it changes nothing unless this handle wrote, and a failure is only a warning. */
  *closeQuietly(): Steps {
    yield* this.file.afterWrites();
    yield* this.release();
  }

  /** `first` is false for the calls that other `exit` listeners make after ours. */
  finishAtExit(first: boolean): void {
    if (first) this.warnOfPending();
    this.file.atExit();
    this.events.deliverAtExit();
  }

  private *release(): Steps {
    this.isClosed = true;
    this.driver.released();
    this.file.stop();
    this.sweeper.stop();
    yield* this.storage.close();
  }

  private warnOfPending(): void {
    const { loss } = this.pending;
    if (loss) this.warn(loss);
  }

  private deadline(): number {
    return uptime() + this.settings.lockTimeout;
  }

  private checkOpen(): void {
    if (this.closed) throw closedError(this.name);
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.settings.readOnly)
      throw new StowError('READ_ONLY', `The collection ${show(this.name)} was opened with readOnly: true.`);
    this.checkNotDeciding();
  }

  checkNotDeciding(): void {
    this.saver.checkNotDeciding();
  }

  /** Delivered soon even if the call fails or only reads, which would otherwise leave it waiting. */
  private advise(warning: Warning): void {
    this.warn(warning);
    void detached(nextTurn).then(() => this.deliver());
  }

  /** Brings the data into line with the options. Migrations come first, since an index may need what they do. */
  private *settle(indexes: readonly IndexSpec[] | undefined): Steps {
    this.migrator.refuseNewer();
    if (this.exists || !this.settings.readOnly) yield* this.migrator.run();
    yield* this.declareIndexes(indexes);
  }

  private *migrated(steps: Steps): Steps {
    if (this.settings.migrations) this.storage.poll(false);
    if (this.migrator.behind) yield* this.migrator.run();
    yield* steps;
  }

  private *declareIndexes(indexes: readonly IndexSpec[] | undefined): Steps {
    if (!indexes || this.hasIndexes(indexes)) return;
    if (this.file.onlyReads) return this.indexes.keepInMemory(indexes);
    this.replica.unsavedIndexes = undefined;
    yield* this.saver.store(this.indexes.store(indexes));
  }
}

export function closedError(name: string): StowError {
  return new StowError('CLOSED', `The collection ${show(name)} is closed. Ask for it again to get a new handle.`);
}
