import { StowError, warning } from '../../errors';
import { runAsync } from '../../steps';
import type { Identity, Made } from '../record';
import { describeRetention, expired, keptSince, parseRetention, type Retention } from '../retention';
import { mapInBatches } from '../s3/bucket';
import { type Catalog, type Full, newestFirst } from '../s3/catalog';
import { linksOf } from '../s3/chain';
import { sourceIdOf } from '../s3/label';
import { isMember, Objects } from '../s3/objects';
import { isEarlySet, SetCatalog } from '../s3/sets';
import { BackupState } from '../state';
import { beside, describe, type Owner } from '../subject';
import type { Job as BackupJob } from './job';
import { madeOf, remove, removeMember } from './remove';

type Keep = number | Retention;
type Job = Pick<BackupJob, 'state' | 'bucket'> & { subject: Owner };

/** What has just been made: a full backup of the subject's own, or a set, with a collection's parts of all the sets. */
type Fresh = { newest: Made; parts?: undefined } | { newest?: undefined; parts: Made[] };

/** Backups that do not say where they came from can be ours only if nobody else is seen to use the prefix. */
function unlabelledOwn({ source, unlabelled }: Identity, found: readonly Full[]): Full[] {
  const alone =
    unlabelled && found.every((each) => (each.source ? each.source.id === source.id : each.time <= unlabelled.until));
  const isOurs = ({ metadata, time }: Full): boolean =>
    Boolean(
      alone && (unlabelled.established || (!metadata.collection && time >= (unlabelled.oldestDocument ?? Infinity))),
    );
  return found.filter((each) => !each.source && (each.bytes === 0 || isOurs(each)));
}

/** The sets that an earlier version made of this folder or database, which bear the sources of its collections. */
async function earlySetsOwn({ subject }: Job, found: readonly Full[]): Promise<Full[]> {
  const early = found.filter(isEarlySet);
  const ids = new Set<string | undefined>();
  for (const name of new Set(early.flatMap(({ members = [] }) => members.map((member) => member.name))))
    ids.add((await runAsync(BackupState.peek(beside(subject, name)))).id);
  return early.filter(({ members }) => members?.some(({ source }) => ids.has(source)));
}

/** The backups of the sources that have sent nothing for `backupAdoptAfter`, not even an increment. */
async function adopted({ bucket }: Job, others: readonly Full[]): Promise<Full[]> {
  const { backupAdoptAfter } = bucket.settings;
  if (backupAdoptAfter === undefined) return [];
  const since = bucket.cache.now() - backupAdoptAfter;
  const live = new Set(others.filter(({ time }) => time > since).map(sourceIdOf));
  for (const full of others) {
    if (!live.has(sourceIdOf(full)) && (await linksOf(bucket, full.chain)).some(({ time }) => time > since))
      live.add(sourceIdOf(full));
  }
  return others.filter((full) => !live.has(sourceIdOf(full)));
}

/** The backups that the sets of an earlier version have borrowed from this collection, for as long as those are there. */
async function borrowed({ state, bucket }: Job): Promise<string[]> {
  const { sets = [] } = state.identity;
  const present = new Set(sets.length > 0 ? (await SetCatalog.list(bucket)).entries.map(({ key }) => key) : []);
  return sets.filter(({ set }) => present.has(set)).map(({ key }) => key);
}

/** Deletes what is left of sets that were begun and never finished. Gives the times of those that are now settled. */
async function sweep({ subject, state, bucket }: Job, needed: ReadonlySet<string>, before: number): Promise<number[]> {
  const unfinished = (state.uploads.unfinished ?? []).filter((time) => time < before);
  if (subject.name !== undefined || unfinished.length === 0) return unfinished;
  const objects = await Objects.since(bucket, Math.min(...unfinished));
  await mapInBatches(objects.all, async (object) => {
    const metadata = needed.has(object.key) ? undefined : await objects.metadata(object);
    if (!metadata || metadata instanceof Error || !metadata.source?.startsWith(`${state.source.id} `)) return;
    if (unfinished.includes(Number(metadata.set))) await removeMember(bucket, object.key);
  });
  return unfinished;
}

/** A rule that is lowered applies at once. It may instead be a second job's, and so must not do that in silence. */
function warnOfOtherRule({ subject }: Job, all: readonly Made[], old: readonly Made[], own: string, now: number): void {
  const rules = new Set(old.map(({ keep }) => keep).filter((keep) => keep !== own));
  const keeps = [...rules]
    .flatMap((rule) => parseRetention(rule) ?? [])
    .map((rule) => new Set(expired(all, rule, now)));
  const count = old.filter((each) => keeps.some((gone) => !gone.has(each))).length;
  if (count === 0) return;
  const message =
    `backupKeep has deleted ${count} of the backups of ${describe(subject)}, which the rule that they were made under ` +
    'would have kept. If that is still in use by another job, give each its own s3BucketPath.';
  subject.warn(new StowError('BACKUP', message));
}

function warnOfOthers({ subject, state, bucket }: Job, others: readonly Full[]): string {
  // With that option, their time comes by itself.
  const sources = bucket.settings.backupAdoptAfter ? [] : [...new Set(others.map(sourceIdOf))].sort();
  if (sources.length > 0 && sources.join(', ') !== state.uploads.warnedOf) {
    const message =
      `backupKeep leaves ${others.length} of the backups of ${describe(subject)} alone, because another folder or ` +
      `database may still need them (source: ${sources.join(', ')}). Give each its own s3BucketPath. If that one is ` +
      `gone, run "stowdb prune --source ${sources[0]}", or set backupAdoptAfter.`;
    subject.warn(warning('OTHER_SOURCE', message));
  }
  return sources.join(', ');
}

/**
 * Deletes the backups that neither `keep` nor the rule of any running schedule keeps, among those that this folder or
 * database made or has been told to adopt. `catalog` is from before the `newest`. `parts` count, but are not its to delete.
 */
export async function prune(job: Job, catalog: Catalog, { newest, parts = [] }: Fresh, keep: Keep): Promise<void> {
  const { subject, state, bucket } = job;
  const now = bucket.cache.now();
  const listed = new Set(catalog.entries.map(({ key }) => key));
  const earlier = (state.uploads.made ?? []).filter(({ key }) => listed.has(key) && key !== newest?.key);
  const made = newest ? [newest, ...earlier] : earlier;
  const recorded = new Set(made.map(({ key }) => key));
  const found = (await catalog.inspect(catalog.entries.filter(({ key }) => !recorded.has(key)))).filter(
    (full) => !isMember(full),
  );
  const own = found.filter(({ source }) => source?.id === state.source.id);
  const inherited = new Set([...own, ...unlabelledOwn(state.identity, found), ...(await earlySetsOwn(job, found))]);
  const strangers = found.filter((full) => !inherited.has(full));
  for (const full of await adopted(job, strangers)) inherited.add(full);

  const all = [...made, ...parts, ...[...inherited].map(madeOf)].sort(newestFirst);
  const claimed = Object.entries(state.uploads.rules ?? {}).flatMap(([rule, until]) =>
    until > now ? (parseRetention(rule) ?? []) : [],
  );
  const rules = [keep, ...claimed];
  const gone = rules.map((rule) => new Set(expired(all, rule, now)));
  // A set takes the place of a collection's last backup, unless increments may yet be added to that.
  const ends = state.ends.filter(({ key }) => newest || all.find((each) => each.key === key)?.chain);
  const spared = new Set([newest?.key, ...[...parts, ...ends].map(({ key }) => key), ...(await borrowed(job))]);
  const candidates = all.filter((each) => !spared.has(each.key) && gone.every((set) => set.has(each)));
  // A chain can go on after a later full backup that its sender did not know of.
  const since = Math.min(...rules.map((rule) => keptSince(all, rule, now)));
  const chains = await mapInBatches(candidates, async (each) => ({ each, links: await linksOf(bucket, each.chain) }));
  const old = chains.filter(({ links }) => links.every(({ time }) => time < since)).reverse();

  const removed = new Set(old.map(({ each }) => each.key));
  const sets = new Map(found.map((full) => [full.key, full]));
  const kept = [state.uploads.last, ...found.filter(({ key }) => !removed.has(key))];
  const needed = new Set(kept.flatMap((set) => set?.members?.map(({ key }) => key) ?? []));
  // A set that cannot be read may need any of them.
  const [unreadable] = subject.name === undefined ? catalog.unreadable.values() : [];
  if (unreadable)
    throw new StowError('BACKUP', `Nothing was pruned. ${unreadable.message} Delete it, if it is of no use.`);
  for (const { each, links } of old) {
    const set = sets.get(each.key);
    // Those of an earlier version's set are the collections' own.
    const members = set && !isEarlySet(set) ? (set.members ?? []).map(({ key }) => key) : [];
    const unneeded = members.filter((key) => !needed.has(key));
    await remove(bucket, each, links, unneeded);
    for (const key of unneeded) needed.add(key);
  }
  warnOfOtherRule(
    job,
    all,
    old.map(({ each }) => each),
    describeRetention(keep),
    now,
  );
  const left = [...made, ...own.map(madeOf)].filter(({ key }) => !removed.has(key));
  await state.pruned(
    subject.name === undefined ? undefined : left,
    await sweep(job, needed, newest?.time ?? 0),
    warnOfOthers(
      job,
      strangers.filter((full) => !inherited.has(full)),
    ),
  );
}
