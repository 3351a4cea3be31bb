import { Timer } from '../../clock';
import type { Key } from '../../document/shape';
import { awaiting, heartbeats, runAsync, type Steps } from '../../steps';
import type { Change, Contents, Meta } from '../../table/view';
import { replay, type StoredChange, toStored } from '../changes';
import { type Host, type LockOwner, type Storage, timeInName } from '../storage';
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
    this.mirror = new Mirror(host, name);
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

  poll(): boolean {
    return false;
  }

  refresh(deadline: number): Steps {
    return awaiting(() => this.follower.refresh(deadline));
  }

  commit(plan: () => Change[], deadline: number): Steps {
    return this.write(deadline, false, (turn) => this.stage(plan(), turn));
  }

  transact(body: () => Steps<Change[]>, deadline: number): Steps {
    const { writer } = this;
    return this.write(deadline, true, async (turn) => {
      const beat = (): void => writer.beat();
      const timer = Timer.every(this.host.settings.lockStale / 8, beat);
      heartbeats.add(beat);
      // Most transactions are over before anyone could ask who holds the lock.
      const notice = Timer.after(10, () => writer.announce());
      const changes = await runAsync(body()).finally(() => {
        heartbeats.delete(beat);
        timer.cancel();
        notice.cancel();
      });
      return this.stage(changes, turn);
    });
  }

  *checkpoint(deadline: number, create: boolean): Steps {
    if (create && !this.exists)
      yield* this.commit(() => (this.exists ? [] : [{ indexes: this.host.replica.table.indexes }]), deadline);
  }

  replace(contents: Contents, deadline: number): Steps {
    return this.write(deadline, false, async (turn) => {
      if (this.host.replica.table.size > 0) {
        const kept = `${this.name.slice(0, 50)}.replaced-${timeInName()}`;
        await turn.session.query(sql.COPY_COLLECTION, [this.name, kept]);
      }
      return this.stageContents(contents, turn);
    });
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    return this.write(deadline, false, async (turn) => {
      const contents = change(this.host.replica.table.contents);
      return contents && this.stageContents(contents, turn);
    });
  }

  *drop(deadline: number): Steps {
    const { replica } = this.host;
    yield* this.refresh(deadline);
    if (!this.exists) return;
    yield* this.write(deadline, false, async ({ session, signature }) => {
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
    yield* awaiting(() => this.writer.close());
    this.server.leave(this.heard);
  }

  private readonly heard = (message?: string): void => {
    const [key, writer, lock] = message?.split(' ') ?? [];
    const concernsUs = key === this.lock.key && writer !== this.writer.id;
    if (!message || concernsUs) this.follower.wake(!message || lock !== undefined);
  };

  private write(deadline: number, once: boolean, stage: Stage): Steps {
    return awaiting(() => this.writer.write(deadline, once, stage));
  }

  private async stage(changes: Change[], turn: Turn): Promise<Staged> {
    turn.progress();
    if (changes.length === 0) return undefined;
    const { table } = this.host.replica;
    const meta = { ...table.meta, indexes: changes.findLast(({ indexes }) => indexes)?.indexes ?? table.indexes };
    return {
      head: await this.writeRows(toStored(changes, table), meta, true, turn),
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
      progress,
    });
  }
}
