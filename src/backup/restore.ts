import { contradiction, Shape } from '../document/shape';
import { messageOf, StowError, show, showSome } from '../errors';
import { Malformed } from '../format/malformed';
import { CollectionReader, type Parsed } from '../format/reader';
import { sameFields } from '../storage/replica';
import { nameOf } from '../table/index-spec';
import { withFields } from '../table/rename';
import { refuseDuplicates } from '../table/unique';
import type { Contents, IndexSpec, Meta } from '../table/view';
import type { Bucket, Metadata } from './bucket';
import { type Choice, chooseBackup } from './choice';
import { download } from './download';
import { failedWith } from './failure';
import { withIncrements } from './increments';
import { parseKey } from './keys';
import { fetchLayout, readLayout, readSource } from './label';
import type { BackupSource, RestoreResult, Source, Turn } from './settings';

/** A backup that has been downloaded, checked and parsed. */
export interface Fetched {
  contents: Contents;
  result: RestoreResult;
  madeBy: Source | undefined;
}

/**
 * Today's indexes may not fit documents that have yet to be migrated, so those keep the backup's. But an old rule of
 * expiry must not delete what today's would keep.
 */
function indexesUntilMigrated({ table, settings, warn }: BackupSource, key: string, meta: Meta): IndexSpec[] {
  const isIn = (list: readonly IndexSpec[], spec: IndexSpec): boolean =>
    list.some((each) => JSON.stringify(each) === JSON.stringify(spec));
  const indexes = meta.indexes.map((spec) => {
    const { expireAfterSeconds: _, ...lasting } = spec;
    return isIn(table.indexes, spec) ? spec : lasting;
  });
  const lost = table.indexes.filter((spec) => !isIn(indexes, spec)).map((spec) => show(nameOf(spec)));
  if (lost.length > 0 && !settings.migrations) {
    const problem = `The backup ${key} is from before a migration, so these indexes are not kept: ${showSome(lost)}`;
    warn(
      new StowError('BACKUP', `${problem}. Those in a migration or in the indexes option come back with the program.`),
    );
  }
  return indexes;
}

/**
 * An empty collection takes the backup's key fields, and one whose hash or timestamp fields have been renamed since
 * keeps its own. Indexes that the collection has stay as they are.
 */
function fitted(source: BackupSource, key: string, backup: Contents): Contents {
  const { name, table, settings } = source;
  const { fields } = backup.meta;
  const keepsOwn = contradiction(settings, fields) || (table.size > 0 && !sameFields(fields, table.shape.fields));
  if (keepsOwn && fields.pk !== table.shape.fields.pk) {
    throw new StowError(
      'BACKUP',
      `The backup ${key} has other key fields than ${show(name)}: ${JSON.stringify(fields)}. Restore it into a new collection.`,
    );
  }
  const { meta, docs } = keepsOwn ? withFields(backup, table.shape.fields) : backup;
  const isOlder = (meta.migrations ?? 0) < table.migrations;
  const indexes = isOlder
    ? indexesUntilMigrated(source, key, meta)
    : (settings.indexes ?? (table.indexes.length > 0 ? table : meta).indexes);
  refuseDuplicates(new Shape(meta.fields), indexes, docs);
  return { meta: { ...meta, indexes }, docs };
}

/** Copying an object can drop its metadata. The hashes in its documents are then all that there is to check it by. */
function checkWithoutMetadata(source: BackupSource, key: string, { madeUp, rehashed }: Parsed): void {
  const lost = `The backup ${key} has no metadata, and so no checksum, key fields or indexes`;
  if (madeUp.size > 0 && rehashed.length > 0) {
    const advice = 'Open the collection with the pk that it had, and restore again';
    throw new StowError('BACKUP', `${lost}. Its documents have no ${show(source.table.shape.fields.pk)}. ${advice}.`);
  }
  const altered = rehashed.length > 0 ? ` These lines do not match their hash: ${showSome(rehashed.map(String))}.` : '';
  source.warn(
    new StowError('BACKUP', `${lost}. It is restored unverified, with this collection's settings.${altered}`),
  );
}

async function readFull(
  source: BackupSource,
  bucket: Bucket,
  key: string,
  { onProgress }: Choice,
): Promise<Contents & { metadata: Metadata; stored: string }> {
  const own: Meta = { fields: source.table.shape.fields, indexes: [] };
  const read = (given: Meta | undefined) =>
    download(
      bucket,
      key,
      (metadata) => {
        const meta = given ?? readLayout(metadata) ?? own;
        const reader = new CollectionReader(new Shape(meta.fields), source.settings.pkEntropy);
        return { reader, meta, push: (chunk: Buffer) => reader.push(chunk) };
      },
      onProgress,
    );
  let { sink, metadata, stored } = await read(undefined);
  let { meta } = sink;
  try {
    meta = (await fetchLayout(bucket, metadata)) ?? meta;
  } catch (error) {
    if (!failedWith(error, 'NoSuchKey', 403) || !metadata.layout) throw error;
    source.warn(new StowError('BACKUP', `The backup ${key} is restored without its indexes. ${messageOf(error)}`));
  }
  // Names of key fields that were too long for the metadata.
  if (!sameFields(meta.fields, sink.meta.fields)) ({ sink } = await read(meta));
  const parsed = sink.reader.end(meta.fields.pk ? undefined : 'jsonl');
  const { count } = metadata;
  if (count !== undefined && Number(count) !== parsed.docs.length) {
    throw new StowError(
      'BACKUP',
      `The backup ${key} holds ${parsed.docs.length} documents, but is labelled with ${show(count)}.`,
    );
  }
  if (!metadata.collection && !parseKey(key, bucket.settings.s3BucketPath)?.byDashdb) {
    checkWithoutMetadata(source, key, parsed);
    // Running a migration a second time could do more harm than leaving one out.
    meta = { ...source.table.meta, ...meta, unsure: true };
  }
  if (metadata.unsure) meta = { ...meta, unsure: true };
  return { meta, docs: parsed.docs, metadata, stored };
}

/** Downloads, checks and parses the whole of the backup that `choice` picks. Changes nothing. */
export async function fetchBackup(
  source: BackupSource,
  bucket: Bucket,
  own: Turn | undefined,
  choice: Choice,
): Promise<Fetched> {
  const entry = choice.key ? undefined : await chooseBackup(source, bucket, own, choice);
  const key = entry?.key ?? (choice.key as string);
  try {
    const { metadata, stored, ...full } = await readFull(source, bucket, key, choice);
    const { chain } = metadata;
    const atLeast = chain && own?.last?.chain?.id === chain ? own.last.chain.number : 0;
    const { increments, ...backup } =
      entry && chain
        ? await withIncrements(bucket, full, { chain, checksum: stored, time: entry.time, atLeast }, choice.at)
        : { ...full, increments: 0 };
    const result = { key, count: backup.docs.length, ...(increments > 0 && { increments }) };
    await source.catchUp();
    return { contents: fitted(source, key, backup), result, madeBy: readSource(metadata) };
  } catch (error) {
    throw error instanceof Malformed
      ? new StowError('BACKUP', `The backup ${key} cannot be read: ${error.message}.`)
      : error;
  }
}
