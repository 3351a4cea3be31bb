import { asWarning, type Warn } from '../../errors';
import type { Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { changeToIndexes } from '../../table/index-writes';
import type { IndexSpec } from '../../table/view';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { HandleState } from '../state';
import type { Committer, Plan } from '../write/committer';
import { isBehind } from '../write/migration-count';

/** Makes the `indexes` option the collection's indexes. */
export class DeclaredIndexes {
  constructor(
    private readonly state: HandleState,
    private readonly replica: Replica,
    private readonly committer: Committer,
    private readonly checkpointTimer: CheckpointTimer,
  ) {}

  are(indexes: readonly IndexSpec[]): boolean {
    return JSON.stringify(indexes) === JSON.stringify(this.replica.table.indexes);
  }

  /**
   * For when the storage has lost commits. A handle with the option goes on with the indexes that it `had`, and its
   * next write stores them. Returns false if there is no need, as when migrations are due, which declare them
   * afterwards.
   */
  keep(had: readonly IndexSpec[]): boolean {
    const { settings } = this.state;
    if (!settings.indexes || this.are(had) || isBehind(settings, this.replica.table.migrations)) return false;
    this.replica.useOwnIndexes(had);
    return true;
  }

  /** Stores those that were kept without waiting for a write, so that other processes keep their rules too. */
  *storeKept(warn: Warn): Steps<boolean> {
    const { state, replica, committer } = this;
    if (state.closed || state.settings.readOnly || !replica.unsavedIndexes) return true;
    try {
      yield* committer.commit(() => ({ changes: [], result: undefined }), state.deadline());
    } catch (error) {
      warn(asWarning(error));
    }
    return true;
  }

  /** A handle that cannot write now keeps them in memory. Returns false, with nothing done, if migrations are due. */
  *declare(indexes: readonly IndexSpec[] | undefined): Steps<boolean> {
    const { replica } = this;
    if (!indexes || this.are(indexes)) return true;
    if (this.checkpointTimer.onlyReads) {
      changeToIndexes(replica.table, indexes);
      replica.useOwnIndexes(indexes);
      return true;
    }
    replica.useStoredIndexes();
    const plan = (): Plan<void> => ({
      changes: this.are(indexes) ? [] : [changeToIndexes(replica.table, indexes)],
      result: undefined,
    });
    return (yield* this.committer.commit(plan, this.state.deadline())) !== undefined;
  }
}
