import type { PoolClient } from 'pg';
import { nextTurn, Timer, uptime } from '../../clock';
import { messageOf, StowError } from '../../errors';

/** The least that a statement gets, however late it is. */
const MIN_WAIT_MS = 250;
export const UNDEFINED_TABLE = '42P01';
/** The SQLSTATEs of a lost connection, a restart, a full server, a deadlock, and tables that have to be made again. */
const PASSING = /^(08|57P0|53300|25P03|40001|40P01|42P01)/;

/** A failure of the server or the connection. The driver's own error may lead to the password, so it is not kept. */
export class ServerFailure extends StowError {
  readonly state: string | undefined;
  /** Whether trying again may help. */
  readonly passing: boolean;

  constructor(
    readonly server: string,
    failure: unknown,
  ) {
    const { code, severity } = failure as { code?: string; severity?: string };
    const detail = messageOf(failure);
    super('IO', `PostgreSQL at ${server} failed: ${detail}.`, Object.assign(new Error(detail), { code }));
    this.state = severity ? code : undefined;
    this.passing =
      this.state === undefined
        ? !/SASL|password|SSL|certificate|ENOENT|EACCES/i.test(detail)
        : PASSING.test(this.state);
  }
}

export function isPassing(error: unknown): error is ServerFailure {
  return error instanceof ServerFailure && error.passing;
}

/** Rejects if `work` is not done by the deadline. */
export function byDeadline<T>(work: Promise<T>, deadline: number): Promise<T> {
  const ms = Math.max(deadline - uptime(), MIN_WAIT_MS);
  return new Promise((resolve, reject) => {
    // If this thread was only busy, the answer is waiting, and gets its turn first.
    const timer = Timer.after(ms, () => void nextTurn().then(() => reject(new Error('it did not answer in time'))));
    work.then(resolve, reject).finally(() => timer.cancel());
  });
}

/** A connection taken from the pool. Once anything has gone wrong on it, it is closed instead of returned. */
export class Session {
  broken = false;
  busy = false;
  private previous: Promise<unknown> = Promise.resolve();
  private lastUsed = uptime();
  private readonly onError = (): void => {
    this.broken = true;
  };

  constructor(
    private readonly server: string,
    private readonly client: PoolClient,
    public deadline: number,
  ) {
    client.on('error', this.onError);
  }

  get idleFor(): number {
    return uptime() - this.lastUsed;
  }

  query<Row = Record<string, string>>(text: string, values?: unknown[]): Promise<Row[]> {
    const send = (): Promise<Row[]> => this.send(text, values);
    // A heartbeat may still be on its way, and the driver takes one statement at a time.
    const result = this.busy ? this.previous.then(send, send) : send();
    this.previous = result;
    return result;
  }

  private async send<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    this.lastUsed = uptime();
    this.busy = true;
    try {
      if (this.broken) throw new Error('the connection was lost');
      return (await byDeadline(this.client.query(text, values), this.deadline)).rows;
    } catch (error) {
      this.broken = true;
      throw new ServerFailure(this.server, error);
    } finally {
      this.busy = false;
    }
  }

  release(): void {
    this.client.off('error', this.onError);
    this.client.release(this.broken);
  }
}
