import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { byDeadline, uptime } from '../clock';
import { idMaker } from '../document/ids';
import { DEFAULT_FIELDS } from '../document/shape';
import { hasCode } from '../errors';
import { awaiting, Gate, runAsync, runSync, type Steps, wait } from '../steps';
import type { Replica } from '../storage/replica';
import type { Storage } from '../storage/storage';
import { closing, creation, passiveHost } from '../storage/storage';
import type { Change } from '../table/view';
import { replace } from '../table/writes';
import type { BackupSource, Source, Turn } from './settings';

/** How long one wait for the turn lasts, and so how soon a stopped schedule notices. */
const WAIT_MS = 500;
const WAIT_FOR_STATE_MS = 30_000;
/** How many collections of a process back up at once. On PostgreSQL, each holds a connection. */
const atOnce = new Gate(3);
const ID = 'backups';
const ID_LENGTH = 10;

function storedIn(replica: Replica): Partial<Turn> {
  const doc = replica.table.get(ID);
  return doc ? JSON.parse(JSON.stringify(replica.table.shape.content(doc))) : {};
}

function changeTo(turn: Turn, replica: Replica): Change[] {
  const { change } = replace({ id: ID }, turn, { upsert: true })(replica.table, { pkEntropy: 1 });
  return change.put?.length ? [change] : [];
}

/** Gives a source to a state that has none. A copy of a folder or database gets its own, as the heir of the original. */
function identified(stored: Partial<Turn>, place: string, id: string): Turn {
  const { source, served, established } = stored;
  if (source && stored.place === place) return stored as Turn;
  if (source) return { source: heirOf(source, id), place, served, established };
  return { source: { id, family: id, generation: 0 }, place, served, established };
}

export function heirOf(parent: Source | undefined, id: string): Source {
  return { id, family: parent?.family ?? id, generation: (parent?.generation ?? 0) + 1 };
}

/** The time of the newest state that a source has backed up, in full or as an increment. */
export function timeOfLastState(last: Turn['last']): number {
  return last?.chain?.time ?? last?.time ?? 0;
}

/**
 * Processes take turns at backing up through a companion collection, and so get the lock, its fence and its
 * takeover from the store itself, without holding up the collection's writers.
 */
export class Turns {
  /** The newest backup by any process, when this one last looked. */
  lastKnown: Turn['last'];
  /** A read-only handle may not write even the companion, so it takes turns only with itself. */
  private own: Turn | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly source: BackupSource) {}

  /** Runs `work` alone among all processes that back up the collection, and saves what it sets on the turn. */
  take<T>(work: (turn: Turn) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const { source } = this;
    const steps = (): Steps<T> =>
      source.settings.readOnly
        ? awaiting(async () => work(await this.ownTurn()))
        : this.withCompanion((storage, replica) => this.inTurn(storage, replica, work, signal));
    // The writes that were called before the backup are part of it.
    const result = Promise.all([source.settled(), this.last]).then(() => runAsync(atOnce.pass(steps())));
    this.last = result.catch(() => {});
    return result;
  }

  /** The shared state as it is now, without waiting or writing. Undefined if this folder or database has none. */
  async read(): Promise<Turn | undefined> {
    return runAsync(this.current());
  }

  /** Gives `lastKnown` as it was if storage fails, or has not answered by the deadline. */
  *lastBackup(deadline: number): Steps<Turn['last']> {
    try {
      const look = (): Promise<Turn | undefined> => byDeadline(this.read(), () => deadline, true);
      this.lastKnown = (yield* wait(() => runSync(this.current()), look))?.last;
    } catch {
      // The backups themselves report that.
    }
    return this.lastKnown;
  }

  drop(): Steps {
    return this.withCompanion((storage) => storage.drop(this.deadline()));
  }

  private *current(): Steps<Turn | undefined> {
    const { stored, place } = yield* this.peek();
    return this.own ?? (stored.place === place ? (stored as Turn) : undefined);
  }

  private peek(): Steps<{ stored: Partial<Turn>; place: string }> {
    const deadline = this.deadline();
    return this.withCompanion(function* (storage, replica) {
      try {
        yield* storage.refresh(deadline);
      } catch (error) {
        if (!hasCode(error, 'CORRUPT')) throw error;
      }
      return { stored: storedIn(replica), place: yield* storage.place(deadline) };
    });
  }

  private async ownTurn(): Promise<Turn> {
    const { stored, place } = await runAsync(this.peek());
    // Another process may be adding increments to its newest backup.
    const pinned = [...(stored.pinned ?? []), ...(stored.last?.chain ? [stored.last.key] : [])];
    if (this.own) return Object.assign(this.own, { pinned });
    // With nowhere to keep an id, it has to be the same on every start.
    const id = hash('sha256', `${hostname()} ${place}`).slice(0, ID_LENGTH);
    const turn = identified(stored, place, id);
    // Increments belong to the processes that can record them.
    this.own = {
      ...turn,
      pinned,
      last: turn.last && { ...turn.last, state: turn.last.chain ? '' : turn.last.state, chain: undefined },
    };
    return this.own;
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
      // The collection then counts as a new source, which only makes pruning more careful.
      yield* storage.replace({ meta: { fields: DEFAULT_FIELDS, indexes: [] }, docs: [] }, this.deadline());
    }
    const deadline = this.deadline();
    const id = idMaker(ID_LENGTH, () => false)();
    // The place exists only once something has been saved there.
    if (!storage.exists) yield* storage.commit(() => creation(storage, replica), deadline, 'full');
    const place = yield* storage.place(deadline);
    let done: { result: T } | undefined;
    function* body(): Steps<Change[][]> {
      const stored = storedIn(replica);
      const turn = identified(stored, place, id);
      // The id is saved before any backup bears it, or a kill would leave that backup to nobody.
      if (turn === stored) done = { result: yield* awaiting(() => work(turn)) };
      return [changeTo(turn, replica)];
    }
    while (!done) {
      signal?.throwIfAborted();
      try {
        yield* storage.transact([], body, { deadline: uptime() + WAIT_MS, durability: 'full' });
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
