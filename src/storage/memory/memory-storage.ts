import { hostname } from 'node:os';
import { nanoid } from 'nanoid';
import { detached, uptime, wallClock } from '../../clock';
import { immediately, isBlocking, type Steps, sleep } from '../../steps';
import { goingOnFrom } from '../../table/sequence';
import { Table } from '../../table/table';
import type { Change, Contents } from '../../table/view';
import { lockTimeout } from '../errors';
import { IN_MEMORY } from '../settings';
import type { Guard, Health, Host, LockOwner, Storage, TransactionTerms } from '../storage';

/** A commit, or new contents, that a handle has yet to take in. Undefined contents are a drop. */
type News = { changes: readonly Change[] } | { contents: Contents | undefined };

/** One collection, which outlives its handles. */
interface Shared {
  /** Undefined until it is created. */
  table: Table | undefined;
  version: number;
  heldSince: Date | undefined;
  readonly handles: Set<MemoryStorage>;
}

const collections = new Map<string, Shared>();
const PLACE = nanoid();
let lastVersion = 0;

/** A name with a slash is that of a companion. */
export function namesInMemory(): string[] {
  return [...collections].flatMap(([name, { table }]) => (table && !name.includes('/') ? name : [])).sort();
}

/** A collection that lives in this thread, and touches no disk. */
export class MemoryStorage implements Storage {
  readonly location: string;
  readonly home = IN_MEMORY;
  private readonly shared: Shared;
  private readonly inbox: News[];

  constructor(
    private readonly host: Host,
    private readonly name: string,
  ) {
    this.location = `${IN_MEMORY}/${name}`;
    this.shared = collections.get(name) ?? { table: undefined, version: 0, heldSince: undefined, handles: new Set() };
    collections.set(name, this.shared);
    this.shared.handles.add(this);
    this.inbox = [{ contents: this.shared.table?.contents }];
  }

  get exists(): boolean {
    return this.shared.table !== undefined;
  }

  get version(): string | undefined {
    return this.inbox.length > 0 ? undefined : `${PLACE} ${this.shared.version}`;
  }

  poll(): boolean {
    // Contents that this handle cannot take, because of its options, stay and fail each call.
    for (let [news] = this.inbox; news; [news] = this.inbox) {
      if ('changes' in news) this.host.replica.apply(news.changes, false);
      else this.install(news.contents, false);
      this.inbox.shift();
    }
    return false;
  }

  health(): Steps<Health> {
    return immediately(() => ({ caughtUp: wallClock(), problem: undefined }));
  }

  refresh(): Steps {
    return immediately(() => void this.poll());
  }

  commit(plan: () => Change[], deadline: number): Steps {
    return this.holding([this], deadline, () => immediately(() => this.save(plan())));
  }

  transact(others: readonly MemoryStorage[], body: () => Steps<Change[][]>, { deadline }: TransactionTerms): Steps {
    const all = [this, ...others];
    return this.holding(all, deadline, () => MemoryStorage.saveEach(all, body));
  }

  private static *saveEach(all: readonly MemoryStorage[], body: () => Steps<Change[][]>): Steps {
    const decided = yield* body();
    for (const [i, each] of all.entries()) each.save(decided[i] as Change[]);
  }

  /** Nothing is kept of what was there. */
  replace(contents: Contents, deadline: number, guard?: Guard): Steps {
    return this.convert(({ meta, docs }) => {
      guard?.(docs);
      return goingOnFrom(meta.sequence, contents);
    }, deadline);
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    const swap = (): void => {
      const contents = change(this.host.replica.table.contents);
      if (contents) this.swap(contents);
    };
    return this.holding([this], deadline, () => immediately(swap));
  }

  drop(deadline: number, guard?: Guard): Steps {
    const erase = (): void => {
      guard?.(this.host.replica.table.all());
      this.swap(undefined);
    };
    return this.holding([this], deadline, () => immediately(erase));
  }

  place(): Steps<string> {
    return immediately(() => PLACE);
  }

  lockOwner(): LockOwner | undefined {
    const { heldSince } = this.shared;
    return heldSince && { pid: process.pid, host: hostname(), since: heldSince };
  }

  close(): Steps {
    return immediately(() => {
      const { handles, table } = this.shared;
      if (handles.delete(this) && handles.size === 0 && !table) collections.delete(this.name);
    });
  }

  /** The locks are taken all at once, so no two callers can each have one that the other needs. */
  private *holding(all: readonly MemoryStorage[], deadline: number, work: () => Steps): Steps {
    for (let held = all.find(isHeld); held; held = all.find(isHeld)) {
      // The holder is in this thread, and cannot go on while it is blocked.
      if (uptime() >= deadline || (yield* isBlocking())) throw lockTimeout(held.location, held.lockOwner());
      yield* sleep(1);
    }
    for (const each of all) each.poll();
    const since = new Date();
    for (const { shared } of all) shared.heldSince = since;
    try {
      yield* work();
    } finally {
      for (const { shared } of all) shared.heldSince = undefined;
    }
  }

  private save(changes: Change[]): void {
    if (changes.length === 0) return;
    // The first commit also settles the names of the key fields.
    if (!this.shared.table) this.publish({ contents: this.host.replica.table.contents });
    this.host.committed(changes);
    this.publish({ changes });
  }

  private swap(contents: Contents | undefined): void {
    this.install(contents, true);
    // Without keys, the replica has kept its own objects for documents that are the same, and changes will name those.
    this.publish({ contents: contents && this.host.replica.table.contents });
  }

  private install(contents: Contents | undefined, local: boolean): void {
    const table = this.host.replica.newTable(contents?.meta);
    table.apply({ put: contents?.docs });
    this.host.replica.install(table, local);
  }

  private publish(news: News): void {
    const { shared } = this;
    shared.version = ++lastVersion;
    if ('changes' in news) for (const change of news.changes) shared.table?.apply(change);
    else shared.table = news.contents && Table.of(news.contents);
    for (const other of shared.handles) {
      if (other !== this && other.inbox.push(news) === 1)
        detached(() => void Promise.resolve().then(other.host.notify));
    }
  }
}

const isHeld = (storage: MemoryStorage): boolean => storage.lockOwner() !== undefined;
