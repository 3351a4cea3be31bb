import { delay, detached, uptime } from '../../clock';
import { asWarning, type Warn } from '../../errors';
import type { Cron } from './cron';

export interface Schedule {
  /** The next tick; undefined once stopped. */
  next(): Date | undefined;
  /** Ends the schedule, and any upload of it that is under way. */
  stop(): void;
}

export interface Jobs {
  /** Makes the backup of a tick, unless another process has. With 'missed', that of any tick before `startedAt`. */
  serve(due: number | 'missed', startedAt: number, signal: AbortSignal): Promise<void>;
  /** Sends what has changed since the last upload. */
  increment(signal: AbortSignal): Promise<void>;
  /** For a failure that a change of the data ends: tells whether there has been one since. */
  endedBy(error: unknown): (() => Promise<boolean>) | undefined;
  stopped(): void;
  warn: Warn;
}

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 5 * 60_000;
/** Increments have to go on soon after an outage, however long that was. */
const LAST_INCREMENT_RETRY_MS = 5000;

const growing = (failures: number): number => Math.min(FIRST_RETRY_MS * 2 ** failures, LAST_RETRY_MS);

/** Serves the ticks of a schedule, one run at a time. Ticks that come during a run or a retry share the next run. */
export class Worker {
  readonly schedule: Schedule;
  /** Why the last tick has no backup yet. */
  failure: unknown;
  private ticks: Promise<void> = Promise.resolve();
  private readonly increments: Promise<void> | undefined;
  private readonly controller = new AbortController();
  private readonly startedAt = Date.now();
  /** The latest tick not yet served. At first it is the look for a tick missed while the program was down. */
  private due: number | 'missed' | undefined;
  private running = false;

  constructor(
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
        jobs.stopped();
      },
    });
    detached(() => this.wake('missed'));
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
        await this.jobs.serve(due, this.startedAt, signal);
        [failures, this.failure] = [0, undefined];
        if (this.due === due) this.due = undefined;
      } catch (error) {
        if (signal.aborted) break;
        this.failure = error;
        this.jobs.warn(asWarning(error));
        await this.pause(growing(failures++), error);
      }
    }
    this.running = false;
  }

  /** Its warnings grow as rare as those of the ticks, while its attempts do not. */
  private async sendIncrements(every: number): Promise<void> {
    const { signal } = this.controller;
    for (let failures = 0, warnings = 0, quietUntil = 0; !signal.aborted; ) {
      const began = uptime();
      try {
        await this.jobs.increment(signal);
        [failures, warnings, quietUntil] = [0, 0, 0];
        await delay(Math.max(1, began + every - uptime()), signal).catch(() => {});
      } catch (error) {
        if (signal.aborted) break;
        if (uptime() >= quietUntil) {
          this.jobs.warn(asWarning(error));
          quietUntil = uptime() + 0.75 * growing(warnings++);
        }
        // A large upload that keeps failing late takes no more than half the time.
        const longest = this.jobs.endedBy(error) ? Infinity : Math.max(LAST_INCREMENT_RETRY_MS, uptime() - began);
        await this.pause(Math.min(growing(failures++), longest), error);
      }
    }
  }

  private async pause(ms: number, error: unknown): Promise<void> {
    const { signal } = this.controller;
    const hasEnded = this.jobs.endedBy(error);
    const until = uptime() + ms * (0.75 + Math.random() / 4);
    const step = hasEnded ? Math.min(this.every ?? Infinity, FIRST_RETRY_MS) : Infinity;
    while (!signal.aborted && uptime() < until) {
      await delay(Math.max(1, Math.min(step, until - uptime())), signal).catch(() => {});
      if (!signal.aborted && (await hasEnded?.().catch(() => false))) return;
    }
  }
}
