import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { uptime, wallClock } from '../../clock';
import { lockTimeout } from '../errors';
import type { Host, LockOwner } from '../storage';
import type { Server } from './server';
import { ServerFailure, type Session } from './session';
import * as sql from './sql';

const LOCK_NOT_AVAILABLE = '55P03';
/** Room for the server's own lock timeout to arrive before ours cuts the connection. */
const SLACK_MS = 500;

/**
 * A collection's write lock: an advisory lock that lasts for one database transaction. The server ends the
 * transaction of a holder that goes silent, and its writes with it, so a displaced holder cannot write.
 */
export class Lock {
  /** Also names the collection in notifications. */
  readonly key: string;

  constructor(
    private readonly host: Host,
    private readonly server: Server,
    private readonly location: string,
    name: string,
  ) {
    this.key = BigInt(`0x${hash('sha256', name).slice(0, 15)}`).toString();
  }

  /**
   * Runs `work` in a transaction that holds this lock and `others`. `work` ends that transaction, unless it throws.
   * Every host takes locks in the order of their keys, so none can wait for another that waits for it.
   */
  async with<T>(deadline: number, work: (session: Session) => Promise<T>, others: readonly Lock[] = []): Promise<T> {
    const { server } = this;
    const locks = [this, ...others].sort((a, b) => (a.key < b.key ? -1 : 1));
    const stale = Math.min(...locks.map(({ host }) => host.settings.lockStale));
    for (;;) {
      const done = await server.session(deadline, async (session): Promise<{ result: T } | { blocked: Lock }> => {
        await server.hasTables(session, true);
        await session.query(sql.BEGIN_WRITE);
        for (const lock of locks) if (!(await lock.acquire(session, deadline, stale))) return { blocked: lock };
        try {
          return { result: await work(session) };
        } catch (error) {
          // Closing the connection would do too, but this frees the lock before the caller hears of the error.
          await session.query('rollback').catch(() => {});
          throw error;
        }
      });
      if ('result' in done) return done.result;
      const { blocked } = done;
      await server.session(deadline, async (session) => {
        if (uptime() >= deadline) throw lockTimeout(blocked.location, await blocked.owner(session));
        // Refused if the holder is another role. The idle timeout still covers most hangs.
        await session.query(sql.EVICT_HOLDER, [blocked.key, blocked.host.settings.lockStale]).catch(() => {});
      });
    }
  }

  async owner(session: Session): Promise<LockOwner | undefined> {
    const [row] = await session.query(sql.READ_HOLDER, [this.key]);
    const [, pid, since = '', host = ''] = /^stowdb (\d+) (\w+) (.*)$/.exec(row?.name ?? '') ?? [];
    return pid ? { pid: Number(pid), host, since: new Date(Number.parseInt(since, 36)) } : undefined;
  }

  /** Waits for at most `lockStale`, so that the holder gets looked at. */
  private async acquire(session: Session, deadline: number, lockStale: number): Promise<boolean> {
    const wait = Math.ceil(Math.max(1, Math.min(deadline - uptime(), lockStale)));
    const name = `stowdb ${process.pid} ${wallClock().toString(36)} ${hostname()}`;
    session.deadline = uptime() + wait + SLACK_MS;
    try {
      await session.query(sql.LOCK, [this.key, String(wait), String(lockStale), name]);
      session.deadline = deadline;
      return true;
    } catch (error) {
      if (error instanceof ServerFailure && error.state === LOCK_NOT_AVAILABLE) return false;
      throw error;
    }
  }
}
