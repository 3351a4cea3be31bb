import { Timer } from '../../clock';
import { asWarning, hasCode, type Warn } from '../../errors';
import type { Steps } from '../../steps';
import { expiredIn } from '../../table/expiry';
import { expiryOf } from '../../table/index-spec';
import type { Change, View } from '../../table/view';

const SWEEP_MS = 1000;
/** Deleting more at once would hold up other work. */
const MOST_AT_ONCE = 2000;

interface Swept {
  /** The saved state. With `fresh`, it first catches up as far as it can without waiting. */
  saved(fresh: boolean): View;
  mayWrite(): boolean;
  /** Gives up at once if someone else has the lock. */
  commit(plan: () => Change[]): Steps;
  background(next: () => Steps<boolean>): void;
  warn: Warn;
}

/** Deletes expired documents when no write comes to do it. It has a timer only while an index expires them. */
export class Sweeper {
  private timer: Timer | undefined;
  private running = false;
  private stopped = false;
  private warned = false;

  constructor(private readonly owner: Swept) {}

  /** To be called whenever the indexes may have changed. */
  watch(): void {
    if (this.timer || this.stopped || !expiryOf(this.owner.saved(false).indexes)) return;
    this.timer = Timer.after(SWEEP_MS, () => this.look());
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private look(): void {
    const { owner } = this;
    const isDue = !this.running && expiredIn(owner.saved(true), Date.now(), undefined, 1).length > 0;
    this.timer = undefined;
    this.watch();
    if (!isDue || !owner.mayWrite()) return;
    this.running = true;
    owner.background(() => this.sweep());
  }

  private *sweep(): Steps<boolean> {
    const { owner } = this;
    let deleted = 0;
    const plan = (): Change[] => {
      const del = expiredIn(owner.saved(false), Date.now(), undefined, MOST_AT_ONCE);
      deleted = del.length;
      return deleted > 0 ? [{ del }] : [];
    };
    try {
      if (!this.stopped) yield* owner.commit(plan);
      this.warned = false;
    } catch (error) {
      deleted = 0;
      if (!this.warned && !hasCode(error, 'LOCK_TIMEOUT')) owner.warn(asWarning(error));
      this.warned ||= !hasCode(error, 'LOCK_TIMEOUT');
    }
    this.running = deleted === MOST_AT_ONCE;
    return !this.running;
  }
}
