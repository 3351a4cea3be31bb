import { AsyncResource } from 'node:async_hooks';
import { unsaved } from '../errors';
import { awaiting, immediately, type Steps } from '../steps';
import type { Write } from '../table/writes';
import { ambientScope, insideTransaction, refuseLateWrite, runInScope } from './context';
import type { Outcome } from './core';
import type { Call } from './methods';
import { Queue } from './queue';
import { type Body, Runner, writing } from './runner';
import type { Scope, Work } from './transaction';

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

/** Waits without blocking the event loop. */
export class AsyncRunner extends Runner<'async'> {
  readonly mode = 'async';
  /** Set once `close` or `drop` has been called, though earlier writes may still be in flight. */
  ending: Promise<unknown> | undefined;
  private readonly queue = new Queue(this.core);
  /** The transaction whose function is running. */
  private open: Work | undefined;

  scope(): Scope | undefined {
    let scope = this.open && ambientScope();
    while (scope && scope.work !== this.open) scope = scope.outer;
    return scope;
  }

  background(steps: () => Steps): void {
    this.queue.add({ task: steps }, () => {}, true);
  }

  write<Done, R>(prepare: () => Call<Done, R>): Promise<R> {
    return promising((resolve, reject) => {
      const call = prepare();
      const scope = this.scope();
      if (scope) return resolve(this.hold(call, scope));
      this.checkActive();
      const { core } = this;
      const begunIn = ambientScope();
      // The transaction that began this write may yet fail, so it is looked at when the write has its turn.
      const checked: Write<Done> = (view, rules) => {
        refuseLateWrite(begunIn, core.location);
        return call.write(view, rules);
      };
      const write = begunIn ? checked : call.write;
      const work = call.deferred ? { task: () => immediately(() => core.hold(write)) } : { write };
      this.queue.add(work, (outcome) =>
        outcome.ok ? resolve(call.finish(outcome.value as Done, core.table)) : reject(outcome.error),
      );
    });
  }

  transaction<R>(body: Body<R>): Promise<Awaited<R>> {
    return promising((resolve) => {
      this.checkBody(body);
      const scope = this.scope();
      if (scope) return resolve(Promise.resolve(this.nest(scope, body)));
      this.checkActive();
      // The function runs in its caller's async context, not in the queue's.
      const caller = new AsyncResource('stowdb.transaction');
      const run = (root: Scope): Steps<Awaited<R>> =>
        awaiting(() => caller.runInAsyncScope(() => this.runBody(root, body)));
      const [outer, settings] = [ambientScope(), this.core.settings];
      resolve(this.enqueue((deadline) => this.core.transact(run, outer, settings, deadline)));
    });
  }

  run<R>(method: string, steps: () => Steps<R>): Promise<R> {
    return promising((resolve) => {
      this.refuseInsideTransaction(method);
      this.checkActive();
      resolve(this.enqueue(steps));
    });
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

  protected enter<R>(scope: Scope, body: () => R): R {
    return runInScope(scope, body);
  }

  private async runBody<R>(scope: Scope, body: Body<R>): Promise<Awaited<R>> {
    this.open = scope.work;
    this.queue.held = true;
    try {
      return await this.invoke(scope, body);
    } finally {
      scope.work.done = true;
      this.open = undefined;
      this.queue.held = false;
    }
  }

  private enqueue<R>(task: (deadline: number) => Steps<R>, untimed = false): Promise<R> {
    return promising((resolve, reject) => {
      this.queue.add(
        { task },
        (outcome: Outcome) => (outcome.ok ? resolve(outcome.value as R) : reject(outcome.error)),
        untimed,
      );
    });
  }

  override get active(): boolean {
    return !this.ending && !this.core.closed;
  }
}
