import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { delay, uptime, wallClock } from '../../clock';
import { lockTimeout } from '../errors';
import type { Host, LockOwner } from '../storage';
import { hasState, LOCK_NOT_AVAILABLE } from './failure';
import type { Session } from './session';
import * as sql from './sql';
import type { Tables } from './tables';
import { backOff, MIN_PATIENCE_MS } from './waiting';

/** A wait that has no leave to keep its connection for long: the first, which is enough for most, and later ones. */
const FIRST_WAIT_MS = 100;
const BRIEF_WAIT_MS = 5;

/** An advisory lock's number. */
export const keyFor = (text: string): string => BigInt(`0x${hash('sha256', text).slice(0, 15)}`).toString();

/** Reads the `application_name` of a holder. */
export function ownerIn(name: string | null | undefined): LockOwner | undefined {
  const [, pid, since = '', host = ''] = /^stowdb (\d+) (\w+) (.*)$/.exec(name ?? '') ?? [];
  return pid ? { pid: Number(pid), host, since: new Date(Number.parseInt(since, 36)) } : undefined;
}

export interface Terms {
  deadline: number;
  /** How long the holder may be silent. */
  lease: number;
  /** The locks of other collections, to take as well. */
  others?: readonly Lock[];
  /** Set if the work is the program's own, and may take any time. */
  transaction?: { nested: boolean };
}

/**
 * A collection's write lock: an advisory lock that lasts for one database transaction. The server ends the
 * transaction of a holder that goes silent, and its writes with it, so a displaced holder cannot write.
 */
export class Lock {
  /** Stands for the name in any schema, and names the collection in notifications. */
  readonly key: string;
  private known: { schema: string; keys: string[] } | undefined;

  constructor(
    private readonly host: Host,
    private readonly tables: Tables,
    private readonly location: string,
    private readonly name: string,
  ) {
    this.key = keyFor(name);
  }

  /** What a holder has to itself: the first key, or the second if it is a host of format 1. */
  keysIn(schema: string): string[] {
    if (this.known?.schema !== schema) this.known = { schema, keys: [keyFor(`${schema}\0${this.name}`), this.key] };
    return this.known.keys;
  }

  /** Runs `work` in a transaction that holds the locks. It is rolled back unless `work` commits it. */
  async with<T>(terms: Terms, work: (session: Session) => Promise<T>): Promise<T> {
    const { tables } = this;
    const { places } = tables.connections;
    // Every host takes locks in the order of their keys, so none can wait for another that waits for it.
    const locks = [this, ...(terms.others ?? [])].sort((a, b) => (a.key < b.key ? -1 : 1));
    let { deadline } = terms;
    let evictAt = uptime() + terms.lease;
    for (let round = 0; ; round++) {
      const queued = uptime();
      const place = terms.transaction && (await places.hold(terms.transaction.nested));
      let long = false;
      const attempt = (session: Session): Promise<{ result: T } | { blocked: Lock }> =>
        session.transaction(sql.BEGIN_WRITE, async () => {
          // Waiting for a connection is not waiting for the lock.
          deadline += uptime() - queued;
          const acquire = async (most: number): Promise<Lock | undefined> => {
            for (const lock of locks) {
              if (!(await lock.acquire(session, Math.min(deadline - uptime(), most), terms.lease))) return lock;
            }
          };
          // A long wait ends after one lease, so that the holder gets looked at.
          const blocked = await (round === 0
            ? acquire(FIRST_WAIT_MS)
            : places.waiting((may) => {
                long = may;
                return acquire(may ? terms.lease : BRIEF_WAIT_MS);
              }));
          session.patience = Math.max(this.host.settings.lockTimeout, MIN_PATIENCE_MS);
          return blocked ? { blocked } : { result: await work(session) };
        });
      const need = { deadline, create: true, pool: place?.extra ? ('extra' as const) : ('main' as const) };
      const done = await tables.session(need, attempt).finally(() => place?.leave());
      if (done && 'result' in done) return done.result;
      if (uptime() >= Math.min(deadline, evictAt)) {
        await done?.blocked.lookAtHolder(deadline);
        evictAt = uptime() + terms.lease;
      }
      if (round > 0 && !long) await delay(Math.max(0, Math.min(backOff(round + 3), deadline - uptime())));
    }
  }

  async owner(session: Session): Promise<LockOwner | undefined> {
    return ownerIn((await session.query(sql.READ_HOLDER, [this.keysIn(session.schema)]))[0]?.name);
  }

  private async lookAtHolder(deadline: number): Promise<void> {
    await this.tables.session({ deadline }, async (session) => {
      if (uptime() >= deadline) throw lockTimeout(this.location, await this.owner(session));
      // Refused if the holder is another role. The idle timeout still covers most hangs.
      await session
        .query(sql.EVICT_HOLDER, [this.keysIn(session.schema), this.host.settings.lockStale])
        .catch(() => {});
    });
  }

  private async acquire(session: Session, ms: number, lease: number): Promise<boolean> {
    const wait = Math.ceil(Math.max(1, ms));
    const name = `stowdb ${process.pid} ${wallClock().toString(36)} ${hostname()}`;
    session.patience = Math.max(session.patience, wait + MIN_PATIENCE_MS);
    try {
      const idle = Math.min(Math.ceil(lease), sql.LONGEST_MS);
      await session.query(sql.LOCK, [...this.keysIn(session.schema), String(wait), String(idle), name]);
      return true;
    } catch (error) {
      if (hasState(error, LOCK_NOT_AVAILABLE)) return false;
      throw error;
    }
  }
}
