import { hash } from 'node:crypto';
import { FIELD_OPTIONS } from '../../document/shape';
import { checkMeta } from '../../storage/changes';
import type { Meta } from '../../table/view';
import type { Source } from '../record';
import type { Bucket, Metadata } from './bucket';
import { downloadWhole } from './download';
import { ownKey } from './keys';

/** The metadata of a backup object. S3 allows 2 KB of it, in ASCII. */

const MAX_LAYOUT = 800;

/** Says which collection an object is a backup of, whatever its key. */
export function ownerLabel(name: string, prefix: string): { collection: string; prefix: string } {
  return { collection: encodeURIComponent(name), prefix: hash('sha256', prefix).slice(0, 16) };
}

/** What a full backup says of its place in the history, whether it is of a collection or of a database. */
export interface Label {
  /** Undefined for a backup by dashdb, or by a stowdb that did not say where it came from. */
  source?: Source;
  /** Tells that a collection's source and a database's are in one folder. It is too weak to tell sources apart. */
  place?: string;
  /** The id of its increments, if it can have any. */
  chain?: string;
  /** The rule of pruning that it was made under. */
  keep?: string;
  /** The time of the state before it: its source's last, or the one that its source was restored to. */
  previous?: number;
  /** Whether that state was the same. */
  unchanged?: boolean;
  /** The milliseconds between increments, if its source was sending any. */
  every?: number;
}

export function writeLabel({ source, place, chain, keep, previous, unchanged, every }: Label): Metadata {
  return {
    // An earlier version prunes by the third part, and leaves a source alone if it is 0.
    ...(source && { source: `${source.id} ${source.family} 0` }),
    ...(source?.restored && { restored: String(source.restored) }),
    ...(place && { place }),
    ...(chain && { chain }),
    ...(keep && { keep }),
    ...(previous && { previous: String(previous) }),
    ...(unchanged && { unchanged: 'true' }),
    ...(every && { every: String(every) }),
  };
}

export function readLabel({ source, restored, place, chain, keep, previous, unchanged, every }: Metadata): Label {
  const [id, family] = source?.split(' ') ?? [];
  return {
    source: id && family ? { id, family, restored: Number(restored) || undefined } : undefined,
    place,
    chain,
    keep,
    previous: Number(previous) || undefined,
    unchanged: Boolean(unchanged),
    every: Number(every) || undefined,
  };
}

/** The source of a backup, as people name it. */
export const sourceIdOf = ({ source }: Label): string => source?.id ?? 'unknown';

/** A set says so. The backup of a collection is encrypted if it is ours, and shows no checksum of its content. */
export function isEncrypted({ encrypted, collection, sha256 }: Metadata): boolean {
  return Boolean(encrypted || (collection && !sha256));
}

const encode = (meta: Meta): string => Buffer.from(settingsText(meta)).toString('base64url');

/** The key fields, the indexes and the count of migrations, as they are stored. */
export function settingsText({ unsure: _, ...meta }: Meta): string {
  return JSON.stringify(meta);
}

/**
 * The settings as the metadata has them. `apart` says that the indexes need an object of their own: because they do
 * not fit, or because they have a filter, whose values are as `secret` as the documents.
 */
export function layoutLabel(meta: Meta, secret: boolean): { label: Metadata; apart: boolean } {
  const whole = encode(meta);
  const apart = whole.length > MAX_LAYOUT || (secret && meta.indexes.some((index) => index.partialFilterExpression));
  const layout = apart ? encode({ ...meta, indexes: [] }) : whole;
  return {
    label: { layout: layout.length <= MAX_LAYOUT ? layout : '', ...(meta.unsure && { unsure: 'true' }) },
    apart,
  };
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

/** The same, or what the object beside it has if they are apart. */
export async function fetchLayout(bucket: Bucket, metadata: Metadata): Promise<Meta | undefined> {
  const { settings } = metadata;
  if (!settings) return readLayout(metadata);
  return parseLayout((await downloadWhole(bucket, settingsKey(bucket, settings), settings)).toString());
}
