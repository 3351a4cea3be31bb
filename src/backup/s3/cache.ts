import { uptime, wallClock } from '../../clock';
import type { BackupSettings } from '../settings';
import type { Listed } from './bucket';

/** A server's `Date` header has whole seconds, so a clock that is this close to it is taken to be right. */
const CLOCK_SLACK_MS = 2000;

export interface Listing {
  objects: Promise<Listed[]>;
  at: number;
  /** The collections that have backed up by it. Their next backup needs a new one. */
  usedBy: Set<string | undefined>;
}

/** What this process has learnt about one bucket. All collections share it, so that nothing is asked twice. */
export class BucketCache {
  /** By prefix. */
  readonly listings = new Map<string, Listing>();
  /** What objects have been found to be, by the prefix that lists them and by their version. */
  private readonly findings = new Map<string, Map<string, unknown>>();
  /** False once the store has refused `If-None-Match`. */
  conditional = true;
  /** How far the server's clock is ahead of this machine's. */
  offset = 0;

  /** The difference between this machine's two clocks when the server's was last seen. It changes if the time is set. */
  private drift: number | undefined;

  get knowsTime(): boolean {
    return this.drift !== undefined && Math.abs(wallClock() - uptime() - this.drift) < CLOCK_SLACK_MS;
  }

  /** What has been found out about the objects under a prefix. Given their listing, it forgets those that have gone. */
  found<T>(prefix: string, listing?: readonly Listed[]): Map<string, T> {
    const found = this.findings.get(prefix) ?? new Map<string, unknown>();
    const present = listing && new Set(listing.map(({ version }) => version));
    if (present) for (const version of found.keys()) if (!present.has(version)) found.delete(version);
    this.findings.set(prefix, found);
    return found as Map<string, T>;
  }

  /** The server's time. */
  now(): number {
    return wallClock() + this.offset;
  }

  /** Takes the `Date` header of an answer to a request that was sent at `sent`. */
  setClock(header: string | undefined, sent: number): void {
    const server = Date.parse(header ?? '') + 500;
    if (Number.isNaN(server)) return;
    const now = wallClock();
    this.drift = now - uptime();
    const agrees = server - this.offset > sent - CLOCK_SLACK_MS && server - this.offset < now + CLOCK_SLACK_MS;
    if (server > sent - CLOCK_SLACK_MS && server < now + CLOCK_SLACK_MS) this.offset = 0;
    else if (!agrees) this.offset = server - now;
  }
}

const byClient = new WeakMap<object, Map<string, BucketCache>>();
const OWN_CLIENT = {};

export function cacheOf({ s3Client = OWN_CLIENT, s3Endpoint, s3BucketName, s3AccessKey }: BackupSettings): BucketCache {
  const buckets = byClient.get(s3Client) ?? new Map<string, BucketCache>();
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const key = JSON.stringify([s3Endpoint ?? AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL, s3BucketName, s3AccessKey]);
  const cache = buckets.get(key) ?? new BucketCache();
  byClient.set(s3Client, buckets.set(key, cache));
  return cache;
}
