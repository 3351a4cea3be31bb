import { wallClock } from '../clock';
import type { KeyFields } from '../document/shape';
import { StowError, type Warn, type Warning, warning } from '../errors';
import type { Format } from '../format/scanner';
import type { Steps } from '../steps';
import type { Change, Contents, IndexSpec } from '../table/view';
import type { Replica } from './replica';

export type Durability = 'full' | 'process';

/** The options that storage reads. They can change while it is open. */
export interface StorageSettings extends Partial<KeyFields> {
  readonly pkEntropy: number;
  readonly durability: Durability;
  readonly readOnly: boolean;
  readonly lockTimeout: number;
  readonly lockStale: number;
  readonly format?: Format;
  readonly indexes?: readonly IndexSpec[];
  readonly uid?: number;
  readonly gid?: number;
  readonly mode?: number;
}

/** What storage needs from the collection that it serves. */
export interface Host {
  readonly name: string;
  readonly settings: StorageSettings;
  readonly replica: Replica;
  readonly warn: Warn;
  /** Says that the changes that this handle planned now count. */
  committed(changes: readonly Change[]): void;
  /** Says, outside any call, that there may be something new to read. */
  notify(): void;
}

export interface LockOwner {
  pid: number;
  host: string;
  since: Date;
}

/** What a checkpoint would have to do, for deciding when to run one. */
export interface Backlog {
  /** Ids, hashes or timestamps were filled in, and exist only in this process until they are saved. */
  urgent: boolean;
  /** Whether ids are among them. */
  madeUpIds: boolean;
  /** Roughly how many milliseconds it would take. */
  cost: number;
  /** The lines of the file whose hashes it would correct. */
  rehashed?: readonly number[];
}

/**
 * Where a collection is kept. Storage orders the commits of all processes and feeds them to the host's replica.
 * A `deadline` is the `uptime()` at which to stop waiting for the lock or the server.
 */
export interface Storage {
  /** The collection's file, or its place in a database. Free of secrets. */
  readonly location: string;
  /** Whether the collection has been created. */
  readonly exists: boolean;
  /** False if the disk or the permissions allow no change. */
  readonly writable: boolean;
  readonly backlog: Backlog | undefined;
  /**
   * Catches up as far as is possible without waiting. Runs before every read, so it has to be cheap.
   * With `thorough`, it also looks for changes from outside. Returns true if the backlog may have become urgent.
   */
  poll(thorough: boolean): boolean;
  /** Loads the collection, or catches up with everything saved before the call. */
  refresh(deadline: number): Steps;
  /** Saves what `plan` decides against the newest state. `plan` may run more than once. */
  commit(plan: () => Change[], deadline: number, durability: Durability): Steps;
  /** Like `commit`, but `body` runs exactly once, while all other writers wait. */
  transact(body: () => Steps<Change[]>, deadline: number, durability: Durability): Steps;
  /** Brings `location` up to date, and creates the collection if need be. */
  checkpoint(deadline: number): Steps;
  /** Swaps in other contents, even over damage. What was there is kept beside the collection. */
  replace(contents: Contents, deadline: number): Steps;
  /** Swaps in what `change` makes of the newest contents, unless it gives nothing. It may run more than once. */
  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps;
  drop(deadline: number): Steps;
  /** The storage of a small companion collection, in which processes agree on backups. */
  backupState(host: Host): Storage;
  lockOwner(): LockOwner | undefined;
  /** Makes `notify` prompt, for as long as someone listens for changes. */
  watch(on: boolean): void;
  /** Gives up the lock at once, because the process is exiting. */
  abandon(): void;
  close(): Steps;
}

export function lockTimeout(
  location: string,
  owner: LockOwner | undefined,
  advice = 'Try again, or raise lockTimeout.',
): StowError {
  const holder = owner ? `process ${owner.pid} on ${owner.host} since ${owner.since.toISOString()}` : 'another writer';
  return new StowError('LOCK_TIMEOUT', `${location} is locked by ${holder}. Nothing was saved. ${advice}`);
}

export function lockLost(location: string, cause?: unknown): StowError {
  return new StowError(
    'LOCK_LOST',
    `This process lost the lock on ${location}, so the work under it was not saved. ` +
      'Try again; if it stalled for longer than lockStale, raise that.',
    cause,
  );
}

export function newerFormat(location: string, found: unknown, known: number): StowError {
  return new StowError(
    'NEWER_FORMAT',
    `${location} has format version ${found}, and this stowdb knows versions up to ${known}. Upgrade stowdb.`,
  );
}

export function changesMerged(location: string): Warning {
  return warning(
    'CHANGES_MERGED',
    `This process fell too far behind ${location} to report each change. It reports their net effect.`,
  );
}

/** The time as part of a file or collection name. */
export function timeInName(): string {
  return new Date(wallClock()).toISOString().replace(/[-:.]/g, '');
}
