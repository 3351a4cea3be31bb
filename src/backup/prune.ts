import { warning } from '../errors';
import type { Bucket } from './bucket';
import { type Catalog, type Inspected, mapSome } from './catalog';
import { chainPrefix, destinationOf } from './keys';
import { readSource } from './label';
import { describeRetention, expired, type Retention } from './retention';
import type { BackupSource, Made, Source, Turn } from './settings';

/** A machine that was restored from may still be running. After this many replacements, it is taken to be gone. */
const GENERATIONS_KEPT = 2;

/**
 * Whether a source has been replaced for good, so that its backups are now this one's history. Nothing in a bucket
 * can prove that, so all the signs have to agree. `backups` are that source's and `family` all its relatives'.
 */
function isReplaced(
  own: Source,
  backups: readonly Inspected[],
  family: readonly Inspected[],
  keep: string,
  now: number,
): boolean {
  const [newest, before] = backups as [Inspected, ...Inspected[]];
  const { generation } = readSource(newest.metadata) as Source;
  if (generation === 0 || own.generation - generation <= GENERATIONS_KEPT || newest.metadata.keep !== keep)
    return false;
  const outlivedItsHeir = family.some(
    ({ metadata, time }) => (readSource(metadata) as Source).generation > generation && time < newest.time,
  );
  return !outlivedItsHeir && now - newest.time > 2 * (newest.time - (before ?? newest).time);
}

/** Of backups that are not in this source's own record, those that it may prune. */
function inherited(turn: Turn, found: readonly Inspected[], keep: string, now: number): Inspected[] {
  const own = turn.source;
  const idOf = ({ metadata }: Inspected): string | undefined => readSource(metadata)?.id;
  const family = found.filter(({ metadata }) => readSource(metadata)?.family === own.family);
  const replaced = [...new Set(family.map(idOf))].filter(
    (id) =>
      id === own.id ||
      isReplaced(
        own,
        family.filter((each) => idOf(each) === id),
        family,
        keep,
        now,
      ),
  );
  // Backups that do not say where they came from can be ours only if nobody else is seen to use the prefix.
  const { unlabelled } = turn;
  const alone =
    unlabelled && found.every((each) => (idOf(each) ? idOf(each) === own.id : each.time <= unlabelled.until));
  const isOurs = ({ metadata, time }: Inspected): boolean =>
    Boolean(
      alone && (unlabelled.established || (!metadata.collection && time >= (unlabelled.oldestDocument ?? Infinity))),
    );
  return found.filter((each) => (idOf(each) ? replaced.includes(idOf(each)) : each.bytes === 0 || isOurs(each)));
}

/** Deletes a backup's increments from the last to the first, so that what is left always restores, and then the backup. */
async function remove(bucket: Bucket, { key, chain }: Made): Promise<void> {
  const increments = chain ? await bucket.list(chainPrefix(bucket.settings, chain)) : [];
  await mapSome(increments.reverse(), (increment) => bucket.delete(increment.key));
  await bucket.delete(key);
}

/** Deletes the backups that `keep` does not keep, among those that this folder or database made or has inherited. */
export async function prune(
  source: BackupSource,
  bucket: Bucket,
  catalog: Catalog,
  turn: Turn,
  keep: number | Retention,
): Promise<void> {
  // Only the newest can be missing from the listing, which was made before it.
  const listed = new Set(catalog.entries.map(({ key }) => key));
  const made = (turn.made ?? []).filter(({ key }) => listed.has(key) || key === turn.last?.key);
  const recorded = new Set(made.map(({ key }) => key));
  const found = await catalog.inspect(catalog.entries.filter(({ key }) => !recorded.has(key)));
  const more = inherited(turn, found, describeRetention(keep), bucket.knowledge.now());
  const asMade = ({ key, time, metadata }: Inspected): Made => ({ key, time, chain: metadata.chain });
  const isOwn = ({ metadata }: Inspected): boolean => readSource(metadata)?.id === turn.source.id;
  turn.made = [...made, ...more.filter(isOwn).map(asMade)];

  const oldSets = expired(
    turn.sets?.filter(({ destination }) => destination === destinationOf(bucket.settings)) ?? [],
    keep,
  );
  await mapSome(oldSets, ({ set }) => bucket.delete(set));
  turn.sets = turn.sets?.filter((each) => !oldSets.includes(each));
  const needed = new Set([turn.last?.key, ...(turn.pinned ?? []), ...(turn.sets ?? []).map(({ key }) => key)]);
  const all = [...made, ...more.map(asMade)].sort((a, b) => b.time - a.time);
  await mapSome(
    expired(all, keep).filter(({ key }) => !needed.has(key)),
    async (old) => {
      await remove(bucket, old);
      turn.made = turn.made?.filter(({ key }) => key !== old.key);
    },
  );

  const others = found.filter((each) => !more.includes(each));
  const sources = [...new Set(others.map(({ metadata }) => readSource(metadata)?.id ?? 'unknown'))].sort().join(', ');
  if (sources && sources !== turn.warnedOf) {
    const message =
      `backupKeep leaves ${others.length} of the backups of "${source.name}" alone, because another folder or database ` +
      `may still need them (source: ${sources}). Give each its own s3BucketPath, or delete them if that one is gone.`;
    source.warn(warning('OTHER_SOURCE', message));
  }
  turn.warnedOf = sources;
}
