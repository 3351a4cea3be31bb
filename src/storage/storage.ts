import { wallClock } from '../clock';
import { refusal, StowError, type Warn, type Warning, warning } from '../errors';
import type { Steps } from '../steps';
import type { Change, Contents } from '../table/view';
import type { Replica } from './replica';
import type { Durability, Place, StorageSettings } from './settings';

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
}

/** What a repair did. */
export interface Repair {
  /** Where the damaged originals are kept. */
  kept: string;
  /** What could not be saved. */
  lost: string[];
  /** What was done that the owner should look at. */
  notes: string[];
}

/** A kind of storage. backends.ts lists them. */
export interface Backend {
  serves(place: Place): boolean;
  /** Set, to what the caller is told, if it cannot serve a synchronous collection. */
  readonly asyncOnly?: string;
  /** The same text whenever the same collection is asked for. */
  identify(place: Place, name: string): string;
  open(host: Host): Storage;
  /** The names of the collections, in order. */
  list(place: Place): Promise<string[]>;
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
  /** Brings `location` up to date. With `create`, it also creates the collection if need be. */
  checkpoint(deadline: number, create: boolean): Steps;
  /** Swaps in other contents, even over damage. What was there is kept beside the collection. */
  replace(contents: Contents, deadline: number): Steps;
  /** Swaps in what `change` makes of the newest contents, unless it gives nothing. It may run more than once. */
  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps;
  drop(deadline: number): Steps;
  /** What is wrong with the stored form of the documents that were loaded. */
  check(): string[];
  /** Loads the collection, and first rebuilds it from whatever is readable if it is damaged. */
  repair(deadline: number): Steps<Repair | undefined>;
  /** Whether a file is one that the collection needs. */
  usesFile(path: string): boolean;
  /** The same collection for another host, or the small companion of it in which processes agree on backups. */
  reopen(host: Host, companion: boolean): Storage;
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
  return refusal('LOCK_TIMEOUT', `${location} is locked by ${holder}`, 'saved', advice);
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
