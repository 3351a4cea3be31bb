import { createHash, hash } from 'node:crypto';
import { nanoid } from 'nanoid';
import { nextTurn } from '../../clock';
import type { Doc } from '../../document/json';
import { StowError, show } from '../../errors';
import { serialize } from '../../format/writer';
import { runAsync } from '../../steps';
import type { Contents } from '../../table/view';
import type { Stored } from '../record';
import type { Bucket, Metadata } from '../s3/bucket';
import { hashing, holds } from '../s3/download';
import { failedWith, isRefusal, RequestFailure } from '../s3/failure';
import { destinationOf, makeKey } from '../s3/keys';
import { layoutLabel, ownerLabel, settingsKey, settingsText } from '../s3/label';
import type { Objects } from '../s3/objects';
import { contentTypeOf, pack, packLines, recipientsOf } from '../s3/packing';
import { BackupState, CLOCK_AHEAD_MS } from '../state';
import { beside } from '../subject';
import type { Job } from './job';

const ATTEMPTS = 5;

/** The collection file, in slices that let other work run. Documents are frozen, so it is the same every time. */
async function* slices(docs: readonly Doc[]): AsyncGenerator<Buffer> {
  for (const bytes of serialize(docs, 'json')) {
    yield bytes;
    await nextTurn();
  }
}

/** One collection on its way to being an object, by itself or as part of a set. */
export class Upload {
  private constructor(
    private readonly job: Job,
    readonly name: string,
    readonly contents: Contents,
    private readonly sha256: string,
    private readonly size: number,
  ) {}

  static async of(job: Job, name: string, contents: Contents): Promise<Upload> {
    const sum = createHash('sha256');
    let size = 0;
    for await (const bytes of hashing(slices(contents.docs), sum)) size += bytes.length;
    return new Upload(job, name, contents, sum.digest('hex'), size);
  }

  /** Differs whenever a new object is called for: by other documents, settings or recipients. */
  get state(): string {
    return hash('sha256', JSON.stringify([this.sha256, this.contents.meta, recipientsOf(this.job.bucket.settings)]));
  }

  /** The checksum of the plain content, if an object with this metadata is labelled as just what this would be. */
  labelledAs(metadata: Metadata): string | undefined {
    const { meta } = this.contents;
    const { label, apart } = layoutLabel(meta, false);
    const own: Partial<Metadata> = { ...label, settings: apart ? hash('sha256', settingsText(meta)) : undefined };
    const isSame = ['layout', 'settings', 'unsure'].every((part) => metadata[part] === own[part]);
    return isSame && metadata.sha256 === this.sha256 && !this.job.bucket.settings.backupRecipients
      ? this.sha256
      : undefined;
  }

  /**
   * Stores it under a free key. Without `objects`, a key function's key is taken to be in use. `settings` is the
   * checksum of an object beside it that belongs to it alone.
   */
  async store(
    label: Metadata,
    time: number,
    objects: Objects | undefined,
  ): Promise<Stored & { time: number; settings: string | undefined }> {
    const { subject, state, bucket } = this.job;
    const { settings, cache } = bucket;
    const described = await this.describe();
    const total = settings.s3Compress || settings.backupRecipients ? undefined : this.size;
    cache.conditional &&= !state.uploads.unconditional;
    let taken = 0;
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const date = new Date(time + taken);
      const key = makeKey(settings, this.name, date, taken > 0 || !objects);
      if (await objects?.isTaken(key)) {
        taken++;
        continue;
      }
      const metadata = { ...label, ...described, time: date.toISOString(), upload: nanoid(10) };
      const sum = createHash('sha256');
      let bytes = 0;
      const body = hashing(await pack(slices(this.contents.docs), settings), sum, (length) => (bytes += length));
      const progress = (loaded: number): void => subject.emit('progress', { key, loaded, total });
      const ifAbsent = cache.conditional;
      try {
        await bucket.put({ key, metadata, ifAbsent, body, contentType: contentTypeOf(settings), progress });
      } catch (error) {
        // The SDK sends a request again if its answer is lost, and is then refused because of its own object.
        const landed = failedWith(error, 409, 412, 'NoSuchUpload') && (await bucket.headIfAllowed(key))?.upload;
        if (landed !== metadata.upload) {
          if (ifAbsent && failedWith(error, 501, 'NotImplemented')) cache.conditional = false;
          else if (failedWith(error, 409, 412)) taken++;
          else if (attempt === ATTEMPTS || !failedWith(error, 'BadDigest', 'InvalidDigest')) throw error;
          continue;
        }
      }
      const own = settings.backupRecipients && described.settings;
      return { key, bytes, stored: sum.digest('hex'), state: this.state, time: date.getTime(), settings: own };
    }
    throw new StowError('BACKUP', `Found no free key for a backup of ${show(this.name)} in ${ATTEMPTS} attempts.`);
  }

  /** The metadata that says what it holds. Settings that have no place in that are stored first. */
  private async describe(): Promise<Metadata> {
    const { bucket } = this.job;
    const { s3BucketPath, backupRecipients } = bucket.settings;
    const { meta, docs } = this.contents;
    const { label, apart } = layoutLabel(meta, backupRecipients !== undefined);
    if (apart) {
      const text = settingsText(meta);
      const body = backupRecipients ? await packLines([text], bucket.settings) : Buffer.from(text);
      label.settings = hash('sha256', body);
      await bucket.putSmall(settingsKey(bucket, label.settings), body);
    }
    return {
      ...(!backupRecipients && { sha256: this.sha256 }),
      ...label,
      ...ownerLabel(this.name, s3BucketPath),
      count: String(docs.length),
    };
  }
}

/**
 * Whether a restore may prefer another state to the backup from this time, which holds these uploads: that of a later
 * backup that failed and may yet arrive, or one that a collection's database, or a database's collection, has sent.
 */
export async function isOvertaken(
  { subject, state, bucket }: Job,
  time: number,
  uploads: readonly Upload[],
): Promise<boolean> {
  const isLater = (other: number): boolean => other > time && other <= bucket.cache.now() + CLOCK_AHEAD_MS;
  if (state.uploads.unfinished?.some(isLater)) return true;
  const here = destinationOf(bucket.settings);
  for (const { name, state: same } of uploads) {
    const other = await runAsync(BackupState.peek(beside(subject, subject.name === undefined ? name : undefined)));
    if (other.unconfirmed[here]?.some(isLater)) return true;
    const end = other.ends.find(({ destination }) => destination === here);
    if (end && isLater(end.time) && !end.states.some((each) => (each.name ?? name) === name && each.state === same))
      return true;
  }
  return false;
}

/** Whether an object can stand in for a new one, and if so whether that is `verified` or taken on trust. */
export async function standsIn(
  bucket: Bucket,
  ...object: [key: string, sha256: string, form: 'plain' | 'stored']
): Promise<{ verified: boolean } | undefined> {
  try {
    return (await holds(bucket, ...object)) ? { verified: true } : undefined;
  } catch (error) {
    // One in an archive cannot be restored at once.
    if (failedWith(error, 'InvalidObjectState')) return undefined;
    if (!isRefusal(error)) throw error;
    return { verified: false };
  }
}

/** A bad object is removed, or it would pass for the newest backup. One that cannot be read is not sent again. */
export async function verify(
  { subject, bucket }: Job,
  { key, stored }: Pick<Stored, 'key' | 'stored'>,
): Promise<boolean> {
  try {
    if (await holds(bucket, key, stored, 'stored')) return true;
  } catch (error) {
    if (!(error instanceof RequestFailure)) throw error;
    const hint = failedWith(error, 403) ? ' Reading needs s3:GetObject, and kms:Decrypt if the bucket uses KMS.' : '';
    const message = `The backup ${key} was uploaded, but not verified, so nothing was pruned. ${error.message}${hint}`;
    subject.warn(new StowError('BACKUP', message, error.cause));
    return false;
  }
  const fate = await bucket.delete(key).then(
    () => 'It was deleted',
    () => 'Delete it',
  );
  throw new StowError(
    'BACKUP',
    `The backup ${key} did not read back with the checksum it was sent with. ${fate}, and try again.`,
  );
}
