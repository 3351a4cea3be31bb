import { hostname } from 'node:os';
import { nanoid } from 'nanoid';
import { uptime } from '../../clock';
import { messageOf, StowError } from '../../errors';
import { lockLost } from '../errors';
import type { Host, LockOwner } from '../storage';
import { CatchUp } from './catch-up';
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

/** Gets a turn for each collection of the write, and gives what it did to each. */
export type Stage = (turns: Turn[]) => Promise<Staged[]>;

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
  async write(deadline: number, once: boolean, stage: Stage, others: readonly Writer[] = []): Promise<void> {
    const writers = [this, ...others];
    const failed = await this.server.persist(deadline, async () => {
      let begun = false;
      try {
        await this.attempt(writers, deadline, (turns) => {
          begun = true;
          return stage(turns);
        });
        return undefined;
      } catch (error) {
        if (once && begun) return { error };
        throw error;
      } finally {
        for (const { parts } of writers) parts.follower.resume();
      }
    });
    if (!failed) return;
    const { error } = failed;
    throw isPassing(error) && error.server === this.server.address ? lockLost(this.location, error) : error;
  }

  /** Keeps the transaction from looking idle to the server. */
  heartbeat(): void {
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

  private async attempt(writers: readonly Writer[], deadline: number, stage: Stage): Promise<void> {
    const token = nanoid();
    const mirrors = writers.map(({ parts }) => parts.mirror);
    let sent: Staged[] = [];
    const work = async (session: Session): Promise<void> => {
      const progress = (): void => {
        session.deadline = this.later();
      };
      const holder = { pid: process.pid, host: hostname(), since: new Date(), session };
      for (const writer of writers) writer.holder = holder;
      try {
        progress();
        await new CatchUp(session, mirrors, this.server.mirrors, true).run();
        const signatures = writers.map(({ id, parts }) => ({ writer: id, token, message: `${parts.lock.key} ${id}` }));
        sent = await stage(signatures.map((signature) => ({ session, progress, signature })));
        for (const [i, writer] of writers.entries()) writer.signed ||= sent[i] !== undefined;
        for (const mirror of mirrors) mirror.writer = 'committing';
        await session.query('commit');
      } finally {
        for (const writer of writers) writer.holder = undefined;
      }
    };
    try {
      const [lock, ...others] = writers.map(({ parts }) => parts.lock) as [Lock, ...Lock[]];
      await lock.with(deadline, work, others);
    } catch (error) {
      const signer = writers.find((_, i) => sent[i]);
      if (!signer || !isPassing(error) || !(await signer.wasSaved(token, error))) throw error;
    }
    for (const [i, mirror] of mirrors.entries()) {
      mirror.head = sent[i]?.head ?? mirror.head;
      sent[i]?.apply();
    }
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
