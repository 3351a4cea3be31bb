import { wallClock } from '../../../clock';
import type { Format } from '../../../format/scanner';
import { serialize } from '../../../format/writer';
import { type Access, File } from '../../../os/file';
import { stat, writes } from '../../../os/files';
import type { Steps } from '../../../steps';
import type { Contents } from '../../../table/view';
import { Checksum } from '../json-file';
import type { LoadedFile } from '../recovery/load';

/** Further back than a tick of any clock that gives files fractions of a second. */
const BACKDATE_MS = 50;

/**
 * A large JSON file in the making. Documents are frozen, so it can be written a slice at a time, without the lock,
 * while commits go on. It keeps no descriptor between slices.
 */
export class DraftFile {
  readonly checksum = new Checksum();
  done = false;
  /** Set while a slice is under way. At exit, that slice will never end. */
  busy = false;
  private readonly pieces: Iterator<Buffer>;

  /** `over` is the file that it is to replace, and `upTo` the last record that `contents` include. */
  constructor(
    readonly path: string,
    readonly contents: Contents,
    readonly format: Format,
    readonly over: LoadedFile,
    readonly upTo: number,
  ) {
    this.pieces = serialize(contents.docs, format);
  }

  /** Whether someone has removed it as a leftover. */
  get removed(): boolean {
    return this.checksum.size > 0 && stat(this.path)?.size !== this.checksum.size;
  }

  /** Writes and flushes about so many bytes. One flush of the whole file would hold up the journal's flushes. */
  *advance(bytes: number, access: Access): Steps {
    this.busy = true;
    yield* writes.pass(this.write(bytes, access));
    this.busy = false;
  }

  private *write(bytes: number, access: Access): Steps {
    const { checksum } = this;
    const file = checksum.size === 0 ? File.create(this.path, { mode: 0o600 }) : File.open(this.path, 'append');
    try {
      for (const end = checksum.size + bytes; file && !this.done && checksum.size < end; ) {
        const piece = this.pieces.next();
        this.done = piece.done === true;
        if (piece.done) break;
        file.write(piece.value);
        checksum.add(piece.value);
      }
      if (file && this.done) {
        file.grant(access);
        // So that any edit gives it another time, however soon that comes.
        file.setTime(wallClock() - BACKDATE_MS);
      }
      if (file) yield* file.flush(this.done);
    } finally {
      file?.close();
    }
  }
}
