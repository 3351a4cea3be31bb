import type { Schedule } from '../backup/schedule/worker';
import type {
  BackupDetails,
  BackupInfo,
  BackupProgress,
  RestoreOptions,
  RestoreResult,
  SetReport,
  SetResult,
} from '../backup/settings';
import type { Known } from '../collection/types/collection';
import type { Factory } from '../collection/types/factory';
import type { KeyOptions, Options } from '../collection/types/options';
import type { Warning } from '../errors';

/** Where the database is, how it is backed up, and the options that its collections share. */
export interface DatabaseOptions extends Omit<Options, 'schema' | 'indexes' | 'migrations'> {
  /**
   * If there is nothing here yet, restores the newest backup before any collection opens. With no backup it starts
   * empty, and if the bucket cannot be read it fails with `BACKUP`.
   */
  restoreIfEmpty?: boolean;
}

interface Events {
  warning: Warning;
  backup: SetResult;
  progress: BackupProgress;
}

/** The options that bear on the types of documents. */
type Shared = KeyOptions & Pick<Options, 'dates' | 'frozen' | 'ids'>;

/** The collections of one folder or PostgreSQL schema. `K` has the options that they share. */
export interface Database<K extends Shared = KeyOptions> extends Record<Known<'asyncDispose'>, () => Promise<void>> {
  /** Gives the async collection of that name. Its options come on top of the database's. */
  readonly open: Factory<true, K>;
  /** Gives the sync collection of that name. Its options come on top of the database's. */
  readonly collection: Factory<false, K>;
  /** The collections that exist, whichever process made them, in order. */
  names(): Promise<string[]>;
  /** Makes a full backup of all collections as of one moment, unless the newest already holds this state. */
  s3(): Promise<SetResult>;
  /** Backs up on `backupSchedule`, and at each `backupEvery`, until stopped. It keeps the process alive. */
  scheduleS3(): Schedule;
  /** The full backups of the database, newest first. `count` is the number of documents in all collections. */
  backups(options: { details: true }): Promise<BackupDetails[]>;
  backups(options?: { details?: boolean }): Promise<BackupInfo[]>;
  /**
   * Makes the database what it was at one moment, by default the newest that was backed up. Collections that did not
   * exist then are dropped. The documents that it replaces are kept beside each collection.
   */
  restore(which?: Pick<RestoreOptions, 'at' | 'source' | 'dryRun'>): Promise<SetReport<RestoreResult>>;
  /** Listens to the database's backups and restores. Each collection has its own events. */
  on<E extends keyof Events>(name: E, listener: (event: Events[E]) => unknown): this;
  /** Removes a listener. */
  off<E extends keyof Events>(name: E, listener: (event: Events[E]) => unknown): this;
  /**
   * Stops the schedule, closes the collections that were opened through it, and sends the last increment. It rejects
   * if that cannot be sent, and is closed all the same.
   */
  close(): Promise<void>;
}

/** `stowdb.database`. */
export type OpenDatabase = <const K extends Shared = KeyOptions>(
  options?: Omit<DatabaseOptions, keyof Shared> & { [N in keyof K & keyof Shared]?: K[N] },
) => Promise<Database<K>>;
