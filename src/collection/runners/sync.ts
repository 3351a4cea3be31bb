import { detached, nextTurn, uptime } from '../../clock';
import { type Outcome, StowError } from '../../errors';
import { immediately, isThenable, runSync, type Steps } from '../../steps';
import { allSlices, type NextSlice } from '../../storage/storage';
import type { Call } from '../calls/methods';
import { withoutEvents } from '../events';
import { exitHookPassed } from '../handle/exit';
import type { Transact } from '../setup/migrations';
import { ambientScope, refuseLateWrite } from '../transaction/context';
import type { Scope } from '../transaction/scope';
import { type Body, Runner, writing } from './runner';

function asyncBody(): StowError {
  return new StowError(
    'INVALID_OPTION',
    'A transaction on a synchronous collection cannot be async. Use open() for that. Nothing was saved.',
  );
}

/** Refused before it starts, or what follows its first await would run outside the transaction. */
function refusingAsync<F extends object>(body: F): F {
  if (body.constructor?.name === 'AsyncFunction') throw asyncBody();
  return body;
}

/** Waits by blocking the thread. */
export class SyncRunner extends Runner<'sync'> {
  readonly mode = 'sync';
  /** The innermost call of the transaction whose function is running. All its collections share it. */
  private open: { scope: Scope } | undefined;

  get gradual(): boolean {
    return false;
  }

  scope(): Scope | undefined {
    return this.open?.scope;
  }

  /** Only the first slice holds up the caller. */
  background(next: () => Steps<boolean>): void {
    if (!this.drive(next())) void detached(nextTurn).then(() => this.background(next));
  }

  write<Done, R>(prepare: () => Call<Done, R>): R {
    return writing(() => {
      const call = prepare();
      const { core } = this;
      if (this.open || call.deferred) return this.hold(call, this.scope());
      refuseLateWrite(ambientScope(), core.location);
      const outcome = this.drive(core.save([call.write]))[0] as Outcome<Done>;
      if (!outcome.ok) throw outcome.error;
      return call.finish(outcome.value, core.table);
    });
  }

  transaction<R>(body: Body<R>, listed: readonly this[]): R {
    return writing(() => {
      this.checkBody(body);
      const parent = this.joined(listed);
      if (parent) return this.nest(parent, refusingAsync(body), listed);
      const timeout = Math.min(...listed.map(({ core }) => core.settings.lockTimeout));
      try {
        return runSync(this.stepsOf(refusingAsync(body), listed)(uptime() + timeout));
      } finally {
        for (const runner of new Set(listed)) runner.afterCall();
      }
    });
  }

  protected stepsOf<R>(body: Body<R>, listed: readonly this[]): (deadline: number) => Steps<R> {
    const runners = [...new Set(listed)];
    const steps = this.transacting(runners, (root) =>
      immediately(() => {
        const open = { scope: root };
        for (const runner of runners) runner.open = open;
        try {
          return this.invoke(root, body, listed);
        } finally {
          for (const runner of runners) runner.open = undefined;
        }
      }),
    );
    return (deadline) => immediately(() => withoutEvents(() => runSync(steps(deadline))));
  }

  override transactNow(body: Parameters<Transact>[0]): Steps<unknown> {
    this.core.settings.migrations?.forEach(refusingAsync);
    return super.transactNow(body);
  }

  run<R>(method: string, steps: () => Steps<R>): R {
    return writing(() => {
      this.refuseInsideTransaction(method);
      this.core.checkNotDeciding();
      return this.drive(steps());
    });
  }

  runSlices(method: string, next: NextSlice): void {
    this.run(method, () => allSlices(next, this.core.settings.lockTimeout));
  }

  refresh(): void {
    if (!this.open) this.run('refresh', () => this.core.refresh());
  }

  settle(steps: () => Steps): void {
    this.drive(steps());
  }

  end(method: string, steps: () => Steps): void {
    this.run(method, steps);
  }

  protected override enter<R>(scope: Scope, body: () => R): R {
    const open = this.open as { scope: Scope };
    const outer = open.scope;
    open.scope = scope;
    try {
      return super.enter(scope, body);
    } finally {
      open.scope = outer;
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
      this.afterCall();
    }
  }

  private afterCall(): void {
    if (exitHookPassed()) this.core.finishAtExit(false);
    this.core.deliver();
  }
}
