import { StowError } from '../../errors';
import { withRestoreLock } from '../companion';
import type { Bucket } from '../s3/bucket';
import { destinationOf } from '../s3/keys';
import { type BackupState, CLOCK_AHEAD_MS } from '../state';
import type { Snapshot, Subject } from '../subject';

/** What a backup works with while it holds the lock of its bucket. It goes by `bucket.settings` throughout. */
export interface Job {
  readonly subject: Subject;
  readonly state: BackupState;
  readonly bucket: Bucket;
  readonly signal: AbortSignal | undefined;
}

/**
 * The saved state. While a restore replaces the collections, they hold no state that there ever was, so it waits. It is
 * later than all that the record knows of, even if another process has taken the lock over and sent something.
 */
export async function capture({ subject, state, bucket, signal }: Job): Promise<Snapshot> {
  if (subject.name !== undefined) return subject.snapshot();
  const reload = (): Promise<void> => state.load(destinationOf(bucket.settings));
  for (;;) {
    if (state.identity.restoring && !subject.settings.readOnly) await withRestoreLock(subject, reload, signal);
    const { restoring, lastRestore } = state.identity;
    if (restoring)
      throw new StowError('BACKUP', 'A restore of the database was cut off, so no backup was made. Restore again.');
    const { latest } = state;
    const snapshot = await subject.snapshot();
    await reload();
    if (state.identity.lastRestore === lastRestore && state.latest === latest) return snapshot;
  }
}

/**
 * The time of a snapshot by the server's clock. It is later than `others` and than all that this source has sent or was
 * restored from, even if the clock has stepped back, so that the order of times is the order of states.
 */
export function timeOf({ state, bucket }: Job, snapshot: Snapshot, ...others: number[]): number {
  const now = Math.round(snapshot.time + bucket.cache.offset);
  const before = [state.latest, state.source.restored ?? 0, ...others].filter((time) => time <= now + CLOCK_AHEAD_MS);
  return Math.max(now, ...before.map((time) => time + 1));
}
