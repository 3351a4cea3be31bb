import { uptime } from '../../clock';
import { type Doc, freeze } from '../../document/json';

import type { Table } from '../../table/table';
import { decodeChange } from '../changes';
import { sameFields } from '../replica';
import { changesMerged, type Host } from '../storage';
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

type Row = Record<string, string | null>;

function headOf(row: Row | undefined): Head {
  if (!row) return NO_HEAD;
  return {
    seq: Number(row.seq),
    token: row.token as string,
    positions: Number(row.positions),
    logged: Number(row.logged),
  };
}

/** What was fetched, to be applied if the replica has not moved meanwhile. */
type News = (() => void) | undefined;

/** The reading side: fetches what the replica lacks, from the log if that reaches back far enough. */
export class Mirror {
  head = NO_HEAD;
  loaded = false;

  constructor(
    private readonly host: Host,
    private readonly name: string,
  ) {}

  /** `locked` says that the session holds the lock, so that nothing can change between its statements. */
  async fetch(session: Session, locked: boolean): Promise<News> {
    const from = this.head;
    const rows = await session.query<Row>(sql.READ_NEWS, [this.name, from.seq, this.loaded]);
    const head = headOf(rows[0]);
    if (head.token === from.token) return undefined;
    const unbroken = rows.every(
      (row, i) => row.changes !== null && row.previous === (rows[i - 1]?.entry ?? from.token),
    );
    const fields = rows[0] && JSON.parse(rows[0].meta as string).fields;
    const replayable = fields && unbroken && sameFields(fields, this.host.replica.table.shape.fields);
    if (!replayable) return this.reload(session, locked, head.seq > from.seq + 1);
    return () => {
      for (const row of rows) this.host.replica.apply((row.changes as string).split('\n').map(decodeChange), false);
      this.head = head;
    };
  }

  private async reload(session: Session, locked: boolean, merged: boolean): Promise<News> {
    const { host } = this;
    if (!locked) await session.query(sql.BEGIN_READ);
    try {
      const [row] = await session.query<Row>(sql.READ_HEAD, [this.name]);
      const table = host.replica.newTable(row && JSON.parse(row.meta as string));
      await this.readDocs(session, table);
      return () => {
        if (merged && this.loaded && host.replica.report) host.warn(changesMerged(this.name));
        host.replica.install(table, false);
        this.head = headOf(row);
      };
    } finally {
      if (!locked && !session.broken) await session.query('rollback');
    }
  }

  private async readDocs(session: Session, table: Table): Promise<void> {
    await session.query(sql.OPEN_DOCS, [this.name]);
    for (;;) {
      session.deadline = uptime() + this.host.settings.lockTimeout;
      const rows = await session.query<{ doc: string }>(sql.FETCH_DOCS);
      if (rows.length === 0) break;
      table.apply({ put: rows.map(({ doc }): Doc => freeze(JSON.parse(doc))) });
    }
    await session.query(sql.CLOSE_DOCS);
  }
}
