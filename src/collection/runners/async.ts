import { type Outcome, unsaved } from '../../errors';
import { awaiting, runAsync, type Steps } from '../../steps';
import type { NextSlice } from '../../storage/storage';
import type { Write } from '../../table/writes';
import type { Settings } from '../calls/options';
import { insideTransaction, scopeByContext } from '../transaction/context';
import type { Scope } from '../transaction/scope';
import { failedIn } from '../transaction/unheeded';
import { Queue } from './queue';
import { Runner, type Saver, type Task } from './runner';

/** Waits without blocking the event loop. */
export class AsyncRunner extends Runner<'async'> {
  readonly mode = 'async';
  /** Set once `close` or `drop` has been called, though earlier writes may still be in flight. */
  private ending: Promise<unknown> | undefined;
  private readonly queue = new Queue(this.served);

  scope(): Scope | undefined {
    return scopeByContext(this.served.storage);
  }

  override get joins(): boolean {
    return this.served.state.settings.joinTransactions !== false;
  }

  give<R>(result: R): Promise<R> {
    return Promise.resolve(result);
  }

  fail(error: unknown, scope?: Scope): Promise<never> {
    return scope ? failedIn(scope, unsaved(error)) : Promise.reject(unsaved(error));
  }

  write<Done, R>(saver: Saver, write: Write<Done>, settings: Settings, finish: (done: Done) => R): Promise<R> {
    this.checkActive();
    return new Promise((resolve, reject) => {
      this.queue.addWrite(saver, write, settings, (outcome) => {
        try {
          if (outcome.ok) resolve(finish(outcome.value as Done));
          else reject(unsaved(outcome.error));
        } catch (error) {
          reject(unsaved(error));
        }
      });
    });
  }

  run<R>(method: string, steps: Task<R>): Promise<R> {
    try {
      this.refuseInsideTransaction(method);
      this.checkActive();
      return this.enqueue(steps);
    } catch (error) {
      return this.fail(error);
    }
  }

  /** Each call joins all its queues at one moment, so calls keep their order, and no two can wait for each other. */
  runTogether<R>(runners: readonly this[], steps: Task<R>): Promise<R> {
    for (const runner of runners) runner.checkActive();
    const jobs: Promise<unknown>[] = [];
    const turns = runners.map(
      (runner) =>
        new Promise<number>((arrived, expired) => {
          const hold = (deadline: number): Steps<R> => {
            runner.waitingForCaller(true);
            arrived(deadline);
            return awaiting(() => result.finally(() => runner.waitingForCaller(false)));
          };
          jobs.push(runner.enqueue(hold).catch(expired));
        }),
    );
    const result: Promise<R> = Promise.all(turns).then((deadlines) => {
      for (const runner of runners) runner.waitingForCaller(false);
      return runAsync(steps(Math.min(...deadlines)));
    });
    // The queues deliver the events first. A failure does not wait for queues that have yet to get there.
    return result.then(
      () => Promise.all(jobs).then(() => result),
      (error) => this.fail(error),
    );
  }

  async runSlices(method: string, next: NextSlice): Promise<void> {
    for (let done = await this.run(method, next); !done; done = await this.enqueue(next, true)) {
      // A close or a drop that was called meanwhile sees to the file.
      if (this.ending) return void (await this.ending);
    }
  }

  async runInternal(steps: () => Steps): Promise<void> {
    if (!this.joined()) await this.enqueue(steps);
  }

  background(next: () => Steps<boolean>): void {
    this.queue.addTask(next, (outcome) => outcome.ok && !outcome.value && this.background(next), true);
  }

  async end(method: string, steps: () => Steps, others?: Promise<unknown>): Promise<void> {
    try {
      this.refuseInsideTransaction(method);
      if (method === 'drop') this.checkActive();
    } catch (error) {
      throw unsaved(error);
    }
    // Inside another collection's transaction, a wait without end could be a deadlock.
    this.ending ??= this.enqueue(steps, !insideTransaction()).finally(() => {
      // A drop that failed leaves the handle open.
      if (!this.served.state.closed) this.ending = undefined;
    });
    await Promise.all([this.ending, others]);
  }

  /** Resolves once the `close` or `drop` that is under way has ended, however it did. */
  async ended(): Promise<void> {
    await this.ending?.catch(() => {});
  }

  override waitingForCaller(waiting: boolean): void {
    this.queue.timeOutWaiting(waiting);
  }

  override get active(): boolean {
    return !this.ending && super.active;
  }

  private enqueue<R>(task: Task<R>, untimed = false): Promise<R> {
    return new Promise((resolve, reject) => {
      const settle = (outcome: Outcome): void =>
        outcome.ok ? resolve(outcome.value as R) : reject(unsaved(outcome.error));
      this.queue.addTask(task, settle, untimed);
    });
  }
}
