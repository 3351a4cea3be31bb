import { uptime } from '../../clock';
import type { Backend } from '../storage';
import { PostgresStorage } from './postgres-storage';
import { Server } from './server';
import { LIST_COLLECTIONS } from './sql';

export const postgres: Backend = {
  serves: ({ url }) => url !== undefined,
  asyncOnly: 'A collection in PostgreSQL cannot write synchronously. Use "await open(name, { url })".',
  identify: ({ url }, name) => JSON.stringify([url, name]),
  open: (host) => new PostgresStorage(host, host.settings.url as string, host.name),
  async list({ url }) {
    const subscriber = (): void => {};
    const server = Server.join(url as string, subscriber);
    const rows = await server
      .session(uptime() + 30_000, async (session) =>
        (await server.hasTables(session, false)) ? session.query(LIST_COLLECTIONS) : [],
      )
      .finally(() => server.leave(subscriber));
    return rows.map((row) => row.name as string);
  },
};
