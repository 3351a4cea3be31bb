import { hostname } from 'node:os';
import { nanoid } from 'nanoid';
import { byDeadline, uptime, wallClock } from '../../clock';
import { hasCode, messageOf, StowError } from '../../errors';
import { lockLost } from '../errors';
import type { Host, LockOwner } from '../storage';
import { CatchUp } from './catch-up';
import { hasState, isPassing, LOCK_NOT_AVAILABLE, RowsDamaged, ServerFailure } from './failure';
import type { Follower } from './follower';
import { type Head, headOf } from './head';
import type { Lock, Terms } from './lock';
import type { Mirror } from './mirror';
import type { Signature } from './rows';
import { LONG_LEASE, type Session } from './session';
import * as sql from './sql';
import { MIN_PATIENCE_MS, persist } from './waiting';

/** How often a write that was silent for too long gets more time. */
const MAX_STALLS = 3;

/** What a write did inside its database transaction, and what to do in memory once that is committed. */
export type Staged = { head: Head; apply(): void } | undefined;

/** A database transaction that holds the lock, with the replica up to date. */
export interface Turn {
  session: Session;
  from: Head;
  /** Has to be left with whatever the turn writes. */
  signature: Signature;
}

/** Writes what has been decided for one collection. It may run again, against the same head. */
export type Store = (turn: Turn) => Promise<Staged>;

export interface Job {
  /** Gives a `Store`, or nothing, for each collection of the write. */
  decide(session: Session): Promise<(Store | undefined)[]>;
  /** With this, `decide` is the program's function. It runs once, and losing the connection after that is `LOCK_LOST`. */
  transaction?: Terms['transaction'];
  /** How long it may be silent, if not for this handle's `lockStale`. */
  lease?: number;
  /** Lets the job go ahead on rows that do not add up, since it replaces them all. */
  overDamage?: boolean;
}

/** Takes a write through one database transaction, and knows how it ended even if the connection does not say. */
export class Writer {
  /** Names this handle in receipts and notifications. */
  readonly id = nanoid();
  holder: LockOwner | undefined;
  private signed = false;
  /** Set while the last write may be on the primary alone. A retry that finds it there must not take it for saved. */
  private unconfirmed = false;

  constructor(
    private readonly host: Host,
    private readonly follower: Follower,
    private readonly lock: Lock,
    private readonly mirror: Mirror,
  ) {}

  /**
   * The server ends the transaction of a holder that is silent for its lease, even if nobody wants the lock. So what was
   * decided is kept, and is written under a new lock if no commit has come in between.
   */
  async write(deadline: number, job: Job, others: readonly Writer[] = []): Promise<void> {
    const writers = [this, ...others];
    const { lease = this.host.settings.lockStale } = job;
    const terms: Terms = { deadline, lease, others: others.map(({ lock }) => lock), transaction: job.transaction };
    let decided: { against: string; stores: (Store | undefined)[] } | undefined;
    let [last, stalls, begun]: [Session | undefined, number, boolean] = [undefined, 0, false];
    let gaveWay = false;
    const stage = async (turns: Turn[]): Promise<Staged[]> => {
      const against = turns.map(({ from }) => from.token).join();
      last = turns[0]?.session as Session;
      if (decided?.against !== against) {
        if (begun && job.transaction) throw lockLost(this.mirror.location);
        begun = true;
        decided = { against, stores: await job.decide(last) };
      }
      const staged: Staged[] = [];
      for (const [i, store] of decided.stores.entries()) staged.push(await store?.(turns[i] as Turn));
      return staged;
    };
    const attempt = async (): Promise<{ error: unknown } | undefined> => {
      last = undefined;
      try {
        return void (await this.attempt(writers, terms, job, stage));
      } catch (error) {
        const silence = (last as Session | undefined)?.silence ?? 0;
        if (decided && isPassing(error) && silence >= terms.lease && ++stalls <= MAX_STALLS) {
          Object.assign(terms, { deadline: this.later(), lease: Math.min(2 * silence, LONG_LEASE * lease) });
        } else if (decided && hasState(error, LOCK_NOT_AVAILABLE)) {
          // It gave way to someone who wants the tables. The function's own time does not count towards that wait.
          if (!gaveWay) [terms.deadline, gaveWay] = [Math.max(terms.deadline, this.later()), true];
        } else if (begun && job.transaction) return { error };
        throw error;
      } finally {
        for (const { mirror } of writers) this.follower.resume(mirror);
      }
    };
    const failed = await persist(() => terms.deadline, attempt);
    if (!failed) return;
    const lost = decided && (isPassing(failed.error) || hasCode(failed.error, 'LOCK_TIMEOUT'));
    throw lost ? lockLost(this.mirror.location, failed.error) : failed.error;
  }

  /** Tells other hosts to look at who holds the lock. It cannot go through the transaction that holds it. */
  announce(): void {
    const message = `${this.follower.messageOf(this.lock, this.id)} lock`;
    this.follower.tables.connections.tell(sql.ANNOUNCE, [message]);
  }

  /** A receipt that stays behind is pruned in time, so this does not insist. */
  async close(): Promise<void> {
    if (!this.signed) return;
    const deadline = uptime() + 250;
    const deleting = this.follower.tables.session({ deadline }, (session) =>
      session.query(sql.DELETE_RECEIPT, [this.id]),
    );
    await byDeadline(deleting, () => deadline, true).catch(() => {});
  }

  private async confirmEarlier(session: Session): Promise<void> {
    if (this.unconfirmed) await session.query(sql.CONFIRM_RECEIPT, [this.id, null]);
  }

  private later(): number {
    return uptime() + this.host.settings.lockTimeout;
  }

  private async attempt(
    writers: readonly Writer[],
    terms: Terms,
    job: Job,
    stage: (turns: Turn[]) => Promise<Staged[]>,
  ): Promise<void> {
    const token = nanoid();
    const mirrors = writers.map(({ mirror }) => mirror);
    let sent: Staged[] = [];
    const work = async (session: Session): Promise<void> => {
      const holder = { pid: process.pid, host: hostname(), since: new Date() };
      for (const writer of writers) writer.holder = holder;
      try {
        const heads = await this.catchUp(session, mirrors, job);
        for (const writer of writers) await writer.confirmEarlier(session);
        const turns = writers.map(({ id, lock }, i) => {
          const signature = { writer: id, token, message: this.follower.messageOf(lock, id) };
          return { session, from: heads[i] as Head, signature };
        });
        sent = await stage(turns);
        for (const [i, writer] of writers.entries()) writer.signed ||= sent[i] !== undefined;
        for (const mirror of mirrors) mirror.writer = 'committing';
        await session.commit();
      } finally {
        for (const writer of writers) writer.holder = undefined;
      }
    };
    try {
      await this.lock.with(terms, work);
    } catch (error) {
      const signers = writers.filter((_, i) => sent[i]);
      if (!signers[0] || !(error instanceof ServerFailure)) throw error;
      const doubted = signers.filter(({ unconfirmed }) => !unconfirmed);
      for (const signer of doubted) signer.unconfirmed = true;
      const saved = await signers[0].wasSaved(token, error);
      for (const signer of doubted) signer.unconfirmed = false;
      if (!saved) throw error;
    }
    for (const [i, writer] of writers.entries()) {
      writer.unconfirmed = false;
      writer.mirror.head = sent[i]?.head ?? writer.mirror.head;
      sent[i]?.apply();
      writer.mirror.isCurrent(wallClock());
    }
  }

  private async catchUp(session: Session, mirrors: readonly Mirror[], job: Job): Promise<Head[]> {
    try {
      await new CatchUp(session, mirrors, this.follower.mirrors, 'locked').run();
      return mirrors.map(({ head }) => head);
    } catch (error) {
      if (!job.overDamage || !(error instanceof RowsDamaged)) throw error;
      this.mirror.writer = 'holding';
      return [headOf((await session.query(sql.READ_HEAD, [this.mirror.name]))[0])];
    }
  }

  /** A receipt proves the commit. Its absence proves the opposite once we hold the lock, for then that has ended. */
  private async wasSaved(token: string, cause: unknown): Promise<boolean> {
    const deadline = Math.max(this.later(), uptime() + MIN_PATIENCE_MS);
    const confirm = async (session: Session): Promise<boolean> => {
      const found = (await session.query(sql.CONFIRM_RECEIPT, [this.id, token])).length > 0;
      if (found) await session.commit();
      return found;
    };
    const attempt = async (): Promise<boolean> =>
      (await this.follower.tables.session({ deadline }, (session) =>
        session.transaction(sql.BEGIN_WRITE, () => confirm(session)),
      )) || this.lock.with({ deadline, lease: this.host.settings.lockStale }, confirm);
    try {
      return await byDeadline(
        persist(() => deadline, attempt),
        () => deadline + MIN_PATIENCE_MS,
      );
    } catch (error) {
      const message = `${messageOf(cause)} That was during COMMIT, so the write may or may not have been saved: read before you retry it.`;
      throw new StowError('IO', message, error, { outcome: 'unknown', reason: messageOf(cause) });
    }
  }
}
