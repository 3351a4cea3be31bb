import { AsyncLocalStorage } from 'node:async_hooks';
import { StowError } from '../../errors';
import type { Storage } from '../../storage/storage';
import { fail, type Scope, type Transaction } from './scope';

/** Follows the work that a transaction's function begins, through promises, timers and callbacks. */

const context = new AsyncLocalStorage<Scope>();
/** While enabled, the context slows every promise in the process, so it is on only while something needs it. */
let needed = 0;

let turningOff = false;

function turnOff(): void {
  turningOff = false;
  if (needed === 0) context.disable();
}

/** Switching is slow, so the context stays on through a run of synchronous transactions. */
function release(): void {
  if (--needed > 0 || turningOff) return;
  turningOff = true;
  void Promise.resolve().then(turnOff);
}

/** A failed transaction needs the context until all that it began is gone. */
const failures = new FinalizationRegistry(release);

/** The innermost `transaction` call that the caller was begun in, even if that has ended. */
export function ambientScope(): Scope | undefined {
  return needed > 0 ? context.getStore() : undefined;
}

/** Turns the context on for a transaction. The result ends that, and is told whether the transaction failed. */
export function track(root: Scope): (failed: boolean) => void {
  needed++;
  return (failed) => {
    if (failed) fail(root);
    if (root.transaction.anyFailed || failed) failures.register(root.transaction, undefined);
    else release();
  };
}

/** The calls of `transaction` whose function is on the stack just now, outermost first. */
const onStack: Scope[] = [];

export function runInScope<T>(scope: Scope, body: () => T): T {
  onStack.push(scope);
  try {
    return context.run(scope, body);
  } finally {
    onStack.pop();
  }
}

/** The innermost open call on this handle that the caller was begun in. */
export function scopeByContext(member: Storage): Scope | undefined {
  let scope = ambientScope();
  while (scope && !scope.transaction.isOpenOn(member)) scope = scope.outer;
  return scope;
}

/** The innermost open call on this handle that the caller was called from, in whatever context. */
export function scopeByStack(member: Storage): Scope | undefined {
  return onStack.length > 0 ? onStack.findLast(({ transaction }) => transaction.isOpenOn(member)) : undefined;
}

/** Whether the caller is part of a transaction that is still open, on any collection. */
export function insideTransaction(): boolean {
  for (let scope = ambientScope(); scope; scope = scope.outer) if (!scope.transaction.done) return true;
  return false;
}

/**
 * Refuses a write to a collection that was begun inside a failed transaction on it, as by the slower half of a
 * `Promise.all`. It would be saved without the rest. If the handle does not join, only the write's `own` one counts.
 */
export function refuseLateWrite(
  begunIn: Scope | undefined,
  { storage, runner }: { storage: Storage; runner: { joins: boolean } },
  own?: Transaction,
): void {
  for (let scope = begunIn; scope; scope = scope.outer) {
    if (!scope.failed || !scope.transaction.covers(storage.location)) continue;
    if (!runner.joins && scope.transaction !== own) continue;
    throw new StowError(
      'CLOSED',
      'This write was begun inside a transaction that has failed, so it was not saved. ' +
        'To write after a failure, catch the error outside the transaction. ' +
        "If it is another request's, as from a shared queue, open the collection with joinTransactions: false.",
    );
  }
}
