import { hash } from 'node:crypto';
import { messageOf, StowError, show } from '../../errors';
import type { BackupSettings } from '../settings';

/** dashdb's default for `s3FileKey`, which it evaluated. Here it is only recognised. */
export const DASHDB_KEY_EXPRESSION =
  "moment().format('YYYY/MM') + '/' + moment().format() + '-' + path.basename(filepath)";

/** Our default keys, and dashdb's with their UTC offset. The name is all that follows the time. */
const STANDARD_KEY =
  /^\d{4}\/\d\d\/(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{3})?(?:Z|[+-]\d\d:\d\d))-([^/]+)\.json(?:\.gz)?(?:\.age)?$/;

export function parseKey(key: string, prefix: string): { name: string; time: number; byDashdb: boolean } | undefined {
  const [, time, name] = STANDARD_KEY.exec(key.slice(prefix.length)) ?? [];
  return name && time && !Number.isNaN(Date.parse(time))
    ? { name, time: Date.parse(time), byDashdb: !time.includes('.') }
    : undefined;
}

/** The key of anything but a full backup. It sorts after the usual keys, so that a listing of those can stop short. */
export function ownKey({ s3BucketPath }: BackupSettings, rest: string): string {
  return `${s3BucketPath}~stowdb/${rest}`;
}

/** Tells one place for backups from another. */
export function destinationOf({ s3Endpoint, s3BucketName, s3BucketPath }: BackupSettings): string {
  return hash('sha256', JSON.stringify([s3Endpoint, s3BucketName, s3BucketPath])).slice(0, 16);
}

/** What the default keys of backups from this time begin with. */
export function timePrefix(date: Date): string {
  const time = date.toISOString();
  return `${time.slice(0, 4)}/${time.slice(5, 7)}/${time}`;
}

function chosenKey(settings: BackupSettings, name: string, date: Date): unknown {
  const { s3FileKey } = settings;
  if (!s3FileKey) return `${timePrefix(date)}-${name}.json${suffixOf(settings)}`;
  try {
    return s3FileKey({ name, date: new Date(date) });
  } catch (error) {
    throw new StowError('BACKUP', `The s3FileKey function threw: ${messageOf(error)}`, error);
  }
}

/** With `distinct`, the time goes into a key function's key too, because the plain one is taken. */
export function makeKey(settings: BackupSettings, name: string, date: Date, distinct: boolean): string {
  const chosen = chosenKey(settings, name, date);
  if (typeof chosen !== 'string' || !chosen) {
    throw new StowError('BACKUP', `The s3FileKey function must return a string, not ${show(chosen)}.`);
  }
  const tail =
    distinct && settings.s3FileKey ? chosen.replace(/(\.jsonl?)?(\.gz)?(\.age)?$/, `~${date.toISOString()}$&`) : chosen;
  const key = settings.s3BucketPath + tail;
  // Proxies resolve dot segments, which would move the object out of its prefix.
  if (Buffer.byteLength(key) > 1024 || /[\p{Cc}\p{Cs}]|(^|\/)\.\.?(\/|$)/u.test(key)) {
    throw new StowError(
      'BACKUP',
      `${show(key)} cannot be an object key: it is too long, or has a control character or a "." or ".." part.`,
    );
  }
  return key;
}

export function suffixOf({ s3Compress, backupRecipients }: BackupSettings): string {
  return (s3Compress ? '.gz' : '') + (backupRecipients ? '.age' : '');
}
