import { seedOf } from '../backup/newness';
import { BackupState } from '../backup/state';
import { detached, nextTurn } from '../clock';
import { asWarning, attempt, hasCode, StowError, type Warning } from '../errors';
import { type Steps, yieldToLoop } from '../steps';
import { backendFor, pinned } from '../storage/backends';
import { checkFields, Replica } from '../storage/replica';
import type { Place } from '../storage/settings';
import { allSlices, type Host, type Storage } from '../storage/storage';
import { unexpired } from '../table/expiry';
import { expiryOf } from '../table/index-spec';
import type { Table } from '../table/table';
import type { Change, IndexSpec, View } from '../table/view';
import { CheckpointTimer } from './background/checkpoint-timer';
import { Sweeper } from './background/sweeper';
import { Mistakes } from './calls/mistakes';
import type { Settings } from './calls/options';
import { type EventName, Events, type Listener } from './events';
import { exitHookPassed } from './handle/exit';
import { Reader } from './reader';
import { AsyncRunner } from './runners/async';
import type { Runner, Served } from './runners/runner';
import { SyncRunner } from './runners/sync';
import { Declarations } from './setup/declarations';
import { Migrations } from './setup/migrations';
import { HandleState } from './state';
import type { Participant } from './transaction/inside';
import type { Mode } from './types/collection';
import { Committer } from './write/committer';
import { isBehind } from './write/migration-count';
import { Pending } from './write/pending';
import { Writer } from './write/writer';

type RunnerFor<M extends Mode> = Runner<M> & { sync: SyncRunner; async: AsyncRunner }[M];

/** Options that are lists or objects, and so are compared by what they hold. */
const COMPOUND = ['indexes', 'backupKeep', 'backupRecipients', 'migrations', 'dates'];
const asText = (value: unknown): string => JSON.stringify(value, (_, part) => (part instanceof Map ? [...part] : part));

/** One open collection. It puts the parts together, each on top of those before it, and opens and closes them. */
export class Core<M extends Mode = Mode> implements Host, Served, Participant {
  readonly state: HandleState;
  readonly replica: Replica;
  private readonly events = new Events((change) => this.state.output.change(change));
  readonly warn = this.events.warn;
  /** The folder or database, as it was chosen at the opening. */
  readonly place: Place;
  readonly storage: Storage;
  readonly runner: RunnerFor<M>;
  readonly mistakes: Mistakes;
  private readonly pending: Pending;
  private readonly checkpointTimer: CheckpointTimer;
  readonly reader: Reader;
  readonly committer: Committer;
  private readonly declarations: Declarations;
  private readonly migrations: Migrations;
  private readonly sweeper: Sweeper;
  readonly writer: Writer;

  /** `released` is called once it is closed. */
  constructor(
    mode: M,
    readonly name: string,
    settings: Settings,
    private readonly released: () => void = () => {},
  ) {
    const { events, warn } = this;
    const state = new HandleState(name, settings);
    const replica = new Replica(state, mode === 'async');
    [this.state, this.replica] = [state, replica];
    const storage = backendFor(settings).open(this);
    [this.place, this.storage] = [pinned(settings), storage];
    this.runner = (mode === 'sync' ? new SyncRunner(this) : new AsyncRunner(this)) as RunnerFor<M>;
    this.mistakes = new Mistakes(
      name,
      (warning) => this.advise(warning),
      () => replica.table,
    );
    const pending = new Pending(name, () => replica.table);
    const timer = new CheckpointTimer(state, storage.plainFile, this.runner, warn);
    [this.pending, this.checkpointTimer] = [pending, timer];
    this.reader = new Reader(state, storage, replica, pending, events, this.runner, timer);
    this.committer = new Committer(state, storage, replica, pending, events, this.reader, timer, this.mistakes);
    this.declarations = new Declarations(state, replica, this.committer, timer);
    this.migrations = new Migrations(state, events, this, this.declarations);
    this.sweeper = new Sweeper(state, this, timer, events);
    this.writer = new Writer(state, this, pending, this.migrations, timer);
  }

  get settings(): Settings {
    return this.state.settings;
  }

  /** The saved state, as last read. */
  get table(): Table {
    return this.replica.table;
  }

  /** The newest state that the caller may see. With `thorough`, it also notices files that changed a moment ago. */
  view(thorough = false): View {
    const scope = this.runner.joined();
    if (!scope) {
      this.reader.catchUp(thorough);
      this.migrations.runSoon();
      this.sweeper.watch();
      this.reader.deliver();
    }
    return unexpired(this.reader.view(scope));
  }

  /** Whatever stops this read stops the program's own reads too, and is reported there. */
  tryToRead(thorough: boolean): void {
    attempt(() => this.view(thorough));
  }

  committed(changes: readonly Change[]): void {
    this.committer.apply(changes);
  }

  rewound(indexes: readonly IndexSpec[]): void {
    // It may have been dropped, and only a write of the program's makes it again.
    if (this.declarations.keep(indexes) && this.storage.exists)
      this.runner.background(() => this.declarations.storeKept(this.warn));
  }

  readonly notify = (): void => {
    this.tryToRead(false);
    this.reader.deliver();
  };

  afterWork(): void {
    this.sweeper.watch();
    if (exitHookPassed()) this.finishAtExit(false);
    this.reader.deliver();
  }

  /** Raises an event from outside any call on the collection. */
  report(name: EventName, event: unknown): void {
    this.events.push(name, event);
    this.reader.deliver();
  }

  listen(add: boolean, name: EventName, listener: Listener): void {
    const { events, replica } = this;
    // A new listener hears of what happens from now on, not of what this handle had yet to read.
    if (add && name === 'change') this.view();
    if (add) events.on(name, listener);
    else events.off(name, listener);
    // Warnings from the opening may have been waiting for this listener.
    if (events.waiting) void Promise.resolve().then(() => this.reader.deliver());
    const wanted = events.has('change') && !this.state.closed;
    if (wanted === Boolean(replica.report)) return;
    replica.report = wanted ? (change) => events.push('change', change) : undefined;
    this.storage.watch?.(wanted);
  }

  *open(): Steps {
    try {
      yield* this.refresh();
      yield* this.applyMigrationsAndIndexes(this.settings.indexes);
      // Every read needs the index that says what has expired.
      const { spec } = expiryOf(this.table.indexes) ?? {};
      while (spec && this.table.gradual && !this.table.index(spec, false)) yield* yieldToLoop();
    } catch (error) {
      // A collection with backups opens even when damaged, so that it can be restored. Everything else on it throws.
      if (hasCode(error, 'CORRUPT') && this.settings.s3BucketName) return this.warn(asWarning(error));
      yield* this.release();
      throw error;
    }
    const { plainFile, location } = this.storage;
    const backlog = plainFile?.backlog;
    if (backlog) this.checkpointTimer.schedule();
    if (!backlog?.madeUpIds || this.settings.readOnly) return;
    const message = `${location} cannot be written, so the ids made up for its documents differ on each open. Put ids in the file.`;
    this.warn(new StowError('READ_ONLY', message));
  }

  /** Whether options that are given again call for a write. */
  needsWrite({ indexes, ids, migrations = this.settings.migrations }: Partial<Settings>): boolean {
    return this.declarations.differ({ indexes, ids }) || isBehind({ migrations }, this.table.migrations);
  }

  /** Applies options given after opening: all of them, or none. */
  *configure(given: Partial<Settings>): Steps {
    checkFields(this.name, given, this.table.shape.fields);
    const before = this.settings;
    const differs = (name: keyof Settings, value: unknown): boolean =>
      COMPOUND.includes(name) ? asText(value) !== asText(before[name]) : value !== before[name];
    // Queued writes share a commit only if they have the same settings, so those stay the same object where they can.
    if (Object.entries(given).some(([name, value]) => differs(name as keyof Settings, value)))
      this.state.configure({ ...before, ...given });
    try {
      yield* this.applyMigrationsAndIndexes(given.indexes);
    } catch (error) {
      this.state.configure(before);
      throw error;
    }
  }

  *refresh(): Steps {
    const { checkpointTimer, storage } = this;
    this.state.checkOpen();
    this.reader.refuseWhileStill();
    yield* storage.refresh(this.state.deadline());
    // A checkpoint would make the file pass for one with the journal's count of migrations.
    this.migrations.refuseToGuess();
    if (storage.plainFile && checkpointTimer.owesIds)
      yield* allSlices(storage.plainFile.checkpoint(false), this.settings.lockTimeout);
  }

  *reload(): Steps {
    yield* this.refresh();
    this.pending.clear();
  }

  *drop(): Steps {
    yield* this.committer.drop();
    yield* this.release();
  }

  /** Frees everything, even if the file cannot be brought up to date. */
  *close(): Steps {
    if (this.state.closed) return;
    this.reader.refuseWhileStill();
    try {
      this.warnOfPending();
      yield* allSlices(this.checkpointTimer.checkpoint(false), this.settings.lockTimeout);
    } finally {
      yield* this.release();
    }
  }

  /** Like `close`, for a tool: it changes nothing unless this handle wrote, and a failure is only a warning. */
  *closeQuietly(): Steps {
    yield* this.checkpointTimer.afterWrites();
    yield* this.release();
  }

  /** `first` is false for the calls that other `exit` listeners make after ours. */
  finishAtExit(first: boolean): void {
    if (first) this.warnOfPending();
    this.checkpointTimer.atExit();
    this.events.deliverAtExit();
  }

  private *applyMigrationsAndIndexes(indexes: Settings['indexes']): Steps {
    const isNew = !this.storage.exists;
    const steps = this.migrations.applyWithIndexes(indexes);
    yield* this.needsWrite({ indexes }) ? this.sweeper.reportingExpired(steps) : steps;
    if (!isNew || !this.settings.s3BucketName || !this.settings.migrations || this.table.size === 0) return;
    try {
      // What migrations put into a new collection must not pass for data that is worth a backup.
      yield* BackupState.seeded(this, seedOf(this.table.all()));
    } catch (error) {
      this.warn(asWarning(error));
    }
  }

  private *release(): Steps {
    this.state.close();
    this.released();
    this.checkpointTimer.stop();
    this.sweeper.stop();
    yield* this.storage.close();
  }

  private warnOfPending(): void {
    const { unsavedWarning } = this.pending;
    if (unsavedWarning) this.warn(unsavedWarning);
  }

  /** Delivered soon even if the call fails or only reads, which would otherwise leave it waiting. */
  private advise(warning: Warning): void {
    this.warn(warning);
    void detached(nextTurn).then(() => this.reader.deliver());
  }
}
