import { uptime } from '../clock';
import { DEFAULT_FIELDS } from '../document/shape';
import { hasCode } from '../errors';
import { awaiting, immediately, runAsync, type Steps } from '../steps';
import { openCompanion } from '../storage/backends';
import type { Replica } from '../storage/replica';
import type { Durability } from '../storage/settings';
import { creation, passiveHost, type Storage } from '../storage/storage';
import type { Table } from '../table/table';
import type { Change } from '../table/view';
import type { Owner } from './subject';

const WAIT_MS = 30_000;
/** How long one wait for the lock lasts, and so how soon a stopped schedule notices. */
const LOCK_WAIT_MS = 500;

const deadline = (): number => uptime() + WAIT_MS;

/**
 * A small collection beside what is backed up. From it, processes get a shared record, or a lock with its takeover,
 * on any back end and without holding up any writer. It opens on first use, and again after `close`.
 */
export class Companion {
  private opened: { storage: Storage; replica: Replica } | undefined;

  constructor(
    private readonly owner: Owner,
    private readonly part?: string,
  ) {}

  /** What it holds now, without writing. A damaged one holds nothing. `place` differs in a copy of the folder. */
  *read(): Steps<{ table: Table | undefined; place: string }> {
    const { storage, replica } = this.open();
    const sound = (yield* this.refresh()) && storage.exists;
    return { table: sound ? replica.table : undefined, place: yield* storage.place(deadline()) };
  }

  /** Makes sure that it exists and is sound, and gives its place. */
  *create(): Steps<string> {
    const { storage, replica } = this.open();
    yield* this.mend();
    if (!storage.exists) yield* storage.commit(() => creation(storage, replica), deadline(), 'full');
    return yield* storage.place(deadline());
  }

  commit(plan: (table: Table) => Change[], durability: Durability): Steps {
    const { storage, replica } = this.open();
    return storage.commit(() => plan(replica.table), deadline(), durability);
  }

  /** Runs `work` alone among all processes. It waits for as long as another is at work. */
  *locked<T>(work: () => Promise<T>, signal?: AbortSignal): Steps<T> {
    const { storage } = this.open();
    let done: { result: T } | undefined;
    let begun = false;
    function* body(): Steps<Change[][]> {
      begun = true;
      done = { result: yield* awaiting(work) };
      return [[]];
    }
    yield* this.mend();
    while (!done) {
      signal?.throwIfAborted();
      try {
        yield* storage.transact([], body, { deadline: uptime() + LOCK_WAIT_MS, durability: 'process' });
      } catch (error) {
        // What is done stays done, even if the lock was lost meanwhile.
        if (!done && (begun || !hasCode(error, 'LOCK_TIMEOUT'))) throw error;
      }
    }
    return done.result;
  }

  *drop(): Steps {
    try {
      yield* this.open().storage.drop(deadline());
    } finally {
      yield* this.close();
    }
  }

  close(): Steps {
    const { opened } = this;
    this.opened = undefined;
    return opened?.storage.close() ?? immediately(() => {});
  }

  private *refresh(): Steps<boolean> {
    try {
      yield* this.open().storage.refresh(deadline());
      return true;
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      return false;
    }
  }

  /** Its owner then counts as a new source, which only makes pruning more careful. */
  private *mend(): Steps {
    if (yield* this.refresh()) return;
    yield* this.open().storage.replace({ meta: { fields: DEFAULT_FIELDS, indexes: [] }, docs: [] }, deadline());
  }

  private open(): { storage: Storage; replica: Replica } {
    if (this.opened) return this.opened;
    const { name, place, warn } = this.owner;
    const { pkEntropy, uid, gid, mode, lockStale } = this.owner.settings;
    const settings = { ...place, pkEntropy, uid, gid, mode, lockStale, lockTimeout: WAIT_MS, readOnly: false };
    const host = passiveHost(name ?? 'database', settings, warn);
    this.opened = { storage: openCompanion(host, name, this.part), replica: host.replica };
    return this.opened;
  }
}

/** Runs `work` alone among all who restore a whole folder or database, or wait for that. */
export async function withRestoreLock<T>(database: Owner, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  const lock = new Companion(database, 'restore');
  try {
    return await runAsync(lock.locked(work, signal));
  } finally {
    await runAsync(lock.close());
  }
}
