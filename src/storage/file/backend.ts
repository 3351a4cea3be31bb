import { join, resolve } from 'node:path';
import { attempt } from '../../errors';
import { list, stat } from '../../os/files';
import { folded } from '../../os/paths';
import type { Place } from '../settings';
import type { Backend } from '../storage';
import { FileStorage } from './file-storage';
import { Journal } from './journal/journal';
import { DATABASE_STATE, Names } from './names';

const folderOf = ({ dir }: Place): string => dir ?? resolve(process.env.STOWDB_DIR || 'data');
const fileOf = (place: Place, name: string): string => join(folderOf(place), `${name}.json`);

/** A journal without its file is a collection too, though a damaged one, unless it is sure to be blank. */
function hasBlankJournal(file: string): boolean {
  const blank = attempt(() => Journal.isBlank(new Names(file)));
  return blank.ok && blank.value;
}

export const files: Backend = {
  serves: () => true,
  identify: fileOf,
  describe: folderOf,
  open: (host) => new FileStorage(host, fileOf(host.settings, host.name)),
  pin: (place) => ({ dir: folderOf(place) }),
  companion(host, of, part) {
    const owner = of === undefined ? undefined : new Names(fileOf(host.settings, of));
    const main = owner?.backupState ?? join(folderOf(host.settings), DATABASE_STATE);
    return new FileStorage(host, part ? `${main}.${part}` : main, owner?.file);
  },
  async list(place) {
    const names = list(folderOf(place)).flatMap((file) => /^([^.].*)\.json(\.journal\.\d+)?$/.exec(file)?.[1] ?? []);
    // A disk that ignores case may have the file under one spelling and its journal under another.
    const byIdentity = new Map<string, string>();
    for (const name of new Set(names)) {
      const file = fileOf(place, name);
      const stats = stat(file);
      if (stats || !hasBlankJournal(file)) byIdentity.set(`${folded(name)} ${stats?.ino}`, name);
    }
    return [...byIdentity.values()].sort();
  },
};
