import { uptime } from '../../clock';
import { isRecord } from '../../document/json';
import { asWarning, hasCode, refusal, StowError, show } from '../../errors';
import type { Steps } from '../../steps';
import type { Table } from '../../table/table';
import type { IndexSpec } from '../../table/view';
import type { Write } from '../../table/writes';
import type { Events } from '../events';
import type { HandleState } from '../state';
import type { Participant } from '../transaction/inside';
import { transact } from '../transaction/run';
import type { Transaction, UntypedTransaction } from '../types/collection';
import type { Migration } from '../types/options';
import { isBehind, refuseNewer } from '../write/migration-count';
import type { Declarations } from './declarations';

const LEASE_MS_A_DOCUMENT = 0.1;
const MOST_TRIES = 5;

/** One that takes its argument for a document would do nothing, and count as applied. */
function callMigration(migration: Migration, tx: UntypedTransaction): unknown {
  const { length } = Object.keys(tx);
  const result = migration(tx as Transaction);
  const isCopy = isRecord(result) && result !== (tx as object) && result.updateMany === tx.updateMany;
  if (!isCopy && Object.keys(tx).length === length) return result;
  throw new StowError(
    'INVALID_OPTION',
    'A migration is given a transaction, not a document. Write (tx) => tx.updateMany({}, { $set: … }).',
  );
}

const countTo =
  (migrations: number): Write<void> =>
  () => ({ change: { migrations }, result: undefined });

/** Keeps the data at the number of migrations that the handle was given, each through a transaction of its own. */
export class Migrations {
  /** The table that migrations were last begun on. One that fails is not run again for each read. */
  private tried: Table | undefined;

  constructor(
    private readonly state: HandleState,
    private readonly events: Events,
    private readonly collection: Participant,
    private readonly declarations: Declarations,
  ) {}

  /** On opening, or after another process has restored an older backup. */
  get due(): boolean {
    return isBehind(this.state.settings, this.table.migrations);
  }

  /** Throws if migrations seem to be due on documents that may have had them already. */
  refuseToGuess(): void {
    const { plainFile, location } = this.collection.storage;
    if (!this.due || !(plainFile?.lacksMeta || this.table.unsure)) return;
    const cause = plainFile?.lacksMeta
      ? 'was put there or edited from outside'
      : 'has been repaired, or parted from its journals';
    throw refusal(
      'CONFLICT',
      `${location} ${cause}, so there is no telling how many migrations it has had`,
      'changed',
      'Say how many with "stowdb commit <name> --migrations <n>".',
    );
  }

  /** Brings the data into line with the options. Migrations come first, since an index may need what they do. */
  *applyWithIndexes(indexes: readonly IndexSpec[] | undefined): Steps {
    refuseNewer(this.state, this.table.migrations);
    do {
      if (this.collection.storage.exists || !this.state.settings.readOnly) yield* this.run();
    } while (!(yield* this.declarations.declare(indexes)));
  }

  /** Runs those that are due, and then declares the indexes, which may be on fields that they make. */
  *run(): Steps {
    const { state, collection } = this;
    if (!this.due) return;
    this.tried = this.table;
    this.refuseToGuess();
    if (state.settings.readOnly) {
      throw new StowError(
        'READ_ONLY',
        `${show(state.name)} has migrations to run, and was opened with readOnly: true.`,
      );
    }
    for (const migration of state.settings.migrations ?? []) collection.runner.checkFunction(migration);
    do {
      while (this.due) yield* this.transactNext();
    } while (!(yield* this.declarations.declare(state.settings.indexes)));
  }

  /** For a read, which cannot wait for them. */
  runSoon(): void {
    const { state, collection } = this;
    if (!this.due || this.tried === this.table || state.settings.readOnly || !collection.storage.exists) return;
    this.tried = this.table;
    collection.runner.background(() => this.runOrWarn());
  }

  private get table(): Table {
    return this.collection.reader.table;
  }

  /**
   * One call of a migration can keep the thread busy for longer than `lockStale`. Processes that start together would
   * then displace each other for ever, so one that has lost the lock tries again, and asks for more time.
   */
  private *transactNext(): Steps {
    const { state, collection } = this;
    let lease = state.settings.lockStale + Math.floor(this.table.size * LEASE_MS_A_DOCUMENT);
    for (let tries = 1; ; tries++) {
      const began = uptime();
      try {
        return void (yield* transact([collection], (tx) => this.runNext(tx), state.deadline(), { lease }));
      } catch (error) {
        if (!hasCode(error, 'LOCK_LOST') || tries === MOST_TRIES) throw error;
        lease += Math.ceil(2 * (uptime() - began));
      }
    }
  }

  /** It looks at the count under the lock, so each is applied once among all processes. */
  private runNext(tx: UntypedTransaction): unknown {
    const { committer, runner } = this.collection;
    const { migrations: count } = this.table;
    const migration = this.state.settings.migrations?.[count];
    if (!migration) return undefined;
    this.refuseToGuess();
    committer.stage(countTo(count + 1), runner.scope());
    return callMigration(migration, tx);
  }

  private *runOrWarn(): Steps<boolean> {
    try {
      yield* this.run();
    } catch (error) {
      this.events.warn(asWarning(error));
    }
    return true;
  }
}
