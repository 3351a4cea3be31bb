import { Timer, uptime, wallClock } from '../../clock';
import { ownerIn } from './begin';
import { CatchUp } from './catch-up';
import { isPassing, TablesIncomplete } from './failure';
import { keyFor, type Lock } from './lock';
import { type Message, messagesIn } from './message';
import type { Mirror } from './mirror';
import type { Session } from './session';
import * as sql from './sql';
import { checkState, type Tables } from './tables';
import { persist } from './waiting';

export const POLL_MS = 1000;
/** A server that is not there at the first attempt is more likely a wrong URL than a restart. */
const FIRST_CONTACT_MS = 2000;
/** How long background work waits for a sign of life, so that a server that has gone silent is noticed. */
const LOOK_MS = 5000;
/** A second catch-up may run beside one that has a large collection to load. */
const MAX_RUNS = 2;

/** Keeps all the open collections of one schema following other hosts: on each notification, by polling, and on demand. */
export class Follower {
  readonly mirrors = new Set<Mirror>();
  private readonly locks = new Map<Mirror, Lock>();
  /** By the key in notifications, each with the name of its own writer. */
  private readonly byKey = new Map<string, { mirror: Mirror; own: string }[]>();
  /** Those that may lack something, each with the number of the newest commit that was heard of, or Infinity. */
  private readonly due = new Map<Mirror, number>();
  private readonly running = new Set<Mirror>();
  private readonly leftToWriter = new Set<Mirror>();
  private soon: Promise<void> | undefined;
  private runs = 0;
  private polling: 'no' | 'yes' | 'again' = 'no';
  private label: { schema: string | undefined; text: string } | undefined;
  private readonly timer = Timer.every(POLL_MS, () => this.polling === 'no' && this.poll());

  constructor(private readonly tables: Tables) {}

  /** `writer` names the handle in its own notifications. */
  add(mirror: Mirror, lock: Lock, writer: string): void {
    this.mirrors.add(mirror);
    this.locks.set(mirror, lock);
    this.byKey.set(lock.key, [...(this.byKey.get(lock.key) ?? []), { mirror, own: writer }]);
  }

  remove(mirror: Mirror): void {
    this.due.delete(mirror);
    const { key } = this.locks.get(mirror) as Lock;
    this.locks.delete(mirror);
    const others = this.byKey.get(key)?.filter((each) => each.mirror !== mirror);
    if (others?.length) this.byKey.set(key, others);
    else this.byKey.delete(key);
    this.mirrors.delete(mirror);
    if (this.mirrors.size === 0) this.timer.cancel();
  }

  async refresh(mirror: Mirror, lock: Lock, deadline: number): Promise<void> {
    const { tables } = this;
    const asked = wallClock();
    const firstContact = Math.min(deadline, uptime() + FIRST_CONTACT_MS);
    // Damaged rows would otherwise keep check and repair waiting, so only what is surely a restore gets all the time.
    const until = (error: unknown): number =>
      mirror.loaded || (isPassing(error) && tables.reached) ? deadline : firstContact;
    try {
      await persist(until, (round) =>
        tables.session({ deadline }, async (session) => {
          const sent = uptime();
          mirror.sawOwner(await lock.owner(session), sent);
          await this.catchUp(session, new CatchUp(session, [mirror], this.mirrors, 'asked'), round > 0);
        }),
      );
    } catch (error) {
      mirror.failed(error, false);
      throw error;
    }
    mirror.loaded = true;
    if (tables.gone) mirror.failed(this.dropped(), true);
    else mirror.isCurrent(asked);
    if (mirror.committing) this.due.set(mirror, Infinity);
  }

  /** Fetches nothing in the background for collections whose writer is about to, until they are resumed. */
  leaveToWriter(mirrors: readonly Mirror[]): void {
    for (const mirror of mirrors) this.leftToWriter.add(mirror);
  }

  /** Whether other hosts have written to it lately. */
  hasNews(mirror: Mirror): boolean {
    return this.due.has(mirror) || this.running.has(mirror);
  }

  /** Takes over again from the writer. */
  resume(mirrors: readonly Mirror[]): void {
    for (const mirror of mirrors) {
      mirror.release();
      this.leftToWriter.delete(mirror);
    }
    this.run();
  }

  private lacks(mirror: Mirror, seq: number): void {
    this.due.set(mirror, Math.max(this.due.get(mirror) ?? 0, seq));
  }

  private dropped(): TablesIncomplete {
    return new TablesIncomplete(this.tables.connections.address, "stowdb's tables have been dropped");
  }

  /** Stands for the schema in messages. */
  schemaLabel(): string {
    const { schema } = this.tables;
    if (!this.label || this.label.schema !== schema) this.label = { schema, text: keyFor(schema ?? '') };
    return this.label.text;
  }

  /** Takes a notification, or none if some may have been missed. */
  heard(notification: string | undefined): void {
    if (notification === undefined) this.poll();
    else for (const message of messagesIn(notification)) this.take(message);
  }

  private take({ key, writer, seq, file, label, locked }: Message): void {
    if (label && this.tables.schema !== undefined && label !== this.schemaLabel()) return;
    for (const { mirror, own } of this.byKey.get(key) ?? []) {
      if (own === writer) continue;
      if (locked) {
        mirror.heardOfTransaction();
        this.poll();
      } else {
        // The commit may be from before that transaction began.
        if (mirror.inLongTransaction) this.poll();
        mirror.freed();
        this.lacks(mirror, (file === mirror.file && seq) || Infinity);
        if (!this.leftToWriter.has(mirror)) this.runSoon();
      }
    }
  }

  /** A statement that the server's time limit has cut short is tried again in a transaction, which has none. */
  private catchUp(session: Session, catchUp: CatchUp, again: boolean): Promise<void> {
    return again ? session.reading(() => catchUp.run()) : catchUp.run();
  }

  /** Runs background work, and tells the collections if it fails. The pool may hold a connection that died while idle. */
  private async inBackground(
    mirrors: readonly Mirror[],
    work: (session: Session, again: boolean) => Promise<void>,
  ): Promise<void> {
    const { tables } = this;
    const patience = mirrors.reduce((least, { host }) => Math.min(least, host.settings.lockTimeout), LOOK_MS);
    const attempt = async (again: boolean): Promise<void> => {
      const need = { deadline: uptime() + patience, pool: 'background' as const };
      const found = await tables.session(need, (session) => work(session, again).then(() => true));
      if (found) return;
      if (tables.gone) throw this.dropped();
      for (const mirror of mirrors) mirror.isCurrent(wallClock());
    };
    try {
      await attempt(false).catch((error) => {
        if (!isPassing(error) || this.mirrors.size === 0) throw error;
        return attempt(true);
      });
    } catch (error) {
      for (const mirror of mirrors) if (this.mirrors.has(mirror)) mirror.failed(error, true);
    }
    for (const mirror of mirrors) if (mirror.problem) mirror.host.notify();
  }

  private poll(): void {
    const mirrors = [...this.mirrors].filter(({ loaded, problem }) => loaded || problem);
    if (this.polling !== 'no') this.polling = 'again';
    if (this.polling !== 'no' || mirrors.length === 0) return;
    this.polling = 'yes';
    void this.inBackground(mirrors, (session) => this.compareHeads(session, mirrors)).then(() => {
      const again = this.polling === 'again';
      this.polling = 'no';
      this.run();
      if (again) this.poll();
    });
  }

  private async compareHeads(session: Session, mirrors: readonly Mirror[]): Promise<void> {
    const [asked, sent, before] = [wallClock(), uptime(), mirrors.map(({ head }) => head)];
    const [row] = await session.query(sql.POLL, [sql.tablesIn(session.schema), mirrors.map(({ name }) => name)]);
    const file = checkState(session, row);
    if (row?.read_only === 't') this.tables.connections.leaveReadOnly(session);
    const heads = new Map<string, { token: string; seq: number }>(JSON.parse(row?.heads ?? '[]'));
    const holders = new Map<string, string>(JSON.parse(row?.holders ?? '[]'));
    for (const [i, mirror] of mirrors.entries()) {
      const keys = this.locks.get(mirror)?.keysIn(session.schema);
      if (!keys) continue;
      mirror.sawOwner(ownerIn(keys.map((key) => holders.get(key)).find(Boolean)), sent);
      // One that has moved meanwhile has just caught up.
      if (mirror.head !== before[i]) continue;
      const { token = '', seq = 0 } = heads.get(mirror.name) ?? {};
      const same = token === mirror.head.token && (mirror.file ?? file) === file;
      if (same && mirror.loaded) mirror.isCurrent(asked);
      else this.lacks(mirror, seq > mirror.head.seq ? seq : Infinity);
    }
  }

  /** The notifications of one batch arrive together. */
  private runSoon(): void {
    this.soon ??= Promise.resolve().then(() => {
      this.soon = undefined;
      this.run();
    });
  }

  /** Catches up, in one go, all that are due and are not in the middle of a commit or of their first load. */
  private run(): void {
    if (this.due.size === 0 || this.runs >= MAX_RUNS) return;
    const isFree = (mirror: Mirror): boolean =>
      !mirror.committing && !this.running.has(mirror) && !this.leftToWriter.has(mirror);
    // One that is taking in a drop is about to have a lower number.
    for (const [mirror, seq] of this.due) if (seq <= mirror.head.seq && isFree(mirror)) this.due.delete(mirror);
    const batch = [...this.due.keys()].filter((mirror) => isFree(mirror) && (mirror.loaded || mirror.problem));
    if (batch.length === 0) return;
    for (const mirror of batch) if (this.due.delete(mirror)) this.running.add(mirror);
    this.runs++;
    const work = (session: Session, again: boolean): Promise<void> =>
      this.catchUp(session, new CatchUp(session, batch, this.mirrors, 'background'), again);
    void this.inBackground(batch, work).then(() => {
      this.runs--;
      for (const mirror of batch) {
        this.running.delete(mirror);
        if (mirror.committing) this.due.set(mirror, Infinity);
        mirror.host.notify();
      }
      this.run();
    });
  }
}
