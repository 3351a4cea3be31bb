import type { Warn } from '../errors';
import type { StorageSettings } from '../storage/settings';
import type { Host, Storage } from '../storage/storage';
import type { Table } from '../table/table';
import type { Contents } from '../table/view';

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
  readonly backupKeep?: number;
}

export interface BackupResult {
  key: string;
  bytes: number;
  skipped: boolean;
}

export interface BackupInfo {
  key: string;
  time: Date;
  bytes: number;
}

export interface BackupProgress {
  key: string;
  /** Bytes uploaded so far. */
  loaded: number;
  /** Undefined when compressing. */
  total: number | undefined;
}

/** What the processes that back up one collection share. */
export interface Turn {
  /** The time of the last tick of the schedule that has its backup. */
  served?: number;
  /** Whether this folder or database has made a backup before. */
  established?: boolean;
}

/** What backups need from a collection. */
export interface BackupSource {
  readonly name: string;
  readonly settings: BackupSettings & StorageSettings;
  /** The saved state as last read. */
  readonly table: Table;
  readonly warn: Warn;
  /** Everything saved so far; undefined if the collection was never created. */
  snapshot(): Promise<Contents | undefined>;
  replace(contents: Contents): Promise<void>;
  /** Resolves once the writes that have been called so far are done. */
  settled(): Promise<unknown>;
  companion(host: Host): Storage;
  emit(name: 'backup' | 'progress', event: BackupResult | BackupProgress): void;
}
