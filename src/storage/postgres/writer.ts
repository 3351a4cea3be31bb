import { hostname } from 'node:os';
import { nanoid } from 'nanoid';
import { uptime } from '../../clock';
import { hasCode, StowError } from '../../errors';
import { lockLost } from '../errors';
import type { LockOwner } from '../storage';
import { CatchUp } from './catch-up';
import { Commit, type Part, type Staged, type Store, type Target } from './commit';
import { hasState, isPassing, LOCK_NOT_AVAILABLE, RowsDamaged, UNFIT_CHARACTER } from './failure';
import { type Head, headOf, NO_HEAD } from './head';
import type { Home } from './home';
import type { Lock, Terms } from './lock';
import { encodeMessage } from './message';
import type { Mirror } from './mirror';
import type { Row } from './pipeline';
import { LONG_LEASE, type Session } from './session';
import * as sql from './sql';
import { persist } from './waiting';

/** How often a write that was silent for too long gets more time. */
const MAX_STALLS = 3;

export interface Job {
  /** Gives a `Store`, or nothing, for each collection of the write. */
  decide(session: Session): Promise<(Store | undefined)[]>;
  /** With this, `decide` is the program's function. It runs once, and losing the connection after that is `LOCK_LOST`. */
  transaction?: Terms['transaction'];
  /** How long it may be silent, if not for this handle's `lockStale`. */
  lease?: number;
  /** Lets the job go ahead on rows that do not add up, since it replaces them all. */
  overDamage?: boolean;
  /** Set if an attempt has already failed elsewhere. */
  isRetry?: boolean;
}

/** Gives what the job comes to for each collection, once their replicas are at these heads. */
type Decide = (session: Session, heads: readonly Head[]) => Promise<(Store | undefined)[]>;

/** Sends the statements that have to go ahead of the commit. */
async function stage(session: Session, steps: ReturnType<Store>): Promise<Staged> {
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    await session.query(...step.value);
  }
}

/** The writing side of one collection: gives a plain write to a batch, and takes any other through the lock. */
export class Writer implements Target {
  /** Names this handle in notifications. */
  readonly id = nanoid(10);
  holder: LockOwner | undefined;
  /** Whether the last write that took the lock found commits that the replica lacked. */
  private contended = false;

  constructor(
    private readonly home: Home,
    readonly lock: Lock,
    readonly mirror: Mirror,
  ) {}

  /** Without the number of a commit, it says that a transaction holds the lock. */
  message(seq?: number): string {
    const { lock, id: writer, mirror } = this;
    const label = this.home.follower.schemaLabel();
    return encodeMessage({ key: lock.key, writer, seq: seq ?? 0, file: mirror.file, label, locked: seq === undefined });
  }

  /** Whether a write that is decided against the replica as it is stands a good chance. */
  get expectsNoConflict(): boolean {
    return !this.contended && this.mirror.head !== NO_HEAD && !this.mirror.problem;
  }

  /** A plain write. It is decided again only if the replica has moved. */
  commit(deadline: number, decide: () => Store | undefined): Promise<void> {
    let last: { head: Head; store: Store | undefined } | undefined;
    const decideOnce = (): Store | undefined => {
      if (last?.head !== this.mirror.head) last = { head: this.mirror.head, store: decide() };
      return last.store;
    };
    return this.home.batches.write(this, deadline, decideOnce);
  }

  /**
   * The server ends the transaction of a holder that is silent for its lease, even if nobody wants the lock. So what was
   * decided is kept, and is written under a new lock if no commit has come in between.
   */
  async write(deadline: number, job: Job, others: readonly Writer[] = []): Promise<void> {
    const writers = [this, ...others];
    const { lease = this.mirror.host.settings.lockStale } = job;
    const terms: Terms = { deadline, lease, others: others.map(({ lock }) => lock), transaction: job.transaction };
    let decided: { against: string; stores: (Store | undefined)[] } | undefined;
    let [last, stalls, begun]: [Session | undefined, number, boolean] = [undefined, 0, false];
    let gaveWay = false;
    const decide: Decide = async (session, heads) => {
      const against = heads.map(({ token }) => token).join();
      last = session;
      if (decided?.against !== against) {
        if (begun && job.transaction) throw lockLost(this.mirror.location);
        begun = true;
        decided = { against, stores: await job.decide(last) };
      }
      return decided.stores;
    };
    const attempt = async (): Promise<{ error: unknown } | undefined> => {
      last = undefined;
      try {
        return void (await this.attempt(writers, terms, job, decide));
      } catch (error) {
        const silence = (last as Session | undefined)?.silence ?? 0;
        if (decided && isPassing(error) && silence >= terms.lease && ++stalls <= MAX_STALLS) {
          Object.assign(terms, { deadline: this.later(), lease: Math.min(2 * silence, LONG_LEASE * lease) });
        } else if (decided && hasState(error, LOCK_NOT_AVAILABLE)) {
          // It gave way to someone who wants the tables. The function's own time does not count towards that wait.
          if (!gaveWay) [terms.deadline, gaveWay] = [Math.max(terms.deadline, this.later()), true];
        } else if (begun && job.transaction) return { error };
        throw error;
      } finally {
        this.home.follower.resume(writers.map(({ mirror }) => mirror));
      }
    };
    const failed = await persist(() => terms.deadline, attempt, job.isRetry ? 1 : 0);
    if (!failed) return;
    const lost = decided && (isPassing(failed.error) || hasCode(failed.error, 'LOCK_TIMEOUT'));
    throw lost ? lockLost(this.mirror.location, failed.error) : failed.error;
  }

  private later(): number {
    return uptime() + this.mirror.host.settings.lockTimeout;
  }

  private async attempt(writers: readonly Writer[], terms: Terms, job: Job, decide: Decide): Promise<void> {
    const commit = new Commit(this.home);
    const mirrors = writers.map(({ mirror }) => mirror);
    const parts: Part[] = [];
    const work = async (session: Session, catchUp: CatchUp, news: Row[]): Promise<void> => {
      const holder = { pid: process.pid, host: hostname(), since: new Date() };
      for (const writer of writers) writer.holder = holder;
      try {
        const before = mirrors.map(({ head }) => head);
        const heads = await catchUp.run(news).then(
          () => mirrors.map(({ head }) => head),
          (error) => this.headOverDamage(session, job, error),
        );
        for (const [i, writer] of writers.entries()) writer.contended = heads[i] !== before[i];
        for (const [i, store] of (await decide(session, heads)).entries()) {
          const staged = store && (await stage(session, store(heads[i] as Head, commit.token)));
          parts.push({ target: writers[i] as Writer, staged });
        }
        // News can be from before a drop or a failover, so the session may have outlived what let a replica move.
        if (!mirrors.every(({ held }) => held)) throw lockLost(this.mirror.location);
        await commit.send(session, parts, true);
      } finally {
        for (const writer of writers) writer.holder = undefined;
      }
    };
    try {
      await this.lock
        .with(terms, (session) => {
          const catchUp = new CatchUp(session, mirrors, this.home.follower.mirrors, 'locked');
          return { question: catchUp.question(), run: (news) => work(session, catchUp, news) };
        })
        .catch((error) => commit.recover(error, this.mirror.host.settings.lockTimeout));
    } catch (error) {
      if (!hasState(error, UNFIT_CHARACTER)) throw error;
      const message = `The database's encoding cannot hold a character of this write. Copy the collection to one in UTF8.`;
      throw new StowError('INVALID_DOCUMENT', message, error);
    }
  }

  private async headOverDamage(session: Session, job: Job, error: unknown): Promise<Head[]> {
    if (!job.overDamage || !(error instanceof RowsDamaged)) throw error;
    const head = headOf((await session.query(sql.READ_HEAD, [this.mirror.name]))[0]);
    this.mirror.hold(head);
    return [head];
  }
}
