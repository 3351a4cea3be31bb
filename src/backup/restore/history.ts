import { Catalog, type Entry, type Full, newestFirst } from '../s3/catalog';
import { isMember } from '../s3/objects';
import { isEarlySet } from '../s3/sets';

/** All the full backups that may hold what is to be restored: the sets, and for a collection its `own` too. */
export class History extends Catalog {
  private readonly setEntries: ReadonlySet<Entry>;
  private readonly setsByTime: ReadonlyMap<number, Entry>;

  constructor(
    private readonly sets: Catalog,
    readonly name: string | undefined = undefined,
    private readonly own?: Catalog,
  ) {
    super();
    this.entries = [...sets.entries, ...(own?.entries ?? [])].sort(newestFirst);
    this.setEntries = new Set(sets.entries);
    this.setsByTime = new Map(sets.entries.map((entry) => [entry.time, entry]));
  }

  /** The objects that were passed over. */
  get problems(): [key: string, Error][] {
    return [...this.sets.unreadable, ...(this.own?.unreadable ?? [])];
  }

  /** The members of a set are reached through it. Those of an earlier version's set are their collections' own. */
  async look(entry: Entry): Promise<Full | undefined> {
    const { sets, own } = this;
    if (!own) return sets.look(entry);
    const isSet = this.setEntries.has(entry);
    // A member bears the time of its set, which spares a look at it.
    const setEntry = isSet ? entry : this.setsByTime.get(entry.time);
    const set = setEntry && (await sets.look(setEntry));
    if (set && !isEarlySet(set)) return isSet ? set : undefined;
    const full = isSet ? undefined : await own.look(entry);
    return full && !isMember(full) ? full : undefined;
  }

  /** Whether there is a full backup from just this time. */
  async hasOneAt(time: number): Promise<boolean> {
    const entries = this.entries.filter((entry) => entry.time === time);
    return (
      (await this.first(undefined, entries)) !== undefined || entries.some(({ key }) => this.own?.unreadable.has(key))
    );
  }

  /** Whether a full backup has what is to be restored. If not, its chain still may. */
  holds({ members }: Full): boolean {
    return this.name === undefined || !members || members.some(({ name }) => name === this.name);
  }
}
