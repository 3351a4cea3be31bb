import { Timer, uptime } from '../clock';
import type { Backlog } from '../storage/storage';

const QUIET_MS = 1000;
/** Waiting this many times the cost of a checkpoint keeps them to 5% of the time. */
const COST_FACTOR = 20;

/** Asks for a checkpoint once writes have stopped for a while. Its timer never keeps the process alive. */
export class IdleTimer {
  private timer: Timer | undefined;
  private lastWrite = 0;

  constructor(
    private readonly backlog: () => Backlog | undefined,
    private readonly checkpoint: () => void,
  ) {}

  /** Notes a write. Cheap enough for every one: the timer is not reset, but looks again when it fires. */
  touch(): void {
    this.lastWrite = uptime();
    if (!this.timer) this.arm(QUIET_MS);
  }

  stop(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }

  private arm(ms: number): void {
    this.timer = Timer.after(ms, () => {
      this.timer = undefined;
      const backlog = this.backlog();
      if (!backlog) return;
      const left = this.lastWrite + Math.max(QUIET_MS, COST_FACTOR * backlog.cost) - uptime();
      if (left > 1) this.arm(left);
      else this.checkpoint();
    });
  }
}
