import { AsyncResource } from 'node:async_hooks';
import { uptime } from '../clock';
import { awaiting, immediately, type Steps } from '../steps';
import type { Write } from '../table/writes';
import { ambientScope, insideTransaction, refuseLateWrite, runInScope } from './context';
import type { Outcome } from './core';
import { type Body, Face } from './face';
import type { Call } from './methods';
import { Queue } from './queue';
import type { Scope, Work } from './transaction';

/** Waits without blocking the event loop. */
export class AsyncFace extends Face {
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

  write<R>(prepare: () => Call<R>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const call = prepare();
      const scope = this.scope();
      if (scope) return resolve(this.hold(call, scope));
      this.checkActive();
      const { core } = this;
      const begunIn = ambientScope();
      // The transaction that began this write may yet fail, so it is looked at when the write has its turn.
      const checked: Write<R> = (view, rules) => {
        refuseLateWrite(begunIn, core.storage.location);
        return call.write(view, rules);
      };
      const write = begunIn ? checked : call.write;
      const work = call.deferred ? { task: () => immediately(() => core.hold(write)) } : { write };
      this.queue.add(work, (outcome) =>
        outcome.ok ? resolve(this.finish(call, outcome.value as R)) : reject(outcome.error),
      );
    });
  }

  /** `patience` takes the place of `lockTimeout` in the wait for the lock. */
  async transaction(body: Body, patience?: number): Promise<unknown> {
    this.checkBody(body);
    const scope = this.scope();
    if (scope) return this.nest(scope, body);
    this.checkActive();
    // The function runs in its caller's async context, not in the queue's.
    const caller = new AsyncResource('stowdb.transaction');
    const run = (root: Scope): Steps<unknown> => awaiting(() => caller.runInAsyncScope(() => this.runBody(root, body)));
    const [outer, settings] = [ambientScope(), this.core.settings];
    return this.enqueue((deadline) =>
      this.core.transact(run, outer, settings, patience ? uptime() + patience : deadline),
    );
  }

  async run<R>(method: string, steps: () => Steps<R>): Promise<R> {
    this.refuseInsideTransaction(method);
    this.checkActive();
    return this.enqueue(steps);
  }

  async settle(steps: () => Steps): Promise<void> {
    if (!this.scope()) await this.enqueue(steps);
  }

  override async refresh(): Promise<void> {
    await super.refresh();
  }

  async end(method: string, steps: () => Steps): Promise<void> {
    this.refuseInsideTransaction(method);
    if (method === 'drop') this.checkActive();
    // Inside another collection's transaction, a wait without end could be a deadlock.
    this.ending ??= this.enqueue(steps, !insideTransaction()).finally(() => {
      // A drop that failed leaves the handle open.
      if (!this.core.closed) this.ending = undefined;
    });
    await this.ending;
  }

  protected enter(scope: Scope, body: () => unknown): unknown {
    return runInScope(scope, body);
  }

  protected accept(): void {}

  private async runBody(scope: Scope, body: Body): Promise<unknown> {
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

  private enqueue<R>(task: (deadline: number) => Steps<R>, patient = false): Promise<R> {
    return new Promise((resolve, reject) => {
      this.queue.add(
        { task },
        (outcome: Outcome) => (outcome.ok ? resolve(outcome.value as R) : reject(outcome.error)),
        patient,
      );
    });
  }

  override get active(): boolean {
    return !this.ending && !this.core.closed;
  }
}
