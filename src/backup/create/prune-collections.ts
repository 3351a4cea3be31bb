import { runAsync } from '../../steps';
import { Companion } from '../companion';
import type { Made } from '../record';
import type { Retention } from '../retention';
import type { Bucket } from '../s3/bucket';
import { destinationOf } from '../s3/keys';
import { Objects } from '../s3/objects';
import { SetCatalog } from '../s3/sets';
import { BackupState } from '../state';
import { beside, type Owner } from '../subject';
import { prune } from './prune';

/** By collection, its backups in a database's own sets. Each is dated by the newest set that has it. */
async function partsOf(database: Owner, bucket: Bucket): Promise<Map<string, Made[]>> {
  const { id } = await runAsync(BackupState.peek(database));
  const sets = await SetCatalog.list(bucket);
  const parts = new Map<string, Made[]>();
  for (const { source, time, members = [] } of await sets.inspect(sets.entries)) {
    for (const { name, key } of source?.id === id ? members : []) {
      const known = parts.get(name) ?? [];
      if (!known.some((part) => part.key === key)) parts.set(name, [...known, { key, time }]);
    }
  }
  return parts;
}

/** Applies a rule to the backups that collections have made by themselves, counting their parts of sets with those. */
export async function pruneCollections(
  database: Owner,
  bucket: Bucket,
  names: readonly string[],
  keep: number | Retention,
): Promise<void> {
  const destination = destinationOf(bucket.settings);
  let listed: [Objects, Map<string, Made[]>] | undefined;
  for (const name of names) {
    const subject = beside(database, name);
    if ((await runAsync(BackupState.peek(subject))).ends.length === 0) continue;
    listed ??= [await Objects.list(bucket), await partsOf(database, bucket)];
    const [objects, parts] = listed;
    const [state, lock] = [new BackupState(subject), new Companion(subject, destination)];
    const work = async (): Promise<void> => {
      await state.load(destination);
      await prune({ subject, state, bucket }, await objects.of(name), { parts: parts.get(name) ?? [] }, keep);
    };
    try {
      await (subject.settings.readOnly ? work() : runAsync(lock.locked(work)));
    } finally {
      await state.close();
      await runAsync(lock.close());
    }
  }
}
