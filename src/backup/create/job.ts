import { StowError } from '../../errors';
import type { Bucket } from '../s3/bucket';
import { destinationOf } from '../s3/keys';
import { type BackupState, CLOCK_AHEAD_MS } from '../state';
import type { Snapshot, Subject } from '../subject';

/** What a backup works with while it holds the lock of its bucket. It goes by `bucket.settings` throughout. */
export interface Job {
  readonly subject: Subject;
  readonly state: BackupState;
  readonly bucket: Bucket;
}

/** The saved state, unless a restore was replacing the collections meanwhile. That is no state that there ever was. */
export async function capture({ subject, state, bucket }: Job): Promise<Snapshot> {
  if (subject.name !== undefined) return subject.snapshot();
  for (;;) {
    const { restoring, lastRestore } = state.identity;
    if (restoring) {
      const problem = 'A restore of the database is under way or was cut off, so no backup was made';
      throw new StowError('BACKUP', `${problem}. If it was cut off, restore again.`);
    }
    const snapshot = await subject.snapshot();
    await state.load(destinationOf(bucket.settings));
    if (state.identity.lastRestore === lastRestore) return snapshot;
  }
}

/**
 * The time of a snapshot by the server's clock. It is later than `others` and than all that this source has sent, even
 * if the clock has stepped back, so that the order of times is the order of states.
 */
export function timeOf({ state, bucket }: Job, snapshot: Snapshot, ...others: number[]): number {
  const now = Math.round(snapshot.time + bucket.cache.offset);
  const before = [state.latest, ...others].filter((time) => time <= now + CLOCK_AHEAD_MS);
  return Math.max(now, ...before.map((time) => time + 1));
}
