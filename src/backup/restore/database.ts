import { nanoid } from 'nanoid';
import { hasCode, StowError, show, showSome } from '../../errors';
import { runAsync } from '../../steps';
import type { Guard } from '../../storage/storage';
import { Table } from '../../table/table';
import type { Contents } from '../../table/view';
import { withRestoreLock } from '../companion';
import { isNew } from '../newness';
import type { Restoring } from '../record';
import { Bucket, mapInBatches } from '../s3/bucket';
import type { Full } from '../s3/catalog';
import { linksOf } from '../s3/chain';
import { failedWith } from '../s3/failure';
import { parseKey } from '../s3/keys';
import { isEncrypted } from '../s3/label';
import { isMember, Objects } from '../s3/objects';
import { isEarlySet, SetCatalog } from '../s3/sets';
import type { BackupProgress, RestoreResult, SetReport } from '../settings';
import { BackupState, type Known } from '../state';
import { beside, type Owner, type Target } from '../subject';
import type { Choice } from './choice';
import type { Moment } from './choose';
import { type Fetched, fetchCollection, fetched, type Origin } from './collection';
import { findState, sought } from './find';
import { fitted } from './fit';
import { History } from './history';
import { applyIncrements, readCollection } from './read';
import { ChangedSinceCheck, contentsOf, expecting, isBlank, isWritten, sumOf, writtenMeanwhile } from './replaceable';
import { iso } from './unreachable';

/** A folder or database that is restored into. */
export interface Targets extends Owner {
  names(): Promise<string[]>;
  target(name: string): Promise<Target>;
  /** Swaps in a collection's contents. What was there is not kept. */
  fill(name: string, contents: Contents, guard: Guard): Promise<void>;
  onProgress?(progress: BackupProgress): void;
}

/** All the collections of a backup, downloaded and checked. */
interface Plan extends Origin {
  key: string;
  collections: Map<string, Fetched>;
}

const AT_ONCE = 3;
const BY_KEY = 'Each can be restored by its key.';

function warnOf({ warn }: Targets, what: string, names: readonly string[], advice = ''): void {
  if (names.length > 0) warn(new StowError('BACKUP', `${what}: ${showSome(names.map(show))}. ${advice}`.trim()));
}

async function loadSet(targets: Targets, bucket: Bucket, moment: Moment): Promise<Plan> {
  const { full, time, links } = moment;
  const { members = [] } = full;
  const read = await mapInBatches(
    members,
    async ({ name, key, stored }) => {
      const progress = (loaded: number, total: number | undefined): void =>
        targets.onProgress?.({ key, loaded, total });
      return { name, ...(await readCollection(await targets.target(name), bucket, { key, stored }, progress)) };
    },
    AT_ONCE,
  );
  const tables = new Map(links.length > 0 ? read.map((each) => [each.name, Table.of(each)]) : []);
  const increments = await applyIncrements(bucket, tables, moment, full.metadata.sha256 ?? '');
  const states = links.length > 0 ? [...tables].map(([name, { contents }]) => ({ name, ...contents })) : read;
  const keyOf = (name: string): string => members.find((member) => member.name === name)?.key ?? full.key;
  const collections = new Map(
    states
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map(({ name, meta, docs }) => [name, fetched(keyOf(name), { meta, docs }, increments)]),
  );
  const encrypted = isEncrypted(full.metadata) || read.some(({ metadata }) => isEncrypted(metadata));
  return { key: full.key, source: full.source, time, encrypted, collections };
}

/** The sets of an earlier version bear the sources of the collections, and none of the database. */
async function knownOf(targets: Targets, history: History): Promise<Known[]> {
  const known = await runAsync(BackupState.peek(targets));
  if (known.ends.length > 0 || !(await history.first(isEarlySet, history.entries.slice(0, 10)))) return [known];
  const each = await mapInBatches(await targets.names(), (name) => runAsync(BackupState.peek(beside(targets, name))));
  return [known, ...each.map((one) => ({ ...one, ends: [] }))];
}

/**
 * The collections that have a backup from after a time and up to `at`: one of their `own`, or a `stray` one that was
 * made for a set which is not there.
 */
async function backedUpSince(bucket: Bucket, time: number, at = Infinity): Promise<{ own: string[]; stray: string[] }> {
  const objects = await Objects.list(bucket);
  const setTimes = new Set((await SetCatalog.list(bucket)).entries.map((set) => set.time));
  const isLater = (each: { time: number }): boolean => each.time > time && each.time <= at;
  const found = { own: [] as string[], stray: [] as string[] };
  await mapInBatches(await objects.names(), async (name) => {
    const catalog = await objects.of(name);
    const entries = catalog.entries.filter((entry) => entry.time <= at && !setTimes.has(entry.time));
    const newest = await catalog.first((full) => !isMember(full), entries);
    if (newest && [newest, ...(await linksOf(bucket, newest.chain))].some(isLater)) found.own.push(name);
    const isStray = (full: Full): boolean => isMember(full) && !setTimes.has(Number(full.metadata.set));
    if (await catalog.first(isStray, entries.filter(isLater))) found.stray.push(name);
  });
  return { own: found.own.sort(), stray: found.stray.sort() };
}

/** Undefined if there is no such set. */
async function fetchSet(targets: Targets, bucket: Bucket, choice: Choice): Promise<Plan | undefined> {
  const { loaded, warnings } = await findState(bucket, choice, {
    history: async () => new History(await SetCatalog.list(bucket)),
    known: (history) => knownOf(targets, history),
    load: (moment) => loadSet(targets, bucket, moment),
  });
  for (const each of warnings) targets.warn(each);
  if (!loaded) return undefined;
  const { own, stray } = await backedUpSince(bucket, loaded.time, choice.at);
  const taken = `The restore takes all collections as of ${iso(loaded.time)}`;
  warnOf(targets, `${taken}, but these have later backups of their own`, own, 'Restore each by name to get those.');
  warnOf(targets, `${taken}, but a later set is unfinished or lost, and has left backups of these`, stray, BY_KEY);
  return loaded;
}

/** Throws if the store will not show what may be the newest backup of a collection, which would then be left out. */
async function refuseHidden(bucket: Bucket): Promise<void> {
  const { s3BucketPath, s3FileKey } = bucket.settings;
  const objects = await Objects.list(bucket);
  // Default keys sort by time. Any other key may be the newest of any collection.
  const newest = new Map(
    objects.all.map((each) => [s3FileKey ? each.key : parseKey(each.key, s3BucketPath)?.name, each]),
  );
  newest.delete(undefined);
  for (const answer of await mapInBatches([...newest.values()], (each) => objects.metadata(each))) {
    // One that needs a key of its own is not a backup.
    if (answer instanceof Error && !failedWith(answer, 400)) throw answer;
  }
}

/** For a bucket that has only backups of single collections. Undefined if it has none of those either. */
async function fetchEach(targets: Targets, bucket: Bucket): Promise<Plan | undefined> {
  await refuseHidden(bucket);
  const { own: names, stray } = await backedUpSince(bucket, 0);
  warnOf(targets, 'There is no whole set, but one is unfinished or lost, and has left backups of these', stray, BY_KEY);
  const all = await mapInBatches(
    names,
    async (name) => fetchCollection(await targets.target(name), bucket, {}),
    AT_ONCE,
  );
  const [newest] = all.toSorted((a, b) => b.time - a.time);
  if (!newest) return undefined;
  const message =
    'There is no backup of the whole database, so each collection is restored from its own. ' +
    'They are from different moments, which can split a transaction.';
  if (all.length > 1) targets.warn(new StowError('BACKUP', message));
  const collections = new Map(names.map((name, i) => [name, all[i] as Fetched]));
  return { ...newest, key: newest.result.key, encrypted: all.some(({ encrypted }) => encrypted), collections };
}

/** Fits each collection to the one that it replaces, and throws if any would be refused. */
async function fitAll(targets: Targets, { collections }: Plan): Promise<void> {
  for (const [name, each] of collections) {
    each.contents = await fitted(await targets.target(name), each.result.key, each.contents);
  }
}

type Terms = Omit<Restoring, 'id'>;

/** Puts one collection in place, or with no contents drops it. */
type Put = (target: Target, contents: Contents | undefined) => Promise<void>;

function overwrite(target: Target, contents: Contents | undefined, guard?: Guard): Promise<void> {
  return contents ? target.replace(contents, guard) : target.drop(guard);
}

/** Refuses a collection that has been written to. One that changes before its lock is had is checked again. */
function unlessWritten(targets: Targets, terms: Terms): Put {
  return async ({ name }, contents) => {
    for (;;) {
      const target = await targets.target(name);
      const seen = await contentsOf(target);
      const guard = expecting(seen?.docs ?? target.table.all());
      if (await isWritten(target, seen, terms)) throw writtenMeanwhile([name]);
      try {
        if (contents && (await isBlank(target, seen))) return await targets.fill(name, contents, guard);
        return await overwrite(target, contents, guard);
      } catch (error) {
        if (!(error instanceof ChangedSinceCheck)) throw error;
      }
    }
  };
}

/** The collections that a restore changes, in order, and those here that the backup does not have. */
async function namesIn(
  targets: Targets,
  plan: Plan,
  keepsOthers = false,
): Promise<{ changed: string[]; others: string[] }> {
  const others = (await targets.names()).filter((name) => !plan.collections.has(name));
  return { changed: [...plan.collections.keys(), ...(keepsOthers ? [] : others)], others };
}

/** The record says that a restore is under way before the first collection changes, and until after the last. */
async function apply(targets: Targets, plan: Plan, how: Terms, put: Put): Promise<void> {
  const id = nanoid(10);
  const { changed, others } = await namesIn(targets, plan, how.keepsOthers);
  const sums = new Set(how.sums);
  for (const [name, { contents }] of plan.collections) sums.add(await sumOf(name, contents, how.since));
  let unmigrated: unknown;
  await BackupState.with(targets, async (state) => {
    await state.beginRestore({ ...how, id, sums: [...sums] });
    for (const name of changed) {
      const target = await targets.target(name);
      await state.load();
      if (state.identity.restoring?.id !== id)
        throw new StowError('LOCK_LOST', 'Another process has taken the restore over.', undefined, {
          outcome: 'unknown',
        });
      await put(target, plan.collections.get(name)?.contents).catch((error) => {
        // The data is in place, and the other collections have to follow.
        if (hasCode(error, 'BACKUP') && error.outcome === 'saved') unmigrated ??= error;
        else throw error instanceof StowError ? Object.assign(error, { outcome: 'unknown' }) : error;
      });
    }
    await state.finishRestore(plan.source, plan.time, plan.encrypted, id);
  });
  if (unmigrated) throw unmigrated;
  if (how.keepsOthers) warnOf(targets, 'These collections are not in the backup, and stay as they are', others);
}

async function planFor(targets: Targets, choice: Choice): Promise<Plan> {
  return Bucket.with(targets.settings, async (bucket) => {
    const plan = await fetchSet(targets, bucket, choice);
    if (plan) return plan;
    const { own: single } = await backedUpSince(bucket, 0, choice.at);
    const advice =
      single.length > 0
        ? `These collections have backups of their own, to be restored by name: ${showSome(single.map(show))}.`
        : '"stowdb backup --all" makes one.';
    throw new StowError('BACKUP', `There is no such set of backups${sought(bucket, choice)}. ${advice}`);
  });
}

/**
 * Downloads and checks every collection before it changes any. Collections that the backup does not have are dropped,
 * unless it `keepsOthers`.
 */
export async function restoreDatabase(
  targets: Targets,
  choice: Choice,
  keepsOthers: boolean,
): Promise<SetReport<RestoreResult>> {
  const plan = await planFor(targets, choice);
  await fitAll(targets, plan);
  const replaceAll = async (): Promise<void> => {
    const terms: Terms = { at: plan.time, source: plan.source?.id, keepsOthers, since: Date.now(), sums: [] };
    for (const name of (await namesIn(targets, plan, keepsOthers)).changed)
      terms.sums.push(await sumOf(name, await contentsOf(await targets.target(name)), terms.since));
    await apply(targets, plan, terms, overwrite);
  };
  if (!choice.dryRun) await withRestoreLock(targets, replaceAll);
  return {
    key: plan.key,
    time: new Date(plan.time),
    collections: [...plan.collections].map(([name, { result }]) => ({ name, ...result })),
  };
}

/** The restore that is due: one that was cut off, or one of the newest state if there is nothing here. */
async function dueRestore(targets: Targets): Promise<Terms | undefined> {
  const since = Date.now();
  let isEmpty = true;
  for (const name of await targets.names()) {
    const { identity } = await runAsync(BackupState.peek(targets));
    const target = identity.established || identity.restoring ? undefined : await targets.target(name);
    // A damaged collection has no documents to show, and is not new.
    isEmpty = target !== undefined && (await target.catchUp()) && (await isNew(targets, name, target.table.all()));
    if (!isEmpty) break;
  }
  // Last, because the collections that were found may be the first of a restore that has begun meanwhile.
  const { restoring } = (await runAsync(BackupState.peek(targets))).identity;
  return restoring ?? (isEmpty ? { keepsOthers: true, since, sums: [] } : undefined);
}

/** Of the processes that come here together, one restores, and the others wait until it is done. */
export async function restoreIfEmpty(targets: Targets): Promise<void> {
  if (!(await dueRestore(targets))) return;
  await withRestoreLock(targets, async () => {
    const due = await dueRestore(targets);
    if (!due) return;
    const { at, source } = due;
    const plan =
      at !== undefined
        ? await planFor(targets, { at, source })
        : await Bucket.with(
            targets.settings,
            async (bucket) => (await fetchSet(targets, bucket, {})) ?? fetchEach(targets, bucket),
          );
    if (!plan && 'id' in due)
      throw new StowError(
        'BACKUP',
        'A restore was cut off here, and its backup has gone. Check the bucket and the prefix.',
      );
    if (!plan) return;
    if (!(await dueRestore(targets))) {
      // Another process may have restored meanwhile, or have started empty and made this very backup.
      if ((await runAsync(BackupState.peek(targets))).identity.established) return;
      const message = 'Nothing was restored, because something was written here while the backup was fetched.';
      return targets.warn(new StowError('BACKUP', `${message} To have the backup instead, call restore().`));
    }
    const written: string[] = [];
    for (const name of (await namesIn(targets, plan, due.keepsOthers)).changed) {
      const target = await targets.target(name);
      if (await isWritten(target, await contentsOf(target), due)) written.push(name);
    }
    if (written.length > 0) throw writtenMeanwhile(written);
    await fitAll(targets, plan);
    await apply(targets, plan, due, unlessWritten(targets, due));
  });
}
