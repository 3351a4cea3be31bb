import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import type * as S3 from '@aws-sdk/client-s3';
import { Timer, wallClock } from '../../clock';
import type { BackupSettings } from '../settings';
import { type BucketCache, cacheOf } from './cache';
import { checkSettings, makeClient, type Sdk } from './client';
import { failedWith, isRefusal, RequestFailure } from './failure';
import { ownKey } from './keys';

export type Metadata = Record<string, string>;

export interface Listed {
  key: string;
  bytes: number;
  /** Changes whenever the object does. */
  version: string;
  /** When the server stored it. */
  stored: number;
}

interface Range {
  /** A prefix to leave out, of which at most one page is fetched. */
  except?: string;
  after?: string;
  before?: string;
}

interface Command {
  input: object;
}

interface Upload {
  key: string;
  body: AsyncIterable<Buffer>;
  contentType: string;
  metadata: Metadata;
  /** Asks the store to refuse if the key exists. */
  ifAbsent: boolean;
  progress(loaded: number): void;
}

/** A request gets one more `s3Timeout` for each of these that it sends. */
const BYTES_PER_TIMEOUT = 2 * 1024 * 1024;

function tooSlow(ms: number): Error {
  return Object.assign(
    new Error(`The request stalled: nothing came within its deadline of ${Math.round(ms)} ms (s3Timeout)`),
    { code: 'DEADLINE' },
  );
}

/** The S3 calls that backups make. Each has a deadline, and fails as a `BACKUP` error. */
export class Bucket {
  readonly cache: BucketCache;
  private readonly target: { Bucket: string | undefined };

  private constructor(
    private readonly sdk: Sdk,
    private readonly client: S3.S3Client,
    readonly settings: BackupSettings,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.cache = cacheOf(settings);
    this.target = { Bucket: settings.s3BucketName };
  }

  static async with<T>(
    settings: BackupSettings,
    use: (bucket: Bucket) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    checkSettings(settings);
    const sdk = await import('@aws-sdk/client-s3');
    const given = settings.s3Client as S3.S3Client | undefined;
    const client =
      given ??
      (await makeClient(sdk, settings).catch((error) => {
        throw failure('connect', error, settings);
      }));
    try {
      return await use(new Bucket(sdk, client, settings, signal));
    } finally {
      if (!given) client.destroy();
    }
  }

  /** The objects under a prefix, in order. */
  async list(prefix: string, { except, after, before }: Range = {}): Promise<Listed[]> {
    const found: Listed[] = [];
    const isExcepted = (key = ''): boolean => except !== undefined && key.startsWith(except);
    const isBeyond = (key = ''): boolean => before !== undefined && key >= before;
    let from: { ContinuationToken?: string; StartAfter?: string } | undefined = { StartAfter: after };
    for (let skipped = false; from; ) {
      const command = new this.sdk.ListObjectsV2Command({ ...this.target, Prefix: prefix, ...from });
      const page: S3.ListObjectsV2Output = await this.request('list the backups', command);
      for (const { Key = '', Size = 0, ETag, LastModified } of page.Contents ?? []) {
        const stored = LastModified?.getTime() ?? Infinity;
        if (isExcepted(Key) || isBeyond(Key) || Key <= (after ?? '')) continue;
        found.push({ key: Key, bytes: Size, stored, version: `${Key} ${ETag} ${stored}` });
      }
      const token = page.NextContinuationToken;
      if (page.IsTruncated && (token ?? from.ContinuationToken) === from.ContinuationToken) {
        const problem = new Error('The store cut the listing short with no way to go on');
        throw failure('list the backups', problem, this.settings);
      }
      const skips: boolean = !skipped && isExcepted(page.Contents?.at(-1)?.Key);
      skipped ||= skips;
      const ends = !page.IsTruncated || isBeyond(page.Contents?.at(-1)?.Key);
      from = ends ? undefined : skips ? { StartAfter: `${except}~` } : { ContinuationToken: token };
    }
    // A store that does not know StartAfter begins again from the top.
    return [...new Map(found.map((object) => [object.key, object])).values()];
  }

  /** Undefined if there is no such object. */
  async head(key: string): Promise<Metadata | undefined> {
    const action = `inspect ${key}`;
    const input = { ...this.target, Key: key };
    // The SDK follows a redirect to another region only if the answer has a body.
    const byGet = async (error: unknown): Promise<S3.HeadObjectOutput> => {
      if (!failedWith(error, 'WrongRegion')) throw error;
      const found = await this.request<S3.GetObjectOutput>(action, new this.sdk.GetObjectCommand(input));
      (found.Body as Readable).destroy();
      return found;
    };
    try {
      const found = await this.request<S3.HeadObjectOutput>(action, new this.sdk.HeadObjectCommand(input)).catch(byGet);
      return found.Metadata ?? {};
    } catch (error) {
      if (failedWith(error, 404)) return undefined;
      throw error;
    }
  }

  /** Undefined too if the store will not say. */
  headIfAllowed(key: string): Promise<Metadata | undefined> {
    return this.head(key).catch((error) => (isRefusal(error) ? undefined : Promise.reject(error)));
  }

  async get(key: string): Promise<{ metadata: Metadata; body: AsyncIterable<Buffer>; bytes: number | undefined }> {
    const action = `download ${key}`;
    const found = await this.request<S3.GetObjectOutput>(
      action,
      new this.sdk.GetObjectCommand({ ...this.target, Key: key }),
    );
    return {
      metadata: found.Metadata ?? {},
      body: this.read(action, found.Body as Readable),
      bytes: found.ContentLength,
    };
  }

  async delete(key: string): Promise<void> {
    await this.request(`delete ${key}`, new this.sdk.DeleteObjectCommand({ ...this.target, Key: key }));
  }

  async putSmall(key: string, body: Buffer, Metadata?: Metadata): Promise<void> {
    const input = { ...this.target, Key: key, Body: body, Metadata, ContentMD5: hash('md5', body, 'base64') };
    await this.request(`upload ${key}`, new this.sdk.PutObjectCommand(input), body.length);
  }

  /** Any answer tells the server's time, even a refusal. */
  async askTime(): Promise<void> {
    if (!this.cache.knowsTime) await this.headIfAllowed(ownKey(this.settings, 'time'));
  }

  /** Streams in parts of 5 MiB, two at a time. A failed multipart upload is aborted. */
  async put({ key, body: bytes, contentType, metadata, ifAbsent, progress }: Upload): Promise<void> {
    const { Upload } = await import('@aws-sdk/lib-storage');
    const { sdk } = this;
    const body = Readable.from(bytes, { objectMode: false });
    let firstError: unknown;
    const send = async (command: Command): Promise<unknown> => {
      const input = command.input as S3.PutObjectCommandInput;
      const finishes = command instanceof sdk.PutObjectCommand || command instanceof sdk.CompleteMultipartUploadCommand;
      if (finishes && ifAbsent) input.IfNoneMatch = '*';
      if (input.Body) input.ContentMD5 = hash('md5', input.Body as Buffer, 'base64');
      const aborts = command instanceof sdk.AbortMultipartUploadCommand;
      if (firstError && !aborts) throw firstError;
      try {
        return await this.send(command, (input.Body as Buffer | undefined)?.length, aborts ? undefined : this.signal);
      } catch (error) {
        // If the abort fails too, lib-storage would report that instead of the cause.
        firstError ??= error;
        throw firstError;
      }
    };
    const upload = new Upload({
      client: { config: this.client.config, send } as unknown as S3.S3Client,
      params: { ...this.target, Key: key, Body: body, ContentType: contentType, Metadata: metadata },
      queueSize: 2,
    });
    upload.on('httpUploadProgress', ({ loaded = 0 }) => progress(loaded));
    try {
      await upload.done();
    } catch (error) {
      throw failure(`upload ${key}`, error, this.settings);
    } finally {
      body.destroy();
    }
  }

  private async request<Output>(action: string, command: Command, bytes = 0): Promise<Output> {
    try {
      return (await this.send(command, bytes, this.signal)) as Output;
    } catch (error) {
      throw failure(action, error, this.settings);
    }
  }

  /** The SDK retries within the deadline. The race covers what its abort signal does not, such as a stalled XML body. */
  private send(command: Command, bytes = 0, signal: AbortSignal | undefined): Promise<unknown> {
    signal?.throwIfAborted();
    const ms = this.settings.s3Timeout * (1 + bytes / BYTES_PER_TIMEOUT);
    const sent = wallClock();
    const noteTime = (next: (args: never) => Promise<{ response: unknown }>) => async (args: never) => {
      const answer = await next(args);
      this.cache.setClock((answer.response as { headers?: Record<string, string> }).headers?.date, sent);
      return answer;
    };
    // Below the step that turns a refusal into an error.
    (command as S3.GetObjectCommand).middlewareStack.add(noteTime as never, { step: 'deserialize', priority: 'low' });
    const controller = new AbortController();
    const stop = (): void => controller.abort(signal?.reason);
    const timer = Timer.after(ms, () => controller.abort(tooSlow(ms))).keepAlive();
    signal?.addEventListener('abort', stop);
    return new Promise((resolve, reject) => {
      controller.signal.addEventListener('abort', () => reject(controller.signal.reason));
      this.client.send(command as S3.GetObjectCommand, { abortSignal: controller.signal }).then(resolve, reject);
    }).finally(() => {
      timer.cancel();
      signal?.removeEventListener('abort', stop);
    });
  }

  private async *read(action: string, body: Readable): AsyncGenerator<Buffer> {
    const ms = this.settings.s3Timeout;
    const timer = Timer.after(ms, () => body.destroy(tooSlow(ms))).keepAlive();
    const stop = (): void => void body.destroy(new Error('Stopped'));
    this.signal?.addEventListener('abort', stop);
    try {
      for await (const chunk of body) {
        yield chunk;
        timer.restart();
      }
    } catch (error) {
      throw failure(action, error, this.settings);
    } finally {
      timer.cancel();
      this.signal?.removeEventListener('abort', stop);
    }
  }
}

/** Maps over items, a few requests at a time. A failure is thrown once the requests beside it have ended. */
export async function mapInBatches<T, R>(items: readonly T[], each: (item: T) => Promise<R>, size = 8): Promise<R[]> {
  const results: R[] = [];
  for (let i = 0; i < items.length; i += size) {
    const batch = items.slice(i, i + size).map(each);
    await Promise.allSettled(batch);
    results.push(...(await Promise.all(batch)));
  }
  return results;
}

function failure(action: string, error: unknown, settings: BackupSettings): RequestFailure {
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN } = process.env;
  const secrets = [
    settings.s3SecretAccessKey,
    settings.s3AccessKey,
    AWS_SECRET_ACCESS_KEY,
    AWS_ACCESS_KEY_ID,
    AWS_SESSION_TOKEN,
  ];
  return new RequestFailure(
    action,
    error,
    settings,
    secrets.filter((secret): secret is string => (secret?.length ?? 0) > 3),
  );
}
