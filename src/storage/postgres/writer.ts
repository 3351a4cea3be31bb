import { hostname } from 'node:os';
import { nanoid } from 'nanoid';
import { uptime } from '../../clock';
import { messageOf, StowError } from '../../errors';
import { type Host, type LockOwner, lockLost } from '../storage';
import type { Follower } from './follower';
import type { Lock } from './lock';
import type { Head, Mirror } from './mirror';
import type { Signature } from './rows';
import type { Server } from './server';
import { isPassing, type Session } from './session';
import * as sql from './sql';

/** What a write did inside its database transaction, and what to do in memory once that is committed. */
export type Staged = { head: Head; apply(): void } | undefined;

/** A database transaction that holds the lock, with the replica up to date. */
export interface Turn {
  session: Session;
  /** Has to be left with whatever the turn writes. */
  signature: Signature;
  /** Grants the work more time. */
  progress(): void;
}

export type Stage = (turn: Turn) => Promise<Staged>;

/** Takes a write through one database transaction, and knows how it ended even if the connection does not say. */
export class Writer {
  /** Names this handle in receipts and notifications. */
  readonly id = nanoid();
  holder: (LockOwner & { session: Session }) | undefined;
  private signed = false;

  constructor(
    private readonly host: Host,
    private readonly server: Server,
    private readonly location: string,
    private readonly parts: { lock: Lock; mirror: Mirror; follower: Follower },
  ) {}

  /** With `once`, a connection lost after `stage` has begun is `LOCK_LOST`. Otherwise the write starts over. */
  async write(deadline: number, once: boolean, stage: Stage): Promise<void> {
    const { follower } = this.parts;
    const failed = await this.server.persist(deadline, async () => {
      let begun = false;
      try {
        await this.attempt(deadline, (turn) => {
          begun = true;
          return stage(turn);
        });
        return undefined;
      } catch (error) {
        if (once && begun) return { error };
        throw error;
      } finally {
        follower.resume();
      }
    });
    if (!failed) return;
    const { error } = failed;
    throw isPassing(error) && error.server === this.server.address ? lockLost(this.location, error) : error;
  }

  /** Keeps the transaction from looking idle to the server. */
  beat(): void {
    const session = this.holder?.session;
    if (!session || session.busy || session.idleFor < this.host.settings.lockStale / 4) return;
    session.deadline = this.later();
    session.query('select').catch(() => {});
  }

  /** Tells other hosts to look at who holds the lock. It cannot go through the transaction that holds it. */
  announce(): void {
    const message = `${this.parts.lock.key} ${this.id} lock`;
    this.server.session(this.later(), (session) => session.query(sql.ANNOUNCE, [message])).catch(() => {});
  }

  /** A receipt that stays behind is pruned in time, so this does not insist. */
  async close(): Promise<void> {
    if (!this.signed) return;
    await this.server.session(0, (session) => session.query(sql.DELETE_RECEIPT, [this.id])).catch(() => {});
  }

  private later(): number {
    return uptime() + this.host.settings.lockTimeout;
  }

  private async attempt(deadline: number, stage: Stage): Promise<void> {
    const { lock, mirror, follower } = this.parts;
    const token = nanoid();
    let sent: Staged;
    try {
      await lock.with(deadline, async (session) => {
        const progress = (): void => {
          session.deadline = this.later();
        };
        follower.writing = true;
        this.holder = { pid: process.pid, host: hostname(), since: new Date(), session };
        try {
          progress();
          (await mirror.fetch(session, true))?.();
          const staged = await stage({
            session,
            progress,
            signature: { writer: this.id, token, message: `${lock.key} ${this.id}` },
          });
          this.signed ||= staged !== undefined;
          sent = staged;
          await session.query('commit');
        } finally {
          this.holder = undefined;
        }
      });
    } catch (error) {
      if (!sent || !isPassing(error) || !(await this.wasSaved(token, error))) throw error;
    }
    if (!sent) return;
    mirror.head = sent.head;
    sent.apply();
  }

  /** A receipt proves the commit. Its absence proves the opposite once we hold the lock, for then that has ended. */
  private async wasSaved(token: string, cause: unknown): Promise<boolean> {
    const { server } = this;
    const deadline = this.later();
    const hasReceipt = async (session: Session): Promise<boolean> =>
      (await session.query(sql.READ_RECEIPT, [this.id, token])).length > 0;
    const withLock = (session: Session): Promise<boolean> =>
      hasReceipt(session).finally(() => session.query('rollback'));
    try {
      return await server.persist(
        deadline,
        async () => (await server.session(deadline, hasReceipt)) || this.parts.lock.with(deadline, withLock),
      );
    } catch (error) {
      const message = `${messageOf(cause)} That was during COMMIT, so the write may or may not have been saved: read before you retry it.`;
      throw new StowError('IO', message, error, { outcome: 'unknown', reason: messageOf(cause) });
    }
  }
}
