import fs from 'node:fs';
import { refusal } from '../errors';

/** What the operating system says about itself. Where it will not say, each answer errs on the safe side. */

function ask<T>(question: () => T): T | undefined {
  try {
    return question();
  } catch {
    return undefined;
  }
}

/** The `statfs` numbers of Linux's local file systems. */
const LOCAL = new Set([
  0xef53, // ext2, ext3, ext4
  0x58465342, // XFS
  0x9123683e, // Btrfs
  0x2fc12fc1, // ZFS
  0xf2f52010, // F2FS
  0xca451a4e, // bcachefs
  0x01021994, // tmpfs
  0x858458f6, // ramfs
  0x794c7630, // overlayfs
]);

/** Whether appends by several processes to a file in this folder are known never to overwrite each other. */
export function appendsAreAtomic(dir: string): boolean {
  if (process.platform === 'win32') return false;
  const type = ask(() => Number(fs.statfsSync(dir).type) >>> 0);
  if (type === undefined) return false;
  // Other systems number their file systems as they load them, so a disk is local if it is like the system's own.
  return process.platform === 'linux' ? LOCAL.has(type) : type === ask(() => fs.statfsSync('/').type);
}

/** Throws if a disk is known not to have room for so many more bytes. */
export function checkRoom(dir: string, bytes: number): void {
  const disk = ask(() => fs.statfsSync(dir));
  if (!disk?.blocks) return;
  const free = (isRoot() ? disk.bfree : disk.bavail) * disk.bsize;
  if (free >= bytes) return;
  throw Object.assign(new Error(`it needs ${bytes} bytes, and the disk has ${free} left`), { code: 'ENOSPC' });
}

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** A file that is mounted by itself cannot be replaced, and its journal would vanish with the container. */
export function refuseMountPoint(path: string): void {
  const mounts = process.platform === 'linux' ? ask(() => fs.readFileSync('/proc/self/mountinfo', 'utf8')) : '';
  const escaped = path.replace(/[ \t\n\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`);
  if (!mounts?.split('\n').some((line) => line.split(' ')[4] === escaped)) return;
  const cause = Object.assign(new Error(`${path} is a mount point`), { code: 'EBUSY' });
  throw refusal(
    'IO',
    `${path} is mounted by itself, so writes could never reach it`,
    'saved',
    'Mount its folder instead.',
    cause,
  );
}

let space: { name: string | undefined } | undefined;

/**
 * Names the set of processes, on this host, whose pids mean what ours do: on Linux, one pid namespace in one boot.
 * Undefined if that cannot be told.
 */
export function pidSpace(): string | undefined {
  space ??= {
    name:
      process.platform === 'linux'
        ? ask(() => {
            const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').slice(0, 8);
            return `${boot}-${fs.readlinkSync('/proc/self/ns/pid').replace(/\D/g, '')}`;
          })
        : process.platform,
  };
  return space.name;
}

/** /proc may be that of another pid namespace. */
const procIsOurs = (): boolean => ask(() => fs.readlinkSync('/proc/self')) === String(process.pid);

/** A process that was killed, but whose parent has not yet collected it, still answers to signal 0. */
export function isZombie(pid: number): boolean {
  return procIsOurs() && /\) Z [^)]*$/.test(ask(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1')) ?? '');
}

/** The system's number for this thread. Only Linux tells it. */
export function taskId(): number | undefined {
  const task = procIsOurs() ? ask(() => fs.readlinkSync('/proc/thread-self')) : undefined;
  return task ? Number(task.slice(task.lastIndexOf('/') + 1)) : undefined;
}

/** Whether a process is known to be there without this thread. */
export function hasEnded(pid: number, task: number): boolean {
  return procIsOurs() && ask(() => fs.readdirSync(`/proc/${pid}/task`))?.includes(String(task)) === false;
}
