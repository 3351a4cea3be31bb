import type { Socket } from 'node:net';
import type { Client, ClientBase, CustomTypesConfig, PoolClient, QueryConfig } from 'pg';
import { uptime } from '../../clock';
import { LOCK_NOT_AVAILABLE, ServerFailure } from './failure';
import { BEGIN_READ, LONGEST_MS, type Statement, setLease } from './sql';
import type { Watchdog } from './watchdog';

export type Row = Record<string, string | null>;

/** Every value arrives as text, whatever parsers the program has given the driver. */
export const AS_TEXT = { getTypeParser: () => (text: string) => text } as CustomTypesConfig;
/** How many times its usual lease a holder may ask for when it knows that it cannot show signs of life. */
export const LONG_LEASE = 10;

export function socketOf(client: ClientBase): Socket {
  return (client as Client).connection.stream as Socket;
}

/** A connection taken from the pool. Once anything has gone wrong on it, it is closed instead of returned. */
export class Session {
  broken = false;
  /** Where the tables are. `Tables.enter` sets it. */
  schema = '';
  inTransaction = false;
  private readonly tag: string;
  private previous: Promise<unknown> = Promise.resolve();
  private lastSent = uptime();
  private longestGap = 0;
  private warned = false;
  /** Signs of life that the server has yet to answer, and what to call once it has. */
  private beats = 0;
  private caughtUp: (() => void) | undefined;

  /** `patience` is how long a statement waits for a server that gives no sign of life. */
  constructor(
    readonly server: string,
    private readonly client: PoolClient,
    private readonly watchdog: Watchdog,
    public patience: number,
  ) {
    this.tag = watchdog.newTag();
    client.on('error', this.onError).on('notice', this.onNotice);
    this.connection.on('readyForQuery', this.onReady);
  }

  /** The longest that the server has gone without hearing from this session. */
  get silence(): number {
    return Math.max(this.longestGap, uptime() - this.lastSent);
  }

  query<R = Row>(statement: Statement, values?: unknown[]): Promise<R[]> {
    const send = (): Promise<R[]> => this.send(statement, values);
    // A sign of life may still be on its way, and the driver takes one statement at a time.
    const result = this.previous.then(send, send);
    this.previous = result;
    return result;
  }

  /** Runs `work` between `begin` and a rollback, unless it commits. */
  async transaction<T>(begin: string, work: () => Promise<T>): Promise<T> {
    await this.query(begin);
    this.inTransaction = true;
    try {
      return await work();
    } finally {
      // Closing the connection would do too, but this frees its locks before the caller hears the result.
      if (this.inTransaction) await this.query('rollback').catch(() => {});
      this.inTransaction = false;
    }
  }

  /** Runs `work` in the open transaction, or else in one that only reads. */
  reading<T>(work: () => Promise<T>): Promise<T> {
    return this.inTransaction ? work() : this.transaction(BEGIN_READ, work);
  }

  /** The server reports success, with only a warning, if its wait for a synchronous standby is cancelled. */
  async commit(): Promise<void> {
    this.warned = false;
    await this.query('commit');
    this.inTransaction = false;
    if (this.warned) throw new ServerFailure(this.server, new Error('it did not confirm the commit'));
  }

  /**
   * Keeps an open transaction from looking idle for `lease` milliseconds, even if the event loop is not turning. A Sync
   * message does that without waiting for the answer to the last one. Over TLS, Node sends only one message for each
   * turn of the loop, so a `busy` thread asks for a long lease instead.
   */
  heartbeat(lease: number, busy: boolean): void {
    // A timer gets there first, unless the thread is too busy for timers.
    if (this.broken || uptime() - this.lastSent < lease / (busy ? 2 : 4)) return;
    if (!('encrypted' in socketOf(this.client))) {
      this.sending();
      this.beats++;
      this.connection.sync();
    } else if (this.beats === 0) {
      this.previous = this.send(setLease(busy ? lease * LONG_LEASE : lease)).catch(() => {});
      this.beats++;
    }
  }

  release(): void {
    this.client.off('error', this.onError).off('notice', this.onNotice);
    this.connection.off('readyForQuery', this.onReady);
    // Ending a connection waits for the other side, which may be gone.
    if (this.broken) socketOf(this.client).destroy();
    this.client.release(this.broken);
  }

  private get connection(): Client['connection'] {
    return (this.client as ClientBase as Client).connection;
  }

  private sending(): void {
    this.longestGap = this.silence;
    this.lastSent = uptime();
  }

  private async send<R>(statement: Statement, values: unknown[] = []): Promise<R[]> {
    const { client, tag, patience } = this;
    const text = `${tag} ${typeof statement === 'string' ? statement : statement(this.schema)}`;
    const config: QueryConfig & { query_timeout?: number } = { text, values, types: AS_TEXT };
    // The driver's own time limit can be raised for one statement, but not turned off.
    if ((client as { connectionParameters?: typeof config }).connectionParameters?.query_timeout) {
      config.query_timeout = LONGEST_MS;
    }
    const exchange = async (): Promise<R[]> => {
      if (this.beats > 0 && !this.broken) await new Promise<void>((resolve) => (this.caughtUp = resolve));
      if (this.broken) throw new Error('the connection was lost');
      this.sending();
      return (await client.query(config)).rows;
    };
    const chars = values.reduce((sum: number, value) => sum + (typeof value === 'string' ? value.length : 0), 0);
    try {
      return await this.watchdog.watch(exchange(), { tag, socket: socketOf(client), chars, patience });
    } catch (error) {
      const failure = new ServerFailure(this.server, error);
      this.broken ||= failure.state !== LOCK_NOT_AVAILABLE;
      throw failure;
    }
  }

  private readonly onError = (): void => {
    this.broken = true;
    this.caughtUp?.();
  };

  private readonly onNotice = ({ code }: { code?: string }): void => {
    this.warned ||= code === '01000';
  };

  private readonly onReady = (): void => {
    if (this.beats > 0 && --this.beats === 0) this.caughtUp?.();
  };
}
