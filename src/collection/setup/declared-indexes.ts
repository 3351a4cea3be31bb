import type { Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { changeToIndexes } from '../../table/index-writes';
import type { IndexSpec } from '../../table/view';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { HandleState } from '../state';
import type { Committer, Plan } from '../write/committer';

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
