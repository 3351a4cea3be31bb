import { uptime } from '../../../clock';
import { hasCode } from '../../../errors';
import { ioError } from '../../../os/file';
import { lockCalls, removeEmptyDir, stat } from '../../../os/files';
import { type Steps, sleep } from '../../../steps';
import type { Names } from '../names';

/** Lets go of the lock folder. With `remove` false, it is left to whoever has taken over. */
export type Unlock = (remove: boolean) => void;

/**
 * Takes a lock folder through proper-lockfile, or returns undefined if it is held. The folder makes contenders
 * take turns and shows that a claim is still meant. It proves nothing by itself: the claim in the journal does.
 */
export function tryLockDir(path: string, writer: string, stale: number): Unlock | undefined {
  const { lockSync }: typeof import('proper-lockfile') = require('proper-lockfile');
  let mayRemove = true;
  try {
    // proper-lockfile keeps one entry a name for the whole process, so each handle locks under a name of its own.
    const release = lockSync(`${path}.${writer}`, {
      lockfilePath: path,
      realpath: false,
      stale,
      // The default throws from a timer. A lost lock shows at the next append instead.
      onCompromised: () => {},
      fs: { ...lockCalls, rmdirSync: () => mayRemove && removeEmptyDir(path) },
    });
    return (remove) => {
      mayRemove = remove;
      try {
        release();
      } catch (error) {
        if (remove && hasCode(error, 'ERELEASED')) removeEmptyDir(path);
      }
    };
  } catch (error) {
    if (hasCode(error, 'ELOCKED', 'ENOENT')) return undefined;
    throw ioError('lock', path, error);
  }
}

/** A guard is held for a few file calls, so one that lasts this long was left by a process that died. */
const GUARD_STALE_MS = 2000;

/**
 * Where appends are not atomic, those who do not hold the lock take turns through a second folder when they append
 * to a journal: to begin it, or to take the lock over.
 */
export function* guarded<T>(names: Names, writer: string, work: () => T): Steps<T> {
  const stopwatch = new Stopwatch();
  for (;;) {
    const unlock = tryLockDir(names.guard, writer, NEVER_STALE);
    if (unlock) {
      try {
        return work();
      } finally {
        unlock(true);
      }
    }
    if (!stat(names.dir)) return work();
    if (stopwatch.unchangedFor(identityOf(names.guard)) > GUARD_STALE_MS) removeEmptyDir(names.guard);
    else yield* sleep(1 + 10 * Math.random());
  }
}

/** Leaves it to the caller to judge a folder. proper-lockfile would go by clocks, and let two take it over at once. */
export const NEVER_STALE = 2 ** 50;

/** Differs for each time that a folder is made. */
export function identityOf(path: string): string {
  const found = stat(path);
  return `${found?.ino} ${found?.mtime}`;
}

/** Measures how long something has stayed the same. */
export class Stopwatch {
  private subject: unknown;
  private since = 0;

  unchangedFor(subject: unknown): number {
    if (subject !== this.subject) this.since = uptime();
    this.subject = subject;
    return uptime() - this.since;
  }
}
