import { createHash, type Hash } from 'node:crypto';
import { StowError } from '../../errors';
import { gunzipIfNeeded, peek } from '../../format/gzip';
import type { Bucket, Metadata } from './bucket';
import { failedWith } from './failure';

const ATTEMPTS = 3;
const AGE_HEADER = 'age-encryption.org/';

/** The object came whole, but is not what was uploaded. */
export class Mismatch extends StowError {
  constructor(key: string, cause?: unknown) {
    super('BACKUP', `The backup ${key} is damaged: its content does not match its checksum.`, cause);
  }
}

interface Sink {
  push(chunk: Buffer): void;
}

export interface Downloaded<S> {
  sink: S;
  metadata: Metadata;
  /** The SHA-256 of the object as it is stored. */
  stored: string;
}

export async function* hashing(
  bytes: AsyncIterable<Buffer>,
  hash: Hash,
  seen?: (length: number) => void,
): AsyncGenerator<Buffer> {
  for await (const chunk of bytes) {
    hash.update(chunk);
    seen?.(chunk.length);
    yield chunk;
  }
}

/** Goes by the content, not by the key. */
async function plainOf(bucket: Bucket, key: string, stored: AsyncIterable<Buffer>): Promise<AsyncIterable<Buffer>> {
  const [head, whole] = await peek(stored, AGE_HEADER.length);
  if (head.toString('latin1', 0, AGE_HEADER.length) !== AGE_HEADER) return gunzipIfNeeded(whole);
  const { decrypt } = await import('./encryption');
  return gunzipIfNeeded(decrypt(whole, bucket.settings.backupIdentity ?? process.env.STOWDB_IDENTITY, key));
}

async function downloadOnce<S extends Sink>(
  bucket: Bucket,
  key: string,
  start: (metadata: Metadata) => S,
  progress: ((loaded: number, total: number | undefined) => void) | undefined,
): Promise<Downloaded<S>> {
  const { metadata, body, bytes } = await bucket.get(key);
  const [plain, stored] = [createHash('sha256'), createHash('sha256')];
  let sink: S | undefined;
  let loaded = 0;
  // A checksum that fails explains a parse that fails, so the download goes on to the end.
  let refusal: unknown;
  const guarded = (step: () => void): void => {
    try {
      if (!refusal) step();
    } catch (error) {
      refusal = error;
    }
  };
  guarded(() => {
    sink = start(metadata);
  });
  const seen = (length: number): void => {
    loaded += length;
    progress?.(loaded, bytes);
  };
  try {
    for await (const chunk of hashing(await plainOf(bucket, key, hashing(body, stored, seen)), plain)) {
      guarded(() => sink?.push(chunk));
    }
  } catch (error) {
    throw error instanceof StowError ? error : new Mismatch(key, error);
  }
  if (metadata.sha256 && metadata.sha256 !== plain.digest('hex')) throw new Mismatch(key);
  if (refusal) throw refusal;
  return { sink: sink as S, metadata, stored: stored.digest('hex') };
}

/** Whether an object that ought to be there has gone, or is damaged. */
export function isLost(error: unknown): boolean {
  return error instanceof Mismatch || failedWith(error, 'NoSuchKey');
}

/** Starts over if the object is cut off or arrives altered. */
export async function retrying<T>(attempt: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (tries === ATTEMPTS || !(error instanceof Mismatch || failedWith(error, 'ECONNRESET'))) throw error;
    }
  }
}

/** Streams an object's plain content into a new sink. */
export function download<S extends Sink>(
  bucket: Bucket,
  key: string,
  start: (metadata: Metadata) => S,
  progress?: (loaded: number, total: number | undefined) => void,
): Promise<Downloaded<S>> {
  return retrying(() => downloadOnce(bucket, key, start, progress));
}

/** The plain content of a small object. With `checksum`, the SHA-256 of what is stored has to begin with that. */
export function downloadWhole(bucket: Bucket, key: string, checksum = ''): Promise<Buffer> {
  return retrying(async () => {
    const { sink, stored } = await downloadOnce(bucket, key, (): Buffer[] => [], undefined);
    if (!stored.startsWith(checksum)) throw new Mismatch(key);
    return Buffer.concat(sink);
  });
}

/** Whether the object reads back with this SHA-256: of its plain content, or of its bytes as `stored`. */
export async function holds(bucket: Bucket, key: string, sha256: string, form: 'plain' | 'stored'): Promise<boolean> {
  try {
    return await retrying(async () => {
      const { body } = await bucket.get(key);
      const sum = createHash('sha256');
      try {
        for await (const chunk of form === 'plain' ? gunzipIfNeeded(body) : body) sum.update(chunk);
      } catch (error) {
        throw error instanceof StowError ? error : new Mismatch(key, error);
      }
      if (sum.digest('hex') !== sha256) throw new Mismatch(key);
      return true;
    });
  } catch (error) {
    if (isLost(error)) return false;
    throw error;
  }
}
