import { Heeded } from '../../heeded';
import type { Scope, Transaction } from './scope';

/**
 * Inside a transaction, a call on an async handle takes effect at once but gives a promise. If it fails and nobody looks
 * at that promise, the function runs on as if it had succeeded, and the rest must not be saved without it.
 */

const failures = new WeakMap<Transaction, { failure: Heeded<never>; error: unknown; scope: Scope }[]>();

/** The promise for a call that has failed inside a transaction. */
export function failedIn(scope: Scope, error: unknown): Promise<never> {
  const failure = Heeded.of<never>(Promise.reject(error));
  const { transaction } = scope;
  if (!failures.get(transaction)?.push({ failure, error, scope }))
    failures.set(transaction, [{ failure, error, scope }]);
  return failure;
}

const isUndone = (scope: Scope | undefined): boolean => scope !== undefined && (scope.failed || isUndone(scope.parent));

/** Throws the first error of a transaction that nobody has looked at. */
export function throwUnheeded(transaction: Transaction): void {
  const first = failures.get(transaction)?.find(({ failure, scope }) => !failure.heeded && !isUndone(scope));
  if (first) throw first.error;
}
