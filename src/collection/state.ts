import { uptime } from '../clock';
import { StowError, show } from '../errors';
import type { Settings } from './calls/options';
import { Output } from './calls/output';

export function closedError(name: string): StowError {
  return new StowError('CLOSED', `The collection ${show(name)} is closed. Ask for it again to get a new handle.`);
}

const outputFor = ({ dates, frozen = true }: Settings): Output => new Output(dates, frozen);

/** What a handle may do: its options, and whether it is still open. */
export class HandleState {
  private isClosed = false;
  /** Goes with the options. */
  output: Output;

  constructor(
    readonly name: string,
    private options: Settings,
  ) {
    this.output = outputFor(options);
  }

  /** Never changed in place, so a call can keep those that were in force when it was made. */
  get settings(): Settings {
    return this.options;
  }

  get closed(): boolean {
    return this.isClosed;
  }

  configure(settings: Settings): void {
    this.options = settings;
    this.output = outputFor(settings);
  }

  close(): void {
    this.isClosed = true;
  }

  /** When a wait that begins now has lasted too long. */
  deadline(): number {
    return uptime() + this.options.lockTimeout;
  }

  checkOpen(): void {
    if (this.isClosed) throw closedError(this.name);
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.options.readOnly)
      throw new StowError('READ_ONLY', `The collection ${show(this.name)} was opened with readOnly: true.`);
  }
}
