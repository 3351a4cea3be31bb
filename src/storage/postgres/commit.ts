import { nanoid } from 'nanoid';
import { messageOf, StowError } from '../../errors';
import { hasState, NOT_PERMITTED, ServerFailure } from './failure';
import type { Head } from './head';
import type { Home } from './home';
import { Lock } from './lock';
import type { Mirror } from './mirror';
import type { Query } from './pipeline';
import { type Append, afterAppend, appendValues, noAppend } from './rows';
import type { Session } from './session';
import * as sql from './sql';

/** What a write appends, and what to do in memory once that is committed. */
export interface Staged {
  append: Append;
  apply(): void;
}

/**
 * What has been decided for one collection. It yields the statements that have to go ahead of the commit, and may run
 * again against the same head.
 */
export type Store = (from: Head, token: string) => Generator<Query, Staged>;

/** A collection that is written to. */
export interface Target {
  readonly mirror: Mirror;
  readonly lock: Lock;
  /** What other hosts are told of a commit. */
  message(seq: number): string;
}

/** A collection's share in a commit. Without `staged` it changes nothing, and only has the state confirmed. */
export interface Part {
  target: Target;
  staged: Staged | undefined;
}

const messageFor = ({ target, staged }: Part): string | null =>
  staged ? target.message(staged.append.head.seq) : null;

/** The numbers in a receipt count from 1. */
function listedIn(receipt: string | null | undefined, parts: readonly Part[]): Part[] {
  const numbers = new Set(receipt?.split(' ')[1]?.split(',').map(Number));
  return parts.filter((_, i) => numbers.has(i + 1));
}

/**
 * The end of one database transaction. It knows how that went even if the connection does not say.
 *
 * A write that changes nothing is committed too. The state that it was decided against may be one that the synchronous
 * standby never confirmed, and only a transaction that writes is made to wait for that.
 */
export class Commit {
  readonly token = nanoid();
  /** Those that are known to be saved, and have been applied. */
  readonly saved = new Set<Part>();
  private inDoubt: { writer: string; parts: readonly Part[] } | undefined;

  constructor(private readonly home: Home) {}

  /** If the session has not `locked` them and caught up, each part is saved only if nothing is in its way. */
  async send(session: Session, parts: readonly Part[], locked: boolean): Promise<void> {
    const { token } = this;
    const { receipts } = this.home;
    const writer = receipts.take();
    const appends = parts.map(({ target: { mirror }, staged }) => staged?.append ?? noAppend(mirror.name, mirror.head));
    const values = [writer, token, ...appendValues(appends)];
    const isLone = appends.length === 1 && (appends[0] as Append).put.keys.length <= 1;
    const ifCurrent = isLone ? sql.APPEND_ONE_IF_CURRENT : sql.APPEND_IF_CURRENT;
    const append: Query = locked
      ? [sql.APPEND, values]
      : [ifCurrent, [...values, ...conditionsOf(parts, session.schema)]];
    const changed = parts.filter(({ staged }) => staged).length;
    const notifies = changed > 0 && this.home.announcer.admits(changed);
    const notify: Query[] = notifies ? [[sql.NOTIFY_SAVED, [writer, token, parts.map(messageFor)]]] : [];
    const goesOut = !session.broken;
    for (const { target } of parts) target.mirror.beginCommit();
    let receipt: string | null | undefined;
    try {
      receipt = (await session.commit([append, ...afterAppend(appends)], notify))[0]?.[0]?.token;
    } catch (error) {
      if (goesOut && error instanceof ServerFailure && !error.refused) this.inDoubt = { writer, parts };
      else receipts.putBack(writer);
      // A role that may only read can still run a transaction that only reads.
      if (locked && changed === 0 && hasState(error, NOT_PERMITTED)) return;
      throw error;
    }
    receipts.putBack(writer);
    this.apply(listedIn(receipt, parts), notifies);
  }

  /**
   * To be called with whatever ended the attempt, once its connection has been given back. Returns if any part was
   * saved after all, and otherwise throws. If the server cannot be asked within `timeout`, the outcome is unknown.
   */
  async recover(failure: unknown, timeout: number): Promise<void> {
    if (!this.inDoubt) throw failure;
    const { writer, parts } = this.inDoubt;
    const receipt = await this.home.receipts.settle(writer, this.token, timeout).catch((error) => {
      const reason = messageOf(failure);
      if (!parts.some(({ staged }) => staged)) throw new StowError('IO', reason, error);
      const message = `${reason} That was during COMMIT, so the write may or may not have been saved: read before you retry it.`;
      throw new StowError('IO', message, error, { outcome: 'unknown', reason });
    });
    if (!receipt) throw failure;
    this.apply(listedIn(receipt, parts), false);
  }

  /** `told` says that the messages to other hosts have gone out with the commit. */
  private apply(parts: readonly Part[], told: boolean): void {
    for (const part of parts) {
      const { target, staged } = part;
      this.saved.add(part);
      const message = messageFor(part);
      if (message && told) this.home.announcer.told(target);
      else if (message) this.home.announcer.owe(target, message);
      target.mirror.committed(staged?.append.head ?? target.mirror.head, () => staged?.apply());
    }
  }
}

/** The parameters that `APPEND_IF_CURRENT` has beyond those of `APPEND`. */
function conditionsOf(parts: readonly Part[], schema: string): (string | null)[][] {
  const targets = parts.map(({ target }) => target);
  const locks = targets.map(({ lock }) => lock);
  return [...Lock.keysOf(locks, schema), targets.map(({ mirror }) => mirror.file ?? null), sql.tablesIn(schema)];
}
