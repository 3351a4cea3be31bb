import { asWarning, type Warn, warning } from '../errors';
import { Catalog } from './catalog';
import { checkSettings } from './client';
import { Cron } from './cron';
import type { BackupInfo, BackupResult, BackupSource, Turn } from './settings';
import { Turns } from './turns';
import { type Schedule, Worker } from './worker';

/** A promise whose failure becomes a warning if nobody has awaited it. Being a subclass makes `await` call `then`. */
class Optional<T> extends Promise<T> {
  private wanted = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static of<T>(work: Promise<T>, warn: Warn): Promise<T> {
    const result = new Optional<T>((resolve) => resolve(work));
    Promise.prototype.then.call(result, undefined, (error) => result.wanted || warn(asWarning(error)));
    return result;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    done?: ((value: T) => A | PromiseLike<A>) | null,
    failed?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.wanted = true;
    return super.then(done, failed);
  }
}

/** The backup methods of one collection. */
export class Backups {
  readonly turns: Turns;
  private readonly catalog: Catalog;
  private worker: Worker | undefined;
  private readonly inFlight = new Set<Promise<unknown>>();

  constructor(private readonly source: BackupSource) {
    this.turns = new Turns(source);
    this.catalog = new Catalog(source.name);
  }

  /** `check` throws if the collection cannot be backed up now. */
  s3(check: () => void): Promise<BackupResult> {
    const work = (async () => {
      check();
      checkSettings(this.source.settings);
      return this.turns.take((turn) => this.backUp(turn));
    })();
    const settled: Promise<unknown> = work.catch(() => {}).then(() => this.inFlight.delete(settled));
    this.inFlight.add(settled);
    return Optional.of(work, this.source.warn);
  }

  /** Asking again gives the same schedule, unless the options for it have changed. */
  schedule(): Schedule {
    const { source, worker } = this;
    const { backupSchedule, backupTimezone } = source.settings;
    if (worker && !worker.stopped && worker.cron.rule === backupSchedule && worker.cron.timezone === backupTimezone) {
      return worker.schedule;
    }
    const cron = new Cron(backupSchedule, backupTimezone);
    checkSettings(source.settings);
    if (backupSchedule === '* 0 * * *') {
      source.warn(
        warning('SCHEDULE', 'backupSchedule "* 0 * * *" fires sixty times a night. Once at midnight is "0 0 * * *".'),
      );
    }
    worker?.schedule.stop();
    this.worker = new Worker(source, cron, {
      inTurn: (work, signal) => this.turns.take(work, signal),
      backUp: (turn, signal) => this.backUp(turn, signal),
      newestTime: async (signal) => (await this.list(signal))[0]?.time.getTime(),
    });
    return this.worker.schedule;
  }

  async list(signal?: AbortSignal): Promise<BackupInfo[]> {
    const { Bucket } = await import('./bucket');
    const entries = await Bucket.with(this.source.settings, (bucket) => this.catalog.list(bucket), signal);
    return entries.map(({ key, time, bytes }) => ({ key, time, bytes }));
  }

  async restore(which: unknown): Promise<{ key: string; count: number }> {
    const { source } = this;
    const [{ Bucket }, { chooseKey, parseChoice, readBackup }] = await Promise.all([
      import('./bucket'),
      import('./restore'),
    ]);
    const choice = parseChoice(which);
    return Bucket.with(source.settings, async (bucket) => {
      const key = await chooseKey(source, bucket, this.catalog, choice);
      const contents = await readBackup(source, bucket, key);
      await source.replace(contents);
      return { key, count: contents.docs.length };
    });
  }

  /** Stops the schedule. The result settles when no backup is under way any more. */
  stop(): Promise<unknown> {
    this.worker?.schedule.stop();
    return Promise.all([this.worker?.idle, ...this.inFlight]);
  }

  private async backUp(turn: Turn, signal?: AbortSignal): Promise<BackupResult> {
    const { source, catalog } = this;
    const [{ Bucket }, { Uploader }] = await Promise.all([import('./bucket'), import('./upload')]);
    const result = await Bucket.with(
      source.settings,
      (bucket) => new Uploader(source, bucket, catalog).run(turn),
      signal,
    );
    turn.established = true;
    source.emit('backup', { ...result });
    return result;
  }
}
