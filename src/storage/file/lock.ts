import { Timer, uptime, wallClock } from '../../clock';
import { warning } from '../../errors';
import { heartbeats, isBlocking, type Steps, sleep } from '../../steps';
import { type Host, lockLost, lockTimeout } from '../storage';
import type { Appender } from './appender';
import { remove, removeEmptyDir, stat } from './disk';
import type { Source } from './follower';
import { heldHere, isDead, isThisThread, newClaim, ownerOf } from './holder';
import type { Claim, Journal, Purpose } from './journal';
import { tryLockDir, type Unlock } from './lock-dir';
import type { Names } from './names';
import type { Kind } from './record';

/** How long a lock folder may be without a claim, or a claim without its folder. */
const GRACE_MS = 150;

/** Measures how long something has stayed the same. */
class Patience {
  private subject: unknown;
  private since = 0;

  waited(subject: unknown): number {
    if (subject !== this.subject) this.since = uptime();
    this.subject = subject;
    return uptime() - this.since;
  }
}

/**
 * Exclusive access to a collection. The holder is whoever appended the last claim, so a holder that was displaced
 * finds out at its next append, which loses. That fence makes any takeover safe; clocks only decide when to try.
 */
export class Lock {
  private holding: { purpose: Purpose; since: number; beat: number; unlock: Unlock; timer: Timer } | undefined;
  private readonly silence = new Patience();
  private readonly noFolder = new Patience();

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly source: Source,
    private readonly appender: Appender,
  ) {}

  get held(): boolean {
    return this.holding !== undefined;
  }

  /** Waits until there is no claim, or one that may be taken over. Returns the journal, ready for an append. */
  *turn(deadline: number): Steps<Journal> {
    for (let round = 0; ; round++) {
      const journal = yield* this.appender.prepare();
      const { claim } = journal;
      if (!claim || this.isAbandoned(claim)) return journal;
      if (isThisThread(claim) && (yield* isBlocking())) {
        // The holder cannot run while we block. Anything but a transaction will simply try again.
        if (claim.purpose !== 'transaction') return journal;
        const advice =
          'That is a transaction of this thread, which cannot end while a synchronous write waits. Write through its handle.';
        throw lockTimeout(this.names.file, ownerOf(claim), advice);
      }
      yield* this.backOff(round, deadline, claim);
    }
  }

  /** Runs `body` under the lock. */
  *with<T>(purpose: Purpose, deadline: number, body: () => Steps<T>): Steps<T> {
    try {
      const displaced = yield* this.acquire(purpose, deadline);
      // The old holder may yet wake and rename its temporary file. Without that file, it cannot.
      if (displaced) yield* this.sweep();
      return yield* body();
    } finally {
      this.release();
    }
  }

  *sweep(): Steps {
    for (const temp of this.names.temps()) yield* remove(temp);
  }

  /** Whether the claim is still ours, as of now. */
  get intact(): boolean {
    return this.source.follow() && this.source.journal?.claim?.writer === this.appender.id;
  }

  /** Appends as the holder, or throws `LOCK_LOST`. */
  append(kind: Kind, lines: readonly string[]): Journal {
    const journal = this.intact ? this.source.journal : undefined;
    if (!journal?.linked || !journal.append(this.appender.id, kind, lines)) throw lockLost(this.names.file);
    return journal;
  }

  /** Appends the claim again, which also proves that it is still ours. */
  renew(): Journal {
    if (!this.holding) throw lockLost(this.names.file);
    return this.append('claim', [JSON.stringify(newClaim(this.holding.purpose, this.holding.since))]);
  }

  /** Renews the claim if that is due. proper-lockfile's own heartbeat stops while the thread is busy. */
  readonly beat = (): void => {
    const { holding } = this;
    if (!holding || uptime() - holding.beat < this.beatInterval / 2) return;
    holding.beat = uptime();
    try {
      this.renew();
    } catch {
      // The next append that matters will meet the same trouble, and has a caller to tell.
    }
  };

  /** Never throws: if the release cannot be recorded, others see the folder gone or the claim go stale. */
  release(): void {
    const { holding } = this;
    if (!holding) return;
    this.holding = undefined;
    holding.timer.cancel();
    heartbeats.delete(this.beat);
    heldHere.delete(this.appender.id);
    try {
      if (this.intact) this.source.journal?.append(this.appender.id, 'release', ['{}']);
    } catch {}
    this.letGo(holding.unlock);
  }

  private get beatInterval(): number {
    return Math.min(1000, this.host.settings.lockStale / 4);
  }

  /** Returns whether someone was displaced. */
  private *acquire(purpose: Purpose, deadline: number): Steps<boolean> {
    const { id } = this.appender;
    const unclaimed = new Patience();
    let unlock: Unlock | undefined;
    try {
      for (let round = 0; ; round++) {
        const journal = yield* this.turn(deadline);
        const old = journal.claim;
        const overdue = !unlock && unclaimed.waited(journal.lastClaim) > GRACE_MS;
        if ((old && !unlock) || overdue) removeEmptyDir(this.names.lock);
        unlock ??= tryLockDir(this.names, id, this.host.settings.lockStale);
        const since = wallClock();
        if (!unlock) {
          yield* this.backOff(round, Math.max(deadline, uptime() + (overdue ? 0 : GRACE_MS)), undefined);
        } else if (journal.append(id, 'claim', [JSON.stringify(newClaim(purpose, since))])) {
          const timer = Timer.every(this.beatInterval, this.beat);
          this.holding = { purpose, since, beat: uptime(), unlock, timer };
          heldHere.add(id);
          // Other work can start over, so it is better displaced than waited for while this thread is blocked.
          if (purpose === 'transaction') heartbeats.add(this.beat);
          if (old && !isThisThread(old)) this.warnOfTakeover(old);
          return old !== undefined;
        } else if (this.source.follow() && this.source.journal?.claim !== old) {
          this.letGo(unlock);
          unlock = undefined;
        }
      }
    } finally {
      if (unlock && !this.holding) this.letGo(unlock);
    }
  }

  /** A displaced holder must not remove the folder of the one who displaced it. */
  private letGo(unlock: Unlock): void {
    const claim = this.source.journal?.claim;
    try {
      unlock(!claim || claim.writer === this.appender.id);
    } catch {}
  }

  private isAbandoned(claim: Claim): boolean {
    // The wall clock can jump back, so the silence is also timed from when this handle first saw it.
    const silent = Math.max(wallClock() - claim.at, this.silence.waited(claim));
    if (silent > this.host.settings.lockStale || isDead(claim)) return true;
    return this.noFolder.waited(stat(this.names.lock) ? {} : claim) > GRACE_MS;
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
