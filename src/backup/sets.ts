import { nanoid } from 'nanoid';
import { StowError, show, type Warn, warning } from '../errors';
import type { Bucket } from './bucket';
import { mapSome } from './catalog';
import { downloadWhole } from './download';
import { ownKey } from './keys';

/** A set lists one backup of each collection of a folder or database, all of one instant. */

export interface Member {
  name: string;
  key: string;
  /** The source that made the backup. */
  source: string;
}

export interface BackupSet {
  key: string;
  time: number;
  members: Member[];
}

/** How many of the newest sets are looked at to find this folder's own. */
const SURVEYED = 32;

/** It goes up last, so a set that can be found is whole. */
export async function putSet(bucket: Bucket, time: number, members: readonly Member[]): Promise<string> {
  const key = ownKey(bucket.settings, `sets/${new Date(time).toISOString()}-${nanoid(6)}.json`);
  await bucket.putSmall(key, Buffer.from(JSON.stringify({ members })));
  return key;
}

async function readSet(bucket: Bucket, key: string, time: number): Promise<BackupSet> {
  const text = (await downloadWhole(bucket, key)).toString();
  try {
    const { members } = JSON.parse(text) as BackupSet;
    if (members.every((member) => [member.name, member.key, member.source].every((part) => typeof part === 'string'))) {
      return { key, time, members };
    }
  } catch {}
  throw new StowError('BACKUP', `The set of backups ${key} is damaged. Restore an earlier one, with "at".`);
}

/** The newest set up to `at`. Those with a backup by one of the `preferred` sources come before any other. */
export async function chooseSet(
  bucket: Bucket,
  { at = Infinity, source }: { at?: number; source?: string },
  own: (names: string[]) => Promise<string[]>,
  warn: Warn,
): Promise<BackupSet> {
  const listed = (await bucket.list(ownKey(bucket.settings, 'sets/'))).reverse();
  const dated = listed.map(({ key }) => ({ key, time: Date.parse(/([^/]+Z)-[\w-]{6}\.json$/.exec(key)?.[1] ?? '') }));
  const [newest, ...older] = dated.filter(({ time }) => time <= at).slice(0, source ? undefined : SURVEYED);
  const sets = newest ? [await readSet(bucket, newest.key, newest.time)] : [];
  sets.push(...(await mapSome(older, ({ key, time }) => readSet(bucket, key, time).catch(() => []))).flat());
  const preferred = source
    ? [source]
    : await own([...new Set(sets.flatMap(({ members }) => members.map(({ name }) => name)))]);
  const isBy = (ids: readonly string[], { members }: BackupSet): boolean =>
    members.some((each) => ids.includes(each.source));
  const chosen = sets.find((set) => isBy(preferred, set)) ?? (source ? undefined : sets[0]);
  if (!chosen) {
    const { s3BucketName, s3BucketPath } = bucket.settings;
    const where = `under ${show(s3BucketPath)} in the bucket ${show(s3BucketName)}`;
    throw new StowError('BACKUP', `There is no such set of backups ${where}. "stowdb backup --all" makes one.`);
  }
  const other = source
    ? undefined
    : sets.find(
        (set) =>
          !isBy(
            chosen.members.map((each) => each.source),
            set,
          ),
      );
  if (other) {
    const message = `The sets of backups come from several folders or databases. The restore takes ${chosen.key}. For another, pass its source, such as ${other.members[0]?.source}.`;
    warn(warning('OTHER_SOURCE', message));
  }
  return chosen;
}
