import { byDeadline, Timer } from '../../clock';
import type { Key } from '../../document/shape';
import { hasCode, StowError } from '../../errors';
import { awaiting, heartbeats, runAsync, type Steps } from '../../steps';
import { goingOnFrom } from '../../table/sequence';
import { type Change, type Contents, type Meta, settingsIn } from '../../table/view';
import { replay, type StoredChange, toStored } from '../changes';
import type { Place } from '../settings';
import {
  type Health,
  type Host,
  type LockOwner,
  type Repair,
  type Storage,
  type TransactionTerms,
  timeInName,
} from '../storage';
import { hasState, ServerFailure, UNFIT_CHARACTER } from './failure';
import { Follower } from './follower';
import { type Head, NO_HEAD } from './head';
import { Lock } from './lock';
import { encodeMeta, needsVersion2 } from './meta';
import { Mirror } from './mirror';
import { salvage } from './repair';
import { signed, writeCommit } from './rows';
import type { Session } from './session';
import * as sql from './sql';
import { readRows } from './stored-rows';
import { persist } from './waiting';
import { type Job, type Store, type Turn, Writer } from './writer';

const poolNumbers = new WeakMap<object, number>();
let pools = 0;

/** Equal for the collections that are asked for with the same `url` or `pgPool`, and the same `pgSchema`. */
export function homeOf({ url, pgPool, pgSchema }: Place): string {
  if (pgPool && !poolNumbers.has(pgPool)) poolNumbers.set(pgPool, ++pools);
  return JSON.stringify([pgPool ? poolNumbers.get(pgPool) : url, pgSchema]);
}

/** A collection in PostgreSQL, which does the locking, ordering and flushing. docs/postgres.md has the design. */
export class PostgresStorage implements Storage {
  readonly location: string;
  readonly home: string;
  private readonly mirror: Mirror;
  private readonly lock: Lock;
  private readonly follower: Follower;
  private readonly writer: Writer;

  constructor(
    private readonly host: Host,
    private readonly where: Place,
    private readonly name: string,
  ) {
    this.home = homeOf(where);
    this.follower = Follower.of(this.home, where);
    const { tables } = this.follower;
    const schema = where.pgSchema === undefined ? '' : `?schema=${encodeURIComponent(where.pgSchema)}`;
    this.location = `${tables.connections.address}${schema}#${name}`;
    this.mirror = new Mirror(host, name, this.location);
    this.lock = new Lock(host, tables, this.location, name);
    this.writer = new Writer(host, this.follower, this.lock, this.mirror);
    this.follower.add(this.mirror, this.lock, this.writer.id);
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
    const { follower, mirror } = this;
    const asked = follower.refresh(mirror, this.lock, 0);
    const problem = yield* awaiting(() =>
      byDeadline(asked, () => deadline, true).then(
        () => mirror.problem,
        (error) => (error instanceof StowError ? error : new ServerFailure(follower.tables.connections.address, error)),
      ),
    );
    return { caughtUp: mirror.caughtUp, problem };
  }

  refresh(deadline: number): Steps {
    return awaiting(() => this.follower.refresh(this.mirror, this.lock, deadline));
  }

  commit(plan: () => Change[], deadline: number): Steps {
    return this.write(deadline, { decide: async () => [this.storeOf(plan())] });
  }

  transact(others: readonly PostgresStorage[], body: () => Steps<Change[][]>, terms: TransactionTerms): Steps {
    const all = [this, ...others];
    const lease = terms.lease ?? Math.min(...all.map(({ host }) => host.settings.lockStale));
    const decide: Job['decide'] = async (session) => {
      const decided = await this.whileHolding(session, all, lease, () => runAsync(body()));
      const written = all.filter((_, i) => decided[i]?.length).map(({ name }) => name);
      const linked = (own: string): string[] => written.filter((name) => name !== own);
      return all.map((each, i) => each.storeOf(decided[i] as Change[], linked(each.name)));
    };
    return this.write(terms.deadline, { decide, lease, transaction: { nested: terms.nested === true } }, others);
  }

  replace(contents: Contents, deadline: number): Steps {
    const decide = async (): Promise<Store[]> => [
      this.storeContents(goingOnFrom(this.host.replica.table.sequence, contents), this.nameForCopy('replaced')),
    ];
    return this.write(deadline, { decide, overDamage: true });
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    const decide: Job['decide'] = async () => {
      const contents = change(this.host.replica.table.contents);
      return [contents && this.storeContents(contents)];
    };
    return this.write(deadline, { decide });
  }

  *drop(deadline: number): Steps {
    const { replica } = this.host;
    if ((yield* this.isSound(deadline)) && !this.exists) return;
    const store: Store = async ({ session, signature }) => {
      await session.query(sql.DROP_COLLECTION, [this.name, ...signed(signature)]);
      return { head: NO_HEAD, apply: () => replica.install(replica.newTable(), true) };
    };
    yield* this.write(deadline, { decide: async () => [store], overDamage: true });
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
    const { tables } = this.follower;
    const ask = async (): Promise<string> => {
      const names = tables.schema === undefined ? [] : sql.tablesIn(tables.schema);
      const [row] = await tables.connections.session({ deadline }, (session) => session.query(sql.READ_PLACE, [names]));
      return String(row?.place);
    };
    return awaiting(() => persist(() => deadline, ask));
  }

  reopen(host: Host, companion: boolean): Storage {
    return new PostgresStorage(host, this.where, companion ? `${this.name}/s3` : this.name);
  }

  lockOwner(): LockOwner | undefined {
    const { holder } = this.writer;
    return holder ? { ...holder } : this.mirror.owner;
  }

  *close(): Steps {
    yield* awaiting(() => this.writer.close());
    this.follower.remove(this.mirror);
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
    const notice = Timer.after(10, () => {
      for (const { writer } of all) writer.announce();
    });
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
    const stored = toStored(changes, table);
    return async (turn) => ({
      head: await this.writeRows(stored, meta, true, turn, linked),
      apply: () => this.host.committed(changes),
    });
  }

  /** The rows that are there now are first copied to the collection `keepAs`, if one is named. */
  private storeContents({ meta, docs }: Contents, keepAs?: string): Store {
    const { replica } = this.host;
    const changes = [{ clear: true as const, put: docs }];
    const table = replay(replica.newTable(meta), changes);
    const apply = (): void => {
      replica.install(table, true);
      this.mirror.loaded = true;
    };
    return async (turn) => {
      const { session, signature } = turn;
      if (keepAs) await session.query(sql.COPY_COLLECTION, [this.name, keepAs, encodeMeta(meta), signature.token]);
      return { head: await this.writeRows(changes, meta, false, turn), apply };
    };
  }

  private async writeRows(
    changes: readonly StoredChange[],
    meta: Meta,
    replayable: boolean,
    { session, signature, from }: Turn,
    linked: readonly string[] = [],
  ): Promise<Head> {
    const { name } = this;
    const { table } = this.host.replica;
    const has = (key: Key): boolean => table.get(key) !== undefined;
    try {
      return await writeCommit(session, {
        name,
        changes,
        meta,
        has,
        count: table.size,
        upgrades: needsVersion2(meta) && !(replayable && this.exists && needsVersion2(table.meta)),
        from,
        signature,
        replayable,
        linked,
      });
    } catch (error) {
      if (!hasState(error, UNFIT_CHARACTER)) throw error;
      const message = `The database's encoding cannot hold a character of this write. Copy the collection to one in UTF8.`;
      throw new StowError('INVALID_DOCUMENT', message, error);
    }
  }
}
