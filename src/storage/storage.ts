import { uptime, wallClock } from '../clock';
import type { Doc } from '../document/json';
import type { Warn, Warning } from '../errors';
import { type Steps, yieldToLoop } from '../steps';
import type { Change, Contents, IndexSpec } from '../table/view';
import { Replica } from './replica';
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
  /** Says that the replica has been taken back, as by a failover that lost commits, and which indexes it had before. */
  rewound?(indexes: readonly IndexSpec[]): void;
}

/** Sees the newest documents under the lock, before they go, and may throw to keep them. It may run more than once. */
export type Guard = (docs: readonly Doc[]) => void;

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
  /** Where the damaged originals are kept, if anything was replaced. */
  kept: string | undefined;
  /** What could not be saved. */
  lost: string[];
  /** What was done that the owner should look at. */
  notes: string[];
}

/** How well a handle is following its storage. */
export interface Health {
  /** The time of day at which it last had everything that was saved. */
  caughtUp: number | undefined;
  /** Why it cannot follow now. */
  problem: Warning | undefined;
}

export interface TransactionTerms {
  deadline: number;
  durability: Durability;
  /** Whether another transaction is waiting for this one to end. */
  nested?: boolean;
  /** The milliseconds for which it may be silent without losing the lock, where that is more than `lockStale`. */
  lease?: number;
}

/** A kind of storage. backends.ts lists them. */
export interface Backend {
  serves(place: Place): boolean;
  /** Set, to what the caller is told, if it cannot serve a synchronous collection. */
  readonly asyncOnly?: string;
  /** The same text whenever the same collection is asked for. */
  identify(place: Place, name: string): string;
  /** The folder or database, for people. Free of secrets. */
  describe(place: Place): string;
  open(host: Host): Storage;
  /** The names of the collections, in order. */
  list(place: Place): Promise<string[]>;
  /** For a place that the environment or the working folder helps to choose: the one that it is now. */
  pin?(place: Place): Place;
  /** For a back end in which a name with a slash will not do for `openCompanion`. */
  companion?(host: Host, of: string | undefined, part: string | undefined): Storage;
}

/** Does the next slice of a checkpoint, between which other calls may run. Returns true when there is none left. */
export type NextSlice = (deadline: number) => Steps<boolean>;

/**
 * Where a collection is kept. Storage orders the commits of all processes and feeds them to the host's replica.
 * A `deadline` is the `uptime()` at which to stop waiting for the lock or the server.
 */
export interface Storage extends Abilities {
  /** The collection's file, or its place in a database. Free of secrets. */
  readonly location: string;
  /** Equal for the collections of one folder or database, which can share a transaction. */
  readonly home: string;
  /** Whether the collection has been created. */
  readonly exists: boolean;
  /** Equal in two processes only if their replicas hold the same state. Undefined if that cannot be said just now. */
  readonly version: string | undefined;
  /**
   * Catches up as far as is possible without waiting. Runs before every read, so it has to be cheap.
   * With `thorough`, it also looks for changes from outside. Returns true if the backlog may have become urgent.
   */
  poll(thorough: boolean): boolean;
  /** Loads the collection, or catches up with everything saved before the call. */
  refresh(deadline: number): Steps;
  /** Follows a thorough `poll`. It ends by the deadline, and may run beside any other call. */
  health(deadline: number): Steps<Health>;
  /** Saves what `plan` decides against the newest state. `plan` may run more than once. */
  commit(plan: () => Change[], deadline: number, durability: Durability): Steps;
  /**
   * Like `commit`, but `body` runs exactly once, while all other writers wait. It gives the changes of this collection
   * and then of each of `others`, which have the same `home`. All are saved, or none.
   */
  transact(others: readonly Storage[], body: () => Steps<Change[][]>, terms: TransactionTerms): Steps;
  /** Swaps in other contents, even over damage. What was there is kept beside the collection. */
  replace(contents: Contents, deadline: number, guard?: Guard): Steps;
  /** Swaps in what `change` makes of the newest contents, unless it gives nothing. It may run more than once. */
  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps;
  drop(deadline: number, guard?: Guard): Steps;
  lockOwner(): LockOwner | undefined;
  /** Stays the same for the folder or database, and differs in a copy of it. */
  place(deadline: number): Steps<string>;
  close(): Steps;
}

/** What a back end may have besides. */
interface Abilities {
  /** Set if the collection is also a file that people read and edit. */
  readonly plainFile?: PlainFile;
  /** For data that can be damaged. Loads it, and first rebuilds it from whatever is readable if need be. */
  repair?(deadline: number): Steps<Repair | undefined>;
  /** For a back end that does not always `notify`. Turns that on, for as long as someone listens for changes. */
  watch?(on: boolean): void;
  /** For a lock that would outlast the process. Gives it up at once, because the process is exiting. */
  abandon?(): void;
}

/** The file at a storage's `location`, which lags behind the commits until a checkpoint. */
export interface PlainFile {
  /** Undefined while it is up to date. */
  readonly backlog: Backlog | undefined;
  /** False if the disk or the permissions allow no change. */
  readonly writable: boolean;
  /** Set if stowdb wrote its documents, but what it stored about them did not come along, as in a checkout. */
  readonly lacksMeta: boolean;
  /** Brings it up to date. With `create`, it also creates the collection if need be. */
  checkpoint(create: boolean): NextSlice;
  /** What is wrong with its form of the documents that were loaded. */
  check(): string[];
  /** Whether a path is this file, or another that the collection needs. */
  includes(path: string): boolean;
}

/** The time as part of a file or collection name. */
export function timeInName(): string {
  return new Date(wallClock()).toISOString().replace(/[-:.]/g, '');
}

export function* allSlices(next: NextSlice, timeout: number): Steps {
  while (!(yield* next(uptime() + timeout))) yield* yieldToLoop();
}

/** The commit that creates a collection, if that has not happened yet. */
export function creation(storage: Storage, { table }: Replica): Change[] {
  return storage.exists ? [] : [{ indexes: table.indexes }];
}

/** A host for storage that no handle stands behind. */
export function passiveHost(name: string, settings: StorageSettings, warn: Warn): Host {
  const replica = new Replica({ name, settings });
  return { name, settings, replica, warn, committed: (changes) => replica.apply(changes, true), notify: () => {} };
}

export function* closing<T>(storage: Storage, steps: Steps<T>): Steps<T> {
  try {
    return yield* steps;
  } finally {
    yield* storage.close();
  }
}
