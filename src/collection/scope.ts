import { StowError } from '../errors';
import { Draft } from '../table/draft';
import { type Change, isEmptyChange, type View } from '../table/view';

/** One call of `transaction`, outermost or nested. */
export interface Scope {
  readonly transaction: Transaction;
  /** The call that this one is nested in. */
  readonly parent?: Scope;
  /** The call, on any collection, whose function began this one. */
  readonly outer: Scope | undefined;
  failed?: boolean;
}

/** A collection, as far as the writes of a transaction are concerned. */
interface Member {
  readonly storage: { readonly location: string };
  view(): View;
}

/** The nearest of `scope` and those around it that can still matter. Without this, the chain could grow for ever. */
export function unfinished(scope: Scope | undefined): Scope | undefined {
  return scope?.transaction.saved && !scope.failed ? unfinished(scope.outer) : scope;
}

function isWithin(scope: Scope | undefined, outer: Scope): boolean {
  return scope !== undefined && (scope === outer || isWithin(scope.parent, outer));
}

/** The unsaved writes of one transaction and the calls nested in it, to all its collections. */
export class Transaction {
  /** Whether the function has ended. */
  done = false;
  saved = false;
  /** Whether a nested call has thrown. */
  anyFailed = false;
  private drafts = new Map<Member, Draft>();
  private readonly log: { member: Member; change: Change; scope: Scope }[] = [];
  /** Why the transaction can no longer be saved. */
  private doom: StowError | undefined;

  constructor(private readonly members: readonly Member[]) {}

  covers(location: string): boolean {
    return this.members.some(({ storage }) => storage.location === location);
  }

  /** A collection with the writes so far. */
  view(member: Member): Draft {
    const draft = this.drafts.get(member) ?? new Draft(member.view);
    this.drafts.set(member, draft);
    return draft;
  }

  record(member: Member, change: Change, scope: Scope): void {
    if (isEmptyChange(change)) return;
    this.view(member).apply(change);
    this.log.push({ member, change, scope });
  }

  /** Takes back the writes of a nested call that threw. */
  undo(scope: Scope, cause: unknown): void {
    scope.failed = true;
    this.anyFailed = true;
    const first = this.done ? -1 : this.log.findIndex((entry) => isWithin(entry.scope, scope));
    if (first < 0) return;
    if (!this.log.slice(first).every((entry) => isWithin(entry.scope, scope))) {
      const message = 'A nested transaction failed after other writes had built on it. Nothing was saved.';
      this.doom = new StowError('CONFLICT', message, cause);
      return;
    }
    this.log.length = first;
    this.drafts = new Map();
    for (const { member, change } of this.log) this.view(member).apply(change);
  }

  /** The net change to a collection, if there is any. */
  changesOf(member: Member): Change[] {
    if (this.doom) throw this.doom;
    const change = this.view(member).toChange();
    return isEmptyChange(change) ? [] : [change];
  }
}
