import type { Warn } from '../errors';
import type { StorageSettings } from '../storage/settings';
import type { Host, Storage } from '../storage/storage';
import type { Table } from '../table/table';
import type { Contents } from '../table/view';
import type { Retention } from './retention';

export interface BackupSettings {
  readonly s3BucketName?: string;
  readonly s3BucketPath: string;
  readonly s3AccessKey?: string;
  readonly s3SecretAccessKey?: string;
  readonly s3Region?: string;
  readonly s3Endpoint?: string;
  readonly s3Client?: object;
  readonly s3FileKey?: (backup: { name: string; date: Date }) => string;
  readonly s3Compress: boolean;
  readonly s3Timeout: number;
  readonly backupSchedule: string;
  readonly backupTimezone?: string;
  readonly backupKeep?: number | Retention;
  readonly backupEvery?: number;
  readonly backupRecipients?: readonly string[];
  readonly backupIdentity?: string;
}

export interface BackupResult {
  key: string;
  bytes: number;
  /** Whether nothing had changed, so that `key` is an earlier backup. */
  skipped: boolean;
  /** Whether it was read back, and had the checksum that it was sent with. */
  verified: boolean;
}

export interface BackupInfo {
  key: string;
  time: Date;
  bytes: number;
}

export interface BackupDetails extends BackupInfo {
  /** How many documents it holds. Undefined for dashdb's backups. */
  count: number | undefined;
  /** The id of the folder or database that made it, or `'unknown'`. */
  source: string;
  /** Whether that is this one. */
  own: boolean;
}

export interface RestoreOptions {
  /** Takes this full backup, without its increments. */
  key?: string;
  /** Takes the newest state from this time or before, by the server's clock. */
  at?: Date | string | number;
  /** Takes only backups by this source. */
  source?: string;
  /** Downloads and checks everything, and changes nothing. */
  dryRun?: boolean;
  /** Called with the bytes of the full backup as they arrive. */
  onProgress?: (loaded: number, total: number | undefined) => void;
}

export interface RestoreResult {
  /** The full backup. */
  key: string;
  count: number;
  /** How many increments were applied to it, if any. */
  increments?: number;
}

export interface BackupProgress {
  key: string;
  /** Bytes uploaded so far. */
  loaded: number;
  /** Undefined when compressing or encrypting. */
  total: number | undefined;
}

/** A folder or database, as the maker of backups. One that was restored or copied from another is its heir. */
export interface Source {
  id: string;
  /** The id of its first ancestor, and how many steps lead from there. */
  family: string;
  generation: number;
}

/** The end of a chain of increments. */
export interface Chain {
  id: string;
  number: number;
  /** The SHA-256 of its last object, as stored. */
  link: string;
  time?: number;
  bytes: number;
  /** The version of the collection that it leads to. */
  version: string | undefined;
  /** The process that adds to it. */
  owner?: string;
}

export interface Made {
  key: string;
  time: number;
  /** The id of its increments, if it can have any. */
  chain?: string;
}

/** What the processes that back up one collection share. */
export interface Turn {
  source: Source;
  /** What tells the folder or database that `source` belongs to from a copy of it. */
  place: string;
  /** The time of the last tick of the schedule that has its backup. */
  served?: number;
  /** Whether this folder or database has made a backup before. */
  established?: boolean;
  /** Its newest backup. */
  last?: {
    key: string;
    time: number;
    bytes: number;
    stored: string;
    state: string;
    recipients?: string;
    destination: string;
    chain?: Chain;
  };
  /** Its backups that are still there, which spares pruning a request for each. */
  made?: Made[];
  /** How things stood at its first backup, for telling whether backups that name no source are its own. */
  unlabelled?: { until: number; established: boolean; oldestDocument?: number };
  /** Its backups that belong to a set, newest first, and others that pruning has to spare for now. */
  sets?: { set: string; key: string; time: number; destination: string }[];
  pinned?: string[];
  /** The other sources that pruning last warned of. */
  warnedOf?: string;
  /** Whether the store refuses `If-None-Match`. */
  unconditional?: boolean;
}

/** Everything that was saved at one moment. */
export interface Snapshot extends Contents {
  /** False if the collection was never created. */
  readonly exists: boolean;
  readonly version: string | undefined;
  /** By this machine's clock. */
  readonly time: number;
}

/** What backups need from a collection. */
export interface BackupSource {
  readonly name: string;
  readonly settings: BackupSettings & StorageSettings & { readonly migrations?: readonly unknown[] };
  /** The saved state as last read. */
  readonly table: Table;
  readonly warn: Warn;
  /** Brings `table` up to date, unless the collection is damaged. */
  catchUp(): Promise<void>;
  snapshot(): Promise<Snapshot>;
  /** Whether the saved state is known to be this version, without waiting for anything. */
  isAt(version: string): boolean;
  replace(contents: Contents): Promise<void>;
  /** Resolves once the writes that have been called so far are done. */
  settled(): Promise<unknown>;
  companion(host: Host): Storage;
  emit(name: 'backup' | 'progress', event: BackupResult | BackupProgress): void;
}
