import { Timer } from '../../clock';
import { asWarning, attempt, hasCode } from '../../errors';
import type { Steps } from '../../steps';
import { expiredIn } from '../../table/expiry';
import { expiryOf } from '../../table/index-spec';
import type { Events } from '../events';
import type { HandleState } from '../state';
import type { Participant } from '../transaction/inside';
import type { Plan } from '../write/committer';
import type { CheckpointTimer } from './checkpoint-timer';

const SWEEP_MS = 1000;
/** Deleting more at once would hold up other work. */
const MOST_AT_ONCE = 2000;

/** Deletes expired documents when no write comes to do it. It has a timer only while an index expires them. */
export class Sweeper {
  private timer: Timer | undefined;
  /** Set from when a sweep is handed to the runner until its last slice. */
  private running = false;
  private warned = false;

  constructor(
    private readonly state: HandleState,
    private readonly collection: Participant,
    private readonly checkpointTimer: CheckpointTimer,
    private readonly events: Events,
  ) {}

  /** To be called whenever the indexes may have changed. */
  watch(): void {
    if (this.timer || this.state.closed || !expiryOf(this.collection.reader.table.indexes)) return;
    this.timer = Timer.after(SWEEP_MS, () => this.look());
  }

  /**
   * Runs the writes of an opening. They take expired documents along before the program can listen, so it is told of
   * those if it begins to by the time that the first sweep would have come.
   */
  *reportingExpired(writes: Steps): Steps {
    const { reader } = this.collection;
    const expiry = expiryOf(reader.table.indexes);
    const before = expiry ? reader.table.all() : [];
    yield* writes;
    const [{ table }, now] = [reader, Date.now()];
    const gone = before.filter((doc) => (expiry?.dueOf(doc) ?? Infinity) <= now && !table.get(table.shape.keyOf(doc)));
    this.events.keep(
      gone.map((previous) => ({
        type: 'delete',
        id: table.shape.idOf(previous),
        doc: undefined,
        previous,
        local: true,
      })),
      SWEEP_MS,
    );
  }

  stop(): void {
    this.timer?.cancel();
  }

  private look(): void {
    const { reader, runner } = this.collection;
    // Whatever stops this read stops the program's own reads too, and is reported there.
    if (!this.running) attempt(() => reader.catchUp(false));
    reader.deliver();
    const isDue = !this.running && expiredIn(reader.table, Date.now(), undefined, 1).length > 0;
    this.timer = undefined;
    this.watch();
    if (!isDue || this.checkpointTimer.onlyReads) return;
    this.running = true;
    runner.background(() => this.sweep());
  }

  private *sweep(): Steps<boolean> {
    const { reader, committer } = this.collection;
    let deleted = 0;
    const plan = (): Plan<number> => {
      const del = expiredIn(reader.table, Date.now(), undefined, MOST_AT_ONCE);
      return { changes: del.length > 0 ? [{ del }] : [], result: del.length };
    };
    try {
      // It gives up at once if someone else has the lock.
      if (!this.state.closed) deleted = (yield* committer.commit(plan, 0))?.result ?? 0;
      this.warned = false;
    } catch (error) {
      if (!this.warned && !hasCode(error, 'LOCK_TIMEOUT')) this.events.warn(asWarning(error));
      this.warned ||= !hasCode(error, 'LOCK_TIMEOUT');
    }
    this.running = deleted === MOST_AT_ONCE;
    return !this.running;
  }
}
