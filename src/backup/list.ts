import { runAsync } from '../steps';
import type { Bucket } from './s3/bucket';
import type { Entry, Full } from './s3/catalog';
import { sourceIdOf } from './s3/label';
import { Objects } from './s3/objects';
import { SetCatalog } from './s3/sets';
import type { BackupDetails, BackupInfo } from './settings';
import { BackupState } from './state';
import { beside, type Owner } from './subject';

/** A set is as large as its members. An earlier version's does not say what they hold. */
function sumOf({ members, metadata }: Full, part: 'bytes' | 'count'): number | undefined {
  const sum = (members?.map((member) => member[part]) ?? [metadata[part]]).reduce<number>((a, b) => a + Number(b), 0);
  return Number.isNaN(sum) ? undefined : sum;
}

/** The full backups of a collection or a database, newest first. */
export async function listBackups(
  owner: Owner,
  bucket: Bucket,
  details: boolean,
): Promise<BackupInfo[] | BackupDetails[]> {
  const { name } = owner;
  const catalog = name === undefined ? await SetCatalog.list(bucket) : await (await Objects.list(bucket)).of(name);
  const looked = details || name === undefined ? await catalog.inspect(catalog.entries) : [];
  const fulls = new Map(looked.map((full) => [full.key, full]));
  const info = ({ key, time, bytes }: Entry): BackupInfo => {
    const full = fulls.get(key);
    return { key, time: new Date(time), bytes: (full && sumOf(full, 'bytes')) ?? bytes };
  };
  if (!details) return catalog.entries.map(info);
  const own = await Promise.all([name, undefined].map((of) => runAsync(BackupState.peek(beside(owner, of)))));
  return catalog.entries.map((entry) => {
    const full = fulls.get(entry.key);
    const source = sourceIdOf(full ?? {});
    return { ...info(entry), count: full && sumOf(full, 'count'), source, own: own.some(({ id }) => id === source) };
  });
}
