import { uptime } from '../../clock';
import { type Doc, freeze, isObject, type Json } from '../../document/json';
import type { KeyFields } from '../../document/shape';
import { asWarning, type Warning } from '../../errors';
import { decodeChange, type StoredChange } from '../changes';
import { changesMerged } from '../errors';
import { sameFields } from '../replica';
import type { Host, LockOwner } from '../storage';
import { RowsDamaged } from './failure';
import { type Head, headOf, NO_HEAD } from './head';
import type { Row, Session } from './session';
import { readRows } from './stored-rows';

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
  file?: string;
  steps: (() => void)[];
}

/** The reading side of one collection: fetches what its replica lacks, from the log or by loading it again. */
export class Mirror {
  head = NO_HEAD;
  loaded = false;
  /** The table of documents that the replica was checked against: see `checkState`. */
  file: string | undefined;
  owner: LockOwner | undefined;
  /** The time of day at which the replica last had everything, and why it has not followed since. */
  caughtUp: number | undefined;
  problem: Warning | undefined;
  private warned = false;
  private freedAt = 0;
  /** Only the writer moves the replica from when it has the lock and has caught up, until it knows the outcome. */
  writer: 'idle' | 'holding' | 'committing' = 'idle';

  constructor(
    readonly host: Host,
    readonly name: string,
    readonly location: string,
  ) {}

  /** Takes what the server said of the lock when it was `asked`, unless a holder has been seen to finish since. */
  sawOwner(owner: LockOwner | undefined, asked: number): void {
    if (asked > this.freedAt) this.owner = owner;
  }

  freed(): void {
    [this.owner, this.freedAt] = [undefined, uptime()];
  }

  isCurrent(time: number): void {
    [this.caughtUp, this.problem, this.warned] = [Math.max(time, this.caughtUp ?? 0), undefined, false];
  }

  /** A failure in the `background` has no caller, so it is a warning, once until the replica has caught up again. */
  failed(error: unknown, background: boolean): void {
    this.problem = asWarning(error);
    if (background && this.loaded && !this.warned) this.host.warn(this.problem);
    this.warned ||= background;
  }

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
    if (!rows[0]?.meta || !unbroken || !sameFields(JSON.parse(rows[0].meta).fields, news.fields)) return undefined;
    const commits = rows.map((row): StoredChange[] => (row.changes as string).split('\n').map(decodeChange));
    for (const changes of commits) news.steps.push(() => this.host.replica.apply(changes, false));
    news.head = headOf(rows[0]);
    return commits.flatMap(([first]) => (first?.tx as { with: string[] } | undefined)?.with ?? []);
  }

  /** Makes the news the whole collection. */
  reload(news: News, session: Session): Promise<void> {
    const { host, location } = this;
    return readRows(session, this.name, async ({ head, meta, file, count, mismatch, each }) => {
      if (mismatch) throw new RowsDamaged(location, mismatch);
      const table = host.replica.newTable(meta);
      const { pk } = table.shape.fields;
      const isDocument = (doc: Json): doc is Doc =>
        isObject(doc) && (!pk || typeof doc[pk] === 'string' || typeof doc[pk] === 'number');
      await each((docs) => table.apply({ put: docs.filter(isDocument).map(freeze) }));
      if (table.size < count)
        throw new RowsDamaged(location, 'has rows that are not documents with an id of their own');
      const install = (): void => {
        if (head.seq > news.from.seq + 1 && this.loaded && host.replica.report) host.warn(changesMerged(this.name));
        host.replica.install(table, false);
      };
      Object.assign(news, { head, file, fields: table.shape.fields, steps: [install] });
    });
  }

  apply(news: News): void {
    for (const step of news.steps) step();
    this.head = news.head;
    this.file = news.file ?? this.file;
  }
}
