import { constants } from 'node:fs';
import path from 'node:path';
import { Writable } from 'node:stream';
import { fsError } from './disk.mjs';

const CHANGING = /^(create|write|f(data)?sync|rename|link|mkdir|rm|rmdir|unlink)$/;

/**
 * `node:fs` over a simulated disk. `host.before(name, changes)` runs ahead of every operation, and may return a
 * fault for it: an error code, or 'short' for a write that stops half way.
 */
export function simulatedFs(host) {
  const open = new Map();
  let lastFd = 100;
  const disk = () => host.disk;
  const nodeOf = (fd) => {
    if (!open.has(fd)) throw new Error(`descriptor ${fd} is not open`);
    return open.get(fd);
  };
  const statsOf = ({ ino, isDir, mode, data, mtimeMs, ctimeMs }) => ({
    ino: BigInt(ino),
    mode,
    size: data?.length ?? 0,
    uid: 0,
    gid: 0,
    mtimeNs: BigInt(mtimeMs * 1e6),
    ctimeNs: BigInt(ctimeMs * 1e6),
    mtime: new Date(host.now()),
    isFile: () => !isDir,
  });
  const vacant = (target) => {
    if (disk().find(target)) throw fsError('EEXIST', target);
    disk().need(path.dirname(target));
  };
  const create = (target, isDir, mode) => {
    vacant(target);
    const node = disk().make(isDir, mode);
    disk().setNames([target, node]);
    return node;
  };
  const remove = (target) => disk().need(target) && disk().setNames([target]);

  const calls = {
    open(target, flags, mode = 0o666) {
      if (flags === 'wx' || flags === 'w') create(target, false, mode & 0o755);
      open.set(lastFd + 1, disk().need(target));
      return ++lastFd;
    },
    close: (fd) => nodeOf(fd) && open.delete(fd),
    read(fd, into, offset, length, position) {
      const { data } = nodeOf(fd);
      return position >= data.length ? 0 : data.copy(into, offset, position, position + length);
    },
    // The store only ever writes at the end of a file.
    write(fd, bytes, offset = 0) {
      disk().append(nodeOf(fd), bytes.subarray(offset));
      return bytes.length - offset;
    },
    fsync: (fd) => disk().flush(nodeOf(fd)),
    fdatasync: (fd) => disk().flush(nodeOf(fd)),
    fstat: (fd) => statsOf(nodeOf(fd)),
    stat: (target, options) =>
      options?.throwIfNoEntry === false && !disk().find(target) ? undefined : statsOf(disk().need(target)),
    readdir: (target) => [...disk().need(target).entries.keys()],
    realpath: (target) => disk().need(target) && target,
    readlink(target) {
      throw fsError(disk().find(target) ? 'EINVAL' : 'ENOENT', target);
    },
    readFile: (target) => disk().need(target).data,
    mkdir(target, options) {
      if (options?.recursive && disk().find(target)) return;
      if (options?.recursive) calls.mkdir(path.dirname(target), options);
      create(target, true);
    },
    rename(from, to) {
      const node = disk().need(from);
      disk().need(path.dirname(to));
      if (disk().find(to) === node) return;
      if (path.dirname(from) === path.dirname(to)) return disk().setNames([from], [to, node]);
      disk().setNames([to, node]);
      disk().setNames([from]);
    },
    link(from, to) {
      vacant(to);
      disk().setNames([to, disk().need(from)]);
    },
    rm: (target) => disk().find(target) && remove(target),
    rmdir: remove,
    unlink: remove,
    chmod: (target, mode) => Object.assign(disk().need(target), { mode }),
    fchmod: (fd, mode) => Object.assign(nodeOf(fd), { mode }),
    utimes: (target) => disk().need(target),
    access: (target) => void disk().need(target),
    futimes: (fd) => void disk().touch(nodeOf(fd)),
    fchown() {},
    chown() {},
    exists: (target) => Boolean(disk().find(target)),
    writeFile() {
      throw new Error('not simulated');
    },
  };

  function perform(name, args) {
    const kind = name === 'open' && /^w/.test(args[1]) ? 'create' : name;
    const fault = host.before(kind, CHANGING.test(kind), args);
    if (fault === 'short')
      return calls.write(
        args[0],
        args[1].subarray(0, args[1].length - host.shortBy(args[1].length - (args[2] ?? 0))),
        args[2],
      );
    if (fault && /sync$/.test(name)) disk().failFlush(nodeOf(args[0]));
    if (fault && name === 'close') calls.close(...args);
    if (fault) throw fsError(fault, args[0]);
    return calls[name](...args);
  }

  const fs = { constants, createWriteStream: () => new Writable() };
  for (const name of Object.keys(calls)) {
    fs[`${name}Sync`] = (...args) => perform(name, args);
    fs[name] = (...args) => {
      const done = args.pop();
      queueMicrotask(() => {
        let result;
        try {
          result = perform(name, args);
        } catch (error) {
          return done(error);
        }
        done(null, result);
      });
    };
  }
  // What the system says of itself is no operation on the disk.
  fs.statfsSync = () => ({ type: host.world.fileSystem, blocks: 0 });
  fs.readFileSync = (target) => (target.endsWith('boot_id') ? 'one-boot' : '');
  const { readlinkSync } = fs;
  fs.readlinkSync = (target) => (target.startsWith('/proc/') ? 'pid:[1]' : readlinkSync(target));
  fs.realpath.native = fs.realpath;
  return fs;
}
