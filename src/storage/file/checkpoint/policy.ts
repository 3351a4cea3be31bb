import { uptime } from '../../../clock';
import { asWarning, hasCode } from '../../../errors';
import type { Format } from '../../../format/scanner';
import { discard } from '../../../os/replace-file';
import { isBlocking, type Steps } from '../../../steps';
import type { Backlog, Host, NextSlice } from '../../storage';
import { FORMAT_VERSION } from '../journal/bodies';
import type { Follower } from '../journal/follower';
import type { Journal } from '../journal/journal';
import type { JournalWriter } from '../journal/writer';
import { MISSING } from '../json-file';
import type { Lock } from '../lock/lock';
import type { Names } from '../names';
import type { Writing } from '../writing';
import type { Checkpointer } from './checkpointer';
import { DraftFile } from './draft-file';
import type { Rewriter } from './rewriter';

/** A journal is rotated at the first checkpoint after it reaches this size, and never forces one before. */
const JOURNAL_FLOOR = 512 * 1024;
/** How much of a large file is written at a time. That takes a few milliseconds. */
const SLICE_BYTES = JOURNAL_FLOOR;
/** A file of up to this size is written in one go, under the lock. */
const SMALL_BYTES = 2 * SLICE_BYTES;
/** Once the file lacks this many full journals, it is written under the lock. */
const MAX_JOURNALS_BEHIND = 3;
/** For a first guess at the cost of a checkpoint. */
const BYTES_PER_MS = 100_000;

/** What a failed write left in a journal should not take up room until the next one is rotated out. */
const isWasteful = (journal: Journal): boolean => journal.wasted > JOURNAL_FLOOR;

/** Decides when the JSON file is brought up to date, and how: a small one at once, and a large one in slices. */
export class CheckpointPolicy {
  private readonly writer: JournalWriter;
  private readonly lock: Lock;
  private readonly checkpointer: Checkpointer;
  private draft: DraftFile | undefined;
  /** The journal that was sealed for the draft, if any. */
  private sealed: Journal | undefined;
  /** After a checkpoint for size has failed, the backlog in bytes at which to try again. */
  private retryAt = 0;
  /** The milliseconds that the last checkpoint took, and the one under way so far. */
  private cost: { last?: number; running: number } = { running: 0 };

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly follower: Follower,
    { writer, lock, checkpointer }: Writing,
    private readonly rewriter: Rewriter,
  ) {
    [this.writer, this.lock, this.checkpointer] = [writer, lock, checkpointer];
  }

  get exists(): boolean {
    return this.follower.loadedFile.sum !== MISSING || this.follower.journal?.base !== undefined;
  }

  get backlog(): Backlog | undefined {
    const { journal, loadedFile } = this.follower;
    const behind = journal && (journal.ahead || journal.unconfirmed.length > 0 || journal.prepared);
    if (!behind && !loadedFile.completed && !this.otherFormat) return undefined;
    const cost = this.cost.last ?? (journal?.base?.size ?? 0) / BYTES_PER_MS;
    // Nothing stops two processes from writing the file at once, so the one that wrote last gets a head start.
    const share = this.draft ? 0 : journal?.lastWriter === this.writer.id ? 1 : 1.5;
    return { urgent: loadedFile.completed, madeUpIds: loadedFile.madeUpIds ?? false, cost: cost * share };
  }

  /** Whether it is unsafe to commit before a checkpoint, or before the journal is of today's format. */
  get required(): boolean {
    return this.unsafe || this.follower.journal?.version !== FORMAT_VERSION;
  }

  /** Whether a commit can be appended without any step before it. */
  get ready(): boolean {
    return this.writer.ready && !this.required && !this.journalIsFull;
  }

  get drafting(): boolean {
    return this.draft !== undefined;
  }

  /** Does a slice of the checkpoint under way, if there is one, and whatever else has to come before a commit. */
  *beforeWrite(deadline: number): Steps {
    if (this.ready && !this.draft) return;
    const { writer } = this;
    yield* writer.prepare();
    try {
      if (this.required || (this.journalIsFull && this.isSmall)) {
        yield* this.rewrite(() => this.required || this.journalIsFull, deadline, true);
      } else if (this.journalIsFull || this.draft) {
        yield* this.keepUp(deadline);
      }
    } catch (error) {
      if (this.required || !hasCode(error, 'IO')) throw error;
      // The journal is merely long. The commit itself may well fit.
      this.retryAt = (this.follower.journal?.backlogBytes ?? 0) * 1.5;
      this.host.warn(asWarning(error));
    }
    yield* writer.prepare();
  }

  /** A checkpoint of everything that is saved when its first slice runs. */
  checkpoint(create: boolean): NextSlice {
    const policy = this;
    const { follower } = this;
    let target: number | undefined;
    const needed = (): boolean => {
      const { journal, loadedFile } = follower;
      if (!this.backlog) return create && !this.exists;
      if (this.unsafe || loadedFile.completed || this.otherFormat || !journal?.ahead) return true;
      return (journal.base?.upTo ?? 0) < Math.min(target ?? Infinity, journal.lastCommit);
    };
    return function* (deadline) {
      yield* follower.refresh();
      if (target === undefined && policy.backlog && follower.journal?.claim) {
        // The holder may be writing the file just now, or deciding a transaction that is prepared here.
        yield* policy.lock.turn(deadline);
        yield* follower.refresh();
      }
      if (target === undefined) {
        target = follower.journal?.lastCommit ?? 0;
        // Nobody else can be waiting for an older draft, so there is no point in finishing it first.
        if ((policy.draft?.upTo ?? target) < target && (yield* isBlocking())) yield* policy.dropDraft();
      }
      if (!needed()) return true;
      if (!policy.isSmall && !policy.required) return (yield* policy.slice(deadline)) && !needed();
      yield* policy.rewrite(needed, deadline, false);
      return true;
    };
  }

  *dropDraft(): Steps {
    const { draft } = this;
    this.draft = undefined;
    this.lock.spare(undefined);
    if (draft) yield* discard(draft.path);
  }

  private get unsafe(): boolean {
    return this.follower.diverged || this.writer.mustRotate;
  }

  private get otherFormat(): boolean {
    const { format } = this.follower.loadedFile;
    return format !== undefined && format !== this.format;
  }

  private get format(): Format {
    return this.rewriter.format;
  }

  private get limit(): number {
    return Math.max(JOURNAL_FLOOR, this.follower.journal?.base?.size ?? 0);
  }

  private get journalIsFull(): boolean {
    const { journal } = this.follower;
    return journal !== undefined && journal.size > this.limit && journal.backlogBytes > this.retryAt;
  }

  private get isSmall(): boolean {
    const { journal } = this.follower;
    return (journal?.base?.size ?? 0) + (journal?.backlogBytes ?? 0) <= SMALL_BYTES;
  }

  /** Writes the whole file under the lock. Only a write may `upgrade` the journal to today's format. */
  private *rewrite(needed: () => boolean, deadline: number, upgrade: boolean): Steps {
    const policy = this;
    const { checkpointer, follower, rewriter, writer } = this;
    const first = follower.journal;
    yield* this.dropDraft();
    yield* rewriter.underLock('checkpoint', deadline, function* () {
      if (!needed()) return;
      const started = uptime();
      if (policy.backlog || policy.unsafe || !policy.exists) yield* rewriter.rewrite();
      policy.finished(uptime() - started);
      const { version = FORMAT_VERSION, size = 0 } = follower.journal ?? {};
      const next = upgrade ? FORMAT_VERSION : version;
      if (writer.mustRotate || size > JOURNAL_FLOOR || next !== version) yield* checkpointer.rotate(next);
      writer.clearFlushFailure();
    });
    if (first?.sealed && isWasteful(first)) yield* this.prune(false, deadline);
  }

  private prune(forBak: boolean, deadline: number): Steps {
    return this.rewriter.underLock('checkpoint', deadline, () => this.checkpointer.prune(forBak));
  }

  /** Each write pays for one slice, unless the writers together have got too far ahead of the file. */
  private *keepUp(deadline: number): Steps {
    const tooFar = (): boolean => (this.follower.journal?.backlogBytes ?? 0) > MAX_JOURNALS_BEHIND * this.limit;
    // Writers that are that fast keep spoiling each other's drafts, so they have to wait.
    if (tooFar()) return yield* this.rewrite(tooFar, deadline, true);
    if (this.journalIsFull) yield* this.rotateIf(() => this.journalIsFull, deadline);
    if (this.draft) yield* this.slice(deadline, false);
  }

  /** A new journal begins where the draft ends, so that opening need not read the old one once the file is in place. */
  private *rotateIf(due: () => boolean, deadline: number): Steps {
    const policy = this;
    const { checkpointer, follower } = this;
    yield* this.rewriter.underLock('checkpoint', deadline, function* () {
      if (!due() || policy.required) return;
      // A draft that could not keep up is finished, not begun again.
      if (!policy.draft) policy.startDraft();
      policy.sealed = follower.journal;
      yield* checkpointer.rotate(FORMAT_VERSION);
    });
  }

  private startDraft(): void {
    const { journal, loadedFile } = this.follower;
    const { contents } = this.host.replica.table;
    this.draft = new DraftFile(this.names.newTemp(), contents, this.format, loadedFile, journal?.seq ?? 0);
    this.lock.spare(this.draft.path);
    this.cost.running = 0;
  }

  /** Takes the draft a step further. With `start`, it begins one if need be. Returns whether it is now in place. */
  private *slice(deadline: number, start = true): Steps<boolean> {
    const { follower, lock, writer } = this;
    const isStale = (draft: DraftFile): boolean =>
      draft.over !== follower.loadedFile ||
      draft.format !== this.format ||
      draft.busy ||
      draft.removed ||
      this.required;
    if (this.draft && isStale(this.draft)) yield* this.dropDraft();
    if (!this.draft && start) {
      const isLong = (): boolean => (follower.journal?.size ?? 0) > JOURNAL_FLOOR;
      if (isLong()) yield* this.rotateIf(isLong, deadline);
      // A transaction that is prepared here may already show in memory, though its record comes later.
      if (!this.draft && !(yield* lock.turn(deadline)).prepared && !this.required) this.startDraft();
    }
    const { draft } = this;
    if (!draft) return false;
    const started = uptime();
    try {
      if (!draft.done) {
        yield* draft.advance(SLICE_BYTES, writer.permissions.forFile());
        this.cost.running += uptime() - started;
        return false;
      }
      if (!(yield* this.rewriter.installDraft(draft, () => isStale(draft), deadline))) return false;
    } catch (error) {
      if (!hasCode(error, 'LOCK_TIMEOUT')) yield* this.dropDraft();
      throw error;
    }
    yield* this.dropDraft();
    this.finished(this.cost.running);
    const { sealed } = this;
    this.sealed = undefined;
    if (sealed) yield* this.prune(!isWasteful(sealed), deadline);
    return true;
  }

  private finished(cost: number): void {
    this.cost.last = cost;
    this.retryAt = 0;
  }
}
