import type { PooledFile } from '../../../os/pooled-file';
import { decodeRecord, type JournalRecord, LEADER } from './record';

const NOTHING = Buffer.alloc(0);
const PROBE = Buffer.allocUnsafe(64 * 1024);
const GULP = 16 * 1024 * 1024;

/** Reads the intact records of a growing file, and steps over whatever lies between them. */
export class RecordReader {
  /** How much of the file has been read. */
  end: number;
  firstByte = 0;
  /** Read but not yet consumed. */
  private unread: Buffer = NOTHING;
  private peeked: JournalRecord | undefined;
  /** Whether `unread` is known to hold no whole record. It may be the start of one that is being written. */
  private stuck = true;

  constructor(
    private readonly file: PooledFile,
    from: number,
    private readonly skipped: (junk: Buffer) => void,
  ) {
    this.end = from;
  }

  /** Where the next record or junk begins. */
  get position(): number {
    return this.end - this.unread.length;
  }

  /** What follows the last intact record, once `peek` has found no more. */
  get leftover(): Buffer {
    return this.unread;
  }

  /** With nothing new, this costs one `pread` that returns no bytes. */
  peek(): JournalRecord | undefined {
    while (!this.peeked && (!this.stuck || this.fill())) {
      const next = this.unread.indexOf(LEADER, 1);
      const piece = next < 0 ? this.unread : this.unread.subarray(0, next);
      this.peeked = decodeRecord(piece);
      if (this.peeked) break;
      if (next < 0) this.stuck = true;
      else this.skip(next);
    }
    return this.peeked;
  }

  /** Moves past the record that `peek` returned. */
  consume(): void {
    this.drop((this.peeked as JournalRecord).size);
    this.peeked = undefined;
  }

  /** Moves past a record just appended, without reading it back, if nothing else was appended with it. */
  consumeOwn(size: number): boolean {
    if (!this.stuck || this.file.use()?.read(PROBE, this.end + size - 1) !== 1) return false;
    if (this.unread.length > 0) this.skip(this.unread.length);
    this.end += size;
    return true;
  }

  /** The line on which the next record begins. For messages only: it reads the file from the start. */
  line(): number {
    let line = 2;
    let left = this.position;
    for (const chunk of this.file.use()?.chunks() ?? []) {
      for (let i = 0; i < chunk.length && i < left; i++) if (chunk[i] === 10) line++;
      left -= chunk.length;
    }
    return line;
  }

  private skip(length: number): void {
    this.skipped(this.unread.subarray(0, length));
    this.drop(length);
  }

  private drop(length: number): void {
    this.stuck = length === this.unread.length;
    this.unread = this.stuck ? NOTHING : this.unread.subarray(length);
  }

  private fill(): boolean {
    const file = this.file.use();
    if (!file) return false;
    // A large record is read in doubling steps, so that it is not copied over and over.
    const large = this.unread.length >= PROBE.length;
    const more = large ? Math.min(file.stat().size - this.end, Math.max(GULP, this.unread.length), 2 ** 30) : 0;
    const into = more > PROBE.length ? Buffer.allocUnsafe(more) : PROBE;
    const length = file.read(into, this.end);
    if (length === 0) return false;
    this.unread = Buffer.concat([this.unread, into.subarray(0, length)]);
    if (this.end === 0) this.firstByte = into[0] as number;
    this.end += length;
    this.stuck = false;
    return true;
  }
}
