import { basename, join } from 'node:path';
import type { Doc } from '../../../document/json';
import { hasCode, unknownOutcome } from '../../../errors';
import type { Format } from '../../../format/scanner';
import { serialize } from '../../../format/writer';
import { File } from '../../../os/file';
import { copy, flushDir, link, makeDir, move, moveOver, remove, stat } from '../../../os/files';
import { discard, replaceFile } from '../../../os/replace-file';
import { type Steps, yieldToLoop } from '../../../steps';
import type { Contents } from '../../../table/view';
import { lockLost } from '../../errors';
import type { Checkpoint } from '../journal/bodies';
import type { JournalSource } from '../journal/follower';
import type { Journal } from '../journal/journal';
import type { JournalWriter } from '../journal/writer';
import { Checksum, stampOf } from '../json-file';
import type { Lock } from '../lock/lock';
import type { Names } from '../names';
import { firstJournalAfter } from '../recovery/history';
import type { Resolver } from '../transaction/resolver';
import type { DraftFile } from './draft-file';

export interface NewFile {
  contents: Contents;
  format: Format;
  /** Set if the contents have been written already. */
  draft?: DraftFile;
  from: Checkpoint['from'];
  /** Runs just before the rename, and throws to call it off. */
  confirm?(): Steps;
  /** Whether the file being replaced is good, and so becomes the `.bak`. */
  keepOld: boolean;
  /** Whether the contents differ from the saved state, as in a restore. */
  replaces: boolean;
}

function* writeDocs(file: File, docs: readonly Doc[], format: Format, lock: Lock): Steps<Checksum> {
  const checksum = new Checksum();
  for (const bytes of serialize(docs, format)) {
    file.write(bytes);
    checksum.add(bytes);
    lock.heartbeat();
    yield* yieldToLoop();
  }
  yield* file.flush(true);
  return checksum;
}

/** The steps that change a collection's files. All of them run under `lock`, and their order is what makes them safe. */
export class Checkpointer {
  constructor(
    private readonly names: Names,
    private readonly source: JournalSource,
    private readonly writer: JournalWriter,
    private readonly lock: Lock,
    private readonly resolver: Resolver,
  ) {}

  /**
   * Puts a new `<name>.json` in place, and returns the journal that records it. The temporary files of earlier holders
   * must be gone.
   */
  *install(next: NewFile): Steps<Journal> {
    const { names, lock, writer } = this;
    const { contents, format, draft } = next;
    const old = names.newTemp();
    const announce = (checksum: Checksum, stamp?: string): Steps => this.announce(next, checksum, stamp, old);
    try {
      if (draft) {
        const stats = stat(draft.path);
        // Where times are whole seconds, an edit could leave all the stats as they are.
        yield* announce(draft.checksum, stats && stats.mtime % 1000 !== 0 ? stampOf(stats) : undefined);
        yield* moveOver(draft.path, names.file);
      } else {
        yield* replaceFile(names.file, writer.permissions.forFile(), function* (file) {
          yield* announce(yield* writeDocs(file, contents.docs, format, lock));
        });
      }
    } catch (error) {
      yield* discard(old);
      throw lock.intact ? error : lockLost(names.file, error);
    }
    try {
      const ctime = draft && stat(names.file)?.ctime;
      yield* this.keepAsBak(old);
      yield* flushDir(names.dir);
      const journal = lock.append('wrote', [JSON.stringify({ ctime })]);
      yield* writer.flush(journal);
      return journal;
    } catch (error) {
      yield* discard(old);
      // Others may have seen the new contents and written since, so a replacement must not be tried again.
      throw next.replaces ? unknownOutcome(error) : error;
    }
  }

  /** Ends the journal, and begins one of this format version. */
  *rotate(version: number): Steps {
    yield* this.letGoOfJournal();
    yield* this.prune();
    this.lock.append('seal', [JSON.stringify({ version })]);
    this.lock.release();
    yield* this.writer.prepare();
  }

  /**
   * Deletes what a power cut has left, and the older journals that neither the file needs, nor the `.bak` in order to
   * rebuild the file. Without `forBak`, only the first counts.
   */
  *prune(forBak = true): Steps {
    yield* this.lock.removeTemporaryFiles();
    const { journal } = this.source;
    const upTo = (forBak ? journal?.base?.bakUpTo : journal?.base?.upTo) ?? 0;
    const first = journal ? firstJournalAfter(this.names, journal, upTo) : 0;
    // A journal further ahead than the next can only be garbage, which a repair has copied by now.
    yield* this.remove([], (number, current) => number < first || number > current + 1);
  }

  /** Keeps the file as it is, for good. The `.bak` would last only until the next checkpoint. */
  *copyAside(): Steps {
    yield* copy(this.names.file, this.names.newReplaced(), this.writer.permissions.forFile());
    yield* flushDir(this.names.dir);
  }

  /** Writes documents to a file of their own beside the collection. */
  *setAside(path: string, docs: readonly Doc[]): Steps {
    const { lock } = this;
    function* fill(file: File): Steps {
      yield* writeDocs(file, docs, 'json', lock);
    }
    yield* replaceFile(path, this.writer.permissions.forFile(), fill, this.names.newTemp());
    yield* flushDir(this.names.dir);
  }

  /** Deletes the files of a collection that has been emptied. */
  *erase(): Steps {
    yield* this.letGoOfJournal();
    yield* this.lock.removeTemporaryFiles();
    yield* this.remove([this.names.bak, this.names.file], (number, current) => number <= current);
    yield* flushDir(this.names.dir);
  }

  /** All that has to be done between writing a new file and renaming it. The file that it replaces gets the name `old`. */
  private *announce(next: NewFile, { sum, size }: Checksum, stamp: string | undefined, old: string): Steps {
    const { names, lock, writer } = this;
    const { contents, format, from, draft } = next;
    const { unsure, ...meta } = contents.meta;
    const inode = String(this.source.journal?.inode);
    const body = {
      sum,
      size,
      count: contents.docs.length,
      format,
      meta,
      unsure,
      from,
      inode,
      upTo: draft?.upTo,
      bakUpTo: next.replaces ? this.source.journal?.seq : this.source.journal?.base?.upTo,
      stamp,
    };
    // The fence. The temporary file exists before this append wins, so whoever takes over later will delete it.
    const journal = lock.append('writing', [JSON.stringify(body)]);
    // The journal must know the new file before the disk can hold it.
    yield* writer.flush(journal);
    if (next.confirm) yield* next.confirm();
    // Linking comes last, because it changes the stats by which the old file is known.
    if (!next.keepOld || !stat(names.file)?.size || link(names.file, old)) return;
    yield* copy(names.file, old, writer.permissions.forFile());
    if (next.confirm) yield* next.confirm();
  }

  /** Neither the next journal nor another collection may depend on what is only in this one's unflushed records. */
  private *letGoOfJournal(): Steps {
    const journal = this.lock.renew();
    yield* this.writer.flush(journal);
    yield* this.resolver.settleDecisions(journal);
  }

  /**
   * Deletes files, and then journals from the oldest on. They are moved into a temporary folder, which fences the
   * deletion like a rename: once someone takes over and removes that folder, nothing more can go.
   */
  private *remove(files: string[], isDue: (journal: number, current: number) => boolean): Steps {
    const { names } = this;
    const bin = names.newTemp();
    try {
      makeDir(bin, this.writer.permissions.forFolder());
      const { number: current } = this.lock.renew();
      const journals = names.journals().filter((number) => isDue(number, current));
      for (const [i, path] of [...files, ...journals.map((number) => names.journal(number))].entries()) {
        // Power loss must not bring back an older journal without the newer ones.
        if (i > files.length) yield* flushDir(names.dir);
        const inBin = join(bin, basename(path));
        yield* move(path, inBin);
        // On Windows and NFS, a file that a reader has open would keep the folder from being deleted.
        const outside = names.newTemp();
        yield* move(inBin, outside);
        yield* discard(outside);
      }
    } finally {
      yield* discard(bin);
    }
  }

  private *keepAsBak(old: string): Steps {
    const { uid, gid, mode } = this.writer.permissions.forFile();
    const file = File.open(old, 'read');
    if (!file) return;
    try {
      // The old file may be more open than the options ask for. If it is someone else's, it is not kept.
      file.grant({ uid, gid, mode });
    } catch (error) {
      if (!hasCode((error as Error).cause, 'EPERM')) throw error;
      return yield* discard(old);
    } finally {
      file.close();
    }
    yield* move(old, this.names.bak);
    // A rename does nothing if both names are already links to one file.
    if (stat(old)) yield* remove(old);
  }
}
