import { uptime } from '../../clock';
import { StowError, show, unsaved } from '../../errors';
import { isThenable, type Steps } from '../../steps';
import type { NextSlice } from '../../storage/storage';
import type { Change } from '../../table/view';
import { type Call, documentMethods } from '../calls/methods';
import type { Settings } from '../calls/options';
import { Core, closedError, type Driver } from '../core';
import type { Transact } from '../setup/migrations';
import { ambientScope, refuseLateWrite, runInScope } from '../transaction/context';
import { checkTogether, transact } from '../transaction/run';
import type { Scope } from '../transaction/scope';
import type { Mode, Result, UntypedTransaction } from '../types/collection';

export type Body<R = unknown> = (...txs: UntypedTransaction[]) => R;

/** Runs a synchronous write, and gives its failure an outcome. */
export function writing<R>(write: () => R): R {
  try {
    return write();
  } catch (error) {
    throw unsaved(error);
  }
}

/** A core with a way to wait. Results are values from the sync runner and promises from the async one. */
export abstract class Runner<M extends Mode> implements Driver {
  abstract readonly mode: M;
  readonly core: Core;

  /** `released` is called once the core is closed. */
  constructor(
    name: string,
    settings: Settings,
    readonly released: () => void = () => {},
  ) {
    this.core = new Core(name, settings, this);
  }

  abstract get gradual(): boolean;
  abstract scope(): Scope | undefined;
  abstract background(next: () => Steps<boolean>): void;
  abstract write<Done, R>(prepare: () => Call<Done, R>): Result<M, R>;
  /** `listed` are this runner and any others of its kind. `body` gets a `tx` for each. */
  abstract transaction<R>(body: Body<R>, listed: readonly this[]): Result<M, { sync: R; async: Awaited<R> }[M]>;
  /** The steps of an outermost transaction, for a caller that has its turn. */
  protected abstract stepsOf<R>(body: Body<R>, listed: readonly this[]): (deadline: number) => Steps<unknown>;
  /** Runs steps in their turn among the writes. `method` names the caller, for messages. */
  abstract run<R>(method: string, steps: () => Steps<R>): Result<M, R>;
  /** Like `run`, but other writes may have their turn between two slices. */
  abstract runSlices(method: string, next: NextSlice): Result<M, void>;
  /** Like `run`, for the store's own work: it goes on while the collection closes. */
  abstract settle(steps: () => Steps): Result<M, void>;
  /** Like `run`, and refuses all later writes. An async runner also waits for `others`. */
  abstract end(method: string, steps: () => Steps, others?: Promise<unknown>): Result<M, void>;
  /** Inside a transaction there is nothing to catch up with. */
  abstract refresh(): Result<M, void>;
  /** Calls `body` so that whatever it does with the collections of the transaction happens inside `scope`. */
  protected enter<R>(scope: Scope, body: () => R): R {
    return runInScope(scope, body);
  }
  /** Checks what a transaction's function returned. */
  protected accept(_result: unknown): void {}

  /** False from the moment that `close` or `drop` is called. */
  get active(): boolean {
    return !this.core.closed;
  }

  transactNow(body: Parameters<Transact>[0]): Steps<unknown> {
    const { core } = this;
    const record = (change: Change): void =>
      this.scope()?.transaction.record(core.participant, change, this.scope() as Scope);
    return this.stepsOf((tx) => body(tx as UntypedTransaction, record), [this])(uptime() + core.settings.lockTimeout);
  }

  checkActive(): void {
    if (!this.active) throw closedError(this.core.name);
  }

  /** A write that needs no waiting, because it is not saved yet. */
  protected hold<Done, R>(call: Call<Done, R>, scope?: Scope): R {
    const { core } = this;
    refuseLateWrite(ambientScope(), core.location);
    refuseLateWrite(scope, core.location);
    return call.finish(core.hold(call.write, scope), core.table);
  }

  refuseInsideTransaction(method: string): void {
    if (!this.scope()) return;
    throw new StowError(
      'CONFLICT',
      `${method} cannot run inside a transaction on ${show(this.core.name)}. Do it afterwards.`,
    );
  }

  protected checkBody(body: unknown): void {
    if (typeof body !== 'function')
      throw new StowError('INVALID_OPTION', `transaction needs a function, not ${show(body)}.`);
  }

  /** The transaction that a call on these collections joins, if the caller is inside one. */
  protected joined(listed: readonly this[]): Scope | undefined {
    const scopes = listed.map((runner) => runner.scope());
    if (scopes.every((scope) => scope?.transaction === scopes[0]?.transaction)) return scopes[0];
    throw new StowError(
      'CONFLICT',
      'A transaction inside another cannot add collections to it. List them all in the outer one.',
    );
  }

  /** The steps of an outermost transaction, with the options that are in force now. */
  protected transacting<R>(runners: readonly this[], run: (root: Scope) => Steps<R>): (deadline: number) => Steps<R> {
    const cores = runners.map(({ core }) => core);
    const participants = cores.map(({ participant }) => participant);
    checkTogether(participants);
    const durability = cores.some(({ settings }) => settings.durability === 'full') ? 'full' : 'process';
    return (deadline) => {
      for (const core of cores) core.checkWritable();
      return transact(participants, run, deadline, durability);
    };
  }

  protected invoke<R>(scope: Scope, body: Body<R>, listed: readonly this[]): R {
    const result = this.enter(scope, () => body(...listed.map((runner) => runner.txFor(scope))));
    this.accept(result);
    return result;
  }

  /** A nested call joins the outer transaction. If it throws, its own writes are taken back. */
  protected nest<R>(parent: Scope, body: Body<R>, listed: readonly this[]): R {
    const ambient = ambientScope();
    refuseLateWrite(ambient, this.core.location);
    const scope = { transaction: parent.transaction, parent, outer: ambient ?? parent };
    const undo = (error: unknown): never => {
      scope.transaction.undo(scope, error);
      throw error;
    };
    try {
      const result = this.invoke(scope, body, listed);
      return isThenable(result) ? (result.then(undefined, undo) as R) : result;
    } catch (error) {
      return undo(error);
    }
  }

  private txFor(own: Scope): UntypedTransaction {
    const { core } = this;
    const current = (): Scope => {
      if (own.transaction.done) throw new StowError('CLOSED', 'This transaction has ended. Use the collection itself.');
      const ambient = this.scope();
      return ambient?.transaction === own.transaction ? ambient : own;
    };
    const methods = documentMethods<'sync'>({
      view: () => core.view(current()),
      write: (prepare) => writing(() => this.hold(prepare(), current())),
      mistakes: core.mistakes,
    });
    const transaction = <R>(body: (tx: UntypedTransaction) => R): R => {
      this.checkBody(body);
      return this.nest(current(), body as Body<R>, [this]);
    };
    return core.mistakes.watchForCallbacks(Object.assign(methods, { transaction }));
  }
}
