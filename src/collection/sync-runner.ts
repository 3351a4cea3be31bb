import { StowError } from '../errors';
import { immediately, isThenable, runSync, type Steps } from '../steps';
import { ambientScope, refuseLateWrite, runInScope } from './context';
import type { Outcome } from './core';
import { withoutEvents } from './events';
import { exitHookPassed } from './exit';
import type { Call } from './methods';
import { type Body, Runner, writing } from './runner';
import type { Scope } from './transaction';

function asyncBody(): StowError {
  return new StowError(
    'INVALID_OPTION',
    'A transaction on a synchronous collection cannot be async. Use open() for that. Nothing was saved.',
  );
}

/** Waits by blocking the thread. */
export class SyncRunner extends Runner<'sync'> {
  readonly mode = 'sync';
  private current: Scope | undefined;

  scope(): Scope | undefined {
    return this.current;
  }

  background(steps: () => Steps): void {
    this.drive(steps());
  }

  write<Done, R>(prepare: () => Call<Done, R>): R {
    return writing(() => {
      const call = prepare();
      const { core } = this;
      if (this.current || call.deferred) return this.hold(call, this.current);
      refuseLateWrite(ambientScope(), core.location);
      const outcome = this.drive(core.save([call.write]))[0] as Outcome<Done>;
      if (!outcome.ok) throw outcome.error;
      return call.finish(outcome.value, core.table);
    });
  }

  transaction<R>(body: Body<R>): R {
    return writing(() => {
      this.checkBody(body);
      // Refused before it starts, or what follows its first await would run outside the transaction.
      if (body.constructor?.name === 'AsyncFunction') throw asyncBody();
      if (this.current) return this.nest(this.current, body);
      const run = (scope: Scope): Steps<R> => immediately(() => this.invoke(scope, body));
      return withoutEvents(() => this.drive(this.core.transact(run, ambientScope())));
    });
  }

  run<R>(method: string, steps: () => Steps<R>): R {
    return writing(() => {
      this.refuseInsideTransaction(method);
      this.core.checkNotDeciding();
      return this.drive(steps());
    });
  }

  refresh(): void {
    if (!this.current) this.run('refresh', () => this.core.refresh());
  }

  settle(steps: () => Steps): void {
    this.drive(steps());
  }

  end(method: string, steps: () => Steps): void {
    this.run(method, steps);
  }

  protected enter<R>(scope: Scope, body: () => R): R {
    const outer = this.current;
    this.current = scope;
    try {
      return runInScope(scope, body);
    } finally {
      this.current = outer;
    }
  }

  protected override accept(result: unknown): void {
    if (!isThenable(result)) return;
    result.then(undefined, () => {});
    throw asyncBody();
  }

  private drive<R>(steps: Steps<R>): R {
    try {
      return runSync(steps);
    } finally {
      if (exitHookPassed()) this.core.finishAtExit(false);
      this.core.deliver();
    }
  }
}
