import { detached, nextTurn, uptime } from '../../clock';
import { type Outcome, StowError, unsaved } from '../../errors';
import { isThenable, runSync, type Steps } from '../../steps';
import { allSlices, type NextSlice } from '../../storage/storage';
import type { Write } from '../../table/writes';
import type { Settings } from '../calls/options';
import { scopeByStack } from '../transaction/context';
import type { Scope } from '../transaction/scope';
import { Runner, type Saver, type Task } from './runner';

function asyncBody(): StowError {
  return new StowError(
    'INVALID_OPTION',
    'A transaction on a synchronous collection cannot be async. Use open() for that. Nothing was saved.',
  );
}

/** Waits by blocking the thread. */
export class SyncRunner extends Runner<'sync'> {
  readonly mode = 'sync';
  /** How many pieces of work are on the stack. A predicate that reads must not begin another in the background. */
  private depth = 0;

  scope(): Scope | undefined {
    return scopeByStack(this.served.storage);
  }

  give<R>(result: R): R {
    return result;
  }

  fail(error: unknown): never {
    throw unsaved(error);
  }

  write<Done, R>(saver: Saver, write: Write<Done>, settings: Settings, finish: (done: Done) => R): R {
    const outcome = this.drive(saver.save([write], settings, uptime() + settings.lockTimeout))[0] as Outcome<Done>;
    return outcome.ok ? finish(outcome.value) : this.fail(outcome.error);
  }

  run<R>(method: string, steps: () => Steps<R>): R {
    try {
      this.refuseInsideTransaction(method);
      return this.drive(steps());
    } catch (error) {
      return this.fail(error);
    }
  }

  runTogether<R>(runners: readonly this[], steps: Task<R>): R {
    const deadline = Math.min(...runners.map(({ served }) => served.state.deadline()));
    for (const runner of runners) runner.depth++;
    try {
      return runSync(steps(deadline));
    } finally {
      for (const runner of runners) runner.depth--;
      for (const { served } of runners) served.afterWork();
    }
  }

  runSlices(method: string, next: NextSlice): void {
    this.run(method, () => allSlices(next, this.served.state.settings.lockTimeout));
  }

  runInternal(steps: () => Steps): void {
    this.drive(steps());
  }

  /** At most the first slice holds up the caller. */
  background(next: () => Steps<boolean>): void {
    if (this.depth > 0 || !this.drive(next())) void detached(nextTurn).then(() => this.background(next));
  }

  end(method: string, steps: () => Steps): void {
    this.run(method, steps);
  }

  /** Refused before it starts, or what follows its first await would run outside the transaction. */
  override checkFunction(body: object): void {
    if (body.constructor?.name === 'AsyncFunction') throw asyncBody();
  }

  override checkResult(result: unknown): void {
    if (!isThenable(result)) return;
    result.then(undefined, () => {});
    throw asyncBody();
  }

  private drive<R>(steps: Steps<R>): R {
    this.depth++;
    try {
      return runSync(steps);
    } finally {
      this.depth--;
      this.served.afterWork();
    }
  }
}
