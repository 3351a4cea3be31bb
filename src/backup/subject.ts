import type { Warn } from '../errors';
import type { Place, StorageSettings } from '../storage/settings';
import type { Guard } from '../storage/storage';
import type { Table } from '../table/table';
import type { Contents } from '../table/view';
import type { BackupProgress, BackupResult, BackupSettings } from './settings';

/** A collection as it was saved at one moment. */
export interface Captured extends Contents {
  /** False if it was never created. */
  readonly exists: boolean;
  /** Differs after every commit, even one that a later one has undone. It means nothing to another process. */
  readonly stamp: string;
}

/** Tells saved states apart. */
export interface Mark {
  /** Equal in two processes only if they hold the same state. Undefined if that cannot be said just now. */
  readonly version: string | undefined;
  /** Like the `stamp` of a collection, for them all. */
  readonly stamp: string;
}

/** Everything that was saved at one moment, by the names of the collections. */
export interface Snapshot extends Mark {
  readonly collections: ReadonlyMap<string, Captured>;
  /** By this machine's clock. */
  readonly time: number;
}

/** A collection, or a whole folder or database, as far as its record of backups is concerned. */
export interface Owner {
  /** Undefined for a whole folder or database. */
  readonly name: string | undefined;
  readonly place: Place;
  readonly settings: BackupSettings & StorageSettings;
  readonly warn: Warn;
}

/** What is backed up: one collection, or all of a folder or database. */
export interface Subject extends Owner {
  /** Whether it has had part of a transaction that wrote outside it too. */
  readonly sharesTransactions: boolean;
  snapshot(): Promise<Snapshot>;
  /** The saved state as far as it is known, at little cost. */
  mark(): Promise<Mark>;
  /** Resolves once the writes that have been called so far are done. */
  settled(): Promise<unknown>;
  emit(name: 'backup' | 'progress', event: BackupResult | BackupProgress): void;
}

/** A collection that a backup is restored into. */
export interface Target extends Owner {
  readonly name: string;
  readonly settings: Owner['settings'] & { readonly migrations?: readonly unknown[] };
  /** The saved state as last read. */
  readonly table: Table;
  /** Brings `table` up to date. Gives false instead if the collection is damaged. */
  catchUp(): Promise<boolean>;
  /** Throws if data that has had so many migrations is too new for this program. */
  checkMigrations(count: number): void;
  replace(contents: Contents, guard?: Guard): Promise<void>;
  /** Like `replace`, it keeps the documents beside the collection. */
  drop(guard?: Guard): Promise<void>;
}

/** The owner for another collection of the same folder or database, or without a name for all of it. */
export function beside({ place, settings, warn }: Owner, name: string | undefined): Owner {
  return { name, place, settings, warn };
}

/** The owner, in a message. */
export function describe({ name }: Pick<Owner, 'name'>): string {
  return name === undefined ? 'the database' : JSON.stringify(name);
}
