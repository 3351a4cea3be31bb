import { basename, dirname } from 'node:path';
import { refusal, type StowError } from '../../errors';
import { list, stat } from '../../os/files';
import { asListed, cannotStartWith, folded, followLinks, sharedSpelling } from '../../os/paths';
import { tempNameFor } from '../../os/replace-file';
import { timeInName } from '../storage';

const FIRST_JOURNAL = '.journal.1';
const JOURNAL = /^\.journal\.[1-9]\d{0,14}$/;
/** The files and folders that hold documents, besides the JSON file and the temporary ones. */
const WITH_DATA = /^(\.s3(\.[0-9a-f]{16})?)?(\.bak|\.journal\.\d+|\.(replaced|damaged)-\d+T\d+Z)?$/;

/** The record of a whole folder's backups. No collection has a file of this name. */
export const DATABASE_STATE = 'stowdb.json.database';

/** Names every file of a collection. They sit beside the real file, so all links to it share them. */
export class Names {
  readonly file: string;
  readonly dir: string;
  readonly bak: string;
  readonly lock: string;
  readonly guard: string;

  /** The file whose owner and mode the others take. */
  readonly model: string;
  /** What followed the JSON file's name in the names of the folder, when it was last listed. */
  private suffixes: string[] = [];

  constructor(path: string, model?: string) {
    this.file = sharedSpelling(followLinks(path), FIRST_JOURNAL);
    this.model = model ?? this.file;
    this.dir = dirname(this.file);
    this.bak = `${this.file}.bak`;
    this.lock = `${this.file}.lock`;
    this.guard = `${this.file}.guard`;
  }

  /** Throws if the collection has been created under another spelling since this handle was opened. */
  checkSpelling(): void {
    const listed = asListed(this.file, FIRST_JOURNAL);
    if (listed === this.file) return;
    const problem = `${this.file} and ${listed} are one file on this disk`;
    throw refusal('INVALID_NAME', problem, 'saved', 'Spell the name and the folder the same everywhere.');
  }

  /** Equal for two names of one collection, as far as can be told before it has a file. */
  get identity(): bigint | string {
    return stat(this.file)?.ino ?? this.file;
  }

  /** What locks are ordered by. It is the same under any spelling. */
  get order(): string {
    return `${folded(this.file)} ${this.file}`;
  }

  journal(number: number): string {
    return `${this.file}.journal.${number}`;
  }

  /** The numbers of the journals on disk, oldest first. */
  journals(): number[] {
    return this.find(JOURNAL)
      .map((path) => Number(path.slice(path.lastIndexOf('.') + 1)))
      .sort((a, b) => a - b);
  }

  newTemp(): string {
    return tempNameFor(this.file);
  }

  temps(): string[] {
    return this.find(/^\.tmp-[\w-]{10}$/);
  }

  /** Where contents are kept that would otherwise be lost, as in a restore. */
  newReplaced(): string {
    return `${this.file}.replaced-${timeInName()}`;
  }

  /** The folder in which a repair keeps the damaged originals. */
  newDamaged(): string {
    return `${this.file}.damaged-${timeInName()}`;
  }

  /** A small collection of its own, that has the record of its backups. */
  get backupState(): string {
    return `${this.file}.s3`;
  }

  /** `path` is the damaged file: the collection's own, or a journal. */
  corrupt(path: string, problem: string, cause?: unknown): StowError {
    const bak = path === this.file && stat(this.bak) ? ` The previous version is ${this.bak}.` : '';
    const fix = path === this.file ? 'Fix the file, restore' : 'Restore';
    const advice = `${fix} a backup, or run "stowdb repair" to salvage what is readable.${bak}`;
    return refusal('CORRUPT', path + problem, 'changed', advice, cause);
  }

  /** For files that are each sound, but do not fit together. */
  inconsistent(problem: string, wayOut: string): StowError {
    return refusal('CORRUPT', `${this.file} ${problem}`, 'changed', `${wayOut}.`);
  }

  /** Every lasting file and folder of the collection. Unless `fresh`, as of the last listing. */
  withData(fresh: boolean): string[] {
    return this.find(WITH_DATA, fresh);
  }

  /** Whether a path, under any spelling, is one that the collection needs or may come to need. */
  includes(path: string): boolean {
    const suffix = /(\.bak|\.journal\.\d+)?$/i.exec(path)?.[0].toLowerCase() ?? '';
    const inode = stat(path.slice(0, path.length - suffix.length))?.ino;
    return path === this.file + suffix || (inode !== undefined && inode === stat(this.file)?.ino);
  }

  /**
   * A disk may ignore case or Unicode forms, and list a file under another spelling than ours. Whether such a file
   * belongs to this collection or to another is for the disk to say, so it is asked for that file by our spelling.
   */
  private find(pattern: RegExp, fresh = true): string[] {
    if (fresh) {
      const base = basename(this.file);
      const start = folded(base);
      const found = new Set<string>();
      for (const name of list(this.dir)) {
        if (cannotStartWith(name, start)) continue;
        const like = folded(name);
        if (!like.startsWith(start)) continue;
        const suffix = name.slice(name.length - (like.length - start.length));
        if (name === base + suffix || stat(this.file + suffix)) found.add(suffix);
      }
      this.suffixes = [...found];
    }
    return this.suffixes.filter((suffix) => pattern.test(suffix)).map((suffix) => this.file + suffix);
  }
}
