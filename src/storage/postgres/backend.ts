import { uptime } from '../../clock';
import type { Backend } from '../storage';
import { homeOf } from './home';
import { PostgresStorage } from './postgres-storage';
import { LIST_COLLECTIONS, tablesIn } from './sql';
import { checkState, Tables } from './tables';
import { publicUrl } from './url';

export const postgres: Backend = {
  serves: ({ url, pgPool }) => url !== undefined || pgPool !== undefined,
  asyncOnly: 'A collection in PostgreSQL cannot write synchronously. Use "await open(name, { url })".',
  identify: (place, name) => JSON.stringify([homeOf(place), name]),
  describe: ({ url, pgSchema }) => `${url ? publicUrl(url) : 'PostgreSQL'}${pgSchema ? `, schema ${pgSchema}` : ''}`,
  open: (host) => new PostgresStorage(host, host.settings, host.name),
  async list(place) {
    const tables = new Tables(place, () => {});
    const names = await tables
      .session({ deadline: uptime() + 30_000 }, async (session) => {
        const rows = await session.query(LIST_COLLECTIONS, [tablesIn(session.schema)]);
        checkState(session, rows[0]);
        return rows.flatMap(({ name }) => name ?? []);
      })
      .finally(() => tables.close());
    return names ?? [];
  },
};
