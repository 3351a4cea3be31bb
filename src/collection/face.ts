import { StowError, show } from '../errors';
import { isThenable, type Steps } from '../steps';
import type { Host, Storage } from '../storage/storage';
import { ambientScope, refuseLateWrite } from './context';
import { Core, closedError, type Driver } from './core';
import { type Call, documentMethods } from './methods';
import type { Settings } from './options';
import type { Scope } from './transaction';

export type Body = (tx: object) => unknown;

/** A core with a way to wait. Results are values from the sync face and promises from the async one. */
export abstract class Face implements Driver {
  readonly core: Core;

  constructor(name: string, settings: Settings, connect: (host: Host) => Storage) {
    this.core = new Core(name, settings, connect, this);
  }

  abstract scope(): Scope | undefined;
  abstract background(steps: () => Steps): void;
  abstract write<R>(prepare: () => Call<R>): unknown;
  abstract transaction(body: Body): unknown;
  /** Runs steps in their turn among the writes. `method` names the caller, for messages. */
  abstract run<R>(method: string, steps: () => Steps<R>): R | Promise<R>;
  /** Like `run`, for the store's own work: it goes on while the collection closes. */
  abstract settle(steps: () => Steps): unknown;
  /** Like `run`, and refuses all later writes. */
  abstract end(method: string, steps: () => Steps): unknown;
  /** Calls `body` so that whatever it does with this collection happens inside `scope`. */
  protected abstract enter(scope: Scope, body: () => unknown): unknown;
  /** Checks what a transaction's function returned. */
  protected abstract accept(result: unknown): void;

  /** Inside a transaction there is nothing to catch up with. */
  refresh(): unknown {
    return this.scope() ? undefined : this.run('refresh', () => this.core.refresh());
  }

  /** False from the moment that `close` or `drop` is called. */
  get active(): boolean {
    return !this.core.closed;
  }

  checkActive(): void {
    if (!this.active) throw closedError(this.core.name);
  }

  protected finish<R>(call: Call<R>, result: R): unknown {
    return call.finish ? call.finish(result, this.core.replica.table) : result;
  }

  /** A write that needs no waiting, because it is not saved yet. */
  protected hold<R>(call: Call<R>, scope?: Scope): unknown {
    const { location } = this.core.storage;
    refuseLateWrite(ambientScope(), location);
    refuseLateWrite(scope, location);
    return this.finish(call, this.core.hold(call.write, scope));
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

  protected invoke(scope: Scope, body: Body): unknown {
    const result = this.enter(scope, () => body(this.txFor(scope)));
    this.accept(result);
    return result;
  }

  /** A nested call joins the outer transaction. If it throws, its own writes are taken back. */
  protected nest(parent: Scope, body: Body): unknown {
    const ambient = ambientScope();
    refuseLateWrite(ambient, parent.work.location);
    const scope = { work: parent.work, parent, outer: ambient ?? parent };
    const undo = (error: unknown): never => {
      scope.work.undo(scope, error);
      throw error;
    };
    try {
      const result = this.invoke(scope, body);
      return isThenable(result) ? result.then(undefined, undo) : result;
    } catch (error) {
      return undo(error);
    }
  }

  private txFor(own: Scope): object {
    const current = (): Scope => {
      if (own.work.done) throw new StowError('CLOSED', 'This transaction has ended. Use the collection itself.');
      const ambient = this.scope();
      return ambient?.work === own.work ? ambient : own;
    };
    const methods = documentMethods({
      view: () => this.core.view(current()),
      write: (prepare) => this.hold(prepare(), current()),
      mistakes: this.core.mistakes,
    });
    return this.core.mistakes.watchForCallbacks(
      Object.assign(methods, {
        transaction: (body: Body) => {
          this.checkBody(body);
          return this.nest(current(), body);
        },
      }),
    );
  }
}
