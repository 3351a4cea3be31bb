import { byDeadline, nextTurn, uptime } from '../../clock';
import { hasCode } from '../../errors';
import { beginWrite } from './begin';
import { Commit, type Part, type Store } from './commit';
import { isPassing, ServerFailure } from './failure';
import type { Home } from './home';
import type { Session } from './session';
import { MIN_PATIENCE_MS } from './waiting';
import type { Writer } from './writer';

/** Each collection takes two of the server's locks, of which there are some thousands. */
const MOST_WRITES = 128;
/** How many quick batches are under way side by side. The writes that come meanwhile make the next one larger. */
const QUICK_BATCHES = 4;
/** Locking batches go one at a time, which makes them large, unless one takes longer than this. */
const HOLD_UP_MS = 100;
/** How long a batch waits for its locks. Then it is split, so that one busy collection does not stop the others. */
const SPLIT_AFTER_MS = 1000;

/** A plain write to one collection. */
interface Entry {
  readonly writer: Writer;
  readonly deadline: number;
  decide(): Store | undefined;
  resolve(): void;
  reject(error: unknown): void;
}

/** Writes that can share a batch, and how many such batches are under way. */
interface Lane {
  /** By name, for two handles of one collection must not be decided against the same head. */
  readonly waiting: Map<string, Entry>;
  running: number;
}

/**
 * Saves the plain writes of all the collections of a schema, many in one database transaction.
 *
 * In a quick batch, each write is decided against the replica as it is, and is saved only if its lock is free and its
 * head is still that one. That is one round trip. A write that fails there, or is likely to, joins a locking batch,
 * which waits for the locks and catches up first. Whatever goes wrong in a batch, its writes then go on alone.
 */
export class Batches {
  private readonly lanes = new Map<string, Lane>();

  constructor(private readonly home: Home) {}

  /** `decide` may be called any number of times. */
  write(writer: Writer, deadline: number, decide: Entry['decide']): Promise<void> {
    return new Promise((resolve, reject) =>
      this.add({ writer, deadline, decide, resolve, reject }, writer.expectsNoConflict),
    );
  }

  private add(entry: Entry, quick: boolean): void {
    const { mirror } = entry.writer;
    const { lockTimeout, lockStale } = mirror.host.settings;
    const key = `${lockTimeout} ${lockStale} ${quick}`;
    const lane = this.lanes.get(key) ?? { waiting: new Map(), running: 0 };
    if (mirror.inLongTransaction || lane.waiting.has(mirror.name)) void goAlone(entry);
    else {
      this.lanes.set(key, lane);
      if (lane.waiting.set(mirror.name, entry).size === 1) void this.drain(key, lane, quick);
    }
  }

  private async drain(key: string, lane: Lane, quick: boolean): Promise<void> {
    // Each collection hands over its write in a callback of its own.
    if (this.home.follower.mirrors.size > 1) await nextTurn();
    while (lane.waiting.size > 0 && lane.running < (quick ? QUICK_BATCHES : 1)) {
      const batch = [...lane.waiting.values()].slice(0, MOST_WRITES);
      for (const { writer } of batch) lane.waiting.delete(writer.mirror.name);
      const until = uptime() + HOLD_UP_MS;
      lane.running++;
      const done = quick ? this.runQuick(batch) : byDeadline(this.runLocking(batch), () => until).catch(() => {});
      void done.then(() => {
        if (--lane.running + lane.waiting.size === 0) this.lanes.delete(key);
        // The callers that have just been answered need a turn to ask again.
        else void nextTurn().then(() => this.drain(key, lane, quick));
      });
    }
  }

  private async runQuick(batch: readonly Entry[]): Promise<void> {
    const { tables, follower } = this.home;
    const { lockTimeout, lockStale } = (batch[0] as Entry).writer.mirror.host.settings;
    const commit = new Commit(this.home);
    const parts = new Map<Entry, Part>();
    // Nothing waits between deciding and sending, so no replica can move meanwhile.
    const attempt = (session: Session): Promise<void> =>
      session.transaction(beginWrite(lockStale), async () => {
        for (const entry of batch) {
          const step = entry.decide()?.(entry.writer.mirror.head, commit.token).next();
          // One that needs statements of its own needs the lock for them.
          if (!step || step.done) parts.set(entry, { target: entry.writer, staged: step?.value });
        }
        session.patience = Math.max(lockTimeout, MIN_PATIENCE_MS);
        if (parts.size > 0) await commit.send(session, [...parts.values()], false);
      });
    try {
      await tables
        .session({ deadline: Math.max(...batch.map(({ deadline }) => deadline)) }, attempt)
        .catch((error) => commit.recover(error, lockTimeout))
        .finally(() => follower.resume(batch.map(({ writer }) => writer.mirror)));
    } catch (error) {
      return failed(batch, error);
    }
    for (const entry of batch) {
      if (commit.saved.has(parts.get(entry) as Part)) entry.resolve();
      else this.add(entry, false);
    }
  }

  private async runLocking(batch: readonly Entry[]): Promise<void> {
    const [first, ...others] = batch as [Entry, ...Entry[]];
    if (others.length === 0) return goAlone(first);
    const { follower } = this.home;
    const deadline = Math.min(uptime() + SPLIT_AFTER_MS, ...batch.map(({ deadline }) => deadline));
    const decide = async (): Promise<(Store | undefined)[]> => batch.map((entry) => entry.decide());
    follower.leaveToWriter(batch.map(({ writer }) => writer.mirror));
    try {
      const writers = others.map(({ writer }) => writer);
      await first.writer.write(deadline, { decide }, writers);
      for (const entry of batch) entry.resolve();
    } catch (error) {
      if (!hasCode(error, 'LOCK_TIMEOUT')) return failed(batch, error);
      // Where others go on writing, the lock is only in demand. Smaller batches would make that queue longer.
      const moving = batch.filter(({ writer, deadline }) => follower.hasNews(writer.mirror) && uptime() < deadline);
      const still = batch.filter((entry) => !moving.includes(entry));
      for (const part of [moving, still.splice(still.length >> 1), still])
        if (part.length > 0) void this.runLocking(part);
    }
  }
}

/** Resolves once the write has ended, however it did. */
function goAlone({ writer, deadline, decide, resolve, reject }: Entry, isRetry = false): Promise<void> {
  return writer.write(deadline, { decide: async () => [decide()], isRetry }).then(resolve, reject);
}

/** A lasting failure may be the fault of one write, which shows when each goes alone. A commit in doubt is final. */
function failed(batch: readonly Entry[], error: unknown): void {
  for (const entry of batch) {
    if (hasCode(error, 'IO') && !(error instanceof ServerFailure)) entry.reject(error);
    else void goAlone(entry, isPassing(error));
  }
}
