import { asWarning, type Warn, warning } from '../errors';
import type { Bucket } from './bucket';
import type { Entry } from './catalog';
import type { Choice } from './choice';
import { checkSettings } from './client';
import { Cron } from './cron';
import { isRefusal } from './failure';
import type { Incremental } from './incremental';
import { destinationOf } from './keys';
import type { BackupDetails, BackupInfo, BackupResult, BackupSource, RestoreResult, Snapshot, Turn } from './settings';
import { heirOf, Turns } from './turns';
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

const MAX_SETS = 1000;
/** How many sets may be under way at once. One that was cut short holds on to its backup until it is pushed out. */
const MAX_PINNED = 4;

/** The backup methods of one collection. What they need beyond a schedule is loaded on first use. */
export class Backups {
  readonly turns: Turns;
  private worker: Worker | undefined;
  private incremental: Incremental | undefined;
  private readonly inFlight = new Set<Promise<unknown>>();

  constructor(private readonly source: BackupSource) {
    this.turns = new Turns(source);
  }

  /** `check` throws if the collection cannot be backed up now. */
  s3(check: () => void): Promise<BackupResult> {
    const work = (async () => {
      check();
      checkSettings(this.source.settings);
      return this.turns.take((turn) => this.withBucket((bucket) => this.backUp(bucket, turn)));
    })();
    return Optional.of(this.track(work), this.source.warn);
  }

  /** Backs up a state for a set. Call `joined` once the set is stored, which is when older ones may go. */
  async forSet(
    snapshot: Snapshot,
  ): Promise<{ result: BackupResult; source: string; joined(set: string): Promise<void> }> {
    const { Uploader } = await import('./upload');
    const { result, source } = await this.turns.take(async (turn) => {
      const made = await this.withBucket((bucket) => this.backUp(bucket, turn, snapshot));
      turn.pinned = [made.key, ...(turn.pinned ?? [])].slice(0, MAX_PINNED);
      return { result: made, source: turn.source.id };
    });
    const joined = (set: string): Promise<void> =>
      this.turns.take(async (turn) => {
        // Without a rule for pruning there is no end to the sets, and the oldest no longer hold on to their backups.
        const destination = destinationOf(this.source.settings);
        turn.sets = [{ set, key: result.key, time: snapshot.time, destination }, ...(turn.sets ?? [])].slice(
          0,
          MAX_SETS,
        );
        turn.pinned = turn.pinned?.filter((_, i, all) => i !== all.indexOf(result.key));
        if (result.verified) await this.withBucket((bucket) => new Uploader(this.source, bucket, turn).prune());
      });
    return { result, source, joined };
  }

  /** Asking again gives the same schedule, unless the options for it have changed. */
  schedule(): Schedule {
    const { source, worker } = this;
    const { backupSchedule, backupTimezone, backupEvery } = source.settings;
    const isSame =
      worker?.cron.rule === backupSchedule && worker.cron.timezone === backupTimezone && worker.every === backupEvery;
    if (isSame && !worker.stopped) return worker.schedule;
    const cron = new Cron(backupSchedule, backupTimezone);
    checkSettings(source.settings);
    if (backupSchedule === '* 0 * * *') {
      source.warn(
        warning('SCHEDULE', 'backupSchedule "* 0 * * *" fires sixty times a night. Once at midnight is "0 0 * * *".'),
      );
    }
    worker?.schedule.stop();
    this.worker = new Worker(source, cron, backupEvery, {
      inTurn: (work, signal) => this.turns.take(work, signal),
      backUp: (turn, signal) => this.withBucket((bucket) => this.backUp(bucket, turn), signal),
      increment: (signal) => this.increment(signal),
      newestTime: (signal) =>
        this.list(false, signal).then(
          ([newest]) => newest?.time.getTime(),
          // With no right to list, a missed tick cannot be told. The next tick will do.
          (error) => (isRefusal(error) ? undefined : Promise.reject(error)),
        ),
    });
    return this.worker.schedule;
  }

  async list(details: boolean, signal?: AbortSignal): Promise<BackupInfo[] | BackupDetails[]> {
    const [{ Catalog }, { sourceIdOf }] = await Promise.all([import('./catalog'), import('./choice')]);
    const info = ({ key, time, bytes }: Entry): BackupInfo => ({ key, time: new Date(time), bytes });
    return this.withBucket(async (bucket) => {
      const catalog = await new Catalog(this.source.name, bucket).load();
      if (!details) return catalog.entries.map(info);
      const own = (await this.turns.read())?.source.id;
      const inspected = new Map((await catalog.inspect(catalog.entries)).map(({ key, metadata }) => [key, metadata]));
      return catalog.entries.map((entry) => {
        const metadata = inspected.get(entry.key) ?? {};
        const source = sourceIdOf(metadata);
        return {
          ...info(entry),
          count: metadata.count ? Number(metadata.count) : undefined,
          source,
          own: source === own,
        };
      });
    }, signal);
  }

  /** `check` throws if the collection cannot be changed. */
  async restore(which: unknown, check: () => void): Promise<RestoreResult> {
    const choice = (await import('./choice')).parseChoice(which);
    if (!choice.dryRun) check();
    const { result, apply } = await this.prepareRestore(choice);
    if (!choice.dryRun) await apply();
    return result;
  }

  /** Downloads and checks a backup. Only `apply` changes anything. */
  async prepareRestore(choice: Choice): Promise<{ result: RestoreResult; apply(): Promise<void> }> {
    const { source, turns } = this;
    const { fetchBackup } = await import('./restore');
    const { contents, result, madeBy } = await this.withBucket(async (bucket) =>
      fetchBackup(source, bucket, await turns.read(), choice),
    );
    const inherit = async (turn: Turn): Promise<void> => {
      if (!turn.last && madeBy?.id !== turn.source.id) turn.source = heirOf(madeBy, turn.source.id);
    };
    const apply = async (): Promise<void> => {
      await source.replace(contents);
      // Without this, the collection only counts as a stranger to the backups that it came from.
      await turns.take(inherit).catch((error) => source.warn(asWarning(error)));
    };
    return { result, apply };
  }

  /**
   * Stops the schedule. With `finish`, what the last increment lacks is sent first. The result settles when no backup
   * is under way any more.
   */
  stop(finish = false): Promise<unknown> {
    const { worker, source } = this;
    // Taken now, so that it comes after the writes that have been called and before the close.
    const last = finish && worker?.every && !worker.stopped ? source.snapshot() : undefined;
    worker?.schedule.stop();
    const sent = last
      ?.then((snapshot) => this.increment(undefined, snapshot))
      .catch((error) => source.warn(asWarning(error)));
    return Promise.all([worker?.idle, sent, ...this.inFlight]);
  }

  private track<T>(work: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = work.catch(() => {}).then(() => this.inFlight.delete(settled));
    this.inFlight.add(settled);
    return work;
  }

  private async withBucket<T>(use: (bucket: Bucket) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return (await import('./bucket')).Bucket.with(this.source.settings, use, signal);
  }

  private async loadIncremental(): Promise<Incremental> {
    const { Incremental } = await import('./incremental');
    this.incremental ??= new Incremental(this.source);
    return this.incremental;
  }

  private async increment(signal: AbortSignal | undefined, closing?: Snapshot): Promise<void> {
    const incremental = await this.loadIncremental();
    if (!closing && incremental.upToDate) return;
    const send = async (bucket: Bucket, turn: Turn): Promise<void> => {
      if (!(await incremental.advance(turn, bucket, closing))) await this.backUp(bucket, turn);
    };
    await this.turns.take((turn) => this.withBucket((bucket) => send(bucket, turn), signal), signal);
  }

  private async backUp(bucket: Bucket, turn: Turn, given?: Snapshot): Promise<BackupResult> {
    const { source } = this;
    const { Uploader } = await import('./upload');
    const { result, snapshot } = await new Uploader(source, bucket, turn).run(given);
    turn.established = true;
    if (source.settings.backupEvery && turn.last?.key === result.key)
      (await this.loadIncremental()).began(turn, snapshot);
    source.emit('backup', { ...result });
    return result;
  }
}
