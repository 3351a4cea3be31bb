import type { Json } from '../../document/json';
import type { Meta } from '../../table/view';
import { countOf, type Head, headOf } from './head';
import { decodeMeta } from './meta';
import type { Row } from './pipeline';
import type { Session } from './session';
import * as sql from './sql';
import { checkState } from './tables';

/** A collection as its tables had it at one moment. */
export interface StoredRows {
  head: Head;
  meta: Meta | undefined;
  /** See `checkState`. */
  file: string;
  standby: boolean;
  count: number;
  /** Set if the rows do not add up to the head. */
  mismatch: string | undefined;
  /** Gives the documents a batch at a time, in order. */
  each(take: (docs: Json[]) => void): Promise<void>;
}

function mismatchIn(head: Head, count: number, hasLog: boolean): string | undefined {
  const expected = countOf(head);
  // A head with no count can still be told from that of a collection which was emptied: that commit is in the log.
  if (expected === undefined) return count === 0 && !hasLog ? 'has a newest commit, but no rows and no log' : undefined;
  return count === expected ? undefined : `has ${count} rows, where its newest commit left ${expected}`;
}

export function readRows<T>(session: Session, name: string, use: (rows: StoredRows) => Promise<T>): Promise<T> {
  const each: StoredRows['each'] = async (take) => {
    for (;;) {
      const rows = await session.query<{ doc: string }>(sql.FETCH_DOCS);
      if (rows.length === 0) return;
      take(rows.map(({ doc }) => JSON.parse(doc)));
    }
  };
  return session.reading(async () => {
    await session.query(sql.OPEN_DOCS, [sql.tablesIn(session.schema), name]);
    try {
      const row: Row = JSON.parse((await session.query(sql.FETCH_HEAD))[0]?.doc as string);
      const [file, head, count] = [String(checkState(session, row)), headOf(row), Number(row.rows)];
      const meta = row.meta ? decodeMeta(row.meta) : undefined;
      const mismatch = mismatchIn(head, count, Boolean(row.has_log));
      return await use({ head, meta, file, standby: Boolean(row.standby), count, mismatch, each });
    } finally {
      if (!session.broken) await session.query(sql.CLOSE_DOCS);
    }
  });
}
