import type { Stored } from '../record';
import { mapInBatches } from '../s3/bucket';
import type { Catalog } from '../s3/catalog';
import { linksOf } from '../s3/chain';
import { writeLabel } from '../s3/label';
import { Objects } from '../s3/objects';
import { putSet, SetCatalog } from '../s3/sets';
import type { BackupResult, SetResult } from '../settings';
import type { Snapshot } from '../subject';
import type { Maker } from './full';
import type { Job } from './job';
import { isOvertaken, standsIn, Upload, verify } from './upload';

const AT_ONCE = 3;

/** A collection, and the object of the last set that still holds it, if there is one. */
interface Part {
  upload: Upload;
  kept: (Stored & { verified: boolean }) | undefined;
}

type Placed = Stored & BackupResult & { name: string };

function resultOf(
  key: string,
  time: number,
  members: readonly Placed[],
  own: Omit<BackupResult, 'key' | 'bytes'>,
): SetResult {
  return {
    key,
    bytes: members.reduce((sum, { bytes }) => sum + bytes, 0),
    skipped: own.skipped,
    verified: own.verified && members.every(({ verified }) => verified),
    time: new Date(time),
    collections: members.map(({ name, key, bytes, skipped, verified }) => ({ name, key, bytes, skipped, verified })),
  };
}

/** The full backup of a database: an object for each collection that has changed, and a set that lists them all. */
export class WholeDatabase implements Maker {
  private objects: Objects | undefined;
  private parts: Promise<Part[]> | undefined;

  constructor(private readonly job: Job) {}

  async list(): ReturnType<Maker['list']> {
    const { bucket } = this.job;
    const catalog = await SetCatalog.list(bucket);
    // A default key has the time in it, and so needs no look at what is there.
    if (bucket.settings.s3FileKey) this.objects = await Objects.list(bucket);
    return { catalog, listed: catalog.entries.length + (this.objects?.all.length ?? 0) };
  }

  async findSame(snapshot: Snapshot, catalog: Catalog): Promise<SetResult | undefined> {
    const { bucket, state } = this.job;
    const { last } = state.uploads;
    if (last?.members?.length !== snapshot.collections.size) return undefined;
    const newest = await catalog.first(({ source }) => source?.id === state.source.id);
    if (newest?.key !== last.key || (await linksOf(bucket, newest.chain)).length > 0) return undefined;
    const parts = await this.partsOf(snapshot, true);
    const uploads = parts.map(({ upload }) => upload);
    if (await isOvertaken(this.job, last.time, uploads)) return undefined;
    const kept = parts.flatMap(({ upload: { name }, kept }) => (kept ? { ...kept, name, skipped: true } : []));
    const found = kept.length === last.members.length && (await standsIn(bucket, last.key, last.stored, 'stored'));
    return found ? resultOf(last.key, last.time, kept, { skipped: true, ...found }) : undefined;
  }

  async store(...[snapshot, { label, time, verifies }]: Parameters<Maker['store']>): ReturnType<Maker['store']> {
    const { job } = this;
    const { source } = job.state;
    const asMember = { ...writeLabel({ source }), set: String(time) };
    const parts = await this.partsOf(snapshot, verifies);
    const place = async ({ upload, kept }: Part): Promise<Placed> => {
      if (kept) return { ...kept, name: upload.name, skipped: true };
      const stored = await upload.store(asMember, time, this.objects);
      return { ...stored, name: upload.name, skipped: false, verified: verifies && (await verify(job, stored)) };
    };
    const placed = await mapInBatches(parts, place, AT_ONCE);
    const members = placed.map(({ name, key, bytes, stored }, i) => ({
      name,
      key,
      source: source.id,
      bytes,
      count: parts[i]?.upload.contents.docs.length,
      stored,
    }));
    const encrypted = job.bucket.settings.backupRecipients && { encrypted: 'true' };
    const set = await putSet(job.bucket, time, { members, label: { ...label, ...encrypted } });
    const result = resultOf(set.key, time, placed, { skipped: false, verified: verifies && (await verify(job, set)) });
    const recorded = placed.map(({ name, key, bytes, stored, state }) => ({ name, key, bytes, stored, state }));
    return { result, last: { ...set, time, bytes: result.bytes, state: '', members: recorded } };
  }

  /** An object is used again only if it can be looked at. */
  private partsOf({ collections }: Snapshot, reuses: boolean): Promise<Part[]> {
    const { job } = this;
    const before = new Map(job.state.uploads.last?.members?.map((member) => [member.name, member]));
    this.parts ??= mapInBatches(
      [...collections],
      async ([name, contents]): Promise<Part> => {
        const upload = await Upload.of(job, name, contents);
        const old = before.get(name);
        if (!reuses || old?.state !== upload.state) return { upload, kept: undefined };
        // Under some policies, a refusal is also the answer for an object that has gone.
        const found = await standsIn(job.bucket, old.key, old.stored, 'stored');
        return { upload, kept: found?.verified ? { ...old, ...found } : undefined };
      },
      AT_ONCE,
    );
    return this.parts;
  }
}
