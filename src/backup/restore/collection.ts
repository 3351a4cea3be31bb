import { asWarning, StowError, show } from '../../errors';
import { runAsync } from '../../steps';
import { Table } from '../../table/table';
import type { Contents } from '../../table/view';
import type { Source } from '../record';
import { Bucket } from '../s3/bucket';
import { isEncrypted, readLabel } from '../s3/label';
import { Objects } from '../s3/objects';
import { SetCatalog } from '../s3/sets';
import type { RestoreResult } from '../settings';
import { BackupState } from '../state';
import { beside, type Target } from '../subject';
import type { Choice } from './choice';
import type { Moment } from './choose';
import { findState, sought } from './find';
import { fitted } from './fit';
import { History } from './history';
import { applyIncrements, readCollection } from './read';

/** Where a restored state comes from. */
export interface Origin {
  source: Source | undefined;
  time: number;
  encrypted: boolean;
}

/** A collection that has been downloaded, checked and parsed. */
export interface Fetched {
  contents: Contents;
  result: RestoreResult;
}

export function fetched(key: string, contents: Contents, increments: number): Fetched {
  return { contents, result: { key, count: contents.docs.length, ...(increments > 0 && { increments }) } };
}

async function loadKey(target: Target, bucket: Bucket, key: string, choice: Choice): Promise<Fetched & Origin> {
  const { metadata, meta, docs } = await readCollection(target, bucket, { key }, choice.onProgress);
  const time = Date.parse(metadata.time ?? '') || 1;
  return {
    ...fetched(key, { meta, docs }, 0),
    source: readLabel(metadata).source,
    time,
    encrypted: isEncrypted(metadata),
  };
}

async function loadMoment(
  target: Target,
  bucket: Bucket,
  moment: Moment,
  choice: Choice,
): Promise<(Fetched & Origin) | undefined> {
  const { name } = target;
  const { full, time, links } = moment;
  const object = full.members ? full.members.find((member) => member.name === name) : { key: full.key };
  const read = object && (await readCollection(target, bucket, object, choice.onProgress));
  const tables = new Map(read && links.length > 0 ? [[name, Table.of(read)]] : []);
  const increments = await applyIncrements(
    bucket,
    tables,
    moment,
    (full.members ? full.metadata.sha256 : read?.stored) ?? '',
    name,
  );
  const contents = tables.get(name)?.contents ?? (read && { meta: read.meta, docs: read.docs });
  const encrypted = isEncrypted(full.metadata);
  return contents && { ...fetched((object ?? full).key, contents, increments), source: full.source, time, encrypted };
}

/** Downloads the state that `choice` means, from the collection's own backups or from the database's. */
export async function fetchCollection(target: Target, bucket: Bucket, choice: Choice): Promise<Fetched & Origin> {
  const { name } = target;
  if (choice.key) return loadKey(target, bucket, choice.key, choice);
  const { loaded, warnings, problem } = await findState(bucket, choice, {
    history: async () => new History(await SetCatalog.list(bucket), name, await (await Objects.list(bucket)).of(name)),
    known: () => Promise.all([name, undefined].map((of) => runAsync(BackupState.peek(beside(target, of))))),
    load: (moment) => loadMoment(target, bucket, moment, choice),
  });
  if (!loaded)
    throw new StowError('BACKUP', `There is no backup of ${show(name)}${sought(bucket, choice)}. ${problem}`.trim());
  for (const each of warnings) target.warn(each);
  return loaded;
}

/** Changes nothing until the whole backup has been downloaded and checked. */
export async function restoreCollection(target: Target, choice: Choice): Promise<RestoreResult> {
  const found = await Bucket.with(target.settings, (bucket) => fetchCollection(target, bucket, choice));
  const contents = await fitted(target, found.result.key, found.contents);
  if (choice.dryRun) return found.result;
  await target.replace(contents);
  // Without this, the collection only counts as a stranger to the backups that it came from.
  await BackupState.with(target, (state) => state.finishRestore(found.source, found.time, found.encrypted)).catch(
    (error) => target.warn(asWarning(error)),
  );
  return found.result;
}
