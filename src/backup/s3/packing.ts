import { hash } from 'node:crypto';
import { pipeline, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createGzip } from 'node:zlib';
import type { BackupSettings } from '../settings';

/** What is done to a backup on its way out: gzip, and then age. */

export function contentTypeOf({ s3Compress, backupRecipients }: BackupSettings): string {
  return backupRecipients ? 'application/octet-stream' : s3Compress ? 'application/gzip' : 'application/json';
}

/** Changes when a backup for the old recipients will no longer do. */
export function recipientsOf({ backupRecipients }: BackupSettings): string | undefined {
  return backupRecipients && hash('sha256', backupRecipients.toSorted().join()).slice(0, 16);
}

/** The same for an object that is sent in one piece. */
export function packLines(lines: Iterable<string>, settings: BackupSettings): Promise<Buffer> {
  async function* bytes(): AsyncGenerator<Buffer> {
    for (const line of lines) yield Buffer.from(`${line}\n`);
  }
  return pack(bytes(), settings).then(buffer);
}

export async function pack(plain: AsyncIterable<Buffer>, settings: BackupSettings): Promise<AsyncIterable<Buffer>> {
  const { s3Compress, backupRecipients } = settings;
  const bytes = s3Compress ? pipeline(Readable.from(plain, { objectMode: false }), createGzip(), () => {}) : plain;
  return backupRecipients ? (await import('./encryption')).encrypt(bytes, backupRecipients) : bytes;
}
