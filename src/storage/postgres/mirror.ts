import { uptime, wallClock } from '../../clock';
import { type Doc, freeze, isObject, type Json } from '../../document/json';
import type { KeyFields } from '../../document/shape';
import { asWarning, type Warning } from '../../errors';
import { decodeChange, type StoredChange } from '../changes';
import { changesMerged } from '../errors';
import { sameFields } from '../replica';
import type { Host, LockOwner } from '../storage';
import { NotPrimary, RowsDamaged } from './failure';
import { type Head, headOf, NO_HEAD } from './head';
import type { Row } from './pipeline';
import type { Session } from './session';
import { BETWEEN_ENTRIES } from './sql';
import { readRows } from './stored-rows';

/** The first line of the log entry of a commit that was made together with commits of other collections. */
export function linkTo(names: readonly string[]): string {
  return JSON.stringify({ tx: { with: names } });
}

interface Entry {
  seq: number;
  previous: string;
  token: string;
  /** Empty for a commit that cannot be replayed. */
  changes: string;
}

function entriesIn({ entries }: Row): Entry[] {
  return (entries ? entries.split(BETWEEN_ENTRIES) : []).map((text) => {
    const end = text.indexOf('\n');
    const [seq, previous, token] = text.slice(0, end).split(' ') as [string, string, string];
    return { seq: Number(seq), previous, token, changes: text.slice(end + 1) };
  });
}

/** What has been fetched for a replica, but not yet applied. */
export interface News {
  /** Where the replica was. The news is of no use once it has moved. */
  readonly from: Head;
  head: Head;
  fields: KeyFields;
  file?: string;
  /** Set if the server no longer has commits that the replica has. */
  rewound?: boolean;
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
  /** Whether another host has said that its transaction is taking time, and that has not been seen to end. */
  private announced = false;
  private warned = false;
  private freedAt = 0;
  /** Only the writer moves the replica from when it has the lock and has caught up, until it knows the outcome. */
  private state: 'following' | 'held' | 'committing' = 'following';
  /** The number of the server's newest commit when the lock was taken. Damaged rows leave the replica behind it. */
  private heldAt = 0;
  /** Once the replica has had a primary's state, a standby, which may be behind, must not take it back. */
  private knewPrimary = false;

  constructor(
    readonly host: Host,
    readonly name: string,
    readonly location: string,
  ) {}

  /** Whether the replica is waiting to hear how a commit ended, so that there is no use in fetching anything for it. */
  get committing(): boolean {
    return this.state === 'committing';
  }

  /** Whether what has been fetched can be applied now. */
  accepts(news: News): boolean {
    return this.head === news.from && this.state === 'following';
  }

  /** This handle has the lock, and the server is at `head`. */
  hold(head = this.head): void {
    [this.state, this.heldAt] = ['held', head.seq];
  }

  /** Whether the replica has stood still since `hold`. */
  get held(): boolean {
    return this.state === 'held';
  }

  /** Whether it is still held, given the server's head. If more has come, the server has ended the holder's session. */
  isHeldAt(head: Head): boolean {
    if (this.held && head.seq > this.heldAt) this.state = 'following';
    return this.held;
  }

  beginCommit(): void {
    this.state = 'committing';
  }

  /** `apply` makes in memory the changes that led to `head`. */
  committed(head: Head, apply: () => void): void {
    [this.head, this.state] = [head, 'following'];
    this.freed();
    apply();
    this.isCurrent(wallClock());
  }

  /** The write has ended, saved or not. */
  release(): void {
    if (this.held) this.freed();
    this.state = 'following';
  }

  /** Takes note of what kind of server has answered. With `newest`, the caller needs all that has ever been saved. */
  sawServer(session: Session, standby: boolean, newest: boolean): void {
    if (standby && newest && this.knewPrimary) throw new NotPrimary(session.server);
    this.knewPrimary ||= !standby;
  }

  /** Takes what the server said of the lock when it was `asked`, unless a holder has been seen to finish since. */
  sawOwner(owner: LockOwner | undefined, asked: number): void {
    if (asked > this.freedAt) this.owner = owner;
    this.announced &&= owner !== undefined;
  }

  heardOfTransaction(): void {
    this.announced = true;
  }

  get inLongTransaction(): boolean {
    return this.announced;
  }

  freed(): void {
    [this.owner, this.announced, this.freedAt] = [undefined, false, uptime()];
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
  replay(news: News, row: Row): string[] | undefined {
    const [head, entries] = [headOf(row), entriesIn(row)];
    const breaksAt = entries.findIndex(({ previous }, i) => previous !== (entries[i - 1] ?? news.head).token);
    news.rewound ||= head.seq <= news.head.seq || (breaksAt === 0 && entries[0]?.seq === news.head.seq + 1);
    const leadsThere = breaksAt < 0 && entries.at(-1)?.token === head.token && entries.every(({ changes }) => changes);
    if (!leadsThere || !sameFields(JSON.parse(row.meta as string).fields, news.fields)) return undefined;
    const commits = entries.map(({ changes }): StoredChange[] => changes.split('\n').map(decodeChange));
    for (const changes of commits) news.steps.push(() => this.host.replica.apply(changes, false));
    news.head = head;
    return commits.flatMap(([first]) => (first?.tx as { with: string[] } | undefined)?.with ?? []);
  }

  /** Makes the news the whole collection. */
  reload(news: News, session: Session): Promise<void> {
    const { host, location } = this;
    return readRows(session, this.name, async ({ head, meta, file, standby, count, mismatch, each }) => {
      this.sawServer(session, standby, true);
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
    const { indexes } = this.host.replica.table;
    for (const step of news.steps) step();
    this.head = news.head;
    this.file = news.file ?? this.file;
    if (news.rewound) this.host.rewound?.(indexes);
  }
}
