import type { Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { changeToIndexes } from '../../table/index-writes';
import { sequenceOf } from '../../table/sequence';
import type { Change, IndexSpec } from '../../table/view';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { Settings } from '../calls/options';
import type { HandleState } from '../state';
import type { Committer, Plan } from '../write/committer';

/** Stores the options that belong to the collection and not to the handle: `indexes` and `ids`. */
export class Declarations {
  constructor(
    private readonly state: HandleState,
    private readonly replica: Replica,
    private readonly committer: Committer,
    private readonly checkpointTimer: CheckpointTimer,
  ) {}

  /** Whether the collection lacks any of these. */
  differ({ indexes, ids }: Pick<Settings, 'indexes' | 'ids'>): boolean {
    const { table } = this.replica;
    const sameIndexes = !indexes || JSON.stringify(indexes) === JSON.stringify(table.indexes);
    return !sameIndexes || (ids !== undefined && ids !== table.sequence?.ids);
  }

  /** A handle that cannot write now keeps the indexes in memory. Returns false, with nothing done, if migrations are due. */
  *declare(indexes: readonly IndexSpec[] | undefined): Steps<boolean> {
    const { replica, state } = this;
    const { ids } = state.settings;
    if (!this.differ({ indexes, ids })) return true;
    const plan = (): Plan<void> => {
      const changes: Change[] = [];
      if (indexes && this.differ({ indexes })) changes.push(changeToIndexes(replica.table, indexes));
      if (this.differ({ ids })) changes.push({ sequence: sequenceOf(replica.table, { ids }) });
      return { changes, result: undefined };
    };
    if (this.checkpointTimer.onlyReads) {
      // For the errors that it throws.
      plan();
      if (indexes && this.differ({ indexes })) replica.useOwnIndexes(indexes);
      return true;
    }
    if (this.differ({ indexes })) replica.useStoredIndexes();
    return (yield* this.committer.commit(plan, state.deadline())) !== undefined;
  }
}
