import fs from 'node:fs';
import { dirname } from 'node:path';
import { uptime } from '../clock';
import { hasCode, messageOf, StowError } from '../errors';
import { Gate, type Steps, sleep, wait, yieldToLoop } from '../steps';
import { isRoot } from './system';

/** Every file call of the store goes through here, and fails as an `IO` error that names the path. */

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

function statsOf(raw: fs.BigIntStats): Stats {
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

/**
 * Work that keeps a descriptor open while it waits passes one of these, so that thousands of async collections cannot
 * use up the descriptors of the process. Work may go on from one gate to a later one, never back.
 */
export const writes = new Gate(4);
export const reads = new Gate(8);
export const flushes = new Gate(16);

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
/** How long a rename is retried while another program holds the file open. */
export const RENAME_RETRY_MS = 1000;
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

const IF_PRESENT = { throwIfNoEntry: false, bigint: true } as const;

export function stat(path: string): Stats | undefined {
  const raw = attempt('inspect', path, () => fs.statSync(path, IF_PRESENT));
  return raw && statsOf(raw);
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

/** Makes a folder and those above it. Root makes them for whoever owns the folder that they are in. */
export function makeDir(dir: string, access?: Access): void {
  if (stat(dir) || dirname(dir) === dir) return;
  makeDir(dirname(dir));
  if (attempt('create', dir, () => fs.mkdirSync(dir, access?.mode) ?? true, ['EEXIST']) === undefined) return;
  const parent = isRoot() ? stat(dirname(dir)) : undefined;
  const wanted = access ?? (parent?.uid ? { inherited: parent } : undefined);
  const folder = wanted && process.platform !== 'win32' ? File.open(dir, 'grant') : undefined;
  try {
    folder?.grant(wanted as Access);
  } finally {
    folder?.close();
  }
}

/** Flushes a file by name, if it is there. */
function flushFile(path: string): Steps {
  return flushes.pass(openAndFlush(path));
}

function* openAndFlush(path: string): Steps {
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

function rename(from: string, to: string, tolerated?: string[]): Steps {
  return slow(
    'rename',
    from,
    () => fs.renameSync(from, to),
    (done) => fs.rename(from, to, done),
    tolerated,
  );
}

/** Does nothing if either `from` or the folder of `to` is gone. */
export function move(from: string, to: string): Steps {
  return freeingLater(to, rename(from, to, ['ENOENT']));
}

/** Like `move`, but a missing file is an error. Windows refuses for a moment while another program has `to` open. */
export function* moveOver(from: string, to: string): Steps {
  for (const end = uptime() + RENAME_RETRY_MS; ; yield* sleep(10)) {
    try {
      return yield* rename(from, to);
    } catch (error) {
      if (uptime() > end || !hasCode((error as Error).cause, 'EPERM', 'EACCES', 'EBUSY')) throw error;
    }
  }
}

/**
 * Runs steps that take away a file's name. Freeing a large file's space takes long, and is done by whoever closes it
 * last, so that is left to Node's thread pool.
 */
function* freeingLater(path: string, steps: Steps): Steps {
  const large = process.platform !== 'win32' && (stat(path)?.size ?? 0) > 4 * CHUNK_BYTES;
  const fd = large ? attempt('open', path, () => fs.openSync(path, 'r'), ['ENOENT', 'EACCES']) : undefined;
  try {
    yield* steps;
  } finally {
    if (fd !== undefined) fs.close(fd, () => {});
  }
}

/** Removes a file, or a folder with what is in it. */
export function remove(path: string): Steps {
  const options = { recursive: true, force: true };
  return freeingLater(
    path,
    slow(
      'remove',
      path,
      () => fs.rmSync(path, options),
      (done) => fs.rm(path, options, done),
    ),
  );
}

export function removeEmptyDir(dir: string): void {
  attempt('remove', dir, () => fs.rmdirSync(dir), ['ENOENT']);
}

/** Makes a durable copy of a file, if it is there. At no moment is the copy more open than `access` allows. */
export function copy(from: string, to: string, access: Access): Steps {
  return reads.pass(copyNow(from, to, access));
}

function* copyNow(from: string, to: string, access: Access): Steps {
  const source = File.open(from, 'read');
  let target: File | undefined;
  try {
    target = source && File.create(to, access);
    if (!source) return;
    if (!target) throw new StowError('IO', `Could not copy ${from}: ${to} is already there.`);
    target.grant(access);
    for (const chunk of source.chunks()) {
      target.write(chunk);
      yield* yieldToLoop();
    }
    yield* target.flush(true);
  } finally {
    source?.close();
    target?.close();
  }
}

/** Gives a file a second name. Returns false if that is taken, or the disk has no hard links. */
export function link(from: string, to: string): boolean {
  try {
    fs.linkSync(from, to);
    return true;
  } catch {
    return false;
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

/** The calls that proper-lockfile makes. */
export const lockCalls = {
  mkdirSync: (path: string): unknown => fs.mkdirSync(path),
  statSync: (path: string): unknown => fs.statSync(path),
  utimesSync: (path: string, atime: Date, mtime: Date): void => fs.utimesSync(path, atime, mtime),
};
