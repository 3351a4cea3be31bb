import { Timer, uptime } from '../../clock';
import { asWarning, hasCode, StowError, type Warn } from '../../errors';
import { runSync, type Steps } from '../../steps';
import { allSlices, type NextSlice, type PlainFile } from '../../storage/storage';
import type { Runner } from '../runners/runner';
import type { HandleState } from '../state';
import type { Mode } from '../types/collection';

const QUIET_MS = 1000;
/** Waiting this many times the cost of a checkpoint keeps them to 5% of the time. */
const COST_FACTOR = 20;

/** Brings the JSON file up to date when asked, once writes have stopped for a while, and at exit. If there is one. */
export class CheckpointTimer {
  private timer: Timer | undefined;
  private lastWrite = 0;
  /** Set from when a checkpoint is handed to the runner until its last slice. */
  private running = false;
  /** Whether this handle has saved anything, and so owes the file an update. */
  private hasWritten = false;

  constructor(
    private readonly state: HandleState,
    private readonly file: PlainFile | undefined,
    private readonly runner: Runner<Mode>,
    private readonly warn: Warn,
  ) {}

  /** Whether to leave what is stored as it is: by choice, or because the disk allows nothing else. */
  get onlyReads(): boolean {
    return this.state.settings.readOnly || (!this.hasWritten && this.file?.writable === false);
  }

  /** Whether ids that were made up for a file's documents have to be saved before others make up their own. */
  get owesIds(): boolean {
    return this.file?.backlog?.urgent === true && !this.onlyReads;
  }

  wrote(): void {
    this.hasWritten = true;
  }

  /** Cheap enough for every write: the timer is not reset, but looks again when it fires. */
  schedule(): void {
    this.lastWrite = uptime();
    if (!this.timer && this.file && !this.state.closed) this.arm(QUIET_MS);
  }

  saveMadeUpIds(): void {
    if (this.owesIds) this.soon(this.state.settings.lockTimeout);
  }

  stop(): void {
    this.timer?.cancel();
  }

  /** A failure here must not read as if the writes before it were lost, or they would be made twice. */
  checkpoint(create: boolean): NextSlice {
    const timer = this;
    const { file } = this;
    const next = file?.checkpoint(create);
    return function* (deadline) {
      try {
        return !next || (!create && timer.onlyReads) || (yield* next(deadline));
      } catch (error) {
        if (!(error instanceof StowError) || !(file?.backlog || timer.hasWritten)) throw error;
        const lags = file?.backlog ? ', but the file is not up to date' : '';
        const message = `All writes are saved${lags}. ${error.reason}`;
        throw new StowError(error.code, message, error.cause, { outcome: 'saved' });
      }
    };
  }

  /** For a handle whose results stand even if the file cannot be brought up to date. */
  *afterWrites(): Steps {
    if (this.hasWritten) yield* allSlices(this.quietly(), this.state.settings.lockTimeout);
  }

  atExit(): void {
    // A process that only read does not wait for others in order to write their commits to the file.
    if (this.file?.backlog) runSync(this.hasWritten ? this.afterWrites() : allSlices(this.quietly(), 0));
  }

  private soon(timeout: number): void {
    if (this.running) return;
    const began = uptime();
    const timer = this;
    const next = this.quietly();
    this.running = true;
    this.runner.background(function* () {
      timer.running = !(yield* next(uptime() + timeout));
      // Writes that came between the slices are not in the file.
      if (!timer.running && timer.lastWrite > began) timer.schedule();
      return !timer.running;
    });
  }

  private quietly(): NextSlice {
    const timer = this;
    const next = this.checkpoint(false);
    return function* (deadline) {
      try {
        return timer.state.closed || (yield* next(deadline));
      } catch (error) {
        if (hasCode(error, 'LOCK_TIMEOUT')) timer.schedule();
        else timer.warn(asWarning(error));
        return true;
      }
    };
  }

  private arm(ms: number): void {
    this.timer = Timer.after(ms, () => {
      this.timer = undefined;
      const backlog = this.file?.backlog;
      if (!backlog || this.onlyReads) return;
      const left = this.lastWrite + Math.max(QUIET_MS, COST_FACTOR * backlog.cost) - uptime();
      if (left > 1) this.arm(left);
      else this.soon(0);
    });
  }
}
