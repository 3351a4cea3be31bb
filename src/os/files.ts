import fs from 'node:fs';
import { dirname } from 'node:path';
import { uptime } from '../clock';
import { hasCode, StowError } from '../errors';
import { Gate, type Steps, sleep, yieldToLoop } from '../steps';
import { type Access, attempt, CHUNK_BYTES, File, type Stats, slow, statsOf } from './file';
import { isRoot } from './system';

/** File calls by path. Each fails as an `IO` error that names it. */

/**
 * Work that keeps a descriptor open while it waits passes one of these, so that thousands of async collections cannot
 * use up the descriptors of the process. Work may go on from one gate to a later one, never back.
 */
export const writes = new Gate(4);
export const reads = new Gate(8);
export const flushes = new Gate(16);

/** How long a rename is retried while another program holds the file open. */
export const RENAME_RETRY_MS = 1000;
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
