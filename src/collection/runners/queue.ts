import { detached, nextTurn, Timer, uptime } from '../../clock';
import { hasCode, type Outcome, StowError } from '../../errors';
import { runAsync } from '../../steps';
import { lockTimeout } from '../../storage/errors';
import type { Write } from '../../table/writes';
import type { Settings } from '../calls/options';
import type { Saver, Served, Task } from './runner';

/** Enough to make the flush a small part of the cost, and few enough to decide without stalling the event loop. */
const MAX_BATCH = 1024;

type Settle = (outcome: Outcome) => void;

/**
 * A class, and not an object literal. Once V8 has seen the objects of one literal outlive a slow commit, it puts all later
 * ones among the old objects, where each keeps its finished call in memory until the next full collection.
 */
class Job {
  readonly queuedAt = uptime();

  constructor(
    /** A job has either these two or `task`. */
    readonly saver: Saver | undefined,
    readonly write: Write<unknown> | undefined,
    readonly task: Task<unknown> | undefined,
    readonly settle: Settle,
    /** As they were at the call. Others may change the handle's options before the job has its turn. */
    readonly settings: Settings,
    /** An untimed job is never timed out while it waits for its turn. */
    readonly untimed = false,
  ) {}
}

/** Runs an async collection's work one piece at a time, in call order. Writes that wait together share a commit. */
export class Queue {
  private jobs: Job[] = [];
  private head = 0;
  private running = false;
  /** Waiting behind work that gets done is not waiting for a lock, so it does not count towards `lockTimeout`. */
  private lastProgress = 0;

  private holding = false;
  private watchdog: Timer | undefined;

  constructor(private readonly served: Served) {}

  /** Turned on while a transaction's function runs, which may itself be waiting for one of the jobs behind it. */
  timeOutWaiting(on: boolean): void {
    this.holding = on;
    if (on) this.watch();
  }

  addWrite(saver: Saver, write: Write<unknown>, settings: Settings, settle: Settle): void {
    this.add(new Job(saver, write, undefined, settle, settings));
  }

  addTask(task: Task<unknown>, settle: Settle, untimed = false): void {
    this.add(new Job(undefined, undefined, task, settle, this.served.state.settings, untimed));
  }

  private add(job: Job): void {
    this.jobs.push(job);
    this.watch();
    if (!this.running) void detached(() => this.drain());
  }

  /** Times out the jobs behind a transaction. The process stays alive for that, or a deadlock would end it in silence. */
  private watch(): void {
    if (!this.holding || this.watchdog || !this.jobs.slice(this.head).some((job) => !job.untimed)) return;
    this.watchdog = Timer.after(Math.min(50, this.served.state.settings.lockTimeout / 4 + 1), () => {
      this.watchdog = undefined;
      if (this.holding) this.expire();
      this.watch();
    }).keepAlive();
  }

  /** Fails the jobs that have waited for `lockTimeout`. */
  private expire(reason?: unknown): void {
    const { storage } = this.served;
    const now = uptime();
    const waiting = this.jobs.slice(this.head);
    const overdue = (job: Job): boolean => !job.untimed && this.deadlineOf(job) <= now;
    this.jobs = waiting.filter((job) => !overdue(job));
    this.head = 0;
    for (const job of waiting.filter(overdue)) {
      job.settle({ ok: false, error: reason ?? lockTimeout(storage.location, storage.lockOwner()) });
    }
  }

  private deadlineOf(job: Job): number {
    return Math.max(job.queuedAt, this.lastProgress) + job.settings.lockTimeout;
  }

  private async drain(): Promise<void> {
    this.running = true;
    // Each turn of the event loop lets callers whose last write just settled join the next batch.
    for (await nextTurn(); this.head < this.jobs.length; await nextTurn()) {
      const batch = this.take();
      const outcomes = await this.perform(batch);
      this.served.afterWork();
      for (const [i, job] of batch.entries()) job.settle(outcomes[i] as Outcome);
    }
    this.running = false;
  }

  private take(): Job[] {
    const { jobs, head } = this;
    const { settings } = jobs[head] as Job;
    const isWrite = (at: number): boolean => jobs[at]?.settings === settings && !jobs[at].task;
    let end = head + 1;
    while (isWrite(head) && isWrite(end) && end - head < MAX_BATCH) end++;
    if (end * 2 < jobs.length) this.head = end;
    else [this.jobs, this.head] = [jobs.slice(end), 0];
    return jobs.slice(head, end);
  }

  private async oneByOne(batch: Job[]): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    for (const job of batch) outcomes.push(...(await this.perform([job])));
    return outcomes;
  }

  private async perform(batch: Job[]): Promise<Outcome[]> {
    const first = batch[0] as Job;
    const deadline = this.deadlineOf(first);
    try {
      const writes = batch.map(({ write }) => write as Write<unknown>);
      const outcomes: Outcome[] = first.task
        ? [{ ok: true, value: await runAsync(first.task(deadline)) }]
        : await runAsync((first.saver as Saver).save(writes, first.settings, deadline));
      if (!first.untimed) this.lastProgress = uptime();
      return outcomes;
    } catch (error) {
      // Storage has refused a document, and does not say which.
      if (hasCode(error, 'INVALID_DOCUMENT') && batch.length > 1) return this.oneByOne(batch);
      // Those that have waited as long would only fail in the same way, one after another.
      if (error instanceof StowError && hasCode(error, 'IO', 'LOCK_TIMEOUT')) {
        const unsaved = (error.outcome ?? 'unsaved') === 'unsaved';
        this.expire(unsaved ? error : new StowError(error.code, error.reason, error.cause));
      }
      return batch.map(() => ({ ok: false, error }));
    }
  }
}
