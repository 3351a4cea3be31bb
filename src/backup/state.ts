import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { idMaker } from '../document/ids';
import { runAsync, type Steps } from '../steps';
import type { Durability } from '../storage/settings';
import type { Table } from '../table/table';
import { Companion } from './companion';
import {
  type BackupRecord,
  type Chain,
  changesTo,
  type Destination,
  type Identity,
  type Last,
  type Made,
  type Restoring,
  readRecord,
  type Source,
  type Uploads,
} from './record';
import type { Owner } from './subject';

const ID_LENGTH = 10;
const MAX_UNFINISHED = 1000;
/** A time that is further ahead than this was left by a clock that was wrong. */
export const CLOCK_AHEAD_MS = 60_000;

/** The newest full backup in some bucket, and the time of the newest state that is known to have arrived there. */
export interface End {
  destination: string;
  key: string;
  time: number;
  /** The `state` of each object that the full backup consists of. None once increments follow it. */
  states: { name?: string; state: string }[];
}

/** What a folder or database knows of the backups of one owner. */
export interface Known {
  /** Undefined in a copy of a folder, which has yet to get an id of its own. */
  id: string | undefined;
  identity: Partial<Identity>;
  ends: End[];
  /** For each destination, the times of what was sent there and may yet arrive. */
  unconfirmed: Record<string, number[]>;
}

function unconfirmedOf({ uploads, chain }: Destination): number[] {
  return [uploads.unfinished ?? [], chain?.sending?.time ?? []].flat();
}

function endsOf({ identity, destinations }: ReturnType<typeof readRecord>): End[] {
  const ends = Object.entries(destinations).flatMap(([destination, { uploads, chain }]): End[] => {
    const { last } = uploads;
    if (!last) return [];
    const states = chain?.number || chain?.sending ? [] : (last.members ?? [last]);
    return [{ destination, key: last.key, time: chain?.time ?? last.time, states }];
  });
  const { last } = identity ?? {};
  const time = last?.chain?.time ?? last?.time ?? 0;
  const isOvertaken = ends.some((end) => end.destination === last?.destination && end.time >= time);
  if (last && !isOvertaken) ends.push({ destination: last.destination, key: last.key, time, states: [] });
  return ends.sort((a, b) => b.time - a.time);
}

/** The stored record, with a source. A copy of a folder or database gets one of its own, with no backups yet. */
function identified(table: Table | undefined, place: string, id: string): BackupRecord {
  const { identity, destinations } = readRecord(table);
  if (identity?.source && identity.place === place) return { identity, destinations };
  const { source, established, seed, encrypted, restoring, served } = identity ?? {};
  const family = source?.family ?? id;
  return {
    identity: { source: { id, family }, place, established, seed, encrypted, restoring, served },
    destinations: {},
  };
}

/**
 * The one owner of the record. Each transition is one commit, made against what is stored at that moment, so it needs
 * no lock and holds even if the lock has been lost. A read-only owner keeps its own transitions in memory.
 */
export class BackupState {
  private readonly companion: Companion;
  private record: BackupRecord = identified(undefined, '', '');
  private destination = '';
  /** For a read-only owner: the record as it is stored, by the processes that can. */
  private shared: BackupRecord | undefined;

  constructor(private readonly owner: Owner) {
    this.companion = new Companion(owner);
  }

  /** What is stored now, without waiting or writing. */
  static *peek(owner: Owner): Steps<Known> {
    const companion = new Companion(owner);
    try {
      const { table, place } = yield* companion.read();
      const record = readRecord(table);
      const { identity = {} as Partial<Identity> } = record;
      if (identity.place !== place) return { id: undefined, identity, ends: [], unconfirmed: {} };
      const unconfirmed = Object.entries(record.destinations).map(([name, each]) => [name, unconfirmedOf(each)]);
      return { id: identity.source?.id, identity, ends: endsOf(record), unconfirmed: Object.fromEntries(unconfirmed) };
    } finally {
      yield* companion.close();
    }
  }

  /** Makes transitions outside any backup. */
  static async with<T>(owner: Owner, use: (state: BackupState) => Promise<T>): Promise<T> {
    const state = new BackupState(owner);
    try {
      await state.load();
      return await use(state);
    } finally {
      await state.close();
    }
  }

  /** Notes that a new collection has nothing but what its migrations have put there. */
  static *seeded(owner: Owner, seed: string): Steps {
    const state = new BackupState(owner);
    try {
      yield* state.identify();
      yield* state.commit(({ identity }) => void Object.assign(identity, { seed }), 'full');
    } finally {
      yield* state.companion.close();
    }
  }

  /** Removes the record, and the lock of each bucket that it names. */
  static *drop(owner: Owner): Steps {
    const companion = new Companion(owner);
    try {
      const { destinations } = readRecord((yield* companion.read()).table);
      for (const destination of Object.keys(destinations)) yield* new Companion(owner, destination).drop();
      yield* companion.drop();
    } finally {
      yield* companion.close();
    }
  }

  get identity(): Readonly<Identity> {
    return this.record.identity;
  }

  get source(): Source {
    return this.identity.source;
  }

  get uploads(): Readonly<Uploads> {
    return this.here(this.record).uploads;
  }

  get chain(): Readonly<Chain> | undefined {
    return this.here(this.record).chain;
  }

  /** The newest backups in all buckets, by any process. One bucket can be reached by several endpoints. */
  get ends(): End[] {
    return [this.record, this.shared ?? []].flat().flatMap(endsOf);
  }

  /** The time of the newest state that is known to have arrived in this bucket. */
  get end(): End | undefined {
    return endsOf(this.record).find(({ destination }) => destination === this.destination);
  }

  /** The time of the newest state that may be in this bucket, whether or not it is known to have arrived. */
  get latest(): number {
    return Math.max(this.end?.time ?? 0, ...unconfirmedOf(this.here(this.record)));
  }

  /** Reads the record. A source is saved before any backup bears it, or a kill would leave that backup to nobody. */
  async load(destination = ''): Promise<void> {
    this.destination = destination;
    if (!this.owner.settings.readOnly) return runAsync(this.identify());
    const { table, place } = await runAsync(this.companion.read());
    const where = `${hostname()} ${place}`;
    // With nowhere to keep an id, it has to be the same on every start.
    const read = (): BackupRecord => identified(table, place, hash('sha256', where).slice(0, ID_LENGTH));
    if (!this.shared) {
      this.record = read();
      // A chain belongs to the processes that can record what they add to it.
      for (const each of Object.values(this.record.destinations)) each.chain = undefined;
    }
    this.shared = read();
    const { restoring, lastRestore } = this.shared.identity;
    Object.assign(this.record.identity, { restoring, lastRestore });
  }

  close(): Promise<void> {
    return runAsync(this.companion.close());
  }

  /** Before anything of a full backup is sent. `oldestDocument` is asked only at the very first. */
  beginFull(time: number, oldestDocument: () => number | undefined): Promise<void> {
    return this.change(({ uploads }, identity) => {
      const { source, established = false } = identity;
      if (source.family === source.id && !source.restored && !this.end)
        identity.unlabelled ??= { until: time, established, oldestDocument: oldestDocument() };
      uploads.unfinished = [...(uploads.unfinished ?? []), time].slice(-MAX_UNFINISHED);
    }, 'full');
  }

  /** The full backup that was `begun` at a time is in the bucket, and ends the chain before it. */
  finishFull(begun: number, last: Last, chain: Chain | undefined, made: Made | undefined): Promise<void> {
    return this.change((here, identity) => {
      const { uploads } = here;
      Object.assign(identity, { established: true, encrypted: undefined });
      uploads.unfinished = uploads.unfinished?.filter((time) => time !== begun);
      if (made) uploads.made = [...(uploads.made ?? []), made];
      // A process that took the lock over may have gone further.
      const other = here.chain?.time ?? uploads.last?.time ?? 0;
      if (other <= last.time || other > last.time + CLOCK_AHEAD_MS) [uploads.last, here.chain] = [last, chain];
    }, 'full');
  }

  /** The bucket already has the state of this version, so nothing was sent. `owner` adds to the chain from now on. */
  foundCurrent(link: string | undefined, version: string | undefined, owner: string | undefined): Promise<void> {
    return this.change(({ chain }, identity) => {
      identity.established = true;
      if (chain && chain.link === link && !chain.sending) Object.assign(chain, { version, owner });
    });
  }

  /** Before an increment is sent. Returns false if the chain no longer ends where it follows on. */
  async beginIncrement(after: string, sending: NonNullable<Chain['sending']>): Promise<boolean> {
    await this.change(({ chain }) => {
      if (chain?.link === after) chain.sending ??= sending;
    }, 'full');
    return this.chain?.sending?.key === sending.key;
  }

  /** The increment with this key has arrived, and the chain ends in it. */
  finishIncrement(key: string, next: Chain): Promise<void> {
    return this.change((here) => {
      if (here.chain?.sending?.key === key) here.chain = next;
    });
  }

  /** The bucket is not as recorded, so nothing may be added to this chain. */
  abandonChain(): Promise<void> {
    return this.change((here) => {
      here.chain = undefined;
    });
  }

  serve(tick: number): Promise<void> {
    return this.change(({ uploads }) => void Object.assign(uploads, { served: tick }));
  }

  /** Has other jobs keep what a schedule's rule keeps, until a time. Rules that have lapsed by `now` are forgotten. */
  claimRule(rule: string, until: number, now: number): Promise<void> {
    return this.change(({ uploads }) => {
      const live = Object.entries(uploads.rules ?? {}).filter(([, lapses]) => lapses > now);
      uploads.rules = { ...Object.fromEntries(live), [rule]: Math.max(until, uploads.rules?.[rule] ?? 0) };
    });
  }

  /** `made` are the backups that are left, and `swept` the unfinished ones of which nothing is. */
  pruned(made: Made[] | undefined, swept: readonly number[], warnedOf: string): Promise<void> {
    return this.change(({ uploads }) => {
      const unfinished = uploads.unfinished?.filter((time) => !swept.includes(time));
      Object.assign(uploads, { made, unfinished, warnedOf });
    });
  }

  refusedConditions(): Promise<void> {
    return this.change(({ uploads }) => void Object.assign(uploads, { unconditional: true }));
  }

  /** Before the first collection of a database is replaced. No backup is made until the restore has finished. */
  beginRestore(restoring: Restoring): Promise<void> {
    return this.changeIdentity((identity) => void Object.assign(identity, { restoring, lastRestore: restoring.id }));
  }

  /** The state that `from` had at a time is in place. `id` is that of `beginRestore`, if there was one. */
  finishRestore(from: Source | undefined, time: number, encrypted: boolean, id?: string): Promise<void> {
    return this.changeIdentity((identity) => {
      const { source } = identity;
      Object.assign(identity, { established: true, encrypted: encrypted || undefined });
      if (identity.restoring?.id === id) identity.restoring = undefined;
      if (from?.id !== source.id)
        identity.source = { id: source.id, family: from?.family ?? source.id, restored: time };
    });
  }

  /** What an earlier version recorded for this bucket is taken over, but for its chain, which it may yet add to. */
  private here({ identity, destinations }: BackupRecord): Destination {
    const { last, made, served } = identity;
    const earlier =
      last?.destination === this.destination ? { last, made, served } : { served: last ? undefined : served };
    destinations[this.destination] ??= { uploads: structuredClone(earlier) };
    return destinations[this.destination] as Destination;
  }

  private *identify(): Steps {
    const place = yield* this.companion.create();
    this.record.identity.place = place;
    yield* this.commit((record) => void (this.destination && this.here(record)), 'full');
  }

  private changeIdentity(edit: (identity: Identity) => void): Promise<void> {
    return runAsync(this.commit(({ identity }) => edit(identity), 'full'));
  }

  /** What is lost with the power may be noted with the lesser durability, if that only costs another backup. */
  private async change(
    edit: (here: Destination, identity: Identity) => void,
    durability: Durability = 'process',
  ): Promise<void> {
    const apply = (record: BackupRecord): void => edit(this.here(record), record.identity);
    return this.owner.settings.readOnly ? apply(this.record) : runAsync(this.commit(apply, durability));
  }

  private *commit(edit: (record: BackupRecord) => void, durability: Durability): Steps {
    const id = idMaker(ID_LENGTH, () => false)();
    let { record } = this;
    const { place } = record.identity;
    yield* this.companion.commit((table) => {
      record = identified(table, place, id);
      edit(record);
      return changesTo(record, table);
    }, durability);
    this.record = record;
  }
}
