import type { Made } from '../record';
import { type Bucket, mapInBatches } from '../s3/bucket';
import type { Full } from '../s3/catalog';
import type { Link } from '../s3/chain';
import { isEncrypted, settingsKey } from '../s3/label';

export function madeOf({ key, time, chain, keep, metadata }: Full): Made {
  return { key, time, chain, keep, settings: isEncrypted(metadata) ? metadata.settings : undefined };
}

/** Deletes the backup of a collection that belongs to a set. */
export async function removeMember(bucket: Bucket, key: string): Promise<void> {
  const metadata = bucket.settings.backupRecipients && (await bucket.headIfAllowed(key));
  await bucket.delete(key);
  if (metadata?.settings && isEncrypted(metadata)) await bucket.delete(settingsKey(bucket, metadata.settings));
}

/**
 * Deletes a full backup with its increments, and those `members` of it that no other set needs. The last increment
 * goes after all else, so that what is left at any step is plainly broken, and never passes for a shorter chain.
 */
export async function remove(
  bucket: Bucket,
  { key, settings }: Made,
  links: readonly Link[],
  members: readonly string[] = [],
): Promise<void> {
  await mapInBatches(links.slice(0, -1), (link) => bucket.delete(link.key));
  await mapInBatches(members, (member) => removeMember(bucket, member));
  const rest = [key, links.at(-1)?.key, settings && settingsKey(bucket, settings)];
  for (const each of rest) if (each) await bucket.delete(each);
}
