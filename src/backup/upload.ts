import { createHash } from 'node:crypto';
import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { nextTurn } from '../clock';
import type { Doc } from '../document/json';
import { asWarning, messageOf, StowError, show } from '../errors';
import { serialize } from '../format/writer';
import type { Bucket, Metadata } from './bucket';
import { type Catalog, type Entry, mapSome } from './catalog';
import { holds } from './download';
import { failedWith } from './failure';
import { makeKey } from './keys';
import { layoutLabel, ownerLabel } from './label';
import type { BackupResult, BackupSource, Turn } from './settings';

const ATTEMPTS = 5;
const BAD_CREDENTIALS = ['InvalidAccessKeyId', 'SignatureDoesNotMatch', 'RequestTimeTooSkewed'];

/** The collection file, in slices that let other work run. Documents are frozen, so it is the same every time. */
async function* slices(docs: readonly Doc[]): AsyncGenerator<Buffer> {
  for (const bytes of serialize(docs, 'json')) {
    yield bytes;
    await nextTurn();
  }
}

/** One backup, from choosing its key to pruning older ones. Run it in the collection's turn. */
export class Uploader {
  constructor(
    private readonly source: BackupSource,
    private readonly bucket: Bucket,
    private readonly catalog: Catalog,
  ) {}

  async run(turn: Turn): Promise<BackupResult> {
    const { source } = this;
    const { name, settings } = source;
    const { entries, newest } = await this.lookIfAllowed();
    const contents = await source.snapshot();
    // A new machine starts empty, and must not push the backups that it is meant to restore out of the bucket.
    const isNew = !contents || (contents.docs.length === 0 && !turn.established);
    if (isNew && newest && (await this.catalog.metadata(this.bucket, newest))?.count !== '0') {
      const problem = `${show(name)} has backups but is new and empty here, so no backup was made`;
      throw new StowError('BACKUP', `${problem}. Call restore(), or add a document to start afresh.`);
    }
    const { docs, meta } = contents ?? { docs: [], meta: source.table.meta };
    const sum = createHash('sha256');
    let size = 0;
    for await (const bytes of slices(docs)) {
      sum.update(bytes);
      size += bytes.length;
    }
    const label = {
      sha256: sum.digest('hex'),
      count: String(docs.length),
      layout: layoutLabel(meta),
      ...ownerLabel(name, settings.s3BucketPath),
    };
    if (newest && (await this.isSame(newest, label))) return { key: newest.key, bytes: newest.bytes, skipped: true };

    // Later than the newest even if this clock is behind, so that the order of backups is the order of states.
    const { key, bytes } = await this.store(
      docs,
      size,
      label,
      Math.max(Date.now(), +(newest?.time ?? 0) + 1),
      entries !== undefined,
    );
    if (entries) {
      await this.verify(key, label.sha256);
      await this.prune(entries).catch((error) => source.warn(asWarning(error)));
    }
    return { key, bytes, skipped: false };
  }

  /** dashdb needed only PutObject. With no more than that, a backup is still better than none. */
  private async lookIfAllowed(): Promise<{ entries?: Entry[]; newest?: Entry }> {
    try {
      const entries = await this.catalog.list(this.bucket);
      return { entries, newest: await this.catalog.first(this.bucket, entries) };
    } catch (error) {
      if (!failedWith(error, 403) || failedWith(error, ...BAD_CREDENTIALS)) throw error;
      this.source.warn(
        new StowError('BACKUP', `${messageOf(error)} Uploading without verifying, skipping or pruning.`),
      );
      return {};
    }
  }

  private async isSame(newest: Entry, { sha256, layout }: Metadata): Promise<boolean> {
    const { bucket, catalog } = this;
    const metadata = await catalog.metadata(bucket, newest);
    if (!sha256 || metadata?.sha256 !== sha256 || metadata.layout !== layout) return false;
    if (catalog.verified !== newest.version && !(await holds(bucket, newest.key, sha256))) return false;
    catalog.verified = newest.version;
    return true;
  }

  private async store(
    docs: readonly Doc[],
    size: number,
    label: Metadata,
    time: number,
    mayRead: boolean,
  ): Promise<{ key: string; bytes: number }> {
    const { source, bucket } = this;
    const { settings } = source;
    let ifAbsent = true;
    let taken = 0;
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const date = new Date(time + taken);
      // Unable to look, we have to assume that a key function's key is taken.
      const key = makeKey(settings, source.name, date, taken > 0 || !mayRead);
      if (this.catalog.taken.has(key)) {
        taken++;
        continue;
      }
      const plain = Readable.from(slices(docs), { objectMode: false });
      const metadata = { ...label, time: date.toISOString() };
      let bytes = 0;
      try {
        await bucket.put({
          key,
          metadata,
          ifAbsent,
          body: settings.s3Compress ? pipeline(plain, createGzip(), () => {}) : plain,
          contentType: settings.s3Compress ? 'application/gzip' : 'application/json',
          progress: (loaded) => {
            bytes = loaded;
            source.emit('progress', { key, loaded, total: settings.s3Compress ? undefined : size });
          },
        });
        return { key, bytes };
      } catch (error) {
        if (ifAbsent && failedWith(error, 501, 'NotImplemented')) ifAbsent = false;
        else if (failedWith(error, 409, 412)) taken++;
        else if (attempt === ATTEMPTS || !failedWith(error, 'BadDigest', 'InvalidDigest')) throw error;
      }
    }
    throw new StowError('BACKUP', `Found no free key for a backup of ${show(source.name)} in ${ATTEMPTS} attempts.`);
  }

  /** A bad object is removed, or it would pass for the newest backup. */
  private async verify(key: string, sha256: string): Promise<void> {
    if (await holds(this.bucket, key, sha256)) return;
    const fate = await this.bucket.delete(key).then(
      () => 'It was deleted',
      () => 'Delete it',
    );
    throw new StowError(
      'BACKUP',
      `The backup ${key} did not read back with the checksum it was sent with. ${fate}, and try again.`,
    );
  }

  /** `older` was listed before the upload, so the new backup is never among those deleted. */
  private async prune(older: readonly Entry[]): Promise<void> {
    const { bucket, catalog } = this;
    const keep = bucket.settings.backupKeep;
    if (keep === undefined || older.length < keep) return;
    const confirmed = await mapSome(older, (entry) => catalog.confirm(bucket, entry));
    await mapSome(confirmed.filter((entry) => entry !== undefined).slice(keep - 1), ({ key }) => bucket.delete(key));
  }
}
