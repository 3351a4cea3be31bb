import fs from 'node:fs';
import { hasCode, messageOf, StowError } from '../errors';
import { type Steps, wait } from '../steps';

/** An open file. Every call fails as an `IO` error that names the path. */

export interface Stats {
  /** Windows and some network disks use all 64 bits, which a number would round. */
  ino: bigint;
  size: number;
  /** The permission bits alone. */
  mode: number;
  uid: number;
  gid: number;
  /** In milliseconds, with their fraction. */
  mtime: number;
  ctime: number;
  isFile: boolean;
}

export function statsOf(raw: fs.BigIntStats): Stats {
  return {
    ino: raw.ino,
    size: Number(raw.size),
    mode: Number(raw.mode) & 0o777,
    uid: Number(raw.uid),
    gid: Number(raw.gid),
    mtime: Number(raw.mtimeNs) / 1e6,
    ctime: Number(raw.ctimeNs) / 1e6,
    isFile: raw.isFile(),
  };
}

/** Who a new file belongs to. Failing to set an `inherited` owner is no error: only root may give files away. */
export interface Access {
  uid?: number;
  gid?: number;
  mode?: number;
  inherited?: { uid: number; gid: number };
}

const HINTS: Record<string, string> = {
  ENOSPC: 'Free some disk space and try again.',
  EDQUOT: 'Free some disk space and try again.',
  EACCES: 'Check the permissions of the file and its folder.',
  EPERM: 'Check the permissions, and that no other program holds the file open.',
  EROFS: 'Open the collection with readOnly: true.',
  EBUSY: 'If this file is mounted into a container by itself, mount its folder instead.',
};
export const CHUNK_BYTES = 1024 * 1024;

export function ioError(action: string, path: string, cause: unknown): StowError {
  if (cause instanceof StowError) return cause;
  const hint = HINTS[(cause as { code?: string }).code ?? ''];
  return new StowError('IO', `Could not ${action} ${path}: ${messageOf(cause)}.${hint ? ` ${hint}` : ''}`, cause);
}

/** `tolerated` error codes give undefined. */
export function attempt<T>(action: string, path: string, call: () => T): T;
export function attempt<T>(action: string, path: string, call: () => T, tolerated: string[]): T | undefined;
export function attempt<T>(action: string, path: string, call: () => T, tolerated: string[] = []): T | undefined {
  try {
    return call();
  } catch (error) {
    if (hasCode(error, ...tolerated)) return undefined;
    throw ioError(action, path, error);
  }
}

/** A call that can take long, and so must not block an async collection. */
export function* slow(
  action: string,
  path: string,
  now: () => void,
  later: (done: fs.NoParamCallback) => void,
  tolerated: string[] = [],
): Steps {
  try {
    yield* wait(
      now,
      () => new Promise<void>((resolve, reject) => later((error) => (error ? reject(error) : resolve()))),
    );
  } catch (error) {
    if (!hasCode(error, ...tolerated)) throw ioError(action, path, error);
  }
}

const { O_RDONLY, O_RDWR, O_APPEND, O_NOATIME = 0, O_NOFOLLOW = 0 } = fs.constants;

const OPEN_FLAGS = {
  read: O_RDONLY,
  write: O_RDWR,
  /** Each read after an append would otherwise update the access time, which the next flush has to write. */
  follow: O_RDONLY | O_NOATIME,
  append: O_RDWR | O_APPEND | O_NOATIME,
  /** Root must not be led by a link to give away some other file. */
  grant: O_RDONLY | O_NOFOLLOW,
};

export class File {
  private flushing = 0;
  private closed = false;

  private constructor(
    readonly path: string,
    private fd: number,
  ) {}

  /** Never creates. Undefined if the file is not there. */
  static open(path: string, purpose: keyof typeof OPEN_FLAGS, flags = OPEN_FLAGS[purpose]): File | undefined {
    try {
      return new File(path, fs.openSync(path, flags));
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      // Only a file's owner may leave its access time alone.
      if (flags & O_NOATIME && hasCode(error, 'EPERM')) return File.open(path, purpose, flags & ~O_NOATIME);
      throw ioError('open', path, error);
    }
  }

  /** Undefined if the file is already there. */
  static create(path: string, access: Access): File | undefined {
    const fd = attempt('create', path, () => fs.openSync(path, 'wx', access.mode), ['EEXIST']);
    return fd === undefined ? undefined : new File(path, fd);
  }

  stat(): Stats {
    return statsOf(attempt('inspect', this.path, () => fs.fstatSync(this.fd, { bigint: true })));
  }

  /** Returns how many bytes were read: 0 at the end of the file. */
  read(into: Buffer, position: number): number {
    try {
      return fs.readSync(this.fd, into, 0, into.length, position);
    } catch (error) {
      throw ioError('read', this.path, error);
    }
  }

  /** The whole file. Each chunk is valid only until the next is asked for. */
  *chunks(): Generator<Buffer> {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, this.stat().size + 1));
    for (let position = 0, length = 0; ; position += length) {
      length = this.read(buffer, position);
      if (length === 0) return;
      yield buffer.subarray(0, length);
    }
  }

  write(bytes: Buffer): void {
    for (let done = 0; done < bytes.length; )
      done += attempt('write', this.path, () => fs.writeSync(this.fd, bytes, done));
  }

  /** One system call, or another writer's bytes could land in the middle. A short write is a failed one. */
  append(bytes: Buffer): void {
    attempt('append to', this.path, () => {
      const done = fs.writeSync(this.fd, bytes);
      if (done < bytes.length)
        throw Object.assign(new Error(`only ${done} of ${bytes.length} bytes fitted`), { code: 'ENOSPC' });
    });
  }

  grant({ uid, gid, mode, inherited }: Access): void {
    const { fd, path } = this;
    const refused = ['EPERM', 'EINVAL', 'ENOSYS', 'ENOTSUP'];
    const current = this.stat();
    if (inherited && gid === undefined && inherited.gid !== current.gid)
      attempt('chown', path, () => fs.fchownSync(fd, -1, inherited.gid), refused);
    if (inherited && uid === undefined && inherited.uid !== current.uid)
      attempt('chown', path, () => fs.fchownSync(fd, inherited.uid, -1), refused);
    if ((uid ?? current.uid) !== current.uid || (gid ?? current.gid) !== current.gid)
      attempt('set the owner of', path, () => fs.fchownSync(fd, uid ?? -1, gid ?? -1));
    if (mode !== undefined && mode !== current.mode && process.platform !== 'win32')
      attempt('set the mode of', path, () => fs.fchmodSync(fd, mode));
  }

  /** Best effort: only a file's owner may set its time. */
  setTime(ms: number): void {
    attempt('set the time of', this.path, () => fs.futimesSync(this.fd, ms / 1000, ms / 1000), [
      'EPERM',
      'ENOSYS',
      'ENOTSUP',
    ]);
  }

  /** Flushes the content; with `metadata`, the owner and mode too. */
  *flush(metadata = false): Steps {
    const { fd } = this;
    this.flushing++;
    try {
      yield* slow(
        'flush',
        this.path,
        () => (metadata ? fs.fsyncSync(fd) : fs.fdatasyncSync(fd)),
        (done) => (metadata ? fs.fsync(fd, done) : fs.fdatasync(fd, done)),
      );
    } finally {
      if (--this.flushing === 0 && this.closed) this.release();
    }
  }

  /** Put off while a flush is in flight, or the flush could hit whichever file gets this descriptor next. */
  close(): void {
    if (!this.closed && this.flushing === 0) this.release();
    this.closed = true;
  }

  private release(): void {
    try {
      fs.closeSync(this.fd);
    } catch {
      // The descriptor is gone either way, and whatever mattered was flushed before.
    }
    // Its number may soon be one of the host's files, which a late call must not reach.
    this.fd = -1;
  }
}
