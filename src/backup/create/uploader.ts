import { StowError } from '../../errors';
import { awaiting, Gate, runAsync } from '../../steps';
import { Companion } from '../companion';
import { listBackups } from '../list';
import { describeRetention } from '../retention';
import { Bucket } from '../s3/bucket';
import { isRefusal } from '../s3/failure';
import { destinationOf } from '../s3/keys';
import type { Cron } from '../schedule/cron';
import type { BackupResult } from '../settings';
import { BackupState, CLOCK_AHEAD_MS } from '../state';
import { describe, type Snapshot, type Subject } from '../subject';
import { type FullOptions, makeFull } from './full';
import { type Closing, IncrementSender } from './increment-sender';
import type { Job } from './job';

/** How many collections of a process back up to one bucket at once. On PostgreSQL, each holds a connection. */
const AT_ONCE = 3;
const gates = new Map<string, Gate>();

/** One process's uploads for a collection or a database. Each is made alone among all that go to the same bucket. */
export class Uploader {
  private readonly state: BackupState;
  private lock: { destination: string; companion: Companion } | undefined;
  readonly sender = new IncrementSender();
  private queue: Promise<unknown> = Promise.resolve();
  private warnedOfTransactions = false;

  /** While `isScheduled`, the record and the lock stay open between two uploads. */
  constructor(
    private readonly subject: Subject,
    private readonly isScheduled: () => boolean,
  ) {
    this.state = new BackupState(subject);
  }

  full(options: Pick<FullOptions, 'always'>): Promise<BackupResult> {
    return this.alone((job) => this.backUp(job, options));
  }

  /** Every process comes here for every tick. The first to get the lock uploads, and the others find it done. */
  serve(cron: Cron, due: number | 'missed', startedAt: number, signal: AbortSignal): Promise<void> {
    return this.alone(async (job) => {
      const { state, bucket } = job;
      const { backupKeep } = bucket.settings;
      const now = bucket.cache.now();
      if (backupKeep !== undefined)
        await state.claimRule(describeRetention(backupKeep), cron.after(cron.after(now)), now);
      // A time in the future must not hold off backups until then.
      const stored = state.uploads.served;
      let served = stored !== undefined && stored <= Date.now() + CLOCK_AHEAD_MS ? stored : undefined;
      if (due === 'missed') served ??= state.uploads.last?.time ?? (await this.newestTime(bucket)) ?? startedAt;
      const isDue = due === 'missed' ? cron.after(served ?? 0) <= startedAt : (served ?? 0) < due;
      if (isDue) {
        await this.backUp(job, {});
        this.warnOfTransactions();
      }
      await state.serve(isDue ? (due === 'missed' ? startedAt : due) : (served as number));
    }, signal);
  }

  /** Sends what has changed. */
  async increment(signal: AbortSignal | undefined, closing?: Closing): Promise<void> {
    const send = async (job: Job): Promise<void> => {
      const advance = await this.sender.advance(job, closing);
      if (advance !== 'done') await this.backUp(job, { outgrown: advance === 'outgrown' });
      if (closing) await this.sender.leave(job);
    };
    if (closing || !this.sender.covers(await this.subject.mark())) await this.alone(send, signal);
    this.warnOfTransactions();
  }

  /** Closes what the schedule has kept open, after any upload that is under way. */
  release(): Promise<unknown> {
    this.queue = this.queue.then(() => this.closeIfIdle()).catch(() => {});
    return this.queue;
  }

  private async backUp(job: Job, options: FullOptions): Promise<BackupResult> {
    const { sender } = this;
    const isSent = (snapshot: Snapshot): boolean => sender.endsIn(job.state.chain, snapshot);
    const { backupEvery } = job.bucket.settings;
    const { result, snapshot } = await makeFull(job, backupEvery ? sender.id : undefined, { ...options, isSent });
    sender.began(job, snapshot);
    this.subject.emit('backup', { ...result });
    return result;
  }

  /** With no right to list, a missed tick cannot be told. The next tick will do. */
  private newestTime(bucket: Bucket): Promise<number | undefined> {
    return listBackups(this.subject, bucket, false).then(
      ([newest]) => newest?.time.getTime(),
      (error) => (isRefusal(error) ? undefined : Promise.reject(error)),
    );
  }

  /** Called after an upload, since its snapshot may be the first to take a transaction in. */
  private warnOfTransactions(): void {
    const { subject } = this;
    if (this.warnedOfTransactions || !subject.sharesTransactions) return;
    this.warnedOfTransactions = true;
    const message =
      `${describe(subject)} shares transactions with other collections, but is backed up by itself, so a restore can ` +
      'split one. Back up the whole database instead, with scheduleS3() on stowdb.database() or "stowdb backup --all".';
    subject.warn(new StowError('BACKUP', message));
  }

  private alone<T>(work: (job: Job) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const result = this.queue.then(() => this.locked(work, signal));
    this.queue = result.catch(() => {});
    return result;
  }

  private async locked<T>(work: (job: Job) => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    const { subject, state } = this;
    const { settings } = subject;
    const destination = destinationOf(settings);
    const run = async (): Promise<T> => {
      await state.load(destination);
      return Bucket.with(settings, (bucket) => work({ subject, state, bucket, signal }), signal);
    };
    const gate = gates.get(destination) ?? new Gate(AT_ONCE);
    gates.set(destination, gate);
    try {
      if (this.lock?.destination !== destination) {
        if (this.lock) await runAsync(this.lock.companion.close());
        this.lock = { destination, companion: new Companion(subject, destination) };
      }
      // A read-only handle may not write even the lock.
      return await runAsync(gate.pass(settings.readOnly ? awaiting(run) : this.lock.companion.locked(run, signal)));
    } finally {
      await this.closeIfIdle();
    }
  }

  private async closeIfIdle(): Promise<void> {
    if (this.isScheduled()) return;
    await this.state.close();
    if (this.lock) await runAsync(this.lock.companion.close());
  }
}
