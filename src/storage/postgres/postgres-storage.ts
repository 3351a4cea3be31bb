import { Timer } from '../../clock';
import type { Key } from '../../document/shape';
import { awaiting, heartbeats, runAsync, type Steps } from '../../steps';
import type { Change, Contents, Meta } from '../../table/view';
import { replay, type StoredChange, toStored } from '../changes';
import { type Host, type LockOwner, type NextSlice, type Storage, timeInName } from '../storage';
import { Follower } from './follower';
import { Lock } from './lock';
import { type Head, Mirror, NO_HEAD } from './mirror';
import { signed, writeCommit } from './rows';
import { Server } from './server';
import * as sql from './sql';
import { type Stage, type Staged, type Turn, Writer } from './writer';

/** A collection in PostgreSQL, which does the locking, ordering and flushing. docs/postgres.md has the design. */
export class PostgresStorage implements Storage {
  readonly location: string;
  readonly home: string;
  readonly writable = true;
  readonly backlog = undefined;
  private readonly server: Server;
  private readonly mirror: Mirror;
  private readonly lock: Lock;
  private readonly follower: Follower;
  private readonly writer: Writer;

  constructor(
    private readonly host: Host,
    private readonly url: string,
    private readonly name: string,
  ) {
    const server = Server.join(url, this.heard);
    this.server = server;
    this.location = `${server.address}#${name}`;
    this.home = url;
    this.mirror = new Mirror(host, name);
    server.mirrors.add(this.mirror);
    this.lock = new Lock(host, server, this.location, name);
    this.follower = new Follower(host, server, this.mirror, this.lock);
    this.writer = new Writer(host, server, this.location, {
      lock: this.lock,
      mirror: this.mirror,
      follower: this.follower,
    });
  }

  get exists(): boolean {
    return this.mirror.head !== NO_HEAD;
  }

  get version(): string {
    return this.mirror.head.token;
  }

  poll(): boolean {
    return false;
  }

  refresh(deadline: number): Steps {
    return awaiting(() => this.follower.refresh(deadline));
  }

  commit(plan: () => Change[], deadline: number): Steps {
    return this.write(deadline, (turn) => this.stage(plan(), turn));
  }

  transact(others: readonly PostgresStorage[], body: () => Steps<Change[][]>, deadline: number): Steps {
    const all = [this, ...others];
    const stage: Stage = async (turns) => {
      const decided = await this.whileHolding(all, () => runAsync(body()));
      const written = all.filter((_, i) => decided[i]?.length).map(({ name }) => name);
      const staged: Staged[] = [];
      for (const [i, each] of all.entries()) {
        const linked = written.filter((name) => name !== each.name);
        staged.push(await each.stage(decided[i] as Change[], turns[i] as Turn, linked));
      }
      return staged;
    };
    return awaiting(() =>
      this.writer.write(
        deadline,
        true,
        stage,
        others.map(({ writer }) => writer),
      ),
    );
  }

  checkpoint(create: boolean): NextSlice {
    const storage = this;
    const plan = (): Change[] => (this.exists ? [] : [{ indexes: this.host.replica.table.indexes }]);
    return function* (deadline) {
      if (create && !storage.exists) yield* storage.commit(plan, deadline);
      return true;
    };
  }

  replace(contents: Contents, deadline: number): Steps {
    return this.write(deadline, async (turn) => {
      if (this.host.replica.table.size > 0) {
        const kept = `${this.name.slice(0, 50)}.replaced-${timeInName()}`;
        await turn.session.query(sql.COPY_COLLECTION, [this.name, kept]);
      }
      return this.stageContents(contents, turn);
    });
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    return this.write(deadline, async (turn) => {
      const contents = change(this.host.replica.table.contents);
      return contents && this.stageContents(contents, turn);
    });
  }

  *drop(deadline: number): Steps {
    const { replica } = this.host;
    yield* this.refresh(deadline);
    if (!this.exists) return;
    yield* this.write(deadline, async ({ session, signature }) => {
      await session.query(sql.DROP_COLLECTION, [this.name, ...signed(signature)]);
      return { head: NO_HEAD, apply: () => replica.install(replica.newTable(), true) };
    });
  }

  /** PostgreSQL looks after its own files. */
  check(): string[] {
    return [];
  }

  *repair(deadline: number): Steps<undefined> {
    yield* this.refresh(deadline);
  }

  place(deadline: number): Steps<string> {
    const { server } = this;
    const ask = async (): Promise<string> =>
      String((await server.session(deadline, (session) => session.query(sql.READ_PLACE)))[0]?.place);
    return awaiting(() => server.persist(deadline, ask));
  }

  usesFile(): boolean {
    return false;
  }

  reopen(host: Host, companion: boolean): Storage {
    return new PostgresStorage(host, this.url, companion ? `${this.name}/s3` : this.name);
  }

  lockOwner(): LockOwner | undefined {
    const { holder } = this.writer;
    return holder ? { pid: holder.pid, host: holder.host, since: holder.since } : this.follower.owner;
  }

  /** Hosts always follow each other, because reads cannot wait for the server. */
  watch(): void {}

  /** The lock goes with the connection. */
  abandon(): void {}

  *close(): Steps {
    this.follower.stop();
    this.server.mirrors.delete(this.mirror);
    yield* awaiting(() => this.writer.close());
    this.server.leave(this.heard);
  }

  private readonly heard = (message?: string): void => {
    const [key, writer, lock] = message?.split(' ') ?? [];
    const concernsUs = key === this.lock.key && writer !== this.writer.id;
    if (!message || concernsUs) this.follower.wake(!message || lock !== undefined);
  };

  /** Keeps the database transaction alive, and makes its locks known, while a transaction's function runs. */
  private async whileHolding<T>(all: readonly PostgresStorage[], work: () => Promise<T>): Promise<T> {
    const strictest = all.reduce((a, b) => (a.host.settings.lockStale <= b.host.settings.lockStale ? a : b));
    const heartbeat = (): void => strictest.writer.heartbeat();
    const timer = Timer.every(strictest.host.settings.lockStale / 8, heartbeat);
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

  private write(deadline: number, stage: (turn: Turn) => Promise<Staged>): Steps {
    return awaiting(() => this.writer.write(deadline, false, async ([turn]) => [await stage(turn as Turn)]));
  }

  private async stage(changes: Change[], turn: Turn, linked: readonly string[] = []): Promise<Staged> {
    turn.progress();
    if (changes.length === 0) return undefined;
    const { table } = this.host.replica;
    const meta = { ...table.meta, indexes: changes.findLast(({ indexes }) => indexes)?.indexes ?? table.indexes };
    return {
      head: await this.writeRows(toStored(changes, table), meta, true, turn, linked),
      apply: () => this.host.committed(changes),
    };
  }

  private async stageContents({ meta, docs }: Contents, turn: Turn): Promise<Staged> {
    const { replica } = this.host;
    const changes = [{ clear: true as const, put: docs }];
    const table = replay(replica.newTable(meta), changes);
    return { head: await this.writeRows(changes, meta, false, turn), apply: () => replica.install(table, true) };
  }

  private writeRows(
    changes: readonly StoredChange[],
    meta: Meta,
    replayable: boolean,
    { session, signature, progress }: Turn,
    linked: readonly string[] = [],
  ): Promise<Head> {
    const { table } = this.host.replica;
    const has = (key: Key): boolean => table.get(key) !== undefined;
    return writeCommit(session, {
      name: this.name,
      changes,
      meta,
      has,
      from: this.mirror.head,
      signature,
      replayable,
      linked,
      progress,
    });
  }
}
