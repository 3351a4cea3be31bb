import { delay, detached, uptime } from '../clock';
import { asWarning } from '../errors';
import type { Cron } from './cron';
import type { BackupSource, Turn } from './settings';

export interface Schedule {
  /** The next tick; undefined once stopped. */
  next(): Date | undefined;
  stop(): void;
}

interface Jobs {
  inTurn(work: (turn: Turn) => Promise<void>, signal: AbortSignal): Promise<void>;
  backUp(turn: Turn, signal: AbortSignal): Promise<unknown>;
  /** Sends what has changed since the last upload. */
  increment(signal: AbortSignal): Promise<void>;
  newestTime(signal: AbortSignal): Promise<number | undefined>;
}

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 5 * 60_000;

/** Serves the ticks of a schedule, one run at a time. Ticks that come during a run or a retry share the next run. */
export class Worker {
  readonly schedule: Schedule;
  private ticks: Promise<void> = Promise.resolve();
  private readonly increments: Promise<void> | undefined;
  private readonly controller = new AbortController();
  private readonly startedAt = Date.now();
  /** The latest tick not yet served. At first it is the look for a tick missed while the program was down. */
  private due: number | 'missed' | undefined;
  private running = false;

  constructor(
    private readonly source: BackupSource,
    readonly cron: Cron,
    /** Milliseconds between increments, if there are to be any. */
    readonly every: number | undefined,
    private readonly jobs: Jobs,
  ) {
    const job = cron.start((tick) => this.wake(tick));
    this.schedule = Object.freeze({
      next: job.next,
      stop: () => {
        job.cancel();
        this.controller.abort();
      },
    });
    this.wake('missed');
    this.increments = every ? detached(() => this.sendIncrements(every)) : undefined;
  }

  /** Settles, once stopped, when the runs under way have ended. Never rejects. */
  get idle(): Promise<unknown> {
    return Promise.all([this.ticks, this.increments]);
  }

  get stopped(): boolean {
    return this.controller.signal.aborted;
  }

  private wake(due: number | 'missed'): void {
    this.due = due;
    if (!this.running) this.ticks = this.work();
  }

  private async work(): Promise<void> {
    const { signal } = this.controller;
    this.running = true;
    for (let failures = 0; this.due !== undefined && !signal.aborted; ) {
      const { due } = this;
      try {
        await this.serve(due, signal);
        failures = 0;
        if (this.due === due) this.due = undefined;
      } catch (error) {
        if (signal.aborted) break;
        await this.backOff(error, failures++);
      }
    }
    this.running = false;
  }

  private async sendIncrements(every: number): Promise<void> {
    const { signal } = this.controller;
    for (let failures = 0; !signal.aborted; ) {
      const next = uptime() + every;
      try {
        await this.jobs.increment(signal);
        failures = 0;
      } catch (error) {
        if (!signal.aborted) await this.backOff(error, failures++);
      }
      await delay(Math.max(1, next - uptime()), signal).catch(() => {});
    }
  }

  private async backOff(error: unknown, failures: number): Promise<void> {
    this.source.warn(asWarning(error));
    const pause = Math.min(FIRST_RETRY_MS * 2 ** failures, LAST_RETRY_MS);
    await delay(pause * (0.75 + Math.random() / 4), this.controller.signal).catch(() => {});
  }

  /** Every process comes here for every tick. The first to get its turn uploads, and the others find it done. */
  private serve(due: number | 'missed', signal: AbortSignal): Promise<void> {
    const { startedAt, jobs } = this;
    return jobs.inTurn(async (turn) => {
      // A time in the future was left by a clock that was wrong, and must not hold off backups until then.
      if (turn.served !== undefined && turn.served > Date.now() + 60_000) turn.served = undefined;
      if (due === 'missed') turn.served ??= turn.last?.time ?? (await jobs.newestTime(signal)) ?? startedAt;
      const { served = 0 } = turn;
      if (due === 'missed' ? this.cron.after(served) > startedAt : served >= due) return;
      await jobs.backUp(turn, signal);
      turn.served = due === 'missed' ? startedAt : due;
    }, signal);
  }
}
