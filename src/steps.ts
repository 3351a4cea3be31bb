import { delay, nextTurn, uptime } from './clock';

/**
 * Work that has to wait is written once, as a generator that yields each wait in two forms. `runSync` takes the
 * blocking form and `runAsync` the other, so the two collections differ only in how they wait.
 */
interface Wait {
  now(): unknown;
  later(): unknown;
}

export type Steps<T = void> = Generator<Wait, T, unknown>;

export function* wait<T>(now: () => T, later: () => T | PromiseLike<T>): Steps<T> {
  return (yield { now, later }) as T;
}

/** A wait that has no blocking form. */
export function awaiting<T>(later: () => T | PromiseLike<T>): Steps<T> {
  return wait<T>(() => {
    throw new Error('This step cannot run synchronously.');
  }, later);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Work that never waits, for a place that takes steps. */
export function* immediately<T>(work: () => T): Steps<T> {
  yield* [];
  return work();
}

/** Lets the event loop turn between two slices of long work. */
export function yieldToLoop(): Steps {
  return wait(() => {}, nextTurn);
}

function block(ms: number): void {
  try {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  } catch {
    // The main thread of a browser window, as in Electron, is not allowed to sleep.
    for (const end = uptime() + ms; uptime() < end; );
  }
}

export function sleep(ms: number): Steps {
  return wait(
    () => block(ms),
    () => delay(ms),
  );
}

export function isBlocking(): Steps<boolean> {
  return wait(
    () => true,
    () => false,
  );
}

/**
 * For work that others can make start over. On a busy event loop that could go on for ever, so after two `tries` it
 * runs without giving way.
 */
export function blockingOnRetry<T>(tries: number, steps: Steps<T>): Steps<T> {
  return tries < 2 ? steps : immediately(() => runSync(steps));
}

/** Lets only so many pieces of work be under way at once. Blocking work never waits here, since it runs alone. */
export class Gate {
  private readonly waiting = new Set<() => void>();

  constructor(private free: number) {}

  *pass<T>(steps: Steps<T>): Steps<T> {
    if (--this.free < 0) {
      const admitted = yield* wait(
        () => false,
        () => new Promise<boolean>((resolve) => this.waiting.add(() => resolve(true))),
      );
      if (!admitted) {
        this.free++;
        return yield* steps;
      }
    }
    try {
      return yield* steps;
    } finally {
      this.free++;
      const [next] = this.waiting;
      if (next && this.waiting.delete(next)) next();
    }
  }
}

const shared = globalThis as { [key: symbol]: Set<() => void> | undefined };
const HEARTBEATS = Symbol.for('stowdb.heartbeats');
shared[HEARTBEATS] ??= new Set();
/** One function for each transaction that is open on this thread, in any copy of the module, to renew its lock. */
export const heartbeats = shared[HEARTBEATS];

/** Timers cannot renew locks while the thread is blocked or busy, so every blocking wait and use of a `tx` does. */
export function showAlive(): void {
  if (heartbeats.size > 0) for (const beat of heartbeats) beat();
}

export function runSync<T>(steps: Steps<T>): T {
  let step = steps.next();
  while (!step.done) {
    let result: unknown;
    try {
      showAlive();
      result = step.value.now();
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(result);
  }
  return step.value;
}

export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    let result: unknown;
    try {
      result = await step.value.later();
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(result);
  }
  return step.value;
}
