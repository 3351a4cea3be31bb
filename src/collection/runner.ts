import { StowError, show, unsaved } from '../errors';
import { isThenable, type Steps } from '../steps';
import { ambientScope, refuseLateWrite } from './context';
import { Core, closedError, type Driver } from './core';
import { type Call, documentMethods } from './methods';
import type { Settings } from './options';
import type { Scope } from './transaction';
import type { Mode, Result, UntypedTransaction } from './types/collection';

export type Body<R = unknown> = (tx: UntypedTransaction) => R;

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

  abstract scope(): Scope | undefined;
  abstract background(steps: () => Steps): void;
  abstract write<Done, R>(prepare: () => Call<Done, R>): Result<M, R>;
  abstract transaction<R>(body: Body<R>): Result<M, { sync: R; async: Awaited<R> }[M]>;
  /** Runs steps in their turn among the writes. `method` names the caller, for messages. */
  abstract run<R>(method: string, steps: () => Steps<R>): Result<M, R>;
  /** Like `run`, for the store's own work: it goes on while the collection closes. */
  abstract settle(steps: () => Steps): Result<M, void>;
  /** Like `run`, and refuses all later writes. An async runner also waits for `others`. */
  abstract end(method: string, steps: () => Steps, others?: Promise<unknown>): Result<M, void>;
  /** Inside a transaction there is nothing to catch up with. */
  abstract refresh(): Result<M, void>;
  /** Calls `body` so that whatever it does with this collection happens inside `scope`. */
  protected abstract enter<R>(scope: Scope, body: () => R): R;
  /** Checks what a transaction's function returned. */
  protected accept(_result: unknown): void {}

  /** False from the moment that `close` or `drop` is called. */
  get active(): boolean {
    return !this.core.closed;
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

  protected invoke<R>(scope: Scope, body: Body<R>): R {
    const result = this.enter(scope, () => body(this.txFor(scope)));
    this.accept(result);
    return result;
  }

  /** A nested call joins the outer transaction. If it throws, its own writes are taken back. */
  protected nest<R>(parent: Scope, body: Body<R>): R {
    const ambient = ambientScope();
    refuseLateWrite(ambient, parent.work.location);
    const scope = { work: parent.work, parent, outer: ambient ?? parent };
    const undo = (error: unknown): never => {
      scope.work.undo(scope, error);
      throw error;
    };
    try {
      const result = this.invoke(scope, body);
      return isThenable(result) ? (result.then(undefined, undo) as R) : result;
    } catch (error) {
      return undo(error);
    }
  }

  private txFor(own: Scope): UntypedTransaction {
    const current = (): Scope => {
      if (own.work.done) throw new StowError('CLOSED', 'This transaction has ended. Use the collection itself.');
      const ambient = this.scope();
      return ambient?.work === own.work ? ambient : own;
    };
    const methods = documentMethods<'sync'>({
      view: () => this.core.view(current()),
      write: (prepare) => writing(() => this.hold(prepare(), current())),
      mistakes: this.core.mistakes,
    });
    return this.core.mistakes.watchForCallbacks(
      Object.assign(methods, {
        transaction: <R>(body: Body<R>) => {
          this.checkBody(body);
          return this.nest(current(), body);
        },
      }),
    );
  }
}
