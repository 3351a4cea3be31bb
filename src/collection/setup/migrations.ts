import { isRecord } from '../../document/json';
import { asWarning, refusal, StowError, show, type Warn } from '../../errors';
import type { Steps } from '../../steps';
import type { Storage } from '../../storage/storage';
import type { Table } from '../../table/table';
import type { Change } from '../../table/view';
import type { Settings } from '../calls/options';
import type { Transaction, UntypedTransaction } from '../types/collection';
import type { Migration } from '../types/options';

/** Runs a transaction on the collection, in a turn that the caller already has. `record` adds a change to it. */
export type Transact = (body: (tx: UntypedTransaction, record: (change: Change) => void) => unknown) => Steps<unknown>;

interface Migrated {
  readonly name: string;
  readonly settings: Settings;
  readonly table: Table;
}

interface Means {
  readonly storage: Pick<Storage, 'lacksMeta' | 'location'>;
  transact: Transact;
  /** What has to follow the migrations, such as indexes on the fields that they make. */
  finish(): Steps;
  background(next: () => Steps<boolean>): void;
  warn: Warn;
}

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

/** Keeps the data at the number of migrations that the handle was given. One that was given none is not concerned. */
export class Migrator {
  /** Set while a migration runs. The data is then between two shapes, so the schema is not applied. */
  running = false;
  /** The table that was last found behind outside a write. A migration that fails is not run again for each read. */
  private noticed: Table | undefined;

  constructor(
    private readonly owner: Migrated,
    private readonly means: Means,
  ) {}

  /** As after another process has restored an older backup. */
  get behind(): boolean {
    const { settings, table } = this.owner;
    return !this.running && table.migrations < (settings.migrations?.length ?? 0);
  }

  /** Throws if data that has had so many migrations is too new for this program. */
  refuseNewer(count = this.owner.table.migrations, what = 'The collection'): void {
    const { name, settings } = this.owner;
    const known = settings.migrations?.length ?? count;
    if (count <= known) return;
    const problem = `${what} ${show(name)} has had ${count} migration${count === 1 ? '' : 's'}, and this program has ${known}`;
    throw new StowError('NEWER_FORMAT', `${problem}. Run the newer program, or leave the migrations option out.`);
  }

  /** Throws unless the data has the shape that this program writes. */
  checkLevel(): void {
    this.refuseNewer();
    if (!this.behind) return;
    throw refusal(
      'CONFLICT',
      `${show(this.owner.name)} has been replaced by data that is not migrated yet`,
      'saved',
      'Try again.',
    );
  }

  /** Throws if migrations seem to be due on a file that may have had them elsewhere. */
  refuseToGuess(): void {
    const { lacksMeta, location } = this.means.storage;
    if (!lacksMeta || !this.behind) return;
    throw refusal(
      'CONFLICT',
      `${location} was put there or edited from outside, so there is no telling how many migrations it has had`,
      'changed',
      'Say how many with "stowdb commit <name> --migrations <n>".',
    );
  }

  /** Runs each migration that is due. Each looks at the count under the lock, so it is applied once among all processes. */
  *run(): Steps {
    const { owner } = this;
    if (!this.behind) return;
    this.refuseToGuess();
    if (owner.settings.readOnly) {
      throw new StowError(
        'READ_ONLY',
        `${show(owner.name)} has migrations to run, and was opened with readOnly: true.`,
      );
    }
    while (this.behind) {
      this.running = true;
      try {
        yield* this.means.transact((tx, record) => {
          const { migrations: count } = owner.table;
          const migration = owner.settings.migrations?.[count];
          if (!migration) return undefined;
          record({ migrations: count + 1 });
          return callMigration(migration, tx);
        });
      } finally {
        this.running = false;
      }
    }
    yield* this.means.finish();
  }

  /** For a read that finds the data behind. */
  soon(): void {
    const { owner } = this;
    if (this.noticed === owner.table || owner.settings.readOnly) return;
    this.noticed = owner.table;
    const migrator = this;
    const { background, warn } = this.means;
    background(function* () {
      try {
        yield* migrator.run();
      } catch (error) {
        warn(asWarning(error));
      }
      return true;
    });
  }
}
