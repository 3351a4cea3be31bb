import { uptime } from '../../../clock';
import { asWarning, hasCode, StowError } from '../../../errors';
import { remove } from '../../../os/files';
import { blockingOnRetry, type Steps } from '../../../steps';
import type { Contents } from '../../../table/view';
import { type Backlog, type Host, lockTimeout } from '../../storage';
import type { Follower } from '../journal/follower';
import type { Checkpoint, Journal, Purpose } from '../journal/journal';
import { MISSING } from '../json-file';
import { ownerOf } from '../lock/holder';
import type { Names } from '../names';
import type { Checkpointer } from './checkpointer';

/** A journal is rotated out at the first checkpoint after it reaches this size, and never forces one before. */
const JOURNAL_FLOOR = 512 * 1024;
/** For a first guess at the cost of a checkpoint. */
const BYTES_PER_MS = 100_000;

class EditedMeanwhile extends StowError {}

/** Decides when the file has to be rewritten and with what. The steps themselves are in checkpointer.ts. */
export class CheckpointPolicy {
  /** After a checkpoint for size has failed, the journal size at which to try again. */
  private retryAt = 0;
  private lastCost: number | undefined;

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly follower: Follower,
    private readonly checkpointer: Checkpointer,
  ) {}

  get exists(): boolean {
    return this.follower.loadedFile.sum !== MISSING || this.follower.journal?.base !== undefined;
  }

  get backlog(): Backlog | undefined {
    const { journal, loadedFile } = this.follower;
    const { format = loadedFile.format } = this.host.settings;
    const behind = journal && (journal.ahead || journal.unconfirmed.length > 0);
    if (!behind && !loadedFile.completed && (!loadedFile.format || format === loadedFile.format)) return undefined;
    return {
      urgent: loadedFile.completed,
      madeUpIds: loadedFile.madeUpIds ?? false,
      cost: this.lastCost ?? (journal?.base?.size ?? 0) / BYTES_PER_MS,
    };
  }

  /** Whether a commit can be appended without any step before it. */
  get ready(): boolean {
    return this.checkpointer.writer.ready && !this.required && !this.journalIsFull;
  }

  /** Whether it is unsafe to commit before a checkpoint. */
  get required(): boolean {
    return this.follower.diverged || this.checkpointer.writer.mustRotate;
  }

  *makeReady(deadline: number): Steps {
    const needed = (): boolean => this.required || this.journalIsFull;
    try {
      if (needed()) yield* this.rewriteIf(needed, deadline);
    } catch (error) {
      if (this.required || !hasCode(error, 'IO')) throw error;
      // The journal is merely long. The commit itself may well fit.
      this.retryAt = (this.follower.journal?.size ?? 0) * 1.5;
      this.host.warn(asWarning(error));
    }
    yield* this.checkpointer.writer.prepare();
  }

  *checkpoint(deadline: number, create: boolean): Steps {
    const needed = (): boolean => this.backlog !== undefined || (create && !this.exists);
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
      if (!hasCode((error as Error).cause, 'ENOSPC', 'EDQUOT') || (error as StowError).outcome === 'unknown')
        throw error;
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

  private get journalIsFull(): boolean {
    const { journal } = this.follower;
    return (journal?.size ?? 0) > Math.max(JOURNAL_FLOOR, journal?.base?.size ?? 0, this.retryAt);
  }

  private underLock(purpose: Purpose, deadline: number, work: () => Steps): Steps {
    const { follower } = this;
    const { lock } = this.checkpointer;
    return this.retrying(deadline, (tries) =>
      lock.with(purpose, deadline, function* () {
        // In this order: once no earlier holder can rename any more, the file stays what we find.
        const { journal } = follower;
        if (journal?.takenOver || (!journal?.base && follower.fileStats)) yield* lock.removeTemporaryFiles();
        // A synchronous write of this thread cannot wait for the lock, and so takes it each time that we give way.
        yield* blockingOnRetry(tries - 1, follower.refresh());
        yield* blockingOnRetry(tries - 1, work());
      }),
    );
  }

  private *rewriteIf(needed: () => boolean, deadline: number): Steps {
    const { journal } = this.follower;
    yield* this.underLock('checkpoint', deadline, () => this.rewrite(needed));
    // What a failed write left in a journal should not take up room until the next one is rotated out.
    if (journal?.sealed && journal.wasted > JOURNAL_FLOOR)
      yield* this.underLock('checkpoint', deadline, () => this.checkpointer.prune());
  }

  private *rewrite(needed: () => boolean): Steps {
    if (!needed()) return;
    const { loadedFile, journal, diverged } = this.follower;
    const { table } = this.host.replica;
    const { writer } = this.checkpointer;
    const tookInAsIs = !loadedFile.checkpoint && !loadedFile.completed && journal?.unconfirmed.length === 0;
    if (loadedFile.occupied) yield* this.checkpointer.copyAside();
    const started = uptime();
    const from = !diverged ? undefined : tookInAsIs ? loadedFile.sum : 'new';
    const written = yield* this.install(table.contents, from);
    this.lastCost = uptime() - started;
    this.retryAt = 0;
    if (writer.mustRotate || written.size > JOURNAL_FLOOR) yield* this.checkpointer.rotate();
    writer.clearFlushFailure();
  }

  private *swap(contents: Contents): Steps {
    const docs = this.host.replica.table.all();
    if (docs.length > 0) yield* this.checkpointer.setAside(this.names.newReplaced(), { docs, format: 'json' });
    yield* this.install(contents, 'new', true);
  }

  private *swapFor(change: (contents: Contents) => Contents | undefined): Steps {
    const contents = change(this.host.replica.table.contents);
    if (!contents) return;
    if (this.follower.loadedFile.occupied) yield* this.checkpointer.copyAside();
    yield* this.install(contents, 'new', true);
  }

  private *erase(): Steps {
    const { replica } = this.host;
    const meta = { ...replica.table.meta, indexes: [] };
    // Emptied first, so that a crash among the deletions leaves an empty collection and not a damaged one.
    yield* this.install({ meta, docs: [] }, 'new', true);
    replica.install(replica.newTable(meta), true);
    try {
      yield* this.checkpointer.erase();
    } catch (error) {
      // Whoever took over has found the collection empty, and may be using it again.
      if (!hasCode(error, 'LOCK_LOST')) throw error;
    }
  }

  private *install(contents: Contents, from: Checkpoint['from'], replaces = false): Steps<Journal> {
    const { follower, names } = this;
    const format = this.host.settings.format ?? follower.loadedFile.format ?? 'json';
    function* confirm(): Steps {
      if (yield* follower.fileIsKnown()) return;
      throw new EditedMeanwhile('CONFLICT', `${names.file} keeps being changed by another program. Stop it first.`);
    }
    const journal = yield* this.checkpointer.install({ ...contents, format, from, confirm, keepOld: true, replaces });
    follower.settle(journal.base as Checkpoint);
    return journal;
  }
}
