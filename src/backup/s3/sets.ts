import { hash } from 'node:crypto';
import { nanoid } from 'nanoid';
import { StowError } from '../../errors';
import type { Bucket, Metadata } from './bucket';
import { Catalog, dated, type Entry, type Full, type Member, newestFirst, vanished } from './catalog';
import { downloadWhole, Mismatch } from './download';
import { failedWith, isRefusal } from './failure';
import { ownKey } from './keys';
import { readLabel } from './label';

/** A set is the full backup of a database: a list with one backup of each collection, all of one moment. */

interface Manifest {
  members: Member[];
  /** What the metadata of a collection's backup would say. An earlier version wrote none. */
  label?: Metadata;
}

const KEY = /([^/]+Z)-[\w-]{6}\.json$/;

/** It goes up last, so a set that can be found is whole. Its key is new, so it can be sent twice. */
export async function putSet(
  bucket: Bucket,
  time: number,
  manifest: Manifest,
): Promise<{ key: string; stored: string }> {
  const key = ownKey(bucket.settings, `sets/${new Date(time).toISOString()}-${nanoid(6)}.json`);
  const body = Buffer.from(JSON.stringify(manifest));
  const stored = hash('sha256', body);
  await bucket.putSmall(key, body, { sha256: stored });
  return { key, stored };
}

function parseManifest(key: string, body: Buffer): Manifest {
  try {
    const { members, label }: Manifest = JSON.parse(body.toString());
    const isWhole = ({ name, key, source }: Member): boolean =>
      [name, key, source].every((part) => typeof part === 'string');
    // The members of an earlier version's set each have a source of their own. The first stands for them all.
    const first = members[0]?.source;
    if (members.every(isWhole))
      return { members, label: { ...(label ?? { source: `${first} ${first}` }), sha256: hash('sha256', body) } };
  } catch {}
  throw new Mismatch(key);
}

/** Whether a set is from a version whose collections each owned their part of it, and that had no increments. */
export const isEarlySet = ({ members, keep }: Full): boolean => members !== undefined && keep === undefined;

/** The sets under the prefix. A set's `metadata.sha256` is the checksum that its chain follows on from. */
export class SetCatalog extends Catalog {
  private constructor(
    private readonly bucket: Bucket,
    private readonly known: Map<string, Manifest>,
  ) {
    super();
  }

  /** With `since`, older ones may be left out. */
  static async list(bucket: Bucket, since?: number): Promise<SetCatalog> {
    const prefix = ownKey(bucket.settings, 'sets/');
    const listed = await bucket.list(prefix, { after: since ? prefix + new Date(since).toISOString() : undefined });
    const catalog = new SetCatalog(bucket, bucket.cache.found(prefix, since ? undefined : listed));
    catalog.entries = listed
      .map((object) => dated(object, Date.parse(KEY.exec(object.key)?.[1] ?? '')))
      .filter(({ time }) => !Number.isNaN(time))
      .sort(newestFirst);
    return catalog;
  }

  async look(entry: Entry): Promise<Full | undefined> {
    const { key, version } = entry;
    try {
      const manifest = this.known.get(version) ?? parseManifest(key, await downloadWhole(this.bucket, key));
      this.known.set(version, manifest);
      const { members, label: metadata = {} } = manifest;
      return { ...entry, ...readLabel(metadata), metadata, members };
    } catch (error) {
      if (failedWith(error, 'NoSuchKey')) this.unreadable.set(key, vanished(key));
      else if (error instanceof Mismatch)
        this.unreadable.set(key, new StowError('BACKUP', `The set of backups ${key} is damaged.`));
      else if (isRefusal(error)) this.unreadable.set(key, error as Error);
      else throw error;
      return undefined;
    }
  }
}
