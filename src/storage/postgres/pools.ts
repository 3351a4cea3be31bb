import type { Client, ClientConfig, Pool, PoolClient, PoolConfig } from 'pg';
import { hasCode, StowError } from '../../errors';
import { socketOf } from './session';
import { publicUrl } from './url';

const CONNECT_MS = 10_000;
/** The poll keeps one connection in use. The others are given back to the server soon. */
const IDLE_MS = 3000;

type ClientClass = new (config?: ClientConfig) => Client;

/** Where the connections for one `url` or `pgPool` come from. */
export interface Pools {
  /** Free of secrets. */
  readonly address: string;
  readonly main: Pool;
  /** Has no limit, and never keeps the process alive. */
  readonly extra: Pool;
  /** For following other hosts. A program's own pool would never be idle, and could be full when there is news. */
  readonly background: Pool;
  newClient(): Client;
  end(): void;
}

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

/** Without a listener, an idle connection that drops would crash the process. Whoever uses it next finds out. */
const ignore = (): void => {};

function newPool(PoolClass: new (config: PoolConfig) => Pool, Base: ClientClass, config: PoolConfig): Pool {
  /** The pool would apply a timeout to the wait for a free connection as well. */
  class Quiet extends Base {
    constructor(options?: ClientConfig) {
      super({ ...options, password: options?.password, connectionTimeoutMillis: CONNECT_MS });
      socketOf(this).unref();
    }
  }
  const own = { Client: Quiet, min: 0, allowExitOnIdle: true, idleTimeoutMillis: IDLE_MS, connectionTimeoutMillis: 0 };
  return new PoolClass({ ...config, ...own }).on('error', ignore).on('connect', (client) => client.on('error', ignore));
}

export function poolsForUrl(url: string): Pools {
  const { Pool, Client } = loadDriver();
  const config = { connectionString: url, keepAlive: true };
  const [main, extra] = [10, Infinity].map((max) => newPool(Pool, Client, { ...config, max })) as [Pool, Pool];
  return {
    address: publicUrl(url),
    main,
    extra,
    background: main,
    newClient: () => new Client(config),
    end: () => void Promise.allSettled([main.end(), extra.end()]),
  };
}

/** The program's pool stays the program's: it is never ended, and what is opened beside it has the same settings. */
export function poolsBeside(main: Pool): Pools {
  const { Client } = main as unknown as { Client: ClientClass };
  // The pool hides the password from a spread.
  const config = { ...main.options, password: main.options.password };
  const { host, port, database, connection } = new Client(config);
  if (!connection) throw new StowError('INVALID_OPTION', "pgPool must use pg's JavaScript client, not pg-native.");
  const extra = newPool(main.constructor as typeof Pool, Client, { ...config, max: Infinity });
  // Programs set their role and search path there.
  extra.on('connect', (client: PoolClient) => {
    for (const listener of main.listeners('connect')) listener.call(main, client);
  });
  main.on('error', ignore);
  return {
    address: config.connectionString ? publicUrl(config.connectionString) : `postgres://${host}:${port}/${database}`,
    main,
    extra,
    background: extra,
    newClient: () => new Client(config),
    end() {
      main.off('error', ignore);
      extra.end().catch(ignore);
    },
  };
}
