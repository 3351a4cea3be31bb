import { hash } from 'node:crypto';
import { FIELD_OPTIONS } from '../document/shape';
import { checkMeta } from '../storage/changes';
import type { Meta } from '../table/view';
import type { Bucket, Metadata } from './bucket';
import { downloadWhole } from './download';
import { ownKey } from './keys';
import type { Source } from './settings';

/** The metadata of a backup object. S3 allows 2 KB of it, in ASCII. */

const MAX_LAYOUT = 800;

/** Says which collection an object is a backup of, whatever its key. */
export function ownerLabel(name: string, prefix: string): { collection: string; prefix: string } {
  return { collection: encodeURIComponent(name), prefix: hash('sha256', prefix).slice(0, 16) };
}

export function sourceLabel({ id, family, generation }: Source): string {
  return `${id} ${family} ${generation}`;
}

/** Undefined for a backup by dashdb, or by a stowdb that did not say where it came from. */
export function readSource({ source }: Metadata): Source | undefined {
  const [id, family, generation] = source?.split(' ') ?? [];
  return id && family ? { id, family, generation: Number(generation) || 0 } : undefined;
}

const encode = (meta: Meta): string => Buffer.from(settingsText(meta)).toString('base64url');

/** The key fields, the indexes and the count of migrations, as they are stored. */
export function settingsText({ unsure: _, ...meta }: Meta): string {
  return JSON.stringify(meta);
}

/** If the settings do not fit, `settings` is the checksum of an object that has them. */
export function layoutLabel(meta: Meta): { layout: string; settings?: string; unsure?: string } {
  const unsure = meta.unsure && { unsure: 'true' };
  const layout = encode(meta);
  if (layout.length <= MAX_LAYOUT) return { layout, ...unsure };
  const short = encode({ ...meta, indexes: [] });
  return { layout: short.length <= MAX_LAYOUT ? short : '', settings: hash('sha256', settingsText(meta)), ...unsure };
}

export function settingsKey(bucket: Bucket, checksum: string): string {
  return ownKey(bucket.settings, `settings/${checksum}.json`);
}

function parseLayout(text: string): Meta | undefined {
  let meta: Meta;
  try {
    meta = JSON.parse(text);
    const isText = (value: unknown): boolean => typeof value === 'string' && !(value in Object.prototype);
    const sound =
      FIELD_OPTIONS.every((option) => isText(meta.fields[option])) &&
      meta.indexes.every(({ fields }) => fields.length > 0);
    if (!sound) return undefined;
  } catch {
    return undefined;
  }
  checkMeta(meta);
  return meta;
}

/** What the metadata itself has. */
export function readLayout({ layout = '' }: Metadata): Meta | undefined {
  return parseLayout(Buffer.from(layout, 'base64url').toString());
}

/** The same, or what the object beside it has if that did not fit. */
export async function fetchLayout(bucket: Bucket, metadata: Metadata): Promise<Meta | undefined> {
  const { settings } = metadata;
  if (!settings) return readLayout(metadata);
  return parseLayout((await downloadWhole(bucket, settingsKey(bucket, settings), settings)).toString());
}
