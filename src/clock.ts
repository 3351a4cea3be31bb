import { AsyncResource } from 'node:async_hooks';
import { scheduler } from 'node:timers/promises';

/**
 * The store's own clocks and timers. Browsers' globals return other things than Node's, and test runners replace the
 * globals, `node:timers` and `process.hrtime` with fakes, before or after this module loads. What is used here is
 * what they all leave alone. Only the timestamps of documents and the backup schedule follow a faked `Date`.
 */

/** node:test fakes `wait` on the object, but not on its prototype. */
const realWait: (ms: number, options: { ref: boolean; signal?: AbortSignal }) => Promise<void> = (
  Object.getPrototypeOf(scheduler).wait ?? scheduler.wait
).bind(scheduler);

const isReal = /^function Date\(\) \{\s+\[native code\]/.test(Function.prototype.toString.call(Date));
const RealDate: DateConstructor = isReal ? Date : require('node:vm').runInNewContext('Date');

/** Milliseconds on a clock that never goes back. Deadlines are given on it. */
export function uptime(): number {
  return process.uptime() * 1000;
}

/** The time of day, for comparing with other processes and with the times of files. */
export function wallClock(): number {
  return new RealDate().getTime();
}

/** Resolves once the event loop has turned. */
export function nextTurn(): Promise<void> {
  return scheduler.yield();
}

/** Keeps the process alive while it waits. */
export function delay(ms: number, signal?: AbortSignal): Promise<void> {
  return realWait(ms, { ref: true, signal });
}

const root = new AsyncResource('stowdb');

/** Runs `work` outside the caller's async context, and so outside any transaction. */
export function detached<T>(work: () => T): T {
  return root.runInAsyncScope(work);
}

/**
 * Timers that share one real wait, because that cannot be cancelled cheaply. The wait lasts at most `longest`
 * milliseconds, which bounds how long a cancelled timer can still keep the process alive.
 */
class Timers {
  readonly pending = new Set<Timer>();
  private wakeAt = Infinity;

  constructor(
    private readonly ref: boolean,
    private readonly longest: number,
  ) {}

  wakeBy(due: number): void {
    const now = uptime();
    const at = Math.min(due, now + this.longest);
    if (at >= this.wakeAt) return;
    this.wakeAt = at;
    detached(() => realWait(Math.max(1, Math.ceil(at - now)), { ref: this.ref }).then(() => this.wake(at)));
  }

  private wake(at: number): void {
    if (at !== this.wakeAt) return;
    this.wakeAt = Infinity;
    const now = uptime();
    try {
      for (const timer of [...this.pending]) if (timer.due <= now && this.pending.has(timer)) timer.fire();
    } finally {
      let next = Infinity;
      for (const { due } of this.pending) next = Math.min(next, due);
      if (next < Infinity) this.wakeBy(next);
    }
  }
}

const background = new Timers(false, 1000);
const foreground = new Timers(true, 50);

/** Calls a function later, outside any transaction. It does not keep the process alive unless told to. */
export class Timer {
  due = 0;
  private timers = background;

  private constructor(
    private readonly ms: number,
    private readonly run: () => void,
    private readonly repeats: boolean,
  ) {
    this.restart();
  }

  static after(ms: number, run: () => void): Timer {
    return new Timer(ms, run, false);
  }

  static every(ms: number, run: () => void): Timer {
    return new Timer(ms, run, true);
  }

  keepAlive(): this {
    this.cancel();
    this.timers = foreground;
    this.restart();
    return this;
  }

  /** Begins the wait again from now. */
  restart(): void {
    this.due = uptime() + this.ms;
    this.timers.pending.add(this);
    this.timers.wakeBy(this.due);
  }

  cancel(): void {
    this.timers.pending.delete(this);
  }

  fire(): void {
    if (this.repeats) this.due = uptime() + this.ms;
    else this.cancel();
    this.run();
  }
}

export const noAnswer = (): Error => new Error('it did not answer in time');

/** Rejects if `work` is not done by the deadline, which may move on meanwhile. */
export function byDeadline<T>(work: Promise<T>, deadline: () => number, keepAlive = false): Promise<T> {
  return new Promise((resolve, reject) => {
    let timer: Timer | undefined;
    const look = (): void => {
      const left = deadline() - uptime();
      // If this thread was only busy, the answer is waiting, and gets its turn first.
      if (left <= 0) return void nextTurn().then(() => reject(noAnswer()));
      timer = Timer.after(left, look);
      if (keepAlive) timer.keepAlive();
    };
    look();
    work.then(resolve, reject).finally(() => timer?.cancel());
  });
}
