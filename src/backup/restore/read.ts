import { Shape } from '../../document/shape';
import { messageOf, StowError, show, showSome } from '../../errors';
import { Malformed } from '../../format/malformed';
import { CollectionReader, type Parsed } from '../../format/reader';
import { sameFields } from '../../storage/replica';
import type { Table } from '../../table/table';
import type { Contents, Meta } from '../../table/view';
import { type Bucket, type Metadata, mapInBatches } from '../s3/bucket';
import type { Member } from '../s3/catalog';
import { chainPrefix, follow, type Link } from '../s3/chain';
import { download, downloadWhole, isLost, Mismatch } from '../s3/download';
import { failedWith } from '../s3/failure';
import { applyIncrement } from '../s3/increment';
import { parseKey } from '../s3/keys';
import { fetchLayout, readLayout } from '../s3/label';
import type { Target } from '../subject';
import type { Choice } from './choice';
import type { Moment } from './choose';
import { Unreachable } from './unreachable';

/** How many increments are in memory at a time. */
const BATCH = 64;

/** Copying an object can drop its metadata. The hashes in its documents are then all that there is to check it by. */
function checkWithoutMetadata(target: Target, key: string, { madeUp, rehashed }: Parsed): void {
  const lost = `The backup ${key} has no metadata, and so no checksum, key fields or indexes`;
  if (madeUp.size > 0 && rehashed.length > 0) {
    const advice = 'Open the collection with the pk that it had, and restore again';
    throw new StowError('BACKUP', `${lost}. Its documents have no ${show(target.table.shape.fields.pk)}. ${advice}.`);
  }
  const altered = rehashed.length > 0 ? ` These lines do not match their hash: ${showSome(rehashed.map(String))}.` : '';
  target.warn(
    new StowError('BACKUP', `${lost}. It is restored unverified, with this collection's settings.${altered}`),
  );
}

async function readObject(
  target: Target,
  bucket: Bucket,
  { key, stored: expected }: Pick<Member, 'key' | 'stored'>,
  onProgress: Choice['onProgress'],
): Promise<Contents & { metadata: Metadata; stored: string }> {
  const own: Meta = { fields: target.table.shape.fields, indexes: [] };
  const read = (given: Meta | undefined) =>
    download(
      bucket,
      key,
      (metadata) => {
        const meta = given ?? readLayout(metadata) ?? own;
        const reader = new CollectionReader(new Shape(meta.fields), target.settings.pkEntropy);
        return { reader, meta, push: (chunk: Buffer) => reader.push(chunk) };
      },
      onProgress,
    );
  let { sink, metadata, stored } = await read(undefined);
  if (expected && stored !== expected) throw new Mismatch(key);
  let { meta } = sink;
  try {
    meta = (await fetchLayout(bucket, metadata)) ?? meta;
  } catch (error) {
    if (!failedWith(error, 'NoSuchKey', 403) || !metadata.layout) throw error;
    target.warn(new StowError('BACKUP', `The backup ${key} is restored without its indexes. ${messageOf(error)}`));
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
    checkWithoutMetadata(target, key, parsed);
    // Running a migration a second time could do more harm than leaving one out.
    meta = { ...target.table.meta, ...meta, unsure: true };
  }
  if (metadata.unsure) meta = { ...meta, unsure: true };
  return { meta, docs: parsed.docs, metadata, stored };
}

/** Downloads, checks and parses the full backup of one collection. */
export function readCollection(...given: Parameters<typeof readObject>): ReturnType<typeof readObject> {
  return readObject(...given).catch((error) => {
    if (!(error instanceof Malformed)) throw error;
    throw new StowError('BACKUP', `The backup ${given[2].key} cannot be read: ${error.message}.`);
  });
}

/**
 * Takes `tables` from a moment's full backup, whose checksum as stored is given, to the moment itself. Gives how many
 * increments that took. `only` names the one collection that is wanted.
 */
export async function applyIncrements(
  bucket: Bucket,
  tables: Map<string, Table>,
  { full, links, at }: Moment,
  checksum: string,
  only?: string,
): Promise<number> {
  const { path, whole } = follow(links, { checksum, time: full.time }, at);
  let good = full.time;
  for (let i = 0; i < path.length; i += BATCH) {
    const batch = path.slice(i, i + BATCH);
    const bodies = await mapInBatches(batch, (link) =>
      downloadWhole(bucket, link.key, link.checksum).catch((error: Error) => error),
    );
    for (const [j, body] of bodies.entries()) {
      if (isLost(body)) throw new Unreachable(messageOf(body), good);
      if (!Buffer.isBuffer(body)) throw body;
      applyIncrement(tables, body, only);
      good = (batch[j] as Link).time;
    }
  }
  if (whole) return path.length;
  throw new Unreachable(
    `Increment ${path.length + 1} under ${chainPrefix(bucket.settings, full.chain ?? '')} is missing.`,
    good,
  );
}
