import { StowError } from '../errors';
import { Draft } from '../table/draft';
import { checkUnique } from '../table/unique';
import { type Change, isEmptyChange, type View } from '../table/view';
import type { Decision, Rules, Write } from '../table/writes';

/** One call of `transaction`, outermost or nested. */
export interface Scope {
  readonly work: Work;
  /** The call that this one is nested in. */
  readonly parent?: Scope;
  /** The call, on any collection, whose function began this one. */
  readonly outer: Scope | undefined;
  failed?: boolean;
}

/** The nearest of `scope` and those around it that can still matter. Without this, the chain could grow for ever. */
export function unfinished(scope: Scope | undefined): Scope | undefined {
  return scope?.work.saved && !scope.failed ? unfinished(scope.outer) : scope;
}

/** Decides a write against a view, and checks it. Changes nothing. */
export function decide<R>(view: View, rules: Rules, write: Write<R>): Decision<R> {
  const decided = write(view, rules);
  checkUnique(view, decided.change);
  return decided;
}

function isWithin(scope: Scope | undefined, outer: Scope): boolean {
  return scope !== undefined && (scope === outer || isWithin(scope.parent, outer));
}

/** The unsaved writes of one transaction and the calls nested in it. */
export class Work {
  draft: Draft;
  /** Whether the function has ended. */
  done = false;
  saved = false;
  /** Whether a nested call has thrown. */
  anyFailed = false;
  private readonly log: { change: Change; scope: Scope }[] = [];
  /** Why the transaction can no longer be saved. */
  private doom: StowError | undefined;

  constructor(
    readonly location: string,
    private readonly below: () => View,
  ) {
    this.draft = new Draft(below);
  }

  record(change: Change, scope: Scope): void {
    if (isEmptyChange(change)) return;
    this.draft.apply(change);
    this.log.push({ change, scope });
  }

  /** Takes back the writes of a nested call that threw. */
  undo(scope: Scope, cause: unknown): void {
    scope.failed = true;
    this.anyFailed = true;
    if (this.done) return;
    const first = this.log.findIndex((entry) => isWithin(entry.scope, scope));
    if (first < 0) return;
    if (!this.log.slice(first).every((entry) => isWithin(entry.scope, scope))) {
      const message = 'A nested transaction failed after other writes had built on it. Nothing was saved.';
      this.doom = new StowError('CONFLICT', message, cause);
      return;
    }
    this.log.length = first;
    this.draft = new Draft(this.below);
    for (const { change } of this.log) this.draft.apply(change);
  }

  /** The net change, if there is any. */
  finish(): Change[] {
    if (this.doom) throw this.doom;
    const change = this.draft.toChange();
    return isEmptyChange(change) ? [] : [change];
  }
}
