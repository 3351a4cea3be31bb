import type { Scope, Transaction } from './scope';

/**
 * Inside a transaction, a call on an async handle takes effect at once but gives a promise. If it fails and nobody looks
 * at that promise, the function runs on as if it had succeeded, and the rest must not be saved without it.
 */

/** A rejected promise that knows whether anyone has asked for its result. `await` calls the `then` of a subclass. */
class Failure extends Promise<never> {
  heeded = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = never, B = never>(
    fulfilled?: ((value: never) => A | PromiseLike<A>) | null,
    rejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.heeded = true;
    return super.then(fulfilled, rejected);
  }
}

const failures = new WeakMap<Transaction, { failure: Failure; error: unknown; scope: Scope }[]>();

/** The promise for a call that has failed inside a transaction. */
export function failedIn(scope: Scope, error: unknown): Promise<never> {
  const failure = new Failure((_, reject) => reject(error));
  // The transaction reports it, so it is no unhandled rejection.
  Promise.prototype.then.call(failure, undefined, () => {});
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
