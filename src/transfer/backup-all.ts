import { Backups } from '../backup/backups';
import type { PruneReport } from '../backup/create/prune-source';
import type { BackupProgress, BackupResult, RestoreResult, SetReport, SetResult } from '../backup/settings';
import { checkDistinctFields, DEFAULTS, parseOptions, type Settings } from '../collection/calls/options';
import type { Options } from '../collection/types/options';
import { withTargets } from '../database/restore';
import { DatabaseSubject } from '../database/subject';
import { asWarning, StowError, show, type Warn } from '../errors';
import { pinned } from '../storage/backends';

export interface BackupAllOptions extends Options {
  /** Called as each backup is sent or fetched. */
  onProgress?: (progress: BackupProgress) => void;
  onWarning?: Warn;
}

export interface RestoreAllOptions extends BackupAllOptions {
  /** Takes the newest state from this time or before. */
  at?: Date | string | number;
  /** Takes only the sets by this source. */
  source?: string;
  /** Downloads and checks everything, and changes nothing. */
  dryRun?: boolean;
}

export interface PruneOptions extends Options {
  /** The id of the source whose backups are deleted, as `backups({ details: true })` gives it. */
  source: string;
  /** Only says what would be deleted. */
  dryRun?: boolean;
}

const emitWarning: Warn = (warning) => process.emitWarning(warning);

function settingsOf(options: Options): Settings {
  const given = parseOptions(options);
  checkDistinctFields(given);
  return { ...DEFAULTS, ...given, ...pinned(given) };
}

/** The backups of a whole folder or database, for one job. `exclusive` is as for `DatabaseSubject`. */
export async function withBackups<T>(
  { onProgress, onWarning = emitWarning, ...options }: BackupAllOptions,
  { exclusive, onBackup }: { exclusive: boolean; onBackup?(result: SetResult): void },
  use: (backups: Backups, subject: DatabaseSubject) => Promise<T>,
): Promise<T> {
  const emit: DatabaseSubject['emit'] = (name, event) =>
    name === 'backup' ? onBackup?.(event as SetResult) : onProgress?.(event as BackupProgress);
  const subject = new DatabaseSubject(settingsOf(options), onWarning, emit, exclusive);
  try {
    return await use(new Backups(subject), subject);
  } finally {
    await subject.close();
  }
}

/** Backs up every collection of a folder or database as of one instant, so that transactions across them are whole. */
export function backupAll(options: BackupAllOptions): Promise<SetReport<BackupResult>> {
  return withBackups(options, { exclusive: true }, async (backups, subject) => {
    if ((await subject.names()).length === 0) throw new StowError('BACKUP', 'There is no collection to back up.');
    const { key, time, collections, verified } = (await backups.s3(() => {}, true)) as SetResult;
    const { backupKeep } = subject.settings;
    if (verified && backupKeep !== undefined) {
      const [{ Bucket }, { pruneCollections }] = await Promise.all([
        import('../backup/s3/bucket'),
        import('../backup/create/prune-collections'),
      ]);
      const names = collections.map(({ name }) => name);
      // A failure is only a warning: the backup stands.
      await Bucket.with(subject.settings, (bucket) => pruneCollections(subject, bucket, names, backupKeep)).catch(
        (error) => subject.warn(asWarning(error)),
      );
    }
    return { key, time, collections };
  });
}

/**
 * Brings back every collection of the newest set, with its increments. All are downloaded and checked before any is
 * changed. Collections that the backup does not have stay as they are.
 */
export async function restoreAll({
  at,
  source,
  dryRun,
  ...given
}: RestoreAllOptions): Promise<SetReport<RestoreResult>> {
  const { onProgress, onWarning: warn = emitWarning, ...options } = given;
  const settings = settingsOf({ ...options, readOnly: dryRun || options.readOnly });
  const [{ restoreDatabase }, { parseChoice }] = await Promise.all([
    import('../backup/restore/database'),
    import('../backup/restore/choice'),
  ]);
  const choice = parseChoice({ ...(at !== undefined && { at }), ...(source !== undefined && { source }), dryRun });
  if (settings.readOnly && !dryRun) throw new StowError('READ_ONLY', 'restoreAll cannot have readOnly: true.');
  return withTargets(settings, { warn, onProgress, borrows: false }, (targets) =>
    restoreDatabase(targets, choice, true),
  );
}

/** Deletes all the backups that another folder or database has made under the prefix, with their increments. */
export async function prune({ source, dryRun = false, ...options }: PruneOptions): Promise<PruneReport> {
  if (typeof source !== 'string' || !source || typeof dryRun !== 'boolean')
    throw new StowError(
      'INVALID_OPTION',
      `prune takes the id of a source, not ${show(source)}, and dryRun: true or false.`,
    );
  const settings = settingsOf(options);
  const [{ Bucket }, { pruneSource }] = await Promise.all([
    import('../backup/s3/bucket'),
    import('../backup/create/prune-source'),
  ]);
  const owner = { name: undefined, place: pinned(settings), settings, warn: emitWarning };
  return Bucket.with(settings, (bucket) => pruneSource(owner, bucket, source, dryRun));
}
