import { uptime } from '../../clock';
import { type Doc, freeze } from '../../document/json';
import type { KeyFields } from '../../document/shape';
import { decodeChange, type StoredChange } from '../changes';
import { changesMerged } from '../errors';
import { sameFields } from '../replica';
import type { Host } from '../storage';
import type { Session } from './session';
import * as sql from './sql';

/** Where a collection stands. `token` is new with every commit, so it also tells a restored database from ours. */
export interface Head {
  seq: number;
  token: string;
  /** The highest position given to a document. */
  positions: number;
  /** Bytes ever written to the log. */
  logged: number;
}

export const NO_HEAD: Head = { seq: 0, token: '', positions: 0, logged: 0 };

export type Row = Record<string, string | null>;

export function headOf(row: Row | undefined): Head {
  if (!row) return NO_HEAD;
  return {
    seq: Number(row.seq),
    token: row.token as string,
    positions: Number(row.positions),
    logged: Number(row.logged),
  };
}

/** The first line of the log entry of a commit that was made together with commits of other collections. */
export function linkTo(names: readonly string[]): string {
  return JSON.stringify({ tx: { with: names } });
}

/** What has been fetched for a replica, but not yet applied. */
export interface News {
  /** Where the replica was. The news is of no use once it has moved. */
  readonly from: Head;
  head: Head;
  fields: KeyFields;
  steps: (() => void)[];
}

/** The reading side of one collection: fetches what its replica lacks, from the log or by loading it again. */
export class Mirror {
  head = NO_HEAD;
  loaded = false;
  /** Only the writer moves the replica from when it has the lock and has caught up, until it knows the outcome. */
  writer: 'idle' | 'holding' | 'committing' = 'idle';

  constructor(
    readonly host: Host,
    readonly name: string,
  ) {}

  noNews(): News {
    return { from: this.head, head: this.head, fields: this.host.replica.table.shape.fields, steps: [] };
  }

  /**
   * Adds log entries to the news. Returns the other collections that their transactions wrote to, or undefined if the
   * entries do not lead from there to the head.
   */
  replay(news: News, rows: readonly Row[]): string[] | undefined {
    const unbroken = rows.every(
      (row, i) => row.changes !== null && row.previous === (rows[i - 1]?.entry ?? news.head.token),
    );
    if (!rows[0] || !unbroken || !sameFields(JSON.parse(rows[0].meta as string).fields, news.fields)) return undefined;
    const commits = rows.map((row): StoredChange[] => (row.changes as string).split('\n').map(decodeChange));
    for (const changes of commits) news.steps.push(() => this.host.replica.apply(changes, false));
    news.head = headOf(rows[0]);
    return commits.flatMap(([first]) => (first?.tx as { with: string[] } | undefined)?.with ?? []);
  }

  /** Makes the news the whole collection. The session has to be in a transaction. */
  async reload(news: News, session: Session): Promise<void> {
    const { host } = this;
    await session.query(sql.OPEN_DOCS, [this.name]);
    const [first] = await session.query<{ position: string; doc: string }>(sql.FETCH_HEAD);
    const row: Row | undefined = first?.position === '-1' ? JSON.parse(first.doc) : undefined;
    try {
      const table = host.replica.newTable(row && JSON.parse(row.meta as string));
      for (;;) {
        session.deadline = uptime() + host.settings.lockTimeout;
        const rows = await session.query<{ doc: string }>(sql.FETCH_DOCS);
        if (rows.length === 0) break;
        table.apply({ put: rows.map(({ doc }): Doc => freeze(JSON.parse(doc))) });
      }
      const head = headOf(row);
      const install = (): void => {
        if (head.seq > news.from.seq + 1 && this.loaded && host.replica.report) host.warn(changesMerged(this.name));
        host.replica.install(table, false);
      };
      Object.assign(news, { head, fields: table.shape.fields, steps: [install] });
    } finally {
      if (!session.broken) await session.query(sql.CLOSE_DOCS);
    }
  }

  apply(news: News): void {
    for (const step of news.steps) step();
    this.head = news.head;
  }
}
