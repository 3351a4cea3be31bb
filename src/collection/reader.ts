import { StowError } from '../errors';
import { showAlive } from '../steps';
import type { Replica } from '../storage/replica';
import type { Storage } from '../storage/storage';
import type { Table } from '../table/table';
import type { View } from '../table/view';
import type { CheckpointTimer } from './background/checkpoint-timer';
import type { Events } from './events';
import type { Runner } from './runners/runner';
import type { HandleState } from './state';
import type { Scope } from './transaction/scope';
import type { Mode } from './types/collection';
import type { Pending } from './write/pending';

/** Catches up, and gives the caller what it may see: a view of the documents, and the events that are due. */
export class Reader {
  /** Set by `holdStill` alone. Nothing waits meanwhile, so only the predicate or schema of that write can meet it. */
  private still = false;

  constructor(
    private readonly state: HandleState,
    private readonly storage: Storage,
    private readonly replica: Replica,
    private readonly pending: Pending,
    private readonly events: Events,
    private readonly runner: Runner<Mode>,
    private readonly checkpointTimer: CheckpointTimer,
  ) {}

  /** The saved state, as last read. */
  get table(): Table {
    return this.replica.table;
  }

  /** Takes in what it can without waiting. With `thorough`, it also notices files that were changed a moment ago. */
  catchUp(thorough: boolean): void {
    this.state.checkOpen();
    if (!this.still && this.storage.poll(thorough)) this.checkpointTimer.saveMadeUpIds();
  }

  /** The saved state with the pending changes on top, and those of the transaction. It has the expired documents too. */
  view(scope?: Scope): View {
    if (!scope) return this.pending.view();
    this.state.checkOpen();
    showAlive();
    const { transaction } = scope;
    return transaction.draftOf(this.storage, this.pending.belongTo(transaction) ? this.pending.view : this.saved);
  }

  /** Runs the deciding of a write, under which neither the documents may move nor a listener run. */
  holdStill<R>(decide: () => R): R {
    this.still = true;
    try {
      return decide();
    } finally {
      this.still = false;
    }
  }

  refuseWhileStill(): void {
    if (!this.still) return;
    throw new StowError('INVALID_QUERY', 'A predicate or schema can only read the collection. Use a transaction.');
  }

  /** Calls the listeners, unless the caller is in the middle of a write. */
  deliver(): void {
    if (this.events.waiting && !this.still && !this.runner.scope()) this.events.deliver();
  }

  private readonly saved = (): Table => this.replica.table;
}
