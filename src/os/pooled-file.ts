import { Timer } from '../clock';
import type { Steps } from '../steps';
import { File } from './file';
import { flushes } from './files';

/** How many journals a thread keeps open, however many collections it has. */
const MAX_OPEN = 64;
/** Windows cannot finish deleting a file that another process has open, so there an idle process lets go. */
const WINDOWS_IDLE_MS = 100;

const pool = new Set<PooledFile>();
let uses = 0;
let idleTimer: Timer | undefined;

/** A file that gives up its descriptor when others need one more, and opens itself again on its next use. */
export class PooledFile {
  readonly inode: bigint;
  /** Set once it could not be opened again, because it has been deleted or replaced. */
  gone = false;
  private file: File | undefined;
  private writable = false;
  private closed = false;
  private lastUse = 0;

  /** `isSame` tells the file from a new one that was given its inode number. */
  private constructor(
    readonly path: string,
    file: File,
    private readonly isSame: (file: File) => boolean,
  ) {
    this.inode = file.stat().ino;
    this.keep(file);
  }

  /** Undefined if the file is not there. */
  static open(path: string, isSame: (file: File) => boolean): PooledFile | undefined {
    const file = File.open(path, 'follow');
    try {
      return file && new PooledFile(path, file, isSame);
    } catch (error) {
      file?.close();
      throw error;
    }
  }

  /** The open file, to be used at once. Undefined if it is gone. */
  use(toAppend = false): File | undefined {
    this.lastUse = ++uses;
    if (this.file && (this.writable || !toAppend)) return this.file;
    const file = this.gone ? undefined : File.open(this.path, toAppend ? 'append' : 'follow');
    try {
      if (file?.stat().ino === this.inode && this.isSame(file)) {
        this.keep(file);
        this.writable = toAppend;
        return file;
      }
    } finally {
      if (this.file !== file) file?.close();
    }
    // A descriptor that is still open can go on reading the deleted file.
    this.gone = !this.file;
    return undefined;
  }

  /** Works after `close` too. If the file is gone, a checkpoint has made what it held durable. */
  flush(): Steps {
    return flushes.pass(this.flushNow());
  }

  close(): void {
    this.closed = true;
    this.release();
  }

  private *flushNow(): Steps {
    try {
      const file = this.use(true);
      if (file) yield* file.flush();
    } finally {
      if (this.closed) this.release();
    }
  }

  private keep(file: File): void {
    this.release();
    if (pool.size >= MAX_OPEN) [...pool].reduce((a, b) => (a.lastUse <= b.lastUse ? a : b)).release();
    pool.add(this);
    this.file = file;
    this.lastUse = ++uses;
    if (process.platform !== 'win32' || idleTimer) return;
    idleTimer = Timer.after(WINDOWS_IDLE_MS, () => {
      idleTimer = undefined;
      for (const each of pool) each.release();
    });
  }

  private release(): void {
    pool.delete(this);
    this.file?.close();
    this.file = undefined;
  }
}
