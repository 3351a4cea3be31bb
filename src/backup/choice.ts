import { isRecord, kindOf } from '../document/json';
import { StowError, show, warning } from '../errors';
import type { Bucket, Metadata } from './bucket';
import { Catalog, type Entry, type Inspected, mapSome } from './catalog';
import { linksOf } from './increments';
import { readSource } from './label';
import type { BackupSource, RestoreOptions, Turn } from './settings';

/** Which backup a restore takes. */

export interface Choice extends Omit<RestoreOptions, 'at'> {
  at?: number;
}

/** How many of the newest backups are looked at to find out whether there are several sources. */
const SURVEYED = 100;

export function parseChoice(which: unknown = {}): Choice {
  const { key, at, source, dryRun, onProgress, ...rest } = isRecord(which)
    ? which
    : ({ which } as Record<string, unknown>);
  const isTime = kindOf(at) === 'Date' || typeof at === 'string' || typeof at === 'number';
  const time = isTime ? new Date(at as Date).getTime() : undefined;
  const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';
  // `{ key: undefined }` by itself is a mistake, and restoring the newest instead would hide it.
  const named = Object.keys(which as object).some((option) => ['key', 'at', 'source'].includes(option));
  const valid =
    Object.keys(rest).length === 0 &&
    (key === undefined || (isName(key) && at === undefined && source === undefined)) &&
    (at === undefined || Number.isFinite(time)) &&
    (source === undefined || isName(source)) &&
    (!named || (key ?? at ?? source) !== undefined) &&
    (dryRun === undefined || typeof dryRun === 'boolean') &&
    (onProgress === undefined || typeof onProgress === 'function');
  if (valid) return { key, at: time, source, dryRun, onProgress } as Choice;
  throw new StowError(
    'INVALID_OPTION',
    'restore takes { key }, { at } with a valid time, { source }, or nothing for the newest backup; and dryRun.',
  );
}

export const sourceIdOf = (metadata: Metadata): string => readSource(metadata)?.id ?? 'unknown';

/**
 * Increments can go on after a later full backup that their sender did not know of: one by a read-only handle, one for
 * a set, or one whose answer was lost. Then the older backup leads to the newer state.
 */
async function withNewestState(bucket: Bucket, newest: Inspected, recent: Inspected[], at: number): Promise<Entry> {
  const older = recent.filter(
    ({ metadata, time }) =>
      metadata.chain && time < newest.time && sourceIdOf(metadata) === sourceIdOf(newest.metadata),
  );
  const ends = await mapSome([newest, ...older], async (entry) => {
    const links = entry.metadata.chain && older.length > 0 ? await linksOf(bucket, entry.metadata.chain) : [];
    return { entry, end: links.reduce((end, { time }) => (time <= at ? Math.max(end, time) : end), entry.time) };
  });
  return ends.reduce((best, each) => (each.end > best.end ? each : best)).entry;
}

/** The newest backup that the choice allows. This folder's or database's own come before any other's. */
export async function chooseBackup(
  source: BackupSource,
  bucket: Bucket,
  own: Turn | undefined,
  choice: Choice,
): Promise<Entry> {
  const { at = Infinity, source: wanted } = choice;
  const catalog = await new Catalog(source.name, bucket).load();
  const entries = catalog.entries.filter(({ time }) => time <= at);
  const from = (id: string): ReturnType<Catalog['first']> =>
    catalog.first(entries, (metadata) => sourceIdOf(metadata) === id);
  const recent = await catalog.inspect(entries.slice(0, SURVEYED));
  const isKin = ({ metadata }: Inspected): boolean =>
    readSource(metadata) ? readSource(metadata)?.family === own?.source.family : own?.unlabelled?.established === true;
  const ownNewest = own?.last ? await from(own.source.id) : undefined;
  const chosen = wanted
    ? await from(wanted)
    : (ownNewest ?? (own?.established ? recent.find(isKin) : undefined) ?? recent[0]);

  const [unreadable] = catalog.unreadable;
  if (!chosen) {
    const { s3BucketName, s3BucketPath } = bucket.settings;
    const which =
      (wanted ? ` by the source ${show(wanted)}` : '') +
      (at < Infinity ? ` from ${new Date(at).toISOString()} or before` : '');
    const where = `under ${show(s3BucketPath)} in the bucket ${show(s3BucketName)}`;
    throw new StowError(
      'BACKUP',
      `There is no backup of ${show(source.name)}${which} ${where}. ${unreadable?.message ?? ''}`.trim(),
    );
  }
  if (unreadable) source.warn(new StowError('BACKUP', `The restore passed over an object. ${unreadable.message}`));
  const others = [...new Set(recent.map(({ metadata }) => sourceIdOf(metadata)))].filter(
    (id) => id !== sourceIdOf(chosen.metadata),
  );
  if (others.length > 0 && !wanted) {
    const message =
      `The backups of ${show(source.name)} come from several folders or databases. The restore takes those by ` +
      `${chosen === ownNewest ? 'this one' : `the source ${sourceIdOf(chosen.metadata)}`}. For another, pass its source: ${others.join(', ')}.`;
    source.warn(warning('OTHER_SOURCE', message));
  }
  return withNewestState(bucket, chosen, recent, at);
}
