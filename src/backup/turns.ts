import { uptime } from '../clock';
import type { Doc } from '../document/json';
import { DEFAULT_FIELDS } from '../document/shape';
import { hasCode } from '../errors';
import { awaiting, Gate, runAsync, type Steps } from '../steps';
import type { Replica } from '../storage/replica';
import type { Storage } from '../storage/storage';
import { closing, passiveHost } from '../storage/storage';
import type { Change } from '../table/view';
import { replace } from '../table/writes';
import type { BackupSource, Turn } from './settings';

/** How long one wait for the turn lasts, and so how soon a stopped schedule notices. */
const WAIT_MS = 500;
const WAIT_FOR_STATE_MS = 30_000;
/** How many collections of a process back up at once. On PostgreSQL, each holds one of the pool's ten connections. */
const atOnce = new Gate(3);
const ID = 'backups';

/**
 * Processes take turns at backing up through a companion collection, and so get the lock, its fence and its
 * takeover from the store itself, without holding up the collection's writers.
 */
export class Turns {
  /** A read-only handle may not write even the companion, so it takes turns only with itself. */
  private readonly own: Turn = {};
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly source: BackupSource) {}

  /** Runs `work` alone among all processes that back up the collection, and saves what it sets on the turn. */
  take<T>(work: (turn: Turn) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const { source } = this;
    const steps = (): Steps<T> =>
      source.settings.readOnly
        ? awaiting(() => work(this.own))
        : this.withCompanion((storage, replica) => this.inTurn(storage, replica, work, signal));
    // The writes that were called before the backup are part of it.
    const result = Promise.all([source.settled(), this.last]).then(() => runAsync(atOnce.pass(steps())));
    this.last = result.catch(() => {});
    return result;
  }

  drop(): Steps {
    return this.withCompanion((storage) => storage.drop(this.deadline()));
  }

  private *inTurn<T>(
    storage: Storage,
    replica: Replica,
    work: (turn: Turn) => Promise<T>,
    signal?: AbortSignal,
  ): Steps<T> {
    try {
      yield* storage.refresh(this.deadline());
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      // All that it held can be found again from the bucket.
      yield* storage.replace({ meta: { fields: DEFAULT_FIELDS, indexes: [] }, docs: [] }, this.deadline());
    }
    let done: { result: T } | undefined;
    function* body(): Steps<Change[][]> {
      const { served, established } = (replica.table.get(ID) ?? {}) as Doc & Turn;
      const turn = { served, established };
      done = { result: yield* awaiting(() => work(turn)) };
      const { change } = replace({ id: ID }, turn, { upsert: true })(replica.table, { pkEntropy: 1 });
      return [change.put?.length ? [change] : []];
    }
    while (!done) {
      signal?.throwIfAborted();
      try {
        yield* storage.transact([], body, uptime() + WAIT_MS, 'full');
      } catch (error) {
        // A backup that is made stays made, even if its turn was lost meanwhile.
        if (!done && !hasCode(error, 'LOCK_TIMEOUT')) throw error;
      }
    }
    return done.result;
  }

  private *withCompanion<T>(use: (storage: Storage, replica: Replica) => Steps<T>): Steps<T> {
    const { name, warn } = this.source;
    const { pkEntropy, uid, gid, mode, lockStale } = this.source.settings;
    const settings = { pkEntropy, uid, gid, mode, lockStale, lockTimeout: WAIT_FOR_STATE_MS, readOnly: false };
    const host = passiveHost(name, settings, warn);
    const storage = this.source.companion(host);
    return yield* closing(storage, use(storage, host.replica));
  }

  private deadline(): number {
    return uptime() + WAIT_FOR_STATE_MS;
  }
}
