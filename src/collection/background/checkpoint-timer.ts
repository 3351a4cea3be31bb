import { Timer, uptime } from '../../clock';
import { asWarning, hasCode, StowError } from '../../errors';
import { runSync, type Steps } from '../../steps';
import type { Host, Storage } from '../../storage/storage';
import { allSlices, type NextSlice } from '../../storage/storage';

const QUIET_MS = 1000;
/** Waiting this many times the cost of a checkpoint keeps them to 5% of the time. */
const COST_FACTOR = 20;

/** Brings the JSON file up to date when asked, once writes have stopped for a while, and at exit. */
export class AutoCheckpoint {
  private timer: Timer | undefined;
  private lastWrite = 0;
  private stopped = false;
  private running = false;
  /** Whether this handle has saved anything, and so owes the file an update. */
  private wrote = false;

  /** `background` runs slices that nobody waits for, each in its turn. */
  constructor(
    private readonly host: Host,
    private readonly storage: Storage,
    private readonly background: (next: () => Steps<boolean>) => void,
  ) {}

  /** Whether to leave the files as they are: by choice, or because the disk allows nothing else. */
  get onlyReads(): boolean {
    return this.host.settings.readOnly || (!this.wrote && !this.storage.writable);
  }

  /** Whether ids that were made up for a file's documents have to be saved before others make up their own. */
  get owesIds(): boolean {
    return this.storage.backlog?.urgent === true && !this.onlyReads;
  }

  /** Cheap enough for every write: the timer is not reset, but looks again when it fires. */
  schedule(wrote = false): void {
    this.wrote ||= wrote;
    this.lastWrite = uptime();
    if (!this.timer && !this.stopped) this.arm(QUIET_MS);
  }

  soon(timeout = this.host.settings.lockTimeout): void {
    if (this.running) return;
    const began = uptime();
    const auto = this;
    const next = this.quietly();
    this.running = true;
    this.background(function* () {
      auto.running = !(yield* next(uptime() + timeout));
      // Writes that came between the slices are not in the file.
      if (!auto.running && auto.lastWrite > began) auto.schedule();
      return !auto.running;
    });
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  /** A failure here must not read as if the writes before it were lost, or they would be made twice. */
  checkpoint(create: boolean): NextSlice {
    const auto = this;
    const next = this.storage.checkpoint(create);
    return function* (deadline) {
      try {
        return (!create && auto.onlyReads) || (yield* next(deadline));
      } catch (error) {
        if (!(error instanceof StowError) || !(auto.storage.backlog || auto.wrote)) throw error;
        const lags = auto.storage.backlog ? ', but the file is not up to date' : '';
        const message = `All writes are saved${lags}. ${error.reason}`;
        throw new StowError(error.code, message, error.cause, { outcome: 'saved' });
      }
    };
  }

  /** For a handle whose results stand even if the file cannot be brought up to date. */
  *afterWrites(): Steps {
    if (this.wrote) yield* allSlices(this.quietly(), this.host.settings.lockTimeout);
  }

  atExit(): void {
    // A process that only read does not wait for others in order to write their commits to the file.
    if (this.storage.backlog) runSync(this.wrote ? this.afterWrites() : allSlices(this.quietly(), 0));
  }

  private quietly(): NextSlice {
    const auto = this;
    const next = this.checkpoint(false);
    return function* (deadline) {
      try {
        return auto.stopped || (yield* next(deadline));
      } catch (error) {
        if (hasCode(error, 'LOCK_TIMEOUT')) auto.schedule();
        else auto.host.warn(asWarning(error));
        return true;
      }
    };
  }

  private arm(ms: number): void {
    this.timer = Timer.after(ms, () => {
      this.timer = undefined;
      const { backlog } = this.storage;
      if (!backlog || this.onlyReads) return;
      const left = this.lastWrite + Math.max(QUIET_MS, COST_FACTOR * backlog.cost) - uptime();
      if (left > 1) this.arm(left);
      else this.soon(0);
    });
  }
}
