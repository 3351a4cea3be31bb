import { join } from 'node:path';
import { hasCode } from '../../errors';
import { type Access, File } from '../../os/file';
import { list, stat } from '../../os/files';
import { isRoot } from '../../os/system';
import type { StorageSettings } from '../settings';
import type { Names } from './names';

/** Who owns a collection's files and who may read them. None may be more open than the JSON file, or than `mode`. */
export class Permissions {
  constructor(
    private readonly names: Names,
    private readonly host: { readonly settings: StorageSettings },
  ) {}

  /** What is asked for, else what the JSON file has. Without one, root works on behalf of the folder's owner. */
  forFile(): Access {
    const { uid, gid, mode } = this.host.settings;
    const file = stat(this.names.model);
    return { uid, gid, mode: mode ?? file?.mode, inherited: file ?? this.folderOwner() };
  }

  /** Its owner has to be able to append to a journal, even if the JSON file is only ever replaced. */
  forJournal(): Access {
    const access = this.forFile();
    const { mode, inherited } = access;
    // The folder's owner can use a file that root put there for all to read, but not a journal of root's.
    const seeded = inherited?.uid === 0 && mode !== undefined && (mode & 0o004) !== 0;
    const uid = seeded ? this.folderOwner()?.uid : undefined;
    return {
      ...access,
      mode: mode === undefined ? undefined : mode | 0o600,
      inherited: inherited && { uid: uid ?? inherited.uid, gid: inherited.gid },
    };
  }

  forFolder(): Access {
    const access = this.forJournal();
    return { ...access, mode: access.mode && searchable(access.mode) };
  }

  /**
   * Brings the files that are already there into line. Returns false if the journal in use stays too open because it
   * belongs to someone else. `files` are the collection's other files and folders.
   */
  enforce(journal: string, files: readonly string[]): boolean {
    const access = this.forJournal();
    const { mode } = access;
    if (mode === undefined) return true;
    const narrow = (path: string): void => {
      const found = stat(path);
      if (!found) return;
      const allowed = found.isFile ? mode : searchable(mode);
      if (found.mode & ~allowed) tryGrant(path, { mode: found.mode & allowed });
      if (!found.isFile && files.includes(path)) for (const name of list(path)) narrow(join(path, name));
    };
    for (const path of files) if (path !== journal) narrow(path);
    if (tryGrant(journal, access)) return true;
    const isTooOpen = (than: number): boolean => ((stat(journal)?.mode ?? 0) & ~than & 0o077) !== 0;
    // Some disks have one mode for all files, and a new journal would be no better there.
    return !isTooOpen(mode) || stat(journal)?.uid === process.geteuid?.();
  }

  private folderOwner(): Access['inherited'] {
    const folder = isRoot() ? stat(this.names.dir) : undefined;
    return folder?.uid === 0 ? undefined : folder;
  }
}

/** The mode for a folder that holds files of this mode. */
function searchable(mode: number): number {
  return mode | ((mode & 0o444) >> 2);
}

/** Returns false if the system refuses. */
function tryGrant(path: string, access: Access): boolean {
  let file: File | undefined;
  try {
    file = File.open(path, 'grant');
    file?.grant(access);
    return true;
  } catch (error) {
    if (hasCode((error as Error).cause, 'EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS', 'ELOOP')) return false;
    throw error;
  } finally {
    file?.close();
  }
}
