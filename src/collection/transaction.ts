import { StowError } from '../errors';
import type { Steps } from '../steps';
import type { Durability } from '../storage/settings';
import type { Storage } from '../storage/storage';
import type { Change, View } from '../table/view';
import { ambientScope, insideTransaction, refuseLateWrite, track } from './context';
import { type Scope, Transaction, unfinished } from './scope';

/** What a transaction needs from each of its collections. */
export interface Participant {
  readonly storage: Storage;
  /** The state that the transaction starts from. */
  view(): View;
  /** The commit that saves these changes, with whatever is pending. */
  commitOf(changes: Change[]): Change[];
  /** Runs steps that may save something to the collection. */
  saving(steps: Steps): Steps;
}

/** Throws unless the collections can be in one transaction. */
export function checkTogether(participants: readonly Participant[]): void {
  const [first, ...others] = participants.map(({ storage }) => storage) as [Storage, ...Storage[]];
  const apart = others.find(({ home }) => home !== first.home);
  if (!apart) return;
  throw new StowError(
    'INVALID_OPTION',
    `${first.location} and ${apart.location} cannot share a transaction. Open them with the same dir, or the same url or pgPool and pgSchema.`,
  );
}

/** Calls `run` once, alone among all writers of the collections, and saves what it wrote to each, or nothing. */
export function* transact<R>(
  participants: readonly Participant[],
  run: (root: Scope) => Steps<R>,
  deadline: number,
  durability: Durability,
): Steps<R> {
  const [first, ...others] = participants.map(({ storage }) => storage) as [Storage, ...Storage[]];
  const outer = ambientScope();
  for (const { storage } of participants) refuseLateWrite(outer, storage.location);
  let root: Scope | undefined;
  let ended: ((failed: boolean) => void) | undefined;
  let result: R | undefined;
  function* body(): Steps<Change[][]> {
    const transaction = new Transaction(participants);
    root = { transaction, outer: unfinished(outer) };
    ended = track(root);
    try {
      result = yield* run(root);
    } catch (error) {
      // It may be the error of another write, with another outcome.
      if (error instanceof StowError) error.outcome = 'unsaved';
      throw error;
    } finally {
      transaction.done = true;
    }
    return participants.map((each) => each.commitOf(transaction.changesOf(each)));
  }
  try {
    const terms = { deadline, durability, nested: insideTransaction() };
    yield* participants.reduce((steps, each) => each.saving(steps), first.transact(others, body, terms));
    if (root) root.transaction.saved = true;
  } finally {
    ended?.(!root?.transaction.saved);
  }
  return result as R;
}
