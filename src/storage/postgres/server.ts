import { URL } from 'node:url';
import type { Pool } from 'pg';
import { delay, uptime } from '../../clock';
import { hasCode, StowError } from '../../errors';
import { newerFormat } from '../errors';
import { Listener } from './listener';
import type { Mirror } from './mirror';
import { byDeadline, isPassing, ServerFailure, Session, UNDEFINED_TABLE } from './session';
import { BEGIN_WRITE, CREATE_TABLES, CREATION_LOCK, FORMAT_VERSION, HAS_TABLES, READ_VERSION } from './sql';

type Subscriber = (message?: string) => void;

const servers = new Map<string, Server>();
export const CONNECT_MS = 10_000;

function loadDriver(): typeof import('pg') {
  try {
    return require('pg');
  } catch (error) {
    if (!hasCode(error, 'MODULE_NOT_FOUND')) throw error;
    throw new StowError(
      'INVALID_OPTION',
      'The url option needs the pg package, which is not installed. Run "npm install pg".',
      error,
    );
  }
}

/** A URL without its user, password and parameters. */
function publicUrl(url: string): string {
  const { protocol, host, pathname } = new URL(url.replace('@/', '@localhost/'));
  // An unescaped slash in a password leaves the rest of it in the path.
  return `${protocol}//${(host + pathname).replace(/.*@/s, '')}`;
}

/** What the collections with one URL share: a pool, a listening connection, and the tables. */
export class Server {
  readonly address: string;
  /** The collections that are open. */
  readonly mirrors = new Set<Mirror>();
  private readonly pool: Pool;
  private readonly listener: Listener;
  private readonly subscribers = new Set<Subscriber>();
  private tablesReady = false;

  private constructor(private readonly url: string) {
    const { Pool, Client } = loadDriver();
    const config = { connectionString: url, keepAlive: true };
    this.address = publicUrl(url);
    this.pool = new Pool({ ...config, allowExitOnIdle: true, connectionTimeoutMillis: CONNECT_MS });
    // Without listeners, a connection that drops would crash the process. Whoever uses it next finds out.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
    this.listener = new Listener(
      () => new Client(config),
      (message) => {
        for (const subscriber of this.subscribers) subscriber(message);
      },
    );
  }

  static join(url: string, subscriber: Subscriber): Server {
    const server = servers.get(url) ?? new Server(url);
    servers.set(url, server);
    server.subscribers.add(subscriber);
    return server;
  }

  leave(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber) || this.subscribers.size > 0) return;
    servers.delete(this.url);
    this.listener.stop();
    this.pool.end().catch(() => {});
  }

  /** Lends a connection, once. */
  async session<T>(deadline: number, use: (session: Session) => Promise<T>): Promise<T> {
    const connecting = (async () => this.pool.connect())();
    const client = await byDeadline(connecting, deadline).catch((error) => {
      connecting.then(
        (late) => late.release(),
        () => {},
      );
      throw new ServerFailure(this.address, error);
    });
    const session = new Session(this.address, client, deadline);
    try {
      return await use(session);
    } catch (error) {
      // The database has been made anew.
      if (error instanceof ServerFailure && error.state === UNDEFINED_TABLE) this.tablesReady = false;
      throw error;
    } finally {
      session.release();
    }
  }

  /** Repeats `attempt` while it fails in ways that may pass, until the deadline. */
  async persist<T>(deadline: number, attempt: () => Promise<T>): Promise<T> {
    for (let round = 0; ; round++) {
      try {
        return await attempt();
      } catch (error) {
        const pause = Math.min(2 ** round, 200) * (0.5 + Math.random());
        if (!isPassing(error) || (round > 0 && uptime() + pause >= deadline)) throw error;
        await delay(pause);
      }
    }
  }

  /** Checks the format of the tables. Returns false if there are none and `create` is not set. */
  async hasTables(session: Session, create: boolean): Promise<boolean> {
    if (this.tablesReady) return true;
    const present = async (): Promise<boolean> => (await session.query(HAS_TABLES)).length > 0;
    if (!(await present())) {
      if (!create) return false;
      await session.query(BEGIN_WRITE);
      await session.query(CREATION_LOCK);
      if (!(await present())) await session.query(CREATE_TABLES);
      await session.query('commit');
    }
    const [row] = await session.query<{ version: number }>(READ_VERSION);
    if (row && row.version > FORMAT_VERSION) throw newerFormat(this.address, row.version, FORMAT_VERSION);
    this.tablesReady = true;
    return true;
  }
}
