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
  /** Background work does not keep the process alive. */
  background?: boolean;
  pool?: 'main' | 'extra' | 'polling';
}

const shared = new Map<unknown, Connections>();

/** What the collections with one `url` or `pgPool` share: a pool, and a connection that listens. */
export class Connections {
  readonly address: string;
  readonly places: Places;
  private readonly listener: Listener;
  private readonly watchdog: Watchdog;
  private readonly subscribers = new Set<Subscriber>();
  /** When the server last saw a session through. While it does, a wait for the pool is only a queue. */
  private lastServed = -Infinity;

  private constructor(
    private readonly source: unknown,
    private readonly pools: Pools,
  ) {
    this.address = pools.address;
    this.places = new Places(pools.main.options.max);
    this.listener = new Listener(pools.newClient, (message) => {
      for (const subscriber of this.subscribers) subscriber(message);
    });
    this.watchdog = new Watchdog(this.listener, () => this.dropIdle());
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

  /** Lends a connection, once. */
  async session<T>(need: Need, use: (session: Session) => Promise<T>): Promise<T> {
    const pool = this.pools[need.pool ?? 'main'];
    const patience = Math.max(need.deadline - uptime(), MIN_PATIENCE_MS);
    const client = await this.connect(pool, patience, need);
    const session = new Session(this.address, client, this.watchdog, patience);
    const socket = socketOf(client);
    if (need.background) socket.unref();
    else socket.ref();
    try {
      return await use(session);
    } catch (error) {
      // After a failover, the others lead to the old primary too.
      if (hasState(error, READ_ONLY_SERVER)) this.dropIdle();
      throw error;
    } finally {
      if (!session.broken) this.lastServed = uptime();
      socket.ref();
      session.release();
    }
  }

  private async connect(pool: Pool, patience: number, { background }: Need): Promise<PoolClient> {
    const asked = uptime();
    const connecting = (async () => {
      // A program that has ended its pool is done with the database.
      if (this.pools.main.ending) this.listener.stop();
      return (this.pools.main.ending ? this.pools.main : pool).connect();
    })();
    try {
      return await byDeadline(connecting, () => Math.max(asked, this.lastServed) + patience, !background);
    } catch (error) {
      connecting.then(
        (late) => late.release(),
        () => {},
      );
      throw new ServerFailure(this.address, error);
    }
  }

  private dropIdle(): void {
    for (const pool of [this.pools.main, this.pools.extra]) {
      for (let left = pool.idleCount; left > 0; left--) {
        pool.connect((_, client) => {
          if (client) socketOf(client.on('error', () => {})).destroy();
          client?.release(true);
        });
      }
    }
  }
}
