import type { Backups } from '../backup/backups';
import type { Choice } from '../backup/choice';
import type { BackupProgress, BackupResult, RestoreResult, Snapshot } from '../backup/settings';
import { DEFAULTS, parseOptions } from '../collection/calls/options';
import type { Core } from '../collection/core';
import { snapshotOf } from '../collection/handle/backup-source';
import { backupsOf } from '../collection/handle/handle';
import { newAsyncCore, start } from '../collection/handle/registry';
import type { Options } from '../collection/types/options';
import { Writer } from '../collection/write/writer';
import { StowError, type Warn } from '../errors';
import { listCollections } from './with-collection';

export interface BackupAllOptions extends Options {
  /** Called as each backup is sent or fetched. */
  onProgress?: (progress: BackupProgress) => void;
  onWarning?: Warn;
}

export interface RestoreAllOptions extends BackupAllOptions {
  /** Takes the newest set from this time or before. */
  at?: Date | string | number;
  /** Takes the newest set that has a backup by this source. */
  source?: string;
  /** Downloads and checks everything, and changes nothing. */
  dryRun?: boolean;
}

export interface SetReport<Result> {
  /** The object that lists the backups. */
  key: string;
  /** The instant that all of them hold. */
  time: Date;
  collections: (Result & { name: string })[];
}

interface Opened {
  name: string;
  core: Core<'async'>;
  backups: Backups;
}

/** Opens handles of its own as `use` asks for them, and closes them all afterwards. */
async function withCollections<T>(
  { onProgress, onWarning, ...options }: BackupAllOptions,
  use: (open: (name: string) => Promise<Opened>) => Promise<T>,
): Promise<T> {
  const opened = new Map<string, Opened>();
  const open = async (name: string): Promise<Opened> => {
    const known = opened.get(name);
    if (known) return known;
    const core = newAsyncCore(name, options);
    if (onWarning) core.listen(true, 'warning', onWarning);
    if (onProgress) core.listen(true, 'progress', onProgress);
    const each = { name, core, backups: backupsOf(await start(core)) };
    opened.set(name, each);
    return each;
  };
  try {
    return await use(open);
  } finally {
    for (const { core } of opened.values()) await core.runner.end('close', () => core.closeQuietly());
  }
}

/** Backs up every collection of a folder or database as of one instant, so that transactions across them are whole. */
export async function backupAll(given: BackupAllOptions): Promise<SetReport<BackupResult>> {
  const { onProgress: _, onWarning: __, ...options } = given;
  const settings = { ...DEFAULTS, ...parseOptions(options) };
  const [{ Bucket }, { putSet }] = await Promise.all([import('../backup/bucket'), import('../backup/sets')]);
  // What a restore or a repair on PostgreSQL has set aside is no part of the application.
  const names = (await listCollections(options)).filter((name) => !/\.(replaced|damaged)-\d+T\d+Z$/.test(name));
  if (names.length === 0) throw new StowError('BACKUP', 'There is no collection to back up.');
  return withCollections(given, async (open) => {
    const all: Opened[] = [];
    for (const name of names) all.push(await open(name));
    const writers = all.map(({ core }) => core.writer);
    return Bucket.with(settings, async (bucket) => {
      await bucket.askTime();
      // Writers wait only while the lists of documents are taken.
      const snapshots = (await Writer.transaction(writers, () =>
        all.map(({ core }) => snapshotOf(core.replica, core.storage)),
      )) as Snapshot[];
      const time = (snapshots[0]?.time ?? 0) + bucket.knowledge.offset;
      const settled = await Promise.allSettled(
        all.map(({ backups }, i) => backups.forSet({ ...(snapshots[i] as Snapshot), time })),
      );
      const made = settled.map((each) => {
        if (each.status === 'rejected') throw each.reason;
        return each.value;
      });
      const key = await putSet(
        bucket,
        time,
        made.map(({ result, source }, i) => ({ name: names[i] as string, key: result.key, source })),
      );
      await Promise.all(made.map(({ joined }) => joined(key)));
      return {
        key,
        time: new Date(time),
        collections: made.map(({ result }, i) => ({ name: names[i] as string, ...result })),
      };
    });
  });
}

/** Brings back every collection of a set that `backupAll` made. All are downloaded and checked before any is changed. */
export async function restoreAll({
  at,
  source,
  dryRun,
  ...given
}: RestoreAllOptions): Promise<SetReport<RestoreResult>> {
  const { onProgress, onWarning = (each) => process.emitWarning(each), ...options } = given;
  const settings = { ...DEFAULTS, ...parseOptions(options) };
  const [{ Bucket }, { chooseSet }, { parseChoice }] = await Promise.all([
    import('../backup/bucket'),
    import('../backup/sets'),
    import('../backup/choice'),
  ]);
  const choice: Choice = parseChoice({
    ...(at !== undefined && { at }),
    ...(source !== undefined && { source }),
    dryRun,
  });
  return withCollections({ ...given, readOnly: dryRun || options.readOnly }, async (open) => {
    const ownSources = async (names: string[]): Promise<string[]> => {
      const present = await listCollections(options);
      const ids: (string | undefined)[] = [];
      for (const name of names.filter((each) => present.includes(each)))
        ids.push((await (await open(name)).backups.turns.read())?.source.id);
      return ids.filter((id) => id !== undefined);
    };
    const set = await Bucket.with(settings, (bucket) => chooseSet(bucket, choice, ownSources, onWarning));
    const ready = [];
    for (const { name, key } of set.members) {
      const progress = (loaded: number, total: number | undefined): void => onProgress?.({ key, loaded, total });
      ready.push({ name, ...(await (await open(name)).backups.prepareRestore({ key, onProgress: progress })) });
    }
    if (!dryRun) for (const { apply } of ready) await apply();
    return {
      key: set.key,
      time: new Date(set.time),
      collections: ready.map(({ name, result }) => ({ name, ...result })),
    };
  });
}
