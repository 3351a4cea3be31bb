import fs from 'node:fs';
import { dirname } from 'node:path';
import { hasCode, messageOf, StowError } from '../../errors';
import { type Steps, wait } from '../../steps';

/** Every file call of the store goes through here, and fails as an `IO` error that names the path. */

export type Stats = fs.Stats;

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
const CHUNK_BYTES = 1024 * 1024;

export function ioError(action: string, path: string, cause: unknown): StowError {
  if (cause instanceof StowError) return cause;
  const hint = HINTS[(cause as { code?: string }).code ?? ''];
  return new StowError('IO', `Could not ${action} ${path}: ${messageOf(cause)}.${hint ? ` ${hint}` : ''}`, cause);
}

/** `tolerated` error codes give undefined. */
function attempt<T>(action: string, path: string, call: () => T): T;
function attempt<T>(action: string, path: string, call: () => T, tolerated: string[]): T | undefined;
function attempt<T>(action: string, path: string, call: () => T, tolerated: string[] = []): T | undefined {
  try {
    return call();
  } catch (error) {
    if (hasCode(error, ...tolerated)) return undefined;
    throw ioError(action, path, error);
  }
}

/** A call that can take long, and so must not block an async collection. */
function* slow(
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

const OPEN_FLAGS = {
  read: 'r',
  /** Each read after an append would otherwise update the access time, which the next flush has to write. */
  follow: fs.constants.O_RDONLY | (fs.constants.O_NOATIME ?? 0),
  write: 'r+',
  append: fs.constants.O_WRONLY | fs.constants.O_APPEND,
};

export class File {
  private flushing = 0;
  private closed = false;

  private constructor(
    readonly path: string,
    private fd: number,
  ) {}

  /** Never creates. Undefined if the file is not there. */
  static open(path: string, purpose: keyof typeof OPEN_FLAGS): File | undefined {
    try {
      return new File(path, fs.openSync(path, OPEN_FLAGS[purpose]));
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      // Only a file's owner may leave its access time alone.
      if (purpose === 'follow' && hasCode(error, 'EPERM')) return File.open(path, 'read');
      throw ioError('open', path, error);
    }
  }

  /** Undefined if the file is already there. */
  static create(path: string, access: Access): File | undefined {
    const fd = attempt('create', path, () => fs.openSync(path, 'wx', access.mode), ['EEXIST']);
    return fd === undefined ? undefined : new File(path, fd);
  }

  stat(): Stats {
    return attempt('inspect', this.path, () => fs.fstatSync(this.fd));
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
    if (inherited && inherited.gid !== current.gid)
      attempt('chown', path, () => fs.fchownSync(fd, -1, inherited.gid), refused);
    if (inherited && inherited.uid !== current.uid)
      attempt('chown', path, () => fs.fchownSync(fd, inherited.uid, -1), refused);
    if (uid !== undefined || gid !== undefined)
      attempt('set the owner of', path, () => fs.fchownSync(fd, uid ?? -1, gid ?? -1));
    if (mode !== undefined && mode !== (current.mode & 0o777))
      attempt('set the mode of', path, () => fs.fchmodSync(fd, mode));
  }

  /** Flushes the content; with `metadata`, the owner and mode too. */
  *flush(metadata = false): Steps {
    const { fd } = this;
    this.flushing++;
    try {
      if (metadata)
        yield* slow(
          'flush',
          this.path,
          () => fs.fsyncSync(fd),
          (done) => fs.fsync(fd, done),
        );
      else
        yield* slow(
          'flush',
          this.path,
          () => fs.fdatasyncSync(fd),
          (done) => fs.fdatasync(fd, done),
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

const IF_PRESENT = { throwIfNoEntry: false };

export function stat(path: string): Stats | undefined {
  return attempt('inspect', path, () => fs.statSync(path, IF_PRESENT));
}

export function list(dir: string): string[] {
  return attempt('list', dir, () => fs.readdirSync(dir), ['ENOENT']) ?? [];
}

/** Undefined if the path is not a symbolic link. */
export function readLink(path: string): string | undefined {
  return attempt('resolve', path, () => fs.readlinkSync(path), ['ENOENT', 'EINVAL', 'UNKNOWN']);
}

export function realPath(path: string): string | undefined {
  return attempt('resolve', path, () => fs.realpathSync(path), ['ENOENT']);
}

/** Whether files can be created in a folder or, if it is not there yet, in the nearest one above it. */
export function isWritable(dir: string): boolean {
  try {
    fs.accessSync(dir, fs.constants.W_OK);
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOENT') && dirname(dir) !== dir) return isWritable(dirname(dir));
    return !hasCode(error, 'EROFS', 'EACCES', 'EPERM');
  }
}

export function makeDir(dir: string): void {
  attempt('create', dir, () => fs.mkdirSync(dir, { recursive: true }));
}

/** Flushes a file by name, if it is there. */
export function* flushFile(path: string): Steps {
  // Only Windows needs write access for this.
  const file = File.open(path, process.platform === 'win32' ? 'write' : 'read');
  try {
    if (file) yield* file.flush(true);
  } finally {
    file?.close();
  }
}

/** Makes new, renamed and deleted names in a folder durable, where the system has a way to. */
export function* flushDir(dir: string, tolerated: string[] = []): Steps {
  if (process.platform === 'win32') return;
  try {
    yield* flushFile(dir);
  } catch (error) {
    if (!hasCode((error as Error).cause, 'EINVAL', 'ENOTSUP', ...tolerated)) throw error;
  }
}

/** Makes the folder itself durable, whoever created it and its parents. */
export function* flushParents(dir: string): Steps {
  for (let child = dir; dirname(child) !== child; child = dirname(child)) {
    yield* flushDir(dirname(child), ['EACCES', 'EPERM', 'EROFS']);
  }
}

/** Does nothing if either `from` or the folder of `to` is gone. */
export function move(from: string, to: string): Steps {
  return slow(
    'rename',
    from,
    () => fs.renameSync(from, to),
    (done) => fs.rename(from, to, done),
    ['ENOENT'],
  );
}

/** Removes a file, or a folder with what is in it. */
export function remove(path: string): Steps {
  const options = { recursive: true, force: true };
  return slow(
    'remove',
    path,
    () => fs.rmSync(path, options),
    (done) => fs.rm(path, options, done),
  );
}

export function removeEmptyDir(dir: string): void {
  attempt('remove', dir, () => fs.rmdirSync(dir), ['ENOENT']);
}

export function copy(from: string, to: string): Steps {
  return slow(
    'copy',
    from,
    () => fs.copyFileSync(from, to),
    (done) => fs.copyFile(from, to, done),
    ['ENOENT'],
  );
}

/** A second name for a file, or a copy where there are no hard links. */
export function* linkOrCopy(from: string, to: string): Steps {
  try {
    fs.linkSync(from, to);
  } catch {
    yield* copy(from, to);
  }
}

/** Undefined if the folder cannot be watched, or is not there yet. */
export function watchDir(dir: string, changed: (name: string | null) => void): fs.FSWatcher | undefined {
  try {
    return fs.watch(dir, { persistent: false }, (_, name) => changed(name));
  } catch {
    return undefined;
  }
}

/** A process that was killed, but whose parent has not yet collected it, still answers to signal 0. */
export function isZombie(pid: number): boolean {
  try {
    return /\) Z [^)]*$/.test(fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** The calls that proper-lockfile makes. */
export const lockCalls = {
  mkdirSync: (path: string): unknown => fs.mkdirSync(path),
  statSync: (path: string): unknown => fs.statSync(path),
  utimesSync: (path: string, atime: Date, mtime: Date): void => fs.utimesSync(path, atime, mtime),
};
