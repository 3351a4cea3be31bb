import { StowError, show } from '../../errors';
import { runAsync } from '../../steps';
import type { Bucket } from '../s3/bucket';
import type { Full } from '../s3/catalog';
import { allLinks, type Link, originOf } from '../s3/chain';
import { sourceIdOf } from '../s3/label';
import { Objects } from '../s3/objects';
import { SetCatalog } from '../s3/sets';
import { BackupState } from '../state';
import { beside, type Owner } from '../subject';
import { madeOf, remove } from './remove';

export interface PruneReport {
  /** The full backups that were deleted, oldest first. A set has no `name`. */
  backups: { key: string; time: Date; name: string | undefined; increments: number }[];
  /** The size of all that was deleted. */
  bytes: number;
}

/** Deletes all that another source has under the prefix: its sets, its collections' backups, and their increments. */
export async function pruneSource(owner: Owner, bucket: Bucket, source: string, dryRun: boolean): Promise<PruneReport> {
  const [sets, objects] = [await SetCatalog.list(bucket), await Objects.list(bucket)];
  const all: { full: Full; name?: string }[] = (await sets.inspect(sets.entries)).map((full) => ({ full }));
  for (const name of await objects.names()) {
    const catalog = await objects.of(name);
    for (const full of await catalog.inspect(catalog.entries)) all.push({ full, name });
  }
  // A set is of no use without any one of its members.
  const doomed = all
    .filter(({ full }) => sourceIdOf(full) === source || full.members?.some((member) => member.source === source))
    .sort((a, b) => a.full.time - b.full.time);
  for (const name of new Set(doomed.map((each) => each.name))) {
    if ((await runAsync(BackupState.peek(beside(owner, name)))).id !== source) continue;
    const problem = `The source ${show(source)} is this very folder or database, so nothing was deleted`;
    throw new StowError('BACKUP', `${problem}. Its own backups are pruned by backupKeep, or the --keep flags.`);
  }
  const chains = new Map<string | undefined, Link[]>();
  for (const link of await allLinks(bucket)) if (!chains.get(link.chain)?.push(link)) chains.set(link.chain, [link]);
  // Increments whose full backup has gone, as after a pruning that was cut off.
  const strays = [...chains].flatMap(([chain = '', links]) =>
    originOf(chain)?.source === source && !doomed.some(({ full }) => full.chain === chain) ? links : [],
  );
  if (doomed.length + strays.length === 0) {
    const known = [...new Set(all.map(({ full }) => sourceIdOf(full)))].sort().join(', ');
    const where = `under ${show(bucket.settings.s3BucketPath)} in the bucket ${show(bucket.settings.s3BucketName)}`;
    throw new StowError(
      'BACKUP',
      `There is no backup by the source ${show(source)} ${where}. The sources are: ${known || 'none'}.`,
    );
  }
  const report: PruneReport = { backups: [], bytes: strays.reduce((sum, { bytes }) => sum + bytes, 0) };
  for (const { full, name } of doomed) {
    const links = chains.get(full.chain) ?? [];
    if (!dryRun) await remove(bucket, madeOf(full), links);
    report.backups.push({ key: full.key, time: new Date(full.time), name, increments: links.length });
    report.bytes += links.reduce((sum, { bytes }) => sum + bytes, full.bytes);
  }
  if (!dryRun) for (const { key } of strays) await bucket.delete(key);
  return report;
}
