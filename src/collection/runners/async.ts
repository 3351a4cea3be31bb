import { type Outcome, unsaved } from '../../errors';
import { awaiting, immediately, runAsync, type Steps } from '../../steps';
import type { NextSlice } from '../../storage/storage';
import type { Write } from '../../table/writes';
import type { Call } from '../calls/methods';
import { ambientScope, insideTransaction, refuseLateWrite } from '../transaction/context';
import type { Scope, Transaction } from '../transaction/scope';
import { failedIn, throwUnheeded } from '../transaction/unheeded';
import { Queue } from './queue';
import { type Body, Runner, writing } from './runner';

/** Like `new Promise`, and gives a failure an outcome. */
function promising<R>(
  start: (resolve: (result: R | Promise<R>) => void, reject: (error: unknown) => void) => void,
): Promise<R> {
  return new Promise((resolve, reject) => {
    try {
      start(resolve, (error) => reject(unsaved(error)));
    } catch (error) {
      reject(unsaved(error));
    }
  });
}

/** Like `promising`, for a call that joins a transaction and so needs no waiting. */
function inside<R>(scope: Scope, work: () => R | Promise<R>): Promise<R> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    return failedIn(scope, unsaved(error));
  }
}

/** Waits without blocking the event loop. */
export class AsyncRunner extends Runner<'async'> {
  readonly mode = 'async';
  /** Set once `close` or `drop` has been called, though earlier writes may still be in flight. */
  ending: Promise<unknown> | undefined;
  private readonly queue = new Queue(this.core);
  /** The transaction whose function is running. */
  private open: Transaction | undefined;

  get gradual(): boolean {
    return true;
  }

  scope(): Scope | undefined {
    let scope = this.open && ambientScope();
    while (scope && scope.transaction !== this.open) scope = scope.outer;
    return scope;
  }

  background(next: () => Steps<boolean>): void {
    this.queue.addTask(next, (outcome) => outcome.ok && !outcome.value && this.background(next), true);
  }

  write<Done, R>(prepare: () => Call<Done, R>): Promise<R> {
    const scope = this.scope();
    if (scope) return inside(scope, () => this.hold(prepare(), scope));
    return promising((resolve, reject) => {
      // Taken apart, so that no object literal waits in the queue. `Job` says why.
      const { write, finish, deferred } = prepare();
      this.checkActive();
      const { core, queue } = this;
      const begunIn = ambientScope();
      // The transaction that began this write may yet fail, so it is looked at when the write has its turn.
      const checked: Write<Done> = begunIn
        ? (view, rules) => {
            refuseLateWrite(begunIn, core.location);
            return write(view, rules);
          }
        : write;
      const settle = (outcome: Outcome): void => {
        try {
          if (outcome.ok) resolve(finish(outcome.value as Done, core.table));
          else reject(outcome.error);
        } catch (error) {
          reject(error);
        }
      };
      if (deferred) queue.addTask(() => immediately(() => core.hold(checked)), settle);
      else queue.addWrite(checked, settle);
    });
  }

  transaction<R>(body: Body<R>, listed: readonly this[]): Promise<Awaited<R>> {
    const scope = this.scope();
    const start = (): Promise<Awaited<R>> => {
      this.checkBody(body);
      const parent = this.joined(listed);
      if (parent) return Promise.resolve(this.nest(parent, body, listed));
      const runners = [...new Set(listed)];
      for (const runner of runners) runner.checkActive();
      return this.together(runners, this.stepsOf(body, listed));
    };
    return scope ? inside(scope, start) : promising((resolve) => resolve(start()));
  }

  protected stepsOf<R>(body: Body<R>, listed: readonly this[]): (deadline: number) => Steps<Awaited<R>> {
    return this.transacting([...new Set(listed)], (root) => awaiting(() => this.runBody(root, body, listed)));
  }

  run<R>(method: string, steps: (deadline: number) => Steps<R>): Promise<R> {
    return promising((resolve) => {
      this.refuseInsideTransaction(method);
      this.checkActive();
      resolve(this.enqueue(steps));
    });
  }

  async runSlices(method: string, next: NextSlice): Promise<void> {
    for (let done = await this.run(method, next); !done; done = await this.enqueue(next, true)) {
      // A close or a drop that was called meanwhile sees to the file.
      if (this.ending) return void (await this.ending);
    }
  }

  async settle(steps: () => Steps): Promise<void> {
    if (!this.scope()) await this.enqueue(steps);
  }

  async refresh(): Promise<void> {
    if (!this.scope()) await this.run('refresh', () => this.core.refresh());
  }

  async end(method: string, steps: () => Steps, others?: Promise<unknown>): Promise<void> {
    writing(() => {
      this.refuseInsideTransaction(method);
      if (method === 'drop') this.checkActive();
    });
    // Inside another collection's transaction, a wait without end could be a deadlock.
    this.ending ??= this.enqueue(steps, !insideTransaction()).finally(() => {
      // A drop that failed leaves the handle open.
      if (!this.core.closed) this.ending = undefined;
    });
    await Promise.all([this.ending, others]);
  }

  /**
   * Runs steps in the caller's async context, once it is their turn in every queue. Each call joins all its queues at
   * one moment, so calls keep their order, and no two can wait for each other.
   */
  private async together<R>(runners: readonly this[], steps: (deadline: number) => Steps<R>): Promise<R> {
    const jobs: Promise<unknown>[] = [];
    const turns = runners.map(
      (runner) =>
        new Promise<number>((arrived, expired) => {
          const hold = (deadline: number): Steps<R> => {
            runner.queue.held = true;
            arrived(deadline);
            return awaiting(() => result.finally(() => (runner.queue.held = false)));
          };
          jobs.push(runner.enqueue(hold).catch(expired));
        }),
    );
    const result: Promise<R> = Promise.all(turns).then((deadlines) => {
      for (const { queue } of runners) queue.held = false;
      return runAsync(steps(Math.min(...deadlines)));
    });
    // The queues deliver the events first. A failure does not wait for queues that have yet to get there.
    await result.catch((error) => Promise.reject(unsaved(error)));
    await Promise.all(jobs);
    return result;
  }

  private async runBody<R>(root: Scope, body: Body<R>, listed: readonly this[]): Promise<Awaited<R>> {
    const setOpen = (open: Transaction | undefined): void => {
      for (const runner of listed) [runner.open, runner.queue.held] = [open, open !== undefined];
    };
    setOpen(root.transaction);
    try {
      const result = await this.invoke(root, body, listed);
      throwUnheeded(root.transaction);
      return result;
    } finally {
      root.transaction.done = true;
      setOpen(undefined);
    }
  }

  private enqueue<R>(task: (deadline: number) => Steps<R>, untimed = false): Promise<R> {
    return promising((resolve, reject) => {
      this.queue.addTask(
        task,
        (outcome: Outcome) => (outcome.ok ? resolve(outcome.value as R) : reject(outcome.error)),
        untimed,
      );
    });
  }

  override get active(): boolean {
    return !this.ending && !this.core.closed;
  }
}
