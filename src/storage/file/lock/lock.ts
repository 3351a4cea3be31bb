import { Timer, uptime, wallClock } from '../../../clock';
import { asWarning, attempt, warning } from '../../../errors';
import { move, remove, removeEmptyDir, stat } from '../../../os/files';
import { heartbeats, isBlocking, runSync, type Steps, sleep } from '../../../steps';
import { flushFailedMeanwhile, lockLost, lockTimeout } from '../../errors';
import type { Host } from '../../storage';
import type { Claim, Purpose } from '../journal/bodies';
import type { JournalSource } from '../journal/follower';
import type { Journal } from '../journal/journal';
import type { Kind, Line } from '../journal/record';
import type { JournalWriter } from '../journal/writer';
import type { Names } from '../names';
import type { Resolver } from '../transaction/resolver';
import { identityOf, NEVER_STALE, Stopwatch, tryLockDir, type Unlock } from './folder';
import { heldHere, isDead, isThisThread, newClaim, ownerOf } from './holder';

/** How long a lock folder may be without a claim, or a claim without its folder. */
const GRACE_MS = 150;
/** Where appends are not atomic, the folder keeps them apart, so it is taken from a holder less readily. */
const LONG_GRACE_MS = 2000;
/** The folder costs as much as a whole short transaction, and nobody waits long for one of those. */
const BRIEF_MS = 10;

interface Holding {
  purpose: Purpose;
  since: number;
  heartbeat: number;
  lease?: number;
  /** Undefined if the claim is bare: made without the folder. */
  unlock: Unlock | undefined;
  timer: Timer;
}

/**
 * Exclusive access to a collection. The holder is whoever appended the last claim, so a holder that was displaced
 * finds out at its next append, which loses. That fence makes any takeover safe; clocks only decide when to try.
 */
export class Lock {
  private spared: string | undefined;
  private holding: Holding | undefined;
  /** Whether this handle's last transaction was over at once, as its next one then probably will be. */
  private brief = false;
  private readonly silence = new Stopwatch();
  private readonly noFolder = new Stopwatch();

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly source: JournalSource,
    private readonly writer: JournalWriter,
    private readonly resolver: Resolver,
  ) {}

  get held(): boolean {
    return this.holding !== undefined;
  }

  /**
   * Waits until there is no claim, or one that may be taken over. Returns the journal, ready for an append. What
   * `canWait` gives up in place of displacing other work of this thread, such as a restore in its last step.
   */
  *turn(deadline: number, canWait = false): Steps<Journal> {
    for (let round = 0; ; round++) {
      const journal = yield* this.writer.prepare();
      const { claim } = journal;
      if (!claim) return journal;
      if (this.isAbandoned(claim)) {
        if (!journal.prepared) return journal;
        if (claim.writer !== this.writer.id) this.warnOfTakeover(claim);
        yield* this.resolver.resolve(journal);
        continue;
      }
      if (isThisThread(claim) && !canWait && (yield* isBlocking())) {
        // The holder cannot run while we block. Anything but a transaction will simply try again.
        if (claim.purpose !== 'transaction') return journal;
        const advice =
          'That is a transaction of this thread, which cannot end while a synchronous write waits. Write through its handle.';
        throw lockTimeout(this.names.file, ownerOf(claim), advice);
      }
      yield* this.backOff(round, deadline, claim);
    }
  }

  /** Runs `body` under the lock. With a `lease`, it may be silent for that long. */
  *with<T>(purpose: Purpose, deadline: number, body: () => Steps<T>, lease?: number): Steps<T> {
    try {
      const displaced = yield* this.acquire(purpose, deadline);
      if (lease && this.holding) {
        this.holding.lease = lease;
        this.renew();
      }
      // The old holder may yet wake and rename its temporary file. Without that file, it cannot.
      if (displaced) yield* this.removeTemporaryFiles();
      return yield* body();
    } finally {
      this.release();
    }
  }

  /** Takes the lock if nobody has it, and nothing has been appended since the journal was last read. */
  takeIfFree(purpose: Purpose): boolean {
    const { journal } = this.source;
    return journal !== undefined && !journal.claim && this.claim(journal, purpose, false);
  }

  /** Names this handle's own draft of the JSON file, which is no leftover. */
  spare(path: string | undefined): void {
    this.spared = path;
  }

  /** Removes what earlier holders left. Whatever is listed while the claim is still ours cannot be a later holder's. */
  *removeTemporaryFiles(): Steps {
    const temps = this.names.temps().filter((path) => path !== this.spared);
    if (temps.length > 0 && !this.intact) throw lockLost(this.names.file);
    for (const temp of temps) {
      try {
        yield* remove(temp);
      } catch (error) {
        // It may be another user's, or still open on Windows. Under another name it is just as harmless.
        yield* move(temp, this.names.newTemp());
        this.host.warn(asWarning(error));
      }
    }
  }

  /** Whether the claim is still ours, as of now. */
  get intact(): boolean {
    return this.source.follow() && this.source.journal?.claim?.writer === this.writer.id;
  }

  /** Appends as the holder, or throws `LOCK_LOST`. */
  append(kind: Kind, lines: Iterable<Line>): Journal {
    const journal = this.intact ? this.source.journal : undefined;
    // Ordinary writes flush outside the lock, so one can have failed since it was taken.
    if ((kind === 'commit' || kind === 'prepare') && this.writer.mustRotate)
      throw flushFailedMeanwhile(this.names.file);
    if (!journal?.linked || !journal.append(this.writer.id, kind, lines)) throw lockLost(this.names.file);
    return journal;
  }

  /** Appends the claim again, which also proves that it is still ours. */
  renew(): Journal {
    if (!this.holding) throw lockLost(this.names.file);
    const { purpose, since, unlock, lease } = this.holding;
    return this.append('claim', newClaim(purpose, since, !unlock, lease));
  }

  /** Renews the claim if that is due. proper-lockfile's own heartbeat stops while the thread is busy. */
  readonly heartbeat = (): void => {
    const { holding } = this;
    if (!holding || uptime() - holding.heartbeat < this.heartbeatInterval / 2) return;
    // Another process may append the outcome at any moment, and this could overwrite it.
    if (!this.writer.atomic && this.source.journal?.prepared) return;
    holding.heartbeat = uptime();
    try {
      this.renew();
    } catch {
      // The next append that matters will meet the same trouble, and has a caller to tell.
    }
  };

  /** Records that this holder's prepared transaction is committed. If that fails, the next writer will. */
  *recordCommit(): Steps {
    const { journal } = this.source;
    const record = (): unknown =>
      this.intact && journal?.prepared && journal.append(this.writer.id, 'resolve', ['{"commit":true}']);
    try {
      yield* this.writer.alone(record);
    } catch {}
  }

  /** Records whatever became of this holder's prepared transaction. If that fails, the next writer will. */
  *resolveQuietly(): Steps {
    try {
      if (this.intact && this.source.journal) yield* this.resolver.resolve(this.source.journal);
      this.source.follow();
    } catch {}
  }

  /** Never throws: if the release cannot be recorded, others see the folder gone or the claim go stale. */
  release(): void {
    const { holding } = this;
    if (!holding) return;
    this.holding = undefined;
    holding.timer.cancel();
    if (holding.purpose === 'transaction') this.brief = wallClock() - holding.since < BRIEF_MS;
    heartbeats.delete(this.heartbeat);
    heldHere.delete(this.writer.id);
    try {
      // A journal that a drop has deleted keeps its claim, or those who still have it open would go on writing to it.
      const ended = !holding.unlock && this.source.journal?.claim?.writer !== this.writer.id;
      if (!ended && this.intact && !this.source.journal?.prepared) this.append('release', ['{}']);
    } catch {
      this.brief = false;
    }
    this.letGo(holding.unlock);
  }

  /**
   * Gives up the lock in the middle of its work, because the process is exiting. A rename that waits in the thread pool
   * would still be made, so it is fenced as in a takeover. If that fails, the claim stays for whoever takes over.
   */
  abandon(): void {
    if (!this.holding) return;
    this.spare(undefined);
    if (this.holding.purpose === 'transaction' || attempt(() => runSync(this.removeTemporaryFiles())).ok)
      this.release();
  }

  private get grace(): number {
    return this.writer.atomic ? GRACE_MS : LONG_GRACE_MS;
  }

  private get heartbeatInterval(): number {
    return Math.min(1000, this.host.settings.lockStale / 4);
  }

  /** Returns whether someone was displaced. */
  private *acquire(purpose: Purpose, deadline: number): Steps<boolean> {
    const unclaimed = new Stopwatch();
    for (let round = 0; ; round++) {
      const journal = yield* this.turn(deadline, purpose === 'checkpoint' && uptime() >= deadline);
      const { claim: old, seq } = journal;
      const overdue =
        round > 0 && unclaimed.unchangedFor(`${journal.lastFolderClaim} ${identityOf(this.names.lock)}`) > this.grace;
      const takeOver = (): boolean => {
        if (!this.source.follow() || this.source.journal !== journal || journal.seq !== seq) return false;
        removeEmptyDir(this.names.lock);
        return this.claim(journal, purpose);
      };
      if (old || overdue ? yield* this.writer.alone(takeOver) : this.claim(journal, purpose)) {
        if (old && !isThisThread(old) && old.writer !== this.writer.id) this.warnOfTakeover(old);
        return old !== undefined;
      }
      // The folder alone is no reason to give up: its holder is about to claim the lock, or it will be taken over.
      yield* this.backOff(round, Math.max(deadline, uptime() + (overdue ? 0 : this.grace)), undefined);
    }
  }

  /**
   * Takes the folder and appends a claim. Returns false, with neither, if someone else was first. Commits that need no
   * lock may get in first too. With `persist`, it then tries again, and the folder stays ours meanwhile.
   */
  private claim(journal: Journal, purpose: Purpose, persist = true): boolean {
    const { id, atomic } = this.writer;
    const bare = atomic && this.brief && purpose === 'transaction' && !journal.claim;
    const unlock = bare
      ? undefined
      : tryLockDir(this.names.lock, id, atomic ? this.host.settings.lockStale : NEVER_STALE);
    if (!unlock && !bare) return false;
    try {
      const old = journal.claim;
      const since = wallClock();
      while (!journal.append(id, 'claim', newClaim(purpose, since, bare))) {
        const { seq } = journal;
        const unchanged =
          this.source.follow() && this.source.journal === journal && journal.claim === old && !journal.prepared;
        if (!persist || !unchanged || journal.seq === seq) return false;
      }
      this.holding = {
        purpose,
        since,
        heartbeat: uptime(),
        unlock,
        timer: Timer.every(this.heartbeatInterval, this.heartbeat),
      };
      heldHere.add(id);
      // Other work can start over, so it is better displaced than waited for while this thread is blocked.
      if (purpose === 'transaction') heartbeats.add(this.heartbeat);
      return true;
    } finally {
      if (!this.holding) this.letGo(unlock);
    }
  }

  /** A displaced holder must not remove the folder of the one who displaced it. */
  private letGo(unlock: Unlock | undefined): void {
    const claim = this.source.journal?.claim;
    try {
      unlock?.(!claim || claim.bare === true || claim.writer === this.writer.id);
    } catch {}
  }

  private isAbandoned(claim: Claim): boolean {
    // The wall clock can jump back, so the silence is also timed from when this handle first saw it.
    const silent = Math.max(wallClock() - claim.at, this.silence.unchangedFor(claim));
    if (silent > Math.max(this.host.settings.lockStale, claim.lease ?? 0) || isDead(claim)) return true;
    return !claim.bare && this.noFolder.unchangedFor(stat(this.names.lock) ? {} : claim) > this.grace;
  }

  /** Short and jittered, so that a waiter catches the gaps between a busy holder's turns. */
  private *backOff(round: number, deadline: number, claim: Claim | undefined): Steps {
    if (uptime() >= deadline) throw lockTimeout(this.names.file, claim && ownerOf(claim));
    yield* sleep(Math.min(0.1 * 2 ** round, round > 500 ? 20 : 3) * (0.5 + Math.random()));
  }

  private warnOfTakeover({ pid, host }: Claim): void {
    const message = `Took over the lock on ${this.names.file} from process ${pid} on ${host}, which died or stalled.`;
    this.host.warn(warning('LOCK_TAKEN_OVER', message));
  }
}
