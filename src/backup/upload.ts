import { createHash } from 'node:crypto';
import { nanoid } from 'nanoid';
import { nextTurn } from '../clock';
import type { Doc } from '../document/json';
import { asWarning, messageOf, StowError, show } from '../errors';
import { serialize } from '../format/writer';
import type { Contents } from '../table/view';
import type { Bucket, Metadata } from './bucket';
import { Catalog, type Entry } from './catalog';
import { hashing, holds } from './download';
import { failedWith, isRefusal, RequestFailure } from './failure';
import { linksOf } from './increments';
import { destinationOf, makeKey } from './keys';
import { layoutLabel, ownerLabel, readSource, settingsKey, settingsText, sourceLabel } from './label';
import { contentTypeOf, pack, recipientsOf } from './packing';
import { prune } from './prune';
import { describeRetention } from './retention';
import type { BackupResult, BackupSource, Snapshot, Turn } from './settings';
import { timeOfLastState } from './turns';

const ATTEMPTS = 5;

/** The collection file, in slices that let other work run. Documents are frozen, so it is the same every time. */
async function* slices(docs: readonly Doc[]): AsyncGenerator<Buffer> {
  for (const bytes of serialize(docs, 'json')) {
    yield bytes;
    await nextTurn();
  }
}

function oldestDocument({ meta, docs }: Contents): number | undefined {
  const times = docs.map((doc) => Date.parse(String(doc[meta.fields.ck]))).filter((time) => !Number.isNaN(time));
  return times.length > 0 ? times.reduce((a, b) => Math.min(a, b)) : undefined;
}

interface Measured {
  sha256: string;
  size: number;
  /** Differs whenever a new backup is called for: by other documents, settings or recipients. */
  state: string;
}

/** One full backup, from choosing its key to pruning older ones. Run it in the collection's turn. */
export class Uploader {
  /** Undefined if the policy allows no listing. */
  private catalog: Catalog | undefined;

  constructor(
    private readonly source: BackupSource,
    private readonly bucket: Bucket,
    private readonly turn: Turn,
  ) {}

  /** `given` is a state that was taken earlier, for a set, with the server's time. Pruning is then left to the caller. */
  async run(given?: Snapshot): Promise<{ result: BackupResult; snapshot: Snapshot }> {
    const { source, bucket, turn } = this;
    bucket.knowledge.conditional &&= !turn.unconditional;
    const destination = destinationOf(source.settings);
    await this.listIfAllowed();
    // One bucket can be reached by several endpoints, so the listing has the last word.
    const isHere =
      turn.last?.destination === destination || this.catalog?.entries.some(({ key }) => key === turn.last?.key);
    if (!isHere) turn.last = undefined;
    if (turn.last?.recipients && !source.settings.backupRecipients) {
      const message = `The last backup of ${show(source.name)} was encrypted, but this one is not: it has no backupRecipients.`;
      source.warn(new StowError('BACKUP', message));
    }
    await bucket.askTime();
    const snapshot = given ?? (await source.snapshot());
    const now = bucket.knowledge.now();
    await this.refuseEmptyOverBackups(snapshot);
    if (!turn.last && turn.source.generation === 0) {
      turn.unlabelled ??= {
        until: now,
        established: turn.established === true,
        oldestDocument: oldestDocument(snapshot),
      };
    }
    const measured = await this.measure(snapshot);
    const same = await this.findSame(snapshot, measured, given !== undefined);
    if (same) return { result: same, snapshot };

    // Later than the newest even if the clock has stepped back, so that the order of backups is the order of states.
    const before = Math.max(this.catalog?.entries[0]?.time ?? 0, timeOfLastState(turn.last));
    const time = given?.time ?? (before > now + 60_000 ? now : Math.max(now, before + 1));
    const chain = source.settings.backupEvery ? nanoid(12) : undefined;
    const label = await this.labelFor(snapshot, measured, chain);
    const { key, bytes, stored } = await this.store(snapshot.docs, measured.size, label, time);
    const verified = this.catalog !== undefined && (await this.verify(key, stored));
    if (!given || time > timeOfLastState(turn.last)) {
      const head = chain ? { id: chain, number: 0, link: stored, bytes: 0, version: snapshot.version } : undefined;
      turn.last = {
        key,
        time,
        bytes,
        stored,
        state: measured.state,
        recipients: recipientsOf(source.settings),
        destination,
        chain: head,
      };
    }
    if (source.settings.backupKeep !== undefined) turn.made = [...(turn.made ?? []), { key, time, chain }];
    if (verified && !given) await this.prune();
    return { result: { key, bytes, skipped: false, verified }, snapshot };
  }

  /** A failure is only a warning: the backup stands. */
  async prune(): Promise<void> {
    const { source, bucket, turn } = this;
    const keep = source.settings.backupKeep;
    try {
      if (keep === undefined) return;
      await prune(source, bucket, this.catalog ?? (await this.list()), turn, keep);
    } catch (error) {
      source.warn(asWarning(error));
    }
  }

  private list(): Promise<Catalog> {
    const { source, bucket, turn } = this;
    // Whether an empty collection may be backed up depends on what is there at this moment.
    const mayShare = turn.established || source.table.size > 0;
    return new Catalog(source.name, bucket).load(mayShare ? { mustHave: turn.last?.key } : undefined);
  }

  /** dashdb needed only PutObject. With no more than that, a backup is still better than none. */
  private async listIfAllowed(): Promise<void> {
    try {
      this.catalog = await this.list();
    } catch (error) {
      if (!isRefusal(error) || !failedWith(error, 403)) throw error;
      this.source.warn(
        new StowError('BACKUP', `${messageOf(error)} Uploading without verifying, skipping or pruning.`),
      );
    }
  }

  /** A new machine starts empty, and its backup would be the newest for whoever restores next. */
  private async refuseEmptyOverBackups({ docs, exists }: Snapshot): Promise<void> {
    const { catalog } = this;
    if (exists && (docs.length > 0 || this.turn.established)) return;
    const newest = await catalog?.first(catalog.entries);
    if (!newest || newest.metadata.count === '0') return;
    const problem = `${show(this.source.name)} has backups but is new and empty here, so no backup was made`;
    throw new StowError('BACKUP', `${problem}. Call restore(), or add a document to start afresh.`);
  }

  private async measure({ docs, meta }: Contents): Promise<Measured> {
    const sum = createHash('sha256');
    let size = 0;
    for await (const bytes of hashing(slices(docs), sum)) size += bytes.length;
    const sha256 = sum.digest('hex');
    const state = createHash('sha256').update(JSON.stringify([sha256, meta, recipientsOf(this.source.settings)]));
    return { sha256, size, state: state.digest('hex') };
  }

  /** The newest backup, if it holds this very state and a restore would give that. */
  private async findSame(
    snapshot: Snapshot,
    { sha256, state }: Measured,
    forSet: boolean,
  ): Promise<BackupResult | undefined> {
    const { source, bucket, catalog, turn } = this;
    const { last } = turn;
    const { backupEvery, backupRecipients } = source.settings;
    if (!catalog || (last?.chain ? last.chain.number > 0 : backupEvery)) return undefined;
    const isOwn = (metadata: Metadata): boolean => (!last && !forSet) || readSource(metadata)?.id === turn.source.id;
    const newest = await catalog.first(catalog.entries, isOwn);
    if (!newest || (await this.hasHeirAfter(newest))) return undefined;
    const { key, bytes, metadata } = newest;
    const label = layoutLabel(snapshot.meta);
    // An encrypted backup shows no checksum of its content, so only this source's own record can tell.
    const recorded = last?.key === key && last.state === state;
    const labelled =
      metadata.sha256 === sha256 &&
      (['layout', 'settings', 'unsure'] as const).every((part) => metadata[part] === label[part]);
    if (!recorded && (backupRecipients || !labelled || metadata.chain)) return undefined;
    // An increment may have arrived though its sender never learnt of it.
    if (metadata.chain && (await linksOf(bucket, metadata.chain)).length > 0) return undefined;
    let verified = false;
    try {
      if (!(await holds(bucket, key, recorded ? last.stored : sha256, recorded ? 'stored' : 'plain'))) return undefined;
      verified = true;
    } catch (error) {
      // One in an archive cannot be restored at once, so it does not stand in for a new one.
      if (failedWith(error, 'InvalidObjectState')) return undefined;
      if (!isRefusal(error)) throw error;
    }
    if (last?.chain) last.chain.version = snapshot.version;
    return { key, bytes, skipped: true, verified };
  }

  /** If a machine that was restored from this one has backed up since, this one has to show that it is still there. */
  private async hasHeirAfter(newest: Entry): Promise<boolean> {
    const { catalog, turn } = this;
    const { family, generation } = turn.source;
    const isHeir = (metadata: Metadata): boolean => {
      const other = readSource(metadata);
      return other?.family === family && other.generation > generation;
    };
    const later = catalog?.entries.filter(({ time }) => time > newest.time) ?? [];
    return generation > 0 && (await catalog?.first(later, isHeir)) !== undefined;
  }

  private async labelFor({ docs, meta }: Contents, { sha256 }: Measured, chain: string | undefined): Promise<Metadata> {
    const { source, bucket } = this;
    const { s3BucketPath, backupKeep, backupRecipients } = source.settings;
    const layout = layoutLabel(meta);
    if (layout.settings) await bucket.putSmall(settingsKey(bucket, layout.settings), Buffer.from(settingsText(meta)));
    return {
      ...(!backupRecipients && { sha256 }),
      ...(chain && { chain }),
      ...layout,
      ...ownerLabel(source.name, s3BucketPath),
      count: String(docs.length),
      source: sourceLabel(this.turn.source),
      keep: describeRetention(backupKeep),
    };
  }

  private async store(
    docs: readonly Doc[],
    size: number,
    label: Metadata,
    time: number,
  ): Promise<{ key: string; bytes: number; stored: string }> {
    const { source, bucket, catalog } = this;
    const { settings } = source;
    const { knowledge } = bucket;
    const total = settings.s3Compress || settings.backupRecipients ? undefined : size;
    let taken = 0;
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const date = new Date(time + taken);
      // Unable to look, we have to assume that a key function's key is taken.
      const key = makeKey(settings, source.name, date, taken > 0 || !catalog);
      if (await catalog?.isTaken(key)) {
        taken++;
        continue;
      }
      const metadata = { ...label, time: date.toISOString(), upload: nanoid(10) };
      const sum = createHash('sha256');
      let bytes = 0;
      const body = hashing(await pack(slices(docs), settings), sum, (length) => (bytes += length));
      const progress = (loaded: number): void => source.emit('progress', { key, loaded, total });
      const ifAbsent = knowledge.conditional;
      try {
        await bucket.put({ key, metadata, ifAbsent, body, contentType: contentTypeOf(settings), progress });
      } catch (error) {
        // The SDK sends a request again if its answer is lost, and is then refused because of its own object.
        const landed = failedWith(error, 409, 412, 'NoSuchUpload') && (await bucket.headIfAllowed(key))?.upload;
        if (landed !== metadata.upload) {
          if (ifAbsent && failedWith(error, 501, 'NotImplemented'))
            [knowledge.conditional, this.turn.unconditional] = [false, true];
          else if (failedWith(error, 409, 412)) taken++;
          else if (attempt === ATTEMPTS || !failedWith(error, 'BadDigest', 'InvalidDigest')) throw error;
          continue;
        }
      }
      return { key, bytes, stored: sum.digest('hex') };
    }
    throw new StowError('BACKUP', `Found no free key for a backup of ${show(source.name)} in ${ATTEMPTS} attempts.`);
  }

  /** A bad object is removed, or it would pass for the newest backup. One that cannot be read is not sent again. */
  private async verify(key: string, stored: string): Promise<boolean> {
    try {
      if (await holds(this.bucket, key, stored, 'stored')) return true;
    } catch (error) {
      if (!(error instanceof RequestFailure)) throw error;
      const hint = failedWith(error, 403) ? ' Reading needs s3:GetObject, and kms:Decrypt if the bucket uses KMS.' : '';
      const message = `The backup ${key} was uploaded, but not verified, so nothing was pruned. ${error.message}${hint}`;
      this.source.warn(new StowError('BACKUP', message, error.cause));
      return false;
    }
    const fate = await this.bucket.delete(key).then(
      () => 'It was deleted',
      () => 'Delete it',
    );
    throw new StowError(
      'BACKUP',
      `The backup ${key} did not read back with the checksum it was sent with. ${fate}, and try again.`,
    );
  }
}
