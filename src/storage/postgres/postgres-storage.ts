import { byDeadline, Timer } from '../../clock';
import type { Key } from '../../document/shape';
import { attempt, hasCode, type Outcome, StowError } from '../../errors';
import { awaiting, heartbeats, runAsync, type Steps } from '../../steps';
import { furthest, goingOnFrom } from '../../table/sequence';
import { type Change, type Contents, type Meta, settingsIn } from '../../table/view';
import { replay, type StoredChange, toStored } from '../changes';
import type { Place } from '../settings';
import {
  type Guard,
  type Health,
  type Host,
  type LockOwner,
  type Repair,
  type Storage,
  type TransactionTerms,
  timeInName,
} from '../storage';
import type { Store } from './commit';
import { ServerFailure } from './failure';
import { NO_HEAD } from './head';
import { Home } from './home';
import { Lock } from './lock';
import { encodeMeta, needsVersion2 } from './meta';
import { Mirror } from './mirror';
import { salvage } from './repair';
import { noAppend, stageCommit } from './rows';
import type { Session } from './session';
import * as sql from './sql';
import { readRows } from './stored-rows';
import { persist } from './waiting';
import { type Job, Writer } from './writer';

/** A collection in PostgreSQL, which does the locking, ordering and flushing. docs/postgres.md has the design. */
export class PostgresStorage implements Storage {
  readonly location: string;
  readonly home: string;
  private readonly mirror: Mirror;
  private readonly lock: Lock;
  private readonly shared: Home;
  private readonly writer: Writer;

  constructor(
    private readonly host: Host,
    where: Place,
    private readonly name: string,
  ) {
    this.shared = Home.of(where);
    this.home = this.shared.key;
    const { tables, follower } = this.shared;
    const schema = where.pgSchema === undefined ? '' : `?schema=${encodeURIComponent(where.pgSchema)}`;
    this.location = `${tables.connections.address}${schema}#${name}`;
    this.mirror = new Mirror(host, name, this.location);
    this.lock = new Lock(host, tables, this.location, name);
    this.writer = new Writer(this.shared, this.lock, this.mirror);
    follower.add(this.mirror, this.lock, this.writer.id);
  }

  get exists(): boolean {
    return this.mirror.head !== NO_HEAD;
  }

  get version(): string {
    return this.mirror.head.token;
  }

  poll(): boolean {
    const { loaded, problem } = this.mirror;
    if (!loaded && problem) throw problem;
    return false;
  }

  *health(deadline: number): Steps<Health> {
    const { mirror } = this;
    const { follower, tables } = this.shared;
    const asked = follower.refresh(mirror, this.lock, 0);
    const problem = yield* awaiting(() =>
      byDeadline(asked, () => deadline, true).then(
        () => mirror.problem,
        (error) => (error instanceof StowError ? error : new ServerFailure(tables.connections.address, error)),
      ),
    );
    return { caughtUp: mirror.caughtUp, problem };
  }

  refresh(deadline: number): Steps {
    return awaiting(() => this.shared.follower.refresh(this.mirror, this.lock, deadline));
  }

  /** An error that `plan` throws rests on the state as much as a result does, so it is confirmed in the same way. */
  *commit(plan: () => Change[], deadline: number): Steps {
    let planned: Outcome<Change[]> | undefined;
    const decide = (): Store | undefined => {
      planned = attempt(plan);
      return planned.ok ? this.storeOf(planned.value) : undefined;
    };
    yield* awaiting(() => this.writer.commit(deadline, decide));
    if (planned && !planned.ok) throw planned.error;
  }

  *transact(others: readonly PostgresStorage[], body: () => Steps<Change[][]>, terms: TransactionTerms): Steps {
    const all = [this, ...others];
    const lease = terms.lease ?? Math.min(...all.map(({ host }) => host.settings.lockStale));
    let thrown: { error: unknown } | undefined;
    const decide: Job['decide'] = async (session) => {
      const decided = await this.whileHolding(session, all, lease, () => runAsync(body())).catch((error) => {
        thrown = { error };
        return all.map((): Change[] => []);
      });
      const written = all.filter((_, i) => decided[i]?.length).map(({ name }) => name);
      const linked = (own: string): string[] => written.filter((name) => name !== own);
      return all.map((each, i) => each.storeOf(decided[i] as Change[], linked(each.name)));
    };
    try {
      yield* this.write(terms.deadline, { decide, lease, transaction: { nested: terms.nested === true } }, others);
    } catch (error) {
      // Programs take DUPLICATE_KEY to mean that a document is saved, so that alone is never given unconfirmed.
      if (!thrown || hasCode(thrown.error, 'DUPLICATE_KEY')) throw error;
    }
    if (thrown) throw thrown.error;
  }

  replace(contents: Contents, deadline: number, guard?: Guard): Steps {
    const decide: Job['decide'] = async (session) => {
      guard?.(this.host.replica.table.all());
      // Damaged rows leave the replica behind.
      const stored = await readRows(session, this.name, async ({ meta }) => meta?.sequence);
      const sequence = furthest(stored, this.host.replica.table.sequence);
      return [this.storeContents(goingOnFrom(sequence, contents), this.nameForCopy('replaced'))];
    };
    return this.write(deadline, { decide, overDamage: true });
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    const decide: Job['decide'] = async () => {
      const contents = change(this.host.replica.table.contents);
      return [contents && this.storeContents(contents)];
    };
    return this.write(deadline, { decide });
  }

  *drop(deadline: number, guard?: Guard): Steps {
    const { name, host } = this;
    if ((yield* this.isSound(deadline)) && this.shared.tables.schema === undefined) return;
    const store: Store = function* () {
      yield [sql.DROP_COLLECTION, [name]];
      return { append: noAppend(name, NO_HEAD), apply: () => host.replica.install(host.replica.newTable(), true) };
    };
    const decide: Job['decide'] = async () => {
      guard?.(host.replica.table.all());
      return [store];
    };
    yield* this.write(deadline, { decide, overDamage: true });
  }

  *repair(deadline: number): Steps<Repair | undefined> {
    if ((yield* this.isSound(deadline)) && !this.exists) return undefined;
    let done: Repair | undefined;
    const decide: Job['decide'] = async (session) => {
      const found = await readRows(session, this.name, (rows) => salvage(this.host, rows));
      const kept = this.nameForCopy('damaged');
      done = found && { kept: `the collection ${kept}`, lost: found.lost, notes: found.notes };
      return [found && this.storeContents(found.contents, kept)];
    };
    yield* this.write(deadline, { decide, overDamage: true });
    return done;
  }

  place(deadline: number): Steps<string> {
    const { tables } = this.shared;
    const ask = async (): Promise<string> => {
      const names = tables.schema === undefined ? [] : sql.tablesIn(tables.schema);
      const [row] = await tables.connections.session({ deadline }, (session) => session.query(sql.READ_PLACE, [names]));
      return String(row?.place);
    };
    return awaiting(() => persist(() => deadline, ask));
  }

  lockOwner(): LockOwner | undefined {
    const { holder } = this.writer;
    return holder ? { ...holder } : this.mirror.owner;
  }

  *close(): Steps {
    yield* awaiting(() => this.shared.leave(this.mirror));
  }

  private *isSound(deadline: number): Steps<boolean> {
    try {
      yield* this.refresh(deadline);
      return true;
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      return false;
    }
  }

  /** Keeps the database transaction alive, and makes its locks known, while a transaction's function runs. */
  private async whileHolding<T>(
    session: Session,
    all: readonly PostgresStorage[],
    lease: number,
    work: () => Promise<T>,
  ): Promise<T> {
    const heartbeat = (): void => session.heartbeat(lease, true);
    const timer = Timer.every(lease / 8, () => session.heartbeat(lease, false));
    // Most transactions are over before anyone could ask who holds the lock.
    const notice = Timer.after(10, () => this.shared.announcer.tellOfLocks(all.map(({ writer }) => writer.message())));
    heartbeats.add(heartbeat);
    try {
      return await work();
    } finally {
      heartbeats.delete(heartbeat);
      timer.cancel();
      notice.cancel();
    }
  }

  private write(deadline: number, job: Job, others: readonly PostgresStorage[] = []): Steps {
    const writers = others.map(({ writer }) => writer);
    return awaiting(() => this.writer.write(deadline, job, writers));
  }

  private nameForCopy(why: string): string {
    return `${this.name.slice(0, 50)}.${why}-${timeInName()}`;
  }

  private storeOf(changes: Change[], linked: readonly string[] = []): Store | undefined {
    if (changes.length === 0) return undefined;
    const { table } = this.host.replica;
    const settings = settingsIn(changes);
    const meta = { ...table.meta, ...settings, ...('migrations' in settings && { unsure: undefined }) };
    return this.storeRows(toStored(changes, table), meta, linked, () => this.host.committed(changes));
  }

  /** The rows that are there now are first copied to the collection `keepAs`, if one is named. */
  private storeContents({ meta, docs }: Contents, keepAs?: string): Store {
    const { name, host } = this;
    const changes = [{ clear: true as const, put: docs }];
    const table = replay(host.replica.newTable(meta), changes);
    const store = this.storeRows(changes, meta, undefined, () => {
      host.replica.install(table, true);
      this.mirror.loaded = true;
    });
    return function* (from, token) {
      if (keepAs) yield [sql.COPY_COLLECTION, [name, keepAs, encodeMeta(meta), token]];
      return yield* store(from, token);
    };
  }

  /** Without `linked`, other hosts cannot follow by replaying the changes. */
  private storeRows(
    changes: readonly StoredChange[],
    meta: Meta,
    linked: readonly string[] | undefined,
    apply: () => void,
  ): Store {
    const { name } = this;
    const { table } = this.host.replica;
    const has = (key: Key): boolean => table.get(key) !== undefined;
    const upgrades = needsVersion2(meta) && !(linked && this.exists && needsVersion2(table.meta));
    const count = table.size;
    const replayable = Boolean(linked);
    return (from, token) =>
      staged({ name, changes, meta, has, count, upgrades, from, token, replayable, linked: linked ?? [] }, apply);
  }
}

/** Not a closure, for V8 gives each new generator function a prototype of its own, and that slows every write. */
function* staged(commit: Parameters<typeof stageCommit>[0], apply: () => void): ReturnType<Store> {
  return { append: yield* stageCommit(commit), apply };
}
