import { basename, join } from 'node:path';
import { hasCode, unknownOutcome } from '../../../errors';
import type { Format } from '../../../format/scanner';
import { serialize } from '../../../format/writer';
import { copy, File, flushDir, link, makeDir, move, remove, stat } from '../../../os/files';
import { discard, replaceFile } from '../../../os/replace-file';
import { type Steps, yieldToLoop } from '../../../steps';
import type { Contents } from '../../../table/view';
import { type Host, lockLost } from '../../storage';
import type { JournalSource } from '../journal/follower';
import type { Checkpoint, Journal } from '../journal/journal';
import { JournalWriter } from '../journal/writer';
import { Checksum } from '../json-file';
import { Lock } from '../lock/lock';
import type { Names } from '../names';

interface NewFile extends Contents {
  format: Format;
  from: Checkpoint['from'];
  /** Runs just before the rename, and throws to call it off. */
  confirm?(): Steps;
  /** Whether the file being replaced is good, and so becomes the `.bak`. */
  keepOld: boolean;
  /** Whether the contents differ from the saved state, as in a restore. */
  replaces: boolean;
}

function* writeDocs(file: File, { docs, format }: Pick<NewFile, 'docs' | 'format'>, lock: Lock): Steps<Checksum> {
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
  readonly writer: JournalWriter;
  readonly lock: Lock;

  constructor(
    host: Host,
    private readonly names: Names,
    private readonly source: JournalSource,
  ) {
    this.writer = new JournalWriter(host, names, source);
    this.lock = new Lock(host, names, source, this.writer);
  }

  /** Puts a new `<name>.json` in place, and returns the journal that records it. Earlier holders must have had their temporary files removed. */
  *install(next: NewFile): Steps<Journal> {
    const { names, lock, writer, source } = this;
    const { docs, format, meta, from } = next;
    const old = names.newTemp();
    const access = writer.permissions.forFile();
    try {
      yield* replaceFile(names.file, access, function* (file) {
        const { sum, size } = yield* writeDocs(file, next, lock);
        if (next.keepOld && stat(names.file)?.size && !link(names.file, old)) yield* copy(names.file, old, access);
        // The fence. The temporary file exists before this append wins, so whoever takes over later will delete it.
        const checkpoint = { sum, size, count: docs.length, format, meta, from, inode: String(source.journal?.inode) };
        const journal = lock.append('writing', [JSON.stringify(checkpoint)]);
        // The journal must know the new file before the disk can hold it.
        yield* writer.flush(journal);
        if (next.confirm) yield* next.confirm();
      });
    } catch (error) {
      yield* discard(old);
      throw lock.intact ? error : lockLost(names.file, error);
    }
    try {
      yield* this.keepAsBak(old);
      yield* flushDir(names.dir);
      const journal = lock.append('wrote', ['{}']);
      yield* writer.flush(journal);
      return journal;
    } catch (error) {
      yield* discard(old);
      // Others may have seen the new contents and written since, so a replacement must not be tried again.
      throw next.replaces ? unknownOutcome(error) : error;
    }
  }

  /** Ends a journal whose commits are all in the file. It stays until the next one ends, to go with the `.bak`. */
  *rotate(): Steps {
    yield* this.prune();
    this.lock.append('seal', ['{}']);
    this.lock.release();
    yield* this.writer.prepare();
  }

  /** Deletes the older journals, and whatever a power cut has left. */
  *prune(): Steps {
    yield* this.lock.removeTemporaryFiles();
    // A journal further ahead than the next can only be garbage, which a repair has copied by now.
    yield* this.remove([], (number, current) => number < current || number > current + 1);
  }

  /** Keeps the file as it is, for good. The `.bak` would last only until the next checkpoint. */
  *copyAside(): Steps {
    yield* copy(this.names.file, this.names.newReplaced(), this.writer.permissions.forFile());
    yield* flushDir(this.names.dir);
  }

  /** Writes documents to a file of their own beside the collection. */
  *setAside(path: string, contents: Pick<NewFile, 'docs' | 'format'>): Steps {
    const { lock } = this;
    function* fill(file: File): Steps {
      yield* writeDocs(file, contents, lock);
    }
    yield* replaceFile(path, this.writer.permissions.forFile(), fill, this.names.newTemp());
    yield* flushDir(this.names.dir);
  }

  /** Deletes the files of a collection that has been emptied. */
  *erase(): Steps {
    yield* this.lock.removeTemporaryFiles();
    yield* this.remove([this.names.bak, this.names.file], (number, current) => number <= current);
    yield* flushDir(this.names.dir);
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
      for (const path of [...files, ...journals.map((number) => names.journal(number))]) {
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
