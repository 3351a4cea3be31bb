import type { Pool, PoolClient } from 'pg';
import { byDeadline, uptime } from '../../clock';
import type { Place } from '../settings';
import { hasState, READ_ONLY_SERVER, ServerFailure } from './failure';
import { Listener } from './listener';
import { Places } from './places';
import { type Pools, poolsBeside, poolsForUrl } from './pools';
import { Session, socketOf } from './session';
import { MIN_PATIENCE_MS } from './waiting';
import { Watchdog } from './watchdog';

type Subscriber = (message?: string) => void;

/** What a connection is wanted for. */
export interface Need {
  /** When to give up on a server that shows no sign of life. */
  deadline: number;
  /** Work on the 'background' pool does not keep the process alive. */
  pool?: 'main' | 'extra' | 'background';
}

/** How often a host tries whether its address has come to lead to a server that is not read-only. */
const RENEW_MS = 5000;
const ignore = (): void => {};

const shared = new Map<unknown, Connections>();

/** What the collections with one `url` or `pgPool` share: a pool, and a connection that listens. */
export class Connections {
  readonly address: string;
  readonly places: Places;
  private readonly listener: Listener;
  private readonly watchdog: Watchdog;
  private readonly subscribers = new Set<Subscriber>();
  /** When each pool last saw a session through. While it does, a wait for it is only a queue. */
  private readonly lastServed = new Map<Pool, number>();
  private renewed = -Infinity;

  private constructor(
    private readonly source: unknown,
    private readonly pools: Pools,
  ) {
    this.address = pools.address;
    this.places = new Places(pools.main.options.max);
    this.listener = new Listener(pools.newClient, (message) => {
      for (const subscriber of this.subscribers) subscriber(message);
    });
    this.watchdog = new Watchdog(this.listener, () => this.renew());
  }

  static join({ url, pgPool }: Place, subscriber: Subscriber): Connections {
    const source = pgPool ?? url;
    const connections =
      shared.get(source) ?? new Connections(source, pgPool ? poolsBeside(pgPool as Pool) : poolsForUrl(url as string));
    shared.set(source, connections);
    connections.subscribers.add(subscriber);
    return connections;
  }

  leave(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber) || this.subscribers.size > 0) return;
    shared.delete(this.source);
    this.listener.stop();
    this.pools.end();
  }

  /** Whether the connection that `tell` uses is up. */
  get canTell(): boolean {
    return this.listener.ready;
  }

  /** Sends a quick statement outside the pool. It may not arrive. */
  async tell(text: string, values: unknown[]): Promise<void> {
    await this.listener.ask(text, values);
  }

  /** A server that only reads may be a primary that has stepped down, and gets no more commits. */
  leaveReadOnly(session: Session): void {
    if (uptime() - this.renewed < RENEW_MS) return;
    session.broken = true;
    this.renew();
  }

  /** Lends a connection, once. */
  async session<T>(need: Need, use: (session: Session) => Promise<T>): Promise<T> {
    const pool = this.pools[need.pool ?? 'main'];
    const patience = Math.max(need.deadline - uptime(), MIN_PATIENCE_MS);
    const client = await this.connect(pool, patience, need);
    const session = new Session(this.address, client, this.watchdog, patience);
    const socket = socketOf(client);
    client.off('error', ignore);
    if (need.pool === 'background') socket.unref();
    else socket.ref();
    try {
      await session.introduce();
      return await use(session);
    } catch (error) {
      if (hasState(error, READ_ONLY_SERVER)) {
        session.broken = true;
        this.renew();
      }
      throw error;
    } finally {
      if (!session.broken) this.lastServed.set(pool, uptime());
      socket.ref();
      session.release();
    }
  }

  private async connect(pool: Pool, patience: number, need: Need): Promise<PoolClient> {
    const asked = uptime();
    const { main } = this.pools;
    const connecting = new Promise<PoolClient>((resolve, reject) => {
      // A program that has ended its pool is done with the database.
      if (main.ending) this.listener.stop();
      // An error can come in the same packet as the greeting, before any promise has settled.
      (main.ending ? main : pool).connect((error, client) =>
        client ? resolve(client.on('error', ignore)) : reject(error),
      );
    });
    const deadline = (): number => Math.max(asked, this.lastServed.get(pool) ?? 0) + patience;
    try {
      return await byDeadline(connecting, deadline, need.pool !== 'background');
    } catch (error) {
      connecting.then((late) => late.off('error', ignore).release(), ignore);
      throw new ServerFailure(this.address, error);
    }
  }

  /** After a failover, or when one connection has died silently, the others are no better. */
  private renew(): void {
    this.renewed = uptime();
    this.listener.reconnect();
    for (const pool of [this.pools.main, this.pools.extra]) {
      for (let left = pool.idleCount; left > 0; left--) {
        pool.connect((_, client) => {
          if (client) socketOf(client.on('error', ignore)).destroy();
          client?.release(true);
        });
      }
    }
  }
}
