import { StowError } from '../../errors';
import type { Storage } from '../../storage/storage';
import { Draft } from '../../table/draft';
import { type Change, isEmptyChange, type View } from '../../table/view';

/** One call of `transaction`, outermost or nested. */
export interface Scope {
  readonly transaction: Transaction;
  /** The call that this one is nested in. */
  readonly parent?: Scope;
  /** The call, on any collection, whose function began this one. */
  readonly outer: Scope | undefined;
  failed?: boolean;
  /** To be called if it fails. */
  onFailure?: Set<() => void>;
}

/** The nearest of `scope` and those around it that can still matter. Without this, the chain could grow for ever. */
export function unfinished(scope: Scope | undefined): Scope | undefined {
  return scope?.transaction.saved && !scope.failed ? unfinished(scope.outer) : scope;
}

export function fail(scope: Scope): void {
  scope.failed = true;
  for (const tell of scope.onFailure ?? []) tell();
}

/** Has `tell` called if the writes of a call are taken back, by its own failure or that of a call around it. */
export function whenUndone(scope: Scope | undefined, tell: () => void): void {
  for (let at = scope; at; at = at.parent) at.onFailure = (at.onFailure ?? new Set()).add(tell);
}

function isWithin(scope: Scope | undefined, outer: Scope): boolean {
  return scope !== undefined && (scope === outer || isWithin(scope.parent, outer));
}

/** The unsaved writes of one transaction and the calls nested in it, to all its collections. */
export class Transaction {
  /** Whether the function has ended. This and `saved` are set by the run that made the transaction. */
  done = false;
  saved = false;
  /** Whether a nested call has thrown. */
  anyFailed = false;
  private readonly drafts = new Map<Storage, Draft>();
  /** The writes since the first of a nested call, each with the steps that take it back. */
  private readonly log: { scope: Scope; undo: (() => void)[] }[] = [];
  /** For each nested call that has written, where in the log it and the calls within it began to. */
  private readonly starts = new Map<Scope, number>();
  /** Why the transaction can no longer be saved. */
  private doom: StowError | undefined;

  /** Each handle has a storage of its own, which stands for it here. */
  constructor(
    private readonly members: readonly Storage[],
    readonly migrates: boolean,
  ) {}

  /** Whether the function is running, and the calls of this handle are part of it. */
  isOpenOn(member: Storage): boolean {
    return !this.done && this.members.includes(member);
  }

  /** Whether the collection is in it, through any handle. */
  covers(location: string): boolean {
    return this.members.some((member) => member.location === location);
  }

  /** A collection with the writes so far. */
  draftOf(member: Storage, start: () => View): Draft {
    const draft = this.drafts.get(member) ?? new Draft(start);
    this.drafts.set(member, draft);
    return draft;
  }

  /** Adds a change that was decided against the member's draft. */
  record(member: Storage, change: Change, scope: Scope): void {
    if (isEmptyChange(change)) return;
    const undo = scope.parent ? [] : undefined;
    (this.drafts.get(member) as Draft).apply(change, undo);
    for (let at: Scope | undefined = scope; at?.parent && !this.starts.has(at); at = at.parent)
      this.starts.set(at, this.log.length);
    if (this.starts.size > 0) this.log.push({ scope, undo: undo ?? [] });
  }

  /** Takes back the writes of a nested call that threw. */
  undo(scope: Scope, cause: unknown): void {
    fail(scope);
    this.anyFailed = true;
    const first = this.starts.get(scope);
    if (this.done || first === undefined) return;
    if (!this.log.slice(first).every((entry) => isWithin(entry.scope, scope))) {
      const message = 'A nested transaction failed after other writes had built on it. Nothing was saved.';
      this.doom = new StowError('CONFLICT', message, cause);
      return;
    }
    for (const entry of this.log.splice(first).reverse()) {
      for (const step of entry.undo.reverse()) step();
      for (let at: Scope | undefined = entry.scope; at; at = at.parent)
        if ((this.starts.get(at) ?? -1) >= first) this.starts.delete(at);
    }
  }

  /** The net change to a collection, if there is any. */
  changesOf(member: Storage): Change[] {
    if (this.doom) throw this.doom;
    const change = this.drafts.get(member)?.toChange() ?? {};
    return isEmptyChange(change) ? [] : [change];
  }
}
