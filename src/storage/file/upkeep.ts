import { uptime } from '../../clock';
import { asWarning, hasCode, StowError } from '../../errors';
import { insisting, type Steps } from '../../steps';
import type { Contents } from '../../table/view';
import { type Backlog, type Host, lockTimeout } from '../storage';
import type { Checkpointer } from './checkpoint';
import { remove } from './disk';
import type { Follower } from './follower';
import { ownerOf } from './holder';
import { isUnknownOutcome, type Journal, type Mark, type Purpose } from './journal';
import type { Names } from './names';
import { MISSING } from './snapshot';

/** A journal is retired at the first checkpoint after it reaches this size, and never forces one before. */
const JOURNAL_FLOOR = 512 * 1024;
/** For a first guess at the cost of a checkpoint. */
const BYTES_PER_MS = 100_000;

class EditedMeanwhile extends StowError {}

/** Decides when the file has to be rewritten and with what. The steps themselves are in checkpoint.ts. */
export class Upkeep {
  /** After a checkpoint for size has failed, the journal size at which to try again. */
  private retryAt = 0;
  private lastCost: number | undefined;

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly follower: Follower,
    private readonly steps: Checkpointer,
  ) {}

  get exists(): boolean {
    return this.follower.origin.sum !== MISSING || this.follower.journal?.base !== undefined;
  }

  get backlog(): Backlog | undefined {
    const { journal, origin } = this.follower;
    const { format = origin.format } = this.host.settings;
    const behind = journal && (journal.ahead || journal.announced.length > 0);
    if (!behind && !origin.completed && (!origin.format || format === origin.format)) return undefined;
    return {
      urgent: origin.completed,
      madeUpIds: origin.madeUpIds ?? false,
      rehashed: origin.rehashed,
      cost: this.lastCost ?? (journal?.base?.size ?? 0) / BYTES_PER_MS,
    };
  }

  /** Whether a commit can be appended without any step before it. */
  get ready(): boolean {
    return this.steps.appender.ready && !this.required && !this.overgrown;
  }

  /** Whether it is unsafe to commit before a checkpoint. */
  get required(): boolean {
    return this.follower.unsettled || this.steps.appender.suspect;
  }

  *makeReady(deadline: number): Steps {
    const needed = (): boolean => this.required || this.overgrown;
    try {
      if (needed()) yield* this.rewriteIf(needed, deadline);
    } catch (error) {
      if (this.required || !hasCode(error, 'IO')) throw error;
      // The journal is merely long. The commit itself may well fit.
      this.retryAt = (this.follower.journal?.size ?? 0) * 1.5;
      this.host.warn(asWarning(error));
    }
    yield* this.steps.appender.prepare();
  }

  *checkpoint(deadline: number): Steps {
    const needed = (): boolean => this.backlog !== undefined || !this.exists;
    if (needed()) yield* this.rewriteIf(needed, deadline);
  }

  replace(contents: Contents, deadline: number): Steps {
    return this.underLock('checkpoint', deadline, () => this.swap(contents));
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    return this.underLock('checkpoint', deadline, () => this.swapFor(change));
  }

  *drop(deadline: number): Steps {
    const attempt = (): Steps => this.underLock('drop', deadline, () => this.erase());
    try {
      yield* attempt();
    } catch (error) {
      if (!hasCode((error as Error).cause, 'ENOSPC', 'EDQUOT') || isUnknownOutcome(error)) throw error;
      // Even dropping needs a little room, and the previous version is going anyway.
      yield* remove(this.names.bak);
      yield* attempt();
    }
  }

  /** Tries again when displaced, which is safe for work that has no effect unless its last append wins. */
  *retrying(deadline: number, attempt: (tries: number) => Steps): Steps {
    for (let tries = 1; ; tries++) {
      try {
        return yield* attempt(tries);
      } catch (error) {
        const edited = error instanceof EditedMeanwhile;
        if (!edited && !hasCode(error, 'LOCK_LOST')) throw error;
        const claim = this.follower.journal?.claim;
        if (tries > 1 && uptime() > deadline) {
          throw edited ? error : lockTimeout(this.names.file, claim && ownerOf(claim));
        }
      }
    }
  }

  private get overgrown(): boolean {
    const { journal } = this.follower;
    return (journal?.size ?? 0) > Math.max(JOURNAL_FLOOR, journal?.base?.size ?? 0, this.retryAt);
  }

  private underLock(purpose: Purpose, deadline: number, work: () => Steps): Steps {
    const { follower } = this;
    const { lock } = this.steps;
    return this.retrying(deadline, (tries) =>
      lock.with(purpose, deadline, function* () {
        // In this order: once no earlier holder can rename any more, the file stays what we find.
        const { journal } = follower;
        if (journal?.takenOver || (!journal?.base && follower.fileStats)) yield* lock.sweep();
        // A synchronous write of this thread cannot wait for the lock, and so takes it each time that we give way.
        yield* insisting(tries - 1, follower.refresh());
        yield* insisting(tries - 1, work());
      }),
    );
  }

  private *rewriteIf(needed: () => boolean, deadline: number): Steps {
    const { journal } = this.follower;
    yield* this.underLock('checkpoint', deadline, () => this.rewrite(needed));
    // What a failed write left in a journal should not take up room until the next one is retired.
    if (journal?.sealed && journal.wasted > JOURNAL_FLOOR)
      yield* this.underLock('checkpoint', deadline, () => this.steps.prune());
  }

  private *rewrite(needed: () => boolean): Steps {
    if (!needed()) return;
    const { origin, journal, unsettled } = this.follower;
    const { table } = this.host.replica;
    const { appender } = this.steps;
    const tookInAsIs = !origin.mark && !origin.completed && journal?.announced.length === 0;
    if (origin.occupied) yield* this.steps.copyAside();
    const started = uptime();
    const from = !unsettled ? undefined : tookInAsIs ? origin.sum : 'new';
    const written = yield* this.publish(table.contents, from);
    this.lastCost = uptime() - started;
    this.retryAt = 0;
    if (appender.suspect || written.size > JOURNAL_FLOOR) yield* this.steps.rotate();
    appender.acquit();
  }

  private *swap(contents: Contents): Steps {
    const docs = this.host.replica.table.all();
    if (docs.length > 0) yield* this.steps.setAside(this.names.newReplaced(), { docs, format: 'json' });
    yield* this.publish(contents, 'new', true);
  }

  private *swapFor(change: (contents: Contents) => Contents | undefined): Steps {
    const contents = change(this.host.replica.table.contents);
    if (!contents) return;
    if (this.follower.origin.occupied) yield* this.steps.copyAside();
    yield* this.publish(contents, 'new', true);
  }

  private *erase(): Steps {
    const { replica } = this.host;
    const meta = { ...replica.table.meta, indexes: [] };
    // Emptied first, so that a crash among the deletions leaves an empty collection and not a damaged one.
    yield* this.publish({ meta, docs: [] }, 'new', true);
    replica.install(replica.newTable(meta), true);
    try {
      yield* this.steps.erase();
    } catch (error) {
      // Whoever took over has found the collection empty, and may be using it again.
      if (!hasCode(error, 'LOCK_LOST')) throw error;
    }
  }

  private *publish(contents: Contents, from: Mark['from'], replaces = false): Steps<Journal> {
    const { follower, names } = this;
    const format = this.host.settings.format ?? follower.origin.format ?? 'json';
    function* confirm(): Steps {
      if (yield* follower.fileIsKnown()) return;
      throw new EditedMeanwhile('CONFLICT', `${names.file} keeps being changed by another program. Stop it first.`);
    }
    const journal = yield* this.steps.publish({ ...contents, format, from, confirm, keepOld: true, replaces });
    follower.settle(journal.base as Mark);
    return journal;
  }
}
