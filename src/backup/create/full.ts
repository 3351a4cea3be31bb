import { hash } from 'node:crypto';
import { asWarning, messageOf, StowError } from '../../errors';
import { isNew, NothingOfItsOwn } from '../newness';
import type { Last, Made } from '../record';
import { describeRetention } from '../retention';
import type { Bucket, Metadata } from '../s3/bucket';
import type { Catalog, Full } from '../s3/catalog';
import { linksOf, newChainId } from '../s3/chain';
import { failedWith, isRefusal } from '../s3/failure';
import { isEncrypted, writeLabel } from '../s3/label';
import { Objects } from '../s3/objects';
import { recipientsOf } from '../s3/packing';
import { isEarlySet, SetCatalog } from '../s3/sets';
import type { BackupResult } from '../settings';
import { describe, type Snapshot } from '../subject';
import { capture, type Job, timeOf } from './job';
import { OneCollection } from './one-collection';
import { prune } from './prune';
import { WholeDatabase } from './whole-database';

/** What differs between the full backup of a collection, which is one object, and that of a database. */
export interface Maker {
  /** Lists what is there. Until then, and if that is not allowed, the backup is made blind. */
  list(): Promise<{ catalog: Catalog; listed: number }>;
  /** The newest backup, if it holds this very state. `catalog` is what `list` gave. */
  findSame(snapshot: Snapshot, catalog: Catalog): Promise<BackupResult | undefined>;
  store(
    snapshot: Snapshot,
    how: { label: Metadata; time: number; verifies: boolean },
  ): Promise<{ result: BackupResult; last: Last; settings?: string }>;
}

export interface FullOptions {
  /** Makes a new one even if nothing has changed. */
  always?: boolean;
  /** It is made only because the chain has grown long, so there is nothing to skip. */
  outgrown?: boolean;
  /** Whether this process knows the snapshot to be the state that the chain ends in. */
  isSent?: (snapshot: Snapshot) => boolean;
}

/** dashdb needed only PutObject. With no more than that, a backup is still better than none. */
async function listIfAllowed({ subject }: Job, maker: Maker): Promise<Awaited<ReturnType<Maker['list']>> | undefined> {
  try {
    return await maker.list();
  } catch (error) {
    if (!isRefusal(error) || !failedWith(error, 403)) throw error;
    subject.warn(new StowError('BACKUP', `${messageOf(error)} Uploading without verifying, skipping or pruning.`));
    return undefined;
  }
}

async function hasDocuments(bucket: Bucket, full: Full | undefined): Promise<boolean> {
  if (!full) return false;
  const counts = full.members?.map(({ count }) => count) ?? [Number(full.metadata.count)];
  return counts.some((count) => count !== 0) || (await linksOf(bucket, full.chain)).length > 0;
}

/** Throws if the backup would hide others behind a collection, or a whole database, that is new here. */
async function refuseNew({ subject, state, bucket }: Job, { collections, stamp }: Snapshot): Promise<void> {
  const all = [...collections];
  if (state.identity.established && all.every(([, { exists }]) => exists)) return;
  const fresh: string[] = [];
  for (const [name, { exists, docs }] of all) if (!exists || (await isNew(subject, name, docs))) fresh.push(name);
  const objects = fresh.length > 0 ? await Objects.list(bucket) : undefined;
  for (const name of fresh) {
    if (await hasDocuments(bucket, await (await objects?.of(name))?.first()))
      throw new NothingOfItsOwn({ name }, stamp);
  }
  if (fresh.length < all.length) return;
  const set = await (await SetCatalog.list(bucket)).first();
  // One collection matters to a set only if it can be in the chain, since its own part of the set has been seen.
  if (await hasDocuments(bucket, set && subject.name !== undefined ? { ...set, members: [] } : set))
    throw new NothingOfItsOwn(subject, stamp);
}

/** Where there is no set that says, the backups that collections made by themselves count for a database too. */
async function followsEncrypted(bucket: Bucket, catalog: Catalog): Promise<boolean> {
  const newest = await catalog.first();
  if (!(catalog instanceof SetCatalog) || (newest && !isEarlySet(newest))) return isEncrypted(newest?.metadata ?? {});
  return (await Objects.list(bucket)).all.some(({ key }) => key.endsWith('.age'));
}

async function warnIfPlain({ subject, state, bucket }: Job, catalog: Catalog | undefined): Promise<void> {
  if (bucket.settings.backupRecipients) return;
  const { last } = state.uploads;
  const isKnown = last?.recipients || state.identity.encrypted;
  if (!isKnown && (last || !catalog || !(await followsEncrypted(bucket, catalog)))) return;
  const message = `The last backup of ${describe(subject)} was encrypted, but this one is not: it has no backupRecipients.`;
  subject.warn(new StowError('BACKUP', message));
}

function oldestDocument({ collections }: Snapshot, name: string | undefined): number | undefined {
  const { meta, docs = [] } = collections.get(name ?? '') ?? {};
  const times = docs.map((doc) => Date.parse(String(doc[meta?.fields.ck ?? '']))).filter((time) => !Number.isNaN(time));
  return times.length > 0 ? times.reduce((a, b) => Math.min(a, b)) : undefined;
}

/** One full backup, from listing what is there to pruning older ones. `sender` is to add to its chain. */
export async function makeFull(
  job: Job,
  sender: string | undefined,
  { always, outgrown, isSent }: FullOptions,
): Promise<{ result: BackupResult; snapshot: Snapshot }> {
  const { subject, state, bucket } = job;
  const { name } = subject;
  const { backupEvery, backupKeep, s3FileKey } = bucket.settings;
  const maker = name === undefined ? new WholeDatabase(job) : new OneCollection(job, name);
  const needsNoListing = outgrown && backupKeep === undefined && !s3FileKey;
  const { catalog, listed } = (needsNoListing ? undefined : await listIfAllowed(job, maker)) ?? {};
  await bucket.askTime();
  const snapshot = await capture(job);
  if (catalog) await refuseNew(job, snapshot);

  const { chain: ending } = state;
  const mayBeSame = !always && (ending ? ending.number === 0 && !ending.sending : !backupEvery);
  const same = catalog && mayBeSame ? await maker.findSame(snapshot, catalog) : undefined;
  if (same) {
    await state.foundCurrent(ending?.link, snapshot.version, sender ?? ending?.owner);
    return { result: same, snapshot };
  }
  await warnIfPlain(job, catalog);

  const time = timeOf(job, snapshot, catalog?.entries[0]?.time ?? 0);
  // A set always has a chain, so that a program can go on from one that a job beside it has made.
  const chain = backupEvery || name === undefined ? newChainId(name, time, state.source.id) : undefined;
  const isHere = ({ key }: { key: string }): boolean => catalog?.entries.some((entry) => entry.key === key) ?? false;
  const previous = Math.max(state.end?.time ?? 0, ...state.ends.filter(isHere).map((end) => end.time));
  const isCurrent = snapshot.version !== undefined && snapshot.version === ending?.version;
  const unchanged = !ending?.sending && ending?.time === previous && (isCurrent || isSent?.(snapshot));
  const keep = describeRetention(backupKeep);
  const { source } = state;
  const label = writeLabel({
    source,
    place: hash('sha256', state.identity.place).slice(0, 8),
    chain,
    keep,
    previous: previous || source.restored,
    unchanged,
    every: backupEvery,
  });

  await state.beginFull(time, () => oldestDocument(snapshot, name));
  const verifies = needsNoListing || catalog !== undefined;
  const { result, last, settings } = await maker.store(snapshot, { label, time, verifies });
  const made: Made = { key: last.key, time: last.time, chain, keep, settings };
  const start = { number: 0, link: last.stored, time: last.time, bytes: 0, version: snapshot.version, owner: sender };
  await state.finishFull(
    time,
    { ...last, recipients: recipientsOf(bucket.settings), listed },
    chain ? { id: chain, ...start } : undefined,
    backupKeep !== undefined && name !== undefined ? made : undefined,
  );
  if (!bucket.cache.conditional) await state.refusedConditions();
  // If another process has taken the lock over, its sets are not in the listing, and may need any member.
  const isNewest = state.uploads.last?.key === last.key;
  // A failure is only a warning: the backup stands.
  if (result.verified && isNewest && catalog && backupKeep !== undefined)
    await prune(job, catalog, { newest: made }, backupKeep).catch((error) => subject.warn(asWarning(error)));
  return { result, snapshot };
}
