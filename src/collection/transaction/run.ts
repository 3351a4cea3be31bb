import { StowError } from '../../errors';
import type { Steps } from '../../steps';
import type { Durability } from '../../storage/settings';
import type { Storage } from '../../storage/storage';
import type { Change, View } from '../../table/view';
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
  const first = (participants[0] as Participant).storage;
  const apart = participants.find(({ storage }) => storage.home !== first.home)?.storage;
  if (!apart) return;
  throw new StowError(
    'INVALID_OPTION',
    `${first.location} and ${apart.location} cannot share a transaction. Open them with the same dir, or the same url or pgPool and pgSchema.`,
  );
}

/** One call of a transaction's function. Its steps are a method, since a generator that is made for each call is slow. */
class Attempt<R> {
  result: R | undefined;
  private root: Scope | undefined;
  private ended: ((failed: boolean) => void) | undefined;

  constructor(
    private readonly participants: readonly Participant[],
    private readonly run: (root: Scope) => Steps<R>,
    private readonly outer: Scope | undefined,
  ) {}

  /** Gives what to save to each collection. */
  *changes(): Steps<Change[][]> {
    const { participants } = this;
    const transaction = new Transaction(participants);
    this.root = { transaction, outer: unfinished(this.outer) };
    this.ended = track(this.root);
    try {
      this.result = yield* this.run(this.root);
    } catch (error) {
      // It may be the error of another write, with another outcome.
      if (error instanceof StowError) error.outcome = 'unsaved';
      throw error;
    } finally {
      transaction.done = true;
    }
    return participants.map((each) => each.commitOf(transaction.changesOf(each)));
  }

  end(saved: boolean): void {
    if (this.root) this.root.transaction.saved = saved;
    this.ended?.(!saved);
  }
}

/** Calls `run` once, alone among all writers of the collections, and saves what it wrote to each, or nothing. */
export function* transact<R>(
  participants: readonly Participant[],
  run: (root: Scope) => Steps<R>,
  deadline: number,
  durability: Durability,
): Steps<R> {
  const storages = participants.map(({ storage }) => storage);
  const outer = ambientScope();
  for (const { location } of storages) refuseLateWrite(outer, location);
  const attempt = new Attempt(participants, run, outer);
  let saved = false;
  try {
    const terms = { deadline, durability, nested: insideTransaction() };
    const steps = (storages[0] as Storage).transact(storages.slice(1), () => attempt.changes(), terms);
    yield* participants.reduce((inner, each) => each.saving(inner), steps);
    saved = true;
  } finally {
    attempt.end(saved);
  }
  return attempt.result as R;
}
