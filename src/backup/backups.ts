import { asWarning, StowError, warning } from '../errors';
import { Heeded } from '../heeded';
import type { Uploader } from './create/uploader';
import { NothingOfItsOwn } from './newness';
import { checkSettings } from './s3/client';
import { Cron } from './schedule/cron';
import { type Schedule, Worker } from './schedule/worker';
import type { BackupDetails, BackupInfo, BackupResult } from './settings';
import { describe, type Mark, type Snapshot, type Subject } from './subject';

/** What a collection or a database calls to be backed up. All but the schedule is loaded on first use. */
export class Backups {
  private worker: Worker | undefined;
  private loaded: Uploader | undefined;
  private readonly inFlight = new Set<Promise<unknown>>();

  constructor(private readonly subject: Subject) {}

  /** Whether increments have been asked for, and so are due at the close, even if the schedule has been stopped. */
  get sendsIncrements(): boolean {
    return this.worker?.every !== undefined;
  }

  /** Why the last tick of the schedule has no backup. */
  get failure(): unknown {
    return this.worker?.failure;
  }

  /** `check` throws if there can be no backup now. With `always`, one is made even if nothing has changed. */
  s3(check: () => void, always = false): Promise<BackupResult> {
    const work = (async () => {
      check();
      checkSettings(this.subject.settings);
      // The writes that were called before the backup are part of it.
      const [uploader] = await Promise.all([this.uploader(), this.subject.settled()]);
      return uploader.full({ always });
    })();
    const settled: Promise<unknown> = work.catch(() => {}).then(() => this.inFlight.delete(settled));
    this.inFlight.add(settled);
    return Heeded.of(work, (error) => this.subject.warn(asWarning(error)));
  }

  /** Asking again gives the same schedule, unless the options for it have changed. */
  schedule(): Schedule {
    const { subject, worker } = this;
    const { backupSchedule, backupTimezone, backupEvery } = subject.settings;
    const isSame =
      worker?.cron.rule === backupSchedule && worker.cron.timezone === backupTimezone && worker.every === backupEvery;
    if (isSame && !worker.stopped) return worker.schedule;
    const cron = new Cron(backupSchedule, backupTimezone);
    checkSettings(subject.settings);
    if (backupSchedule === '* 0 * * *') {
      subject.warn(
        warning('SCHEDULE', 'backupSchedule "* 0 * * *" fires sixty times a night. Once at midnight is "0 0 * * *".'),
      );
    }
    worker?.schedule.stop();
    this.worker = new Worker(cron, backupEvery, {
      serve: async (...tick) => (await this.uploader()).serve(cron, ...tick),
      increment: async (signal) => (await this.uploader()).increment(signal),
      endedBy: (error) =>
        error instanceof NothingOfItsOwn ? async () => (await subject.mark()).stamp !== error.stamp : undefined,
      stopped: () => void this.release(),
      warn: subject.warn,
    });
    return this.worker.schedule;
  }

  async list(details: boolean): Promise<BackupInfo[] | BackupDetails[]> {
    const [{ Bucket }, { listBackups }] = await Promise.all([import('./s3/bucket'), import('./list')]);
    return Bucket.with(this.subject.settings, (bucket) => listBackups(this.subject, bucket, details));
  }

  /** Stops the schedule. The result settles when no backup is under way any more, and never rejects. */
  stop(): Promise<unknown> {
    this.worker?.schedule.stop();
    return Promise.all([this.worker?.idle, ...this.inFlight]).then(() => this.release());
  }

  /**
   * Like `stop`, and also sends what the last increment lacks. It rejects if that cannot be done. `take` is called at
   * once, for a subject that is about to close.
   */
  async finish(take?: () => Promise<Snapshot>): Promise<void> {
    const { sendsIncrements } = this;
    const [taken] = await Promise.allSettled([sendsIncrements ? take?.() : undefined, this.stop()]);
    if (taken.status === 'rejected') throw taken.reason;
    if (sendsIncrements) await (await this.uploader()).increment(undefined, { snapshot: taken.value });
  }

  /** Like `stop`, for a close that cannot wait for the last increment. It warns if there would have been one. */
  abandon(now: Mark): void {
    const { subject } = this;
    if (this.sendsIncrements && (this.loaded?.sender.isBehind(now) ?? true)) {
      const problem = `${describe(subject)} is closed with writes that may have no backup yet`;
      subject.warn(new StowError('BACKUP', `${problem}. A sync close() cannot wait for them: first await s3().`));
    }
    void this.stop();
  }

  private async release(): Promise<void> {
    await this.loaded?.release();
  }

  private async uploader(): Promise<Uploader> {
    const { Uploader } = await import('./create/uploader');
    this.loaded ??= new Uploader(this.subject, () => this.worker?.stopped === false);
    return this.loaded;
  }
}
