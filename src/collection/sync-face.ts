import { StowError } from '../errors';
import { immediately, isThenable, runSync, type Steps } from '../steps';
import { ambientScope, refuseLateWrite, runInScope } from './context';
import type { Outcome } from './core';
import { withoutEvents } from './events';
import { exitHookPassed } from './exit';
import { type Body, Face } from './face';
import type { Call } from './methods';
import type { Scope } from './transaction';

function asyncBody(): StowError {
  return new StowError(
    'INVALID_OPTION',
    'A transaction on a synchronous collection cannot be async. Use open() for that. Nothing was saved.',
  );
}

/** Waits by blocking the thread. */
export class SyncFace extends Face {
  private current: Scope | undefined;

  scope(): Scope | undefined {
    return this.current;
  }

  background(steps: () => Steps): void {
    this.drive(steps());
  }

  write<R>(prepare: () => Call<R>): unknown {
    const call = prepare();
    if (this.current || call.deferred) return this.hold(call, this.current);
    refuseLateWrite(ambientScope(), this.core.storage.location);
    const outcome = this.drive(this.core.save([call.write]))[0] as Outcome<R>;
    if (!outcome.ok) throw outcome.error;
    return this.finish(call, outcome.value);
  }

  transaction(body: Body): unknown {
    this.checkBody(body);
    // Refused before it starts, or what follows its first await would run outside the transaction.
    if (body.constructor?.name === 'AsyncFunction') throw asyncBody();
    if (this.current) return this.nest(this.current, body);
    return withoutEvents(() =>
      this.drive(this.core.transact((scope) => immediately(() => this.invoke(scope, body)), ambientScope())),
    );
  }

  run<R>(method: string, steps: () => Steps<R>): R {
    this.refuseInsideTransaction(method);
    this.core.checkNotDeciding();
    return this.drive(steps());
  }

  settle(steps: () => Steps): void {
    this.drive(steps());
  }

  end(method: string, steps: () => Steps): void {
    this.run(method, steps);
  }

  protected enter(scope: Scope, body: () => unknown): unknown {
    const outer = this.current;
    this.current = scope;
    try {
      return runInScope(scope, body);
    } finally {
      this.current = outer;
    }
  }

  protected accept(result: unknown): void {
    if (!isThenable(result)) return;
    result.then(undefined, () => {});
    throw asyncBody();
  }

  private drive<R>(steps: Steps<R>): R {
    try {
      return runSync(steps);
    } finally {
      if (exitHookPassed()) this.core.finishAtExit();
      this.core.deliver();
    }
  }
}
