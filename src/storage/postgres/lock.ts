import { hash } from 'node:crypto';
import { delay, uptime } from '../../clock';
import { lockTimeout } from '../errors';
import type { Host, LockOwner } from '../storage';
import { beginWrite, ownerIn } from './begin';
import { hasState, LOCK_NOT_AVAILABLE } from './failure';
import type { Query, Row } from './pipeline';
import type { Session } from './session';
import * as sql from './sql';
import type { Tables } from './tables';
import { backOff, MIN_PATIENCE_MS } from './waiting';

/** A wait that has no leave to keep its connection for long: the first, which is enough for most, and later ones. */
const FIRST_WAIT_MS = 100;
const BRIEF_WAIT_MS = 5;

/** An advisory lock's number. */
export const keyFor = (text: string): string => BigInt(`0x${hash('sha256', text).slice(0, 15)}`).toString();

export interface Terms {
  deadline: number;
  /** How long the holder may be silent. */
  lease: number;
  /** The locks of other collections, to take as well. */
  others?: readonly Lock[];
  /** Set if the work is the program's own, and may take any time. */
  transaction?: { nested: boolean };
}

/** What to do under the locks. `question` goes out with the request for them, and `run` is given its rows. */
export interface LockedWork<T> {
  question: Query;
  run(answer: Row[]): Promise<T>;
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

  /** The first keys of all, and the second keys. */
  static keysOf(locks: readonly Lock[], schema: string): string[][] {
    return [0, 1].map((i) => locks.map((lock) => lock.keysIn(schema)[i] as string));
  }

  /** Runs some work in a transaction that holds the locks. It is rolled back unless the work commits it. */
  async with<T>(terms: Terms, workFor: (session: Session) => LockedWork<T>): Promise<T> {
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
      const attempt = (session: Session): Promise<{ result: T } | undefined> =>
        session.transaction(beginWrite(terms.lease), async () => {
          // Waiting for a connection is not waiting for the lock.
          deadline += uptime() - queued;
          const work = workFor(session);
          const answer = await places.waiting((may) => {
            long = may;
            // A long wait keeps its place in the server's queue. It ends after one lease, so that the holder gets looked at.
            const most = may ? terms.lease : round === 0 ? FIRST_WAIT_MS : BRIEF_WAIT_MS;
            return Lock.acquire(session, locks, Math.min(deadline - uptime(), most), work.question);
          });
          session.patience = Math.max(this.host.settings.lockTimeout, MIN_PATIENCE_MS);
          return answer && { result: await work.run(answer) };
        });
      const need = { deadline, create: true, pool: place?.extra ? ('extra' as const) : ('main' as const) };
      const done = await tables.session(need, attempt).finally(() => place?.leave());
      if (done) return done.result;
      if (uptime() >= Math.min(deadline, evictAt)) {
        await this.lookAtHolders(locks, deadline);
        evictAt = uptime() + terms.lease;
      }
      if (round > 0 && !long) await delay(Math.max(0, Math.min(backOff(round + 3), deadline - uptime())));
    }
  }

  async owner(session: Session): Promise<LockOwner | undefined> {
    return ownerIn((await session.query(sql.READ_HOLDER, [this.keysIn(session.schema)]))[0]?.name);
  }

  private async lookAtHolders(locks: readonly Lock[], deadline: number): Promise<void> {
    await this.tables.session({ deadline }, async (session) => {
      const keys = Lock.keysOf(locks, session.schema).flat();
      if (uptime() >= deadline) {
        const [held] = await session.query(sql.READ_HOLDER, [keys]);
        const lock = locks[keys.indexOf(held?.key ?? '') % locks.length] ?? this;
        throw lockTimeout(lock.location, ownerIn(held?.name));
      }
      // Refused if the holder is another role. The idle timeout still covers most hangs.
      await session.query(sql.EVICT_HOLDER, [keys, this.host.settings.lockStale]).catch(() => {});
    });
  }

  /** Gives the answer to the question, or nothing if the locks were not to be had within `ms`. */
  private static async acquire(
    session: Session,
    locks: Lock[],
    ms: number,
    question: Query,
  ): Promise<Row[] | undefined> {
    const wait = Math.min(Math.ceil(Math.max(1, ms)), sql.LONGEST_MS);
    const answers: Row[][] = [];
    session.patience = Math.max(session.patience, wait + MIN_PATIENCE_MS);
    try {
      await session.send([[sql.LOCK, [...Lock.keysOf(locks, session.schema), wait]], question], answers);
    } catch (error) {
      if (answers.length > 0 || !hasState(error, LOCK_NOT_AVAILABLE)) throw error;
    }
    return answers[1];
  }
}
