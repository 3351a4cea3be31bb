import { uptime } from '../../clock';
import { StowError, show } from '../../errors';
import { newerFormat } from '../errors';
import type { Place } from '../settings';
import { beginWrite } from './begin';
import { Connections, type Need } from './connections';
import { ServerFailure, TablesIncomplete } from './failure';
import type { Query } from './pipeline';
import type { Session } from './session';
import * as sql from './sql';

/** A restore drops the tables and then makes them. A host must not get in between with tables of its own. */
const GONE_MS = 3000;
/** SQL_ASCII stores whatever bytes it is given. */
const FIT_ENCODINGS = ['UTF8', 'SQL_ASCII'];

/** The names in a `search_path` setting. */
function namesIn(path: string, user: string): string[] {
  const names = [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
    ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
  );
  return names.map((name) => (name === '$user' ? user : name));
}

/** stowdb's tables in one schema: finds them, and makes them for the first write. */
export class Tables {
  readonly connections: Connections;
  /** Whether the server has ever answered. */
  reached = false;
  /** Where they were last found. */
  schema: string | undefined;
  private ready = false;
  private goneSince: number | undefined;

  constructor(
    private readonly place: Place,
    private readonly heard: (message?: string) => void,
  ) {
    this.connections = Connections.join(place, heard);
  }

  close(): void {
    this.connections.leave(this.heard);
  }

  /** Whether they were there once, and are not now. */
  get gone(): boolean {
    return this.goneSince !== undefined;
  }

  /** Runs `use` in a session on the tables. Undefined if there are none, unless `create` is set. */
  session<T>(need: Need & { create?: boolean }, use: (session: Session) => Promise<T>): Promise<T | undefined> {
    return this.connections.session(need, async (session) => {
      try {
        if (!this.ready && !(await this.find(session, need.create === true))) return undefined;
        session.schema = this.schema as string;
        return await use(session);
      } catch (error) {
        if (error instanceof ServerFailure && error.tablesChanged) this.ready = false;
        throw error;
      }
    });
  }

  private async find(session: Session, create: boolean): Promise<boolean> {
    let found = await this.look(session);
    if (found.tables.length === 0 && this.schema !== undefined) {
      this.goneSince ??= uptime();
      if (uptime() - this.goneSince < GONE_MS) throw new TablesIncomplete(session.server);
    }
    if (found.tables.length === 0 && !create) return false;
    if (found.tables.length === 0) {
      await session.transaction(beginWrite(), async () => {
        await session.query(sql.CREATION_LOCK);
        found = await this.look(session);
        if (found.tables.length > 0) return;
        if (!found.schema) throw new StowError('IO', `At ${session.server}, no schema of the search path exists.`);
        session.schema = found.schema;
        if (!found.exists) await session.query(sql.CREATE_SCHEMA);
        await session.commit(sql.CREATE_TABLES.map((statement): Query => [statement]));
        found.tables = [...sql.TABLES];
      });
    }
    session.schema = found.schema as string;
    if (found.tables.includes('stowdb_format')) checkVersion(session, (await session.query(sql.READ_VERSION))[0]);
    [this.schema, this.goneSince] = [session.schema, undefined];
    if (found.tables.length < sql.TABLES.length) throw new TablesIncomplete(session.server);
    this.ready = true;
    return true;
  }

  /** The first schema that has any of the tables, or else the one to make them in. A host stays with the one it had. */
  private async look(session: Session): Promise<{ schema: string | undefined; exists: boolean; tables: string[] }> {
    const { server } = session;
    const [setting] = await session.query<Record<'path' | 'usable' | 'role' | 'encoding', string>>(sql.READ_SETTINGS);
    const { path, usable, role, encoding } = setting as NonNullable<typeof setting>;
    this.reached = true;
    const exact = this.place.pgSchema ?? this.schema;
    const names: string[] = exact === undefined ? [...JSON.parse(usable), ...namesIn(path, role)] : [exact];
    const rows = await session.query<Record<'name' | 'usable' | 'tables', string>>(sql.READ_SCHEMAS, [names]);
    const schemas = names.flatMap((name) => rows.filter((row) => row.name === name));
    const chosen = schemas.find(({ tables }) => tables !== '[]') ?? schemas[0];
    if (chosen?.usable === 'f') {
      const problem = `At ${server}, the role ${show(role)} may not use the schema ${show(chosen.name)}`;
      throw new StowError('IO', `${problem}. Grant it USAGE on that schema.`);
    }
    const tables: string[] = JSON.parse(chosen?.tables ?? '[]');
    // Tables that are already there hold data, which has to open.
    if (tables.length === 0 && !FIT_ENCODINGS.includes(encoding)) {
      const problem = `The database at ${server} has the encoding ${encoding}, which cannot hold every character`;
      throw new StowError('INVALID_OPTION', `${problem}. Use one made with ENCODING 'UTF8'.`);
    }
    return { schema: chosen?.name ?? this.place.pgSchema, exists: chosen !== undefined, tables };
  }
}

function checkVersion({ server }: Session, row: { version?: string | null } | undefined): void {
  if (Number(row?.version) > sql.FORMAT_VERSION) throw newerFormat(server, row?.version, sql.FORMAT_VERSION);
}

/**
 * Checks the columns of `STATE` in a row. A restore adds the primary keys last, so with those the tables are whole.
 * Returns what changes when the table of documents is truncated or made anew.
 */
export function checkState(session: Session, row: Record<string, string | null> | undefined): string {
  checkVersion(session, row);
  if (Number(row?.keys) < sql.TABLES.length) throw new TablesIncomplete(session.server);
  return row?.file as string;
}
