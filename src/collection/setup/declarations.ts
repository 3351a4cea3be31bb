import { asWarning, type Warn } from '../../errors';
import type { Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { changeToIndexes } from '../../table/index-writes';
import { sequenceOf } from '../../table/sequence';
import type { Change, IndexSpec } from '../../table/view';
import type { CheckpointTimer } from '../background/checkpoint-timer';
import type { Settings } from '../calls/options';
import type { HandleState } from '../state';
import type { Committer, Plan } from '../write/committer';
import { isBehind } from '../write/migration-count';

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

  /**
   * For when the storage has lost commits. A handle with the option goes on with the indexes that it `had`, and its
   * next write stores them. Returns false if there is no need, as when migrations are due, which declare them
   * afterwards.
   */
  keep(had: readonly IndexSpec[]): boolean {
    const { settings } = this.state;
    if (!settings.indexes || !this.differ({ indexes: had }) || isBehind(settings, this.replica.table.migrations))
      return false;
    this.replica.useOwnIndexes(had);
    return true;
  }

  /** Stores those that were kept without waiting for a write, so that other processes keep their rules too. */
  *storeKept(warn: Warn): Steps<boolean> {
    const { state, replica, committer } = this;
    if (state.closed || state.settings.readOnly || !replica.unsavedIndexes) return true;
    try {
      yield* committer.saveNothing();
    } catch (error) {
      warn(asWarning(error));
    }
    return true;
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
