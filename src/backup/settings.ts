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
  readonly backupAdoptAfter?: number;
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

/** What was done for all the collections of a folder or database. */
export interface SetReport<Result> {
  /** The object that lists the backups. */
  key: string;
  /** The moment that all of them hold. */
  time: Date;
  collections: (Result & { name: string })[];
}

/** A full backup of a database. `bytes` are those of all its collections. */
export interface SetResult extends BackupResult, SetReport<BackupResult> {}
