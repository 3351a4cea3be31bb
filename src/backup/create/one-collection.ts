import type { Catalog, Full } from '../s3/catalog';
import { linksOf } from '../s3/chain';
import { isMember, Objects } from '../s3/objects';
import type { BackupResult } from '../settings';
import type { Captured, Snapshot } from '../subject';
import type { Maker } from './full';
import type { Job } from './job';
import { isOvertaken, standsIn, Upload, verify } from './upload';

/** The full backup of one collection: one object. */
export class OneCollection implements Maker {
  private objects: Objects | undefined;
  private upload: Promise<Upload> | undefined;

  constructor(
    private readonly job: Job,
    private readonly name: string,
  ) {}

  async list(): ReturnType<Maker['list']> {
    const { bucket, state } = this.job;
    this.objects = await Objects.share(bucket, this.name, state.uploads.last?.key);
    return { catalog: await this.objects.of(this.name), listed: this.objects.all.length };
  }

  async findSame(snapshot: Snapshot, catalog: Catalog): Promise<BackupResult | undefined> {
    const { bucket, state } = this.job;
    const { last } = state.uploads;
    // Another source's will do until this one has made any, but not for one that prunes, which may remove it.
    const anySource = !last && bucket.settings.backupKeep === undefined;
    const newest = await catalog.first(
      (full: Full) => !isMember(full) && (anySource || full.source?.id === state.source.id),
    );
    if (!newest) return undefined;
    const upload = await this.uploadOf(snapshot);
    const { key, bytes, metadata, chain } = newest;
    // An encrypted backup shows no checksum of its content, so only this source's own record can tell.
    const recorded = last?.key === key && last.state === upload.state;
    const sha256 = recorded ? last.stored : !chain && !state.chain && upload.labelledAs(metadata);
    // The record does not know of increments if the folder has been put back to an earlier copy of itself.
    if (!sha256 || (await linksOf(bucket, chain)).length > 0) return undefined;
    if (await isOvertaken(this.job, newest.time, [upload])) return undefined;
    const found = await standsIn(bucket, key, sha256, recorded ? 'stored' : 'plain');
    return found && { key, bytes, skipped: true, ...found };
  }

  async store(...[snapshot, { label, time, verifies }]: Parameters<Maker['store']>): ReturnType<Maker['store']> {
    const { settings, ...last } = await (await this.uploadOf(snapshot)).store(label, time, this.objects);
    const verified = verifies && (await verify(this.job, last));
    return { result: { key: last.key, bytes: last.bytes, skipped: false, verified }, last, settings };
  }

  private uploadOf({ collections }: Snapshot): Promise<Upload> {
    this.upload ??= Upload.of(this.job, this.name, collections.get(this.name) as Captured);
    return this.upload;
  }
}
