import { uptime } from '../../clock';
import { type Bucket, type Listed, type Metadata, mapInBatches } from './bucket';
import { Catalog, dated, type Entry, type Full, newestFirst, vanished } from './catalog';
import { failedWith, isRefusal } from './failure';
import { ownKey, parseKey, timePrefix } from './keys';
import { ownerLabel, readLabel } from './label';

/** How long one listing serves the backups of other collections. */
const LISTING_MS = 10 * 60_000;

/** Whether a collection's backup was made for a set, and so belongs to the database. */
export const isMember = ({ metadata }: Full): boolean => metadata.set !== undefined;

/** The objects under the prefix, among which are the full backups of all collections. */
export class Objects {
  private readonly keys: ReadonlySet<string>;

  private constructor(
    private readonly bucket: Bucket,
    readonly all: readonly Listed[],
    /** Whether the listing was made for this job, and not for that of another collection. */
    private readonly fresh: boolean,
  ) {
    this.keys = new Set(all.map(({ key }) => key));
  }

  static async list(bucket: Bucket, forName?: string): Promise<Objects> {
    const { settings, cache } = bucket;
    const objects = bucket.list(settings.s3BucketPath, { except: ownKey(settings, '') });
    cache.listings.set(settings.s3BucketPath, { objects, at: uptime(), usedBy: new Set([forName]) });
    cache.found(settings.s3BucketPath, await objects);
    return new Objects(bucket, await objects, true);
  }

  /**
   * The listing that another collection has just made will do, if it has the backup that this one knows to be its
   * newest. A night's backups then cost one listing, not one each.
   */
  static async share(bucket: Bucket, name: string, mustHave: string | undefined): Promise<Objects> {
    const known = bucket.cache.listings.get(bucket.settings.s3BucketPath);
    const usable = known && !known.usedBy.has(name) && uptime() - known.at < LISTING_MS;
    const objects = usable ? await known.objects.catch(() => undefined) : undefined;
    if (!objects || (mustHave !== undefined && !objects.some(({ key }) => key === mustHave)))
      return Objects.list(bucket, name);
    known?.usedBy.add(name);
    return new Objects(bucket, objects, false);
  }

  /** At least the backups from a time on. Default keys sort by time, so the older ones need not be listed. */
  static async since(bucket: Bucket, time: number): Promise<Objects> {
    const { settings } = bucket;
    if (settings.s3FileKey) return Objects.list(bucket);
    const after = settings.s3BucketPath + timePrefix(new Date(time));
    return new Objects(bucket, await bucket.list(settings.s3BucketPath, { after, before: ownKey(settings, '') }), true);
  }

  /** Asking the store about a missing key gives 403 under a policy limited to a prefix, so the listing comes first. */
  async isTaken(key: string): Promise<boolean> {
    const { bucket } = this;
    if (this.keys.has(key)) return true;
    return !this.fresh && Boolean(bucket.settings.s3FileKey) && (await bucket.headIfAllowed(key)) !== undefined;
  }

  /** The names of the collections that some of the objects are backups of. */
  async names(objects = this.all): Promise<string[]> {
    const { s3BucketPath: prefix } = this.bucket.settings;
    const names = await mapInBatches(objects, async (object) => {
      const standard = parseKey(object.key, prefix)?.name;
      const metadata = standard ? undefined : await this.metadata(object);
      if (!metadata || metadata instanceof Error || metadata.prefix !== ownerLabel('', prefix).prefix) return standard;
      return metadata.collection && decodeURIComponent(metadata.collection);
    });
    return [...new Set(names)].filter((name): name is string => Boolean(name)).sort();
  }

  /** The backups of one collection. A default key is taken at its word until it is looked at, unless there is a key function. */
  async of(name: string): Promise<Catalog> {
    const { s3BucketPath: prefix, s3FileKey } = this.bucket.settings;
    const catalog = new CollectionCatalog(this, name, prefix);
    const others: Listed[] = [];
    for (const object of this.all) {
      const standard = s3FileKey ? undefined : parseKey(object.key, prefix);
      if (!standard) others.push(object);
      else if (standard.name === name) catalog.entries.push(dated(object, standard.time));
    }
    const confirmed = await catalog.inspect(others.map((object) => ({ ...object, time: 0 })));
    catalog.entries = catalog.entries.concat(confirmed).sort(newestFirst);
    return catalog;
  }

  /** An error if the store will not show it, and undefined if it has gone. */
  async metadata({ key, version }: Listed): Promise<Metadata | Error | undefined> {
    const { bucket } = this;
    const heads = bucket.cache.found<Metadata | Error>(bucket.settings.s3BucketPath);
    const refused = (error: Error): Error | Promise<never> => (isRefusal(error) ? error : Promise.reject(error));
    // Only answers are shared. A request under way may stall, or be stopped with its job.
    const answer = heads.get(version) ?? (await bucket.head(key).catch(refused));
    // An object that needs a key of its own stays unreadable. Any other refusal may pass.
    if (answer && (!(answer instanceof Error) || failedWith(answer, 400))) heads.set(version, answer);
    return answer;
  }
}

class CollectionCatalog extends Catalog {
  constructor(
    private readonly objects: Objects,
    private readonly name: string,
    private readonly prefix: string,
  ) {
    super();
  }

  /** It is this collection's if its metadata says so, or for want of any its key. */
  async look(entry: Entry): Promise<Full | undefined> {
    const { name, prefix } = this;
    const metadata = await this.objects.metadata(entry);
    const parsed = parseKey(entry.key, prefix);
    const standard = parsed?.name === name ? parsed : undefined;
    if (metadata instanceof Error) return void this.unreadable.set(entry.key, metadata);
    // An entry that has yet to be dated may well have been another collection's.
    if (!metadata) return void (entry.time > 0 && this.unreadable.set(entry.key, vanished(entry.key)));
    const owner = ownerLabel(name, prefix);
    const ours = metadata.collection
      ? metadata.collection === owner.collection && (standard || metadata.prefix === owner.prefix)
      : standard;
    const time = standard?.time ?? Date.parse(metadata.time ?? '');
    return ours && !Number.isNaN(time) ? { ...dated(entry, time), ...readLabel(metadata), metadata } : undefined;
  }
}
