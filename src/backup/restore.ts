import { isRecord, kindOf } from '../document/json';
import { contradiction, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import { Malformed } from '../format/malformed';
import { CollectionReader } from '../format/reader';
import { sameFields } from '../storage/replica';
import { withFields } from '../table/rename';
import { refuseDuplicates } from '../table/unique';
import type { Contents } from '../table/view';
import type { Bucket } from './bucket';
import type { Catalog } from './catalog';
import { download } from './download';
import { readLayout } from './label';
import type { BackupSource } from './settings';

interface Choice {
  key?: string;
  at?: Date;
}

export function parseChoice(which: unknown = {}): Choice {
  const { key, at, ...rest } = isRecord(which) ? which : { key: null, at: undefined };
  const isTime = kindOf(at) === 'Date' || typeof at === 'string' || typeof at === 'number';
  const time = isTime ? new Date(at as Date) : undefined;
  if (Object.keys(rest).length === 0) {
    if (at === undefined && typeof key === 'string' && key) return { key };
    if (key === undefined && time && !Number.isNaN(+time)) return { at: time };
    // `{ key: undefined }` is a mistake, and restoring the newest instead would hide it.
    if (Object.keys(which as object).length === 0 && isRecord(which)) return {};
  }
  throw new StowError(
    'INVALID_OPTION',
    'restore takes { key }, { at } with a valid time, or nothing for the newest backup.',
  );
}

export async function chooseKey(
  source: BackupSource,
  bucket: Bucket,
  catalog: Catalog,
  { key, at }: Choice,
): Promise<string> {
  if (key) return key;
  const entries = await catalog.list(bucket);
  const chosen = await catalog.first(bucket, at ? entries.filter(({ time }) => time <= at) : entries);
  if (chosen) return chosen.key;
  const { s3BucketName, s3BucketPath } = bucket.settings;
  const when = at ? ` from ${at.toISOString()} or before` : '';
  throw new StowError(
    'BACKUP',
    `There is no backup of ${show(source.name)}${when} under ${show(s3BucketPath)} in the bucket ${show(s3BucketName)}.`,
  );
}

/**
 * An empty collection takes the backup's key fields, and one whose hash or timestamp fields have been renamed since
 * keeps its own. Indexes that the collection has stay as they are.
 */
function fitted({ name, table, settings }: BackupSource, key: string, backup: Contents): Contents {
  const { fields } = backup.meta;
  const keepsOwn = contradiction(settings, fields) || (table.size > 0 && !sameFields(fields, table.shape.fields));
  if (keepsOwn && fields.pk !== table.shape.fields.pk) {
    throw new StowError(
      'BACKUP',
      `The backup ${key} has other key fields than ${show(name)}: ${JSON.stringify(fields)}. Restore it into a new collection.`,
    );
  }
  const { meta, docs } = keepsOwn ? withFields(backup, table.shape.fields) : backup;
  const indexes = settings.indexes ?? (table.indexes.length > 0 ? table : meta).indexes;
  refuseDuplicates(new Shape(meta.fields), indexes, docs);
  return { meta: { ...meta, indexes }, docs };
}

/** Downloads, checks and parses a whole backup. Changes nothing. */
export async function readBackup(source: BackupSource, bucket: Bucket, key: string): Promise<Contents> {
  try {
    const { reader, meta, count } = await download(bucket, key, (metadata) => {
      const meta = readLayout(metadata) ?? { fields: source.table.shape.fields, indexes: [] };
      const reader = new CollectionReader(new Shape(meta.fields), source.settings.pkEntropy);
      return { reader, meta, count: metadata.count, push: (chunk: Buffer) => reader.push(chunk) };
    });
    const { docs } = reader.end(meta.fields.pk ? undefined : 'jsonl');
    if (count !== undefined && Number(count) !== docs.length) {
      throw new StowError(
        'BACKUP',
        `The backup ${key} holds ${docs.length} documents, but is labelled with ${show(count)}.`,
      );
    }
    return fitted(source, key, { meta, docs });
  } catch (error) {
    throw error instanceof Malformed
      ? new StowError('BACKUP', `The backup ${key} cannot be read: ${error.message}.`)
      : error;
  }
}
