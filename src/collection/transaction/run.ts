import { StowError } from '../../errors';
import { awaiting, type Steps } from '../../steps';
import { pauseAllEvents } from '../events';
import { Committer, type Work } from '../write/committer';
import { ambientScope, insideTransaction, refuseLateWrite, track } from './context';
import { type Body, callInScope, type Participant } from './inside';
import { type Scope, Transaction, unfinished } from './scope';
import { throwUnheeded } from './unheeded';

/** One outermost call of a transaction's function. Its steps are a method, since a generator made for each call is slow. */
class Run<R> implements Work {
  /** Set once the function has returned. */
  done: { result: R } | undefined;
  private root: Scope | undefined;
  private untrack: ((failed: boolean) => void) | undefined;
  private resumeEvents: (() => void) | undefined;

  constructor(
    private readonly listed: readonly Participant[],
    private readonly body: Body<R>,
    private readonly outer: Scope | undefined,
    readonly migrates: boolean,
    readonly lease: number | undefined,
  ) {}

  *run(): Steps<Transaction> {
    const { listed } = this;
    const transaction = new Transaction(
      listed.map(({ storage }) => storage),
      this.migrates,
    );
    const root = { transaction, outer: unfinished(this.outer) };
    this.root = root;
    this.untrack = track(root);
    try {
      const blocks = listed[0]?.runner.mode === 'sync';
      if (blocks) this.resumeEvents = pauseAllEvents();
      this.done = { result: blocks ? callInScope(root, this.body, listed) : yield* awaiting(() => this.await(root)) };
    } catch (error) {
      // It may be the error of another write, with another outcome. If that one is unknown, its callers share this
      // object, and must not be told that it is safe to try again.
      if (error instanceof StowError && error.outcome !== 'unknown') error.outcome = 'unsaved';
      throw error;
    } finally {
      transaction.done = true;
    }
    return transaction;
  }

  end(saved: boolean): void {
    if (this.root) this.root.transaction.saved = saved;
    this.untrack?.(!saved);
    this.resumeEvents?.();
  }

  private async await(root: Scope): Promise<R> {
    const { listed } = this;
    for (const { runner } of listed) runner.waitingForCaller(true);
    try {
      const result = await callInScope(root, this.body, listed);
      throwUnheeded(root.transaction);
      return result;
    } finally {
      // At once, so that no call that comes after the function's end can join it.
      root.transaction.done = true;
      for (const { runner } of listed) runner.waitingForCaller(false);
    }
  }
}

/**
 * Calls `body` once, alone among all writers of the collections, and saves what it wrote to each, or nothing. The caller
 * has its turn in all of them. Gives nothing, without calling `body`, if migrations are due and this is not one.
 */
export function* transact<R>(
  listed: readonly Participant[],
  body: Body<R>,
  deadline: number,
  migration?: { lease: number },
): Steps<{ result: R } | undefined> {
  const outer = ambientScope();
  for (const each of listed) refuseLateWrite(outer, each);
  const committers = [...new Set(listed.map(({ committer }) => committer))];
  const run = new Run(listed, body, outer, migration !== undefined, migration?.lease);
  let saved = false;
  try {
    yield* Committer.transact(committers, run, deadline, insideTransaction());
    saved = true;
  } finally {
    run.end(saved);
  }
  return run.done;
}
