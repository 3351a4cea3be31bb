import type { Socket } from 'node:net';
import type { Client, ClientBase, PoolClient } from 'pg';
import { nextTurn, uptime } from '../../clock';
import { LOCK_NOT_AVAILABLE, ServerFailure } from './failure';
import { Pipeline, type Query, type Row } from './pipeline';
import * as sql from './sql';
import type { Watchdog } from './watchdog';

/** How many times its usual lease a holder may ask for when it knows that it cannot show signs of life. */
export const LONG_LEASE = 10;

export function socketOf(client: ClientBase): Socket {
  return (client as Client).connection.stream as Socket;
}

/** Whether `pid` is the one that the connection was greeted with. A pooler makes that one up. */
export function isDirect(client: ClientBase, pid: string | null | undefined): boolean {
  return Number(pid) === (client as { processID?: number }).processID;
}

function charsIn(queries: readonly Query[]): number {
  let chars = 0;
  for (const [, values = []] of queries)
    for (const value of values) if (typeof value === 'string') chars += value.length;
  return chars;
}

/** A connection taken from the pool. Once anything has gone wrong on it, it is closed instead of returned. */
export class Session {
  broken = false;
  /** Where the tables are. `Tables.enter` sets it. */
  schema = '';
  private inTransaction = false;
  /** The beginning of a transaction, which waits to go out with its first statement. */
  private unsent: readonly Query[] = [];
  private readonly pipeline: Pipeline;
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
    this.pipeline = Pipeline.of(client);
    client.on('error', this.onError).on('notice', this.onNotice);
    this.connection.on('readyForQuery', this.onReady);
  }

  /** The longest that the server has gone without hearing from this session. */
  get silence(): number {
    return Math.max(this.longestGap, uptime() - this.lastSent);
  }

  /** Finds out, once for each connection, whether it leads straight to the server. */
  async introduce(): Promise<void> {
    this.pipeline.direct ??= isDirect(this.client, (await this.query(sql.READ_PID))[0]?.pid);
  }

  async query<R = Row>(...query: Query): Promise<R[]> {
    return (await this.send([query]))[0] as R[];
  }

  /**
   * Sends statements in one round trip, and gives the rows of each. If it fails, `answers` has those that completed.
   */
  async send(queries: readonly Query[], answers: Row[][] = []): Promise<Row[][]> {
    const { unsent } = this;
    const all: Row[][] = [];
    const exchange = (): Promise<void> => this.exchange([...unsent, ...queries], all);
    this.unsent = [];
    // A sign of life may still be on its way, and the driver takes one query at a time.
    this.previous = this.previous.then(exchange, exchange);
    try {
      await this.previous;
      return answers;
    } finally {
      answers.push(...all.slice(unsent.length));
    }
  }

  /** Runs `work` between `begin` and a rollback, unless it commits. */
  async transaction<T>(begin: readonly Query[], work: () => Promise<T>): Promise<T> {
    [this.unsent, this.inTransaction] = [begin, true];
    try {
      return await work();
    } finally {
      // Closing the connection would do too, but this frees its locks before the caller hears the result.
      if (this.inTransaction && this.unsent.length === 0) await this.query('rollback').catch(() => {});
      [this.unsent, this.inTransaction] = [[], false];
    }
  }

  /** Runs `work` in the open transaction, or else in one that only reads. */
  reading<T>(work: () => Promise<T>): Promise<T> {
    return this.inTransaction ? work() : this.transaction([[sql.BEGIN_READ], [sql.SET_UP_READ]], work);
  }

  /**
   * Sends the last statements of the transaction and COMMIT, and gives their rows. What comes `after` is free to fail.
   */
  async commit(last: readonly Query[], after: readonly Query[] = []): Promise<Row[][]> {
    const answers: Row[][] = [];
    this.warned = false;
    try {
      await this.send([...last, [sql.COMMIT], ...after], answers);
    } catch (error) {
      if (answers.length <= last.length) throw error;
    }
    this.inTransaction = false;
    // The server reports success, with only a warning, if its wait for a synchronous standby is cancelled.
    if (this.warned) throw new ServerFailure(this.server, new Error('it did not confirm the commit'));
    return answers;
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
      this.previous = this.exchange([[sql.setLease(busy ? lease * LONG_LEASE : lease)]], []).catch(() => {});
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

  private async exchange(queries: readonly Query[], answers: Row[][]): Promise<void> {
    const { client, pipeline, patience } = this;
    const send = async (): Promise<void> => {
      if (this.beats > 0 && !this.broken) await new Promise<void>((resolve) => (this.caughtUp = resolve));
      if (this.broken) throw new Error('the connection was lost');
      this.sending();
      return pipeline.send(queries, this.schema, answers);
    };
    const chars = (): number => charsIn(queries);
    try {
      await this.watchdog.watch(send(), { tag: pipeline.tag, socket: socketOf(client), chars, patience });
      // Over TLS, a quick answer can come before Node counts the question as sent. No sign of life could go out then.
      if (socketOf(client).writableLength > 0) await nextTurn();
    } catch (error) {
      const failure = new ServerFailure(this.server, error);
      this.broken ||= failure.state !== LOCK_NOT_AVAILABLE;
      if (this.broken && !failure.refused) this.watchdog.lost(pipeline.tag);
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
