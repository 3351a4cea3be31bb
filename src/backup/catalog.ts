import { uptime } from '../clock';
import type { Bucket, Listed, Metadata } from './bucket';
import { failedWith, isRefusal } from './failure';
import { ownKey, parseKey } from './keys';
import { ownerLabel } from './label';

/** A backup. Its time is the server's. */
export interface Entry extends Listed {
  time: number;
}

export type Inspected = Entry & { metadata: Metadata };

const AT_ONCE = 8;
/** How long one listing serves the backups of other collections. */
const LISTING_MS = 10 * 60_000;
/** A backup is dated just before it is stored, and stores round their times down. */
const TIME_SLACK_MS = 3000;

/** Maps over items, a few requests at a time. */
export async function mapSome<T, R>(items: readonly T[], each: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let i = 0; i < items.length; i += AT_ONCE)
    results.push(...(await Promise.all(items.slice(i, i + AT_ONCE).map(each))));
  return results;
}

/** One collection's backups among everything under the prefix, for the length of one job. */
export class Catalog {
  /** Newest first. A standard key is taken at its word unless there is a key function; see `confirm`. */
  entries: Entry[] = [];
  /** Why some objects could not be inspected. They are passed over. */
  readonly unreadable: Error[] = [];
  /** Whether the listing was made for this job, and not for that of another collection. */
  fresh = true;
  private objects: Listed[] = [];

  constructor(
    private readonly name: string,
    private readonly bucket: Bucket,
  ) {}

  /**
   * With `shared`, the listing that another collection has just made will do, if it has the backup that this one knows
   * to be its newest. A night's backups then cost one listing, not one each.
   */
  async load(shared?: { mustHave: string | undefined }): Promise<this> {
    const { settings, knowledge } = this.bucket;
    const { s3BucketPath: prefix, s3FileKey } = settings;
    const known = shared && knowledge.listings.get(prefix);
    const usable = known && !known.usedBy.has(this.name) && uptime() - known.at < LISTING_MS;
    const objects = usable ? await known.objects.catch(() => undefined) : undefined;
    this.fresh = !objects || (shared?.mustHave !== undefined && !objects.some(({ key }) => key === shared.mustHave));
    this.objects = this.fresh ? await this.list() : (objects as Listed[]);
    if (shared) knowledge.listings.get(prefix)?.usedBy.add(this.name);
    const parsed = this.objects.map((object) => ({
      object,
      standard: s3FileKey ? undefined : parseKey(object.key, prefix),
    }));
    const named = parsed.flatMap(({ object, standard }) =>
      standard?.name === this.name ? dated(object, standard.time) : [],
    );
    const others = await mapSome(
      parsed.filter(({ standard }) => !standard),
      ({ object }) => this.confirm(object),
    );
    this.entries = [...named, ...others.filter((entry) => entry !== undefined)];
    this.entries.sort((a, b) => b.time - a.time || (a.key < b.key ? 1 : -1));
    return this;
  }

  /** Asking the store about a missing key gives 403 under a policy limited to a prefix, so the listing comes first. */
  async isTaken(key: string): Promise<boolean> {
    if (this.objects.some((object) => object.key === key)) return true;
    return (
      !this.fresh && Boolean(this.bucket.settings.s3FileKey) && (await this.bucket.headIfAllowed(key)) !== undefined
    );
  }

  /** The object as an entry if its metadata, or for want of any its key, makes it this collection's. */
  async confirm(object: Listed): Promise<Entry | undefined> {
    const { s3BucketPath: prefix } = this.bucket.settings;
    const metadata = await this.metadata(object);
    const parsed = parseKey(object.key, prefix);
    const standard = parsed?.name === this.name ? parsed : undefined;
    if (!metadata?.collection) return metadata && standard && dated(object, standard.time);
    const owner = ownerLabel(this.name, prefix);
    const time = standard?.time ?? Date.parse(metadata.time ?? '');
    const ours = metadata.collection === owner.collection && (standard || metadata.prefix === owner.prefix);
    return ours && !Number.isNaN(time) ? dated(object, time) : undefined;
  }

  /** Those of `entries` that are confirmed, each with its metadata. */
  async inspect(entries: readonly Entry[]): Promise<Inspected[]> {
    const found = await mapSome(entries, async (entry) => {
      const metadata = (await this.confirm(entry)) && (await this.metadata(entry));
      return metadata ? [{ ...entry, metadata }] : [];
    });
    return found.flat();
  }

  /** The first of `entries` that is confirmed and that `wanted` accepts. */
  async first(
    entries: readonly Entry[],
    wanted: (metadata: Metadata) => boolean = () => true,
  ): Promise<Inspected | undefined> {
    for (const entry of entries) {
      const [found] = await this.inspect([entry]);
      if (found && wanted(found.metadata)) return found;
    }
    return undefined;
  }

  /** Undefined if the object has gone, or the store will not show it. */
  private async metadata({ key, version }: Listed): Promise<Metadata | undefined> {
    const { heads } = this;
    const refused = (error: Error): Error | Promise<never> => (isRefusal(error) ? error : Promise.reject(error));
    // Only answers are shared. A request under way may stall, or be stopped with its job.
    const answer = heads.get(version) ?? (await this.bucket.head(key).catch(refused));
    // An object that needs a key of its own stays unreadable. Any other refusal may pass.
    if (answer && (!(answer instanceof Error) || failedWith(answer, 400))) heads.set(version, answer);
    if (!(answer instanceof Error)) return answer;
    this.unreadable.push(answer);
    return undefined;
  }

  private get heads(): Map<string, Metadata | Error> {
    const { knowledge, settings } = this.bucket;
    const heads = knowledge.heads.get(settings.s3BucketPath) ?? new Map();
    knowledge.heads.set(settings.s3BucketPath, heads);
    return heads;
  }

  private async list(): Promise<Listed[]> {
    const { bucket, heads } = this;
    const { s3BucketPath: prefix } = bucket.settings;
    const listing = {
      objects: bucket.list(prefix, ownKey(bucket.settings, '')),
      at: uptime(),
      usedBy: new Set<string>(),
    };
    bucket.knowledge.listings.set(prefix, listing);
    const objects = await listing.objects;
    const present = new Set(objects.map(({ version }) => version));
    for (const version of heads.keys()) if (!present.has(version)) heads.delete(version);
    return objects;
  }
}

/** No backup is from later than the server stored it, whatever the clock of its maker said. */
function dated(object: Listed, claimed: number): Entry {
  return { ...object, time: claimed > object.stored + TIME_SLACK_MS ? object.stored : claimed };
}
