import { unknownOutcome } from '../../../errors';
import type { Format } from '../../../format/scanner';
import { type File, ioError, stat } from '../../../os/files';
import { PooledFile } from '../../../os/pooled-file';
import { checkRoom } from '../../../os/system';
import type { Steps } from '../../../steps';
import type { Meta } from '../../../table/view';
import { putsDocuments } from '../../changes';
import { newerFormat } from '../../storage';
import type { Names } from '../names';
import { encodeRecord, type JournalRecord, type Kind, startOf } from './record';
import { RecordReader } from './record-reader';

export const FORMAT_VERSION = 1;
const WORTH_A_LOOK = 4096;
const BLOCK = 4096;
/** What a write of documents leaves free on the disk, so that there is room to delete some. */
const SPARE_BYTES = 4 * BLOCK;
const MAX_TORN_HEADER = 16 * 1024;

/** Says that a file with this checksum holds every commit before `seq`. */
export interface Checkpoint {
  seq: number;
  sum: string;
  size: number;
  count: number;
  format: Format;
  meta: Meta;
  /**
   * Set if the file holds more than the journal explains: to the checksum of the outside file that it took in
   * as it was, or to 'new' if ids were made up or the contents replaced.
   */
  from?: string;
  /** Roughly when it was written. */
  at?: number;
  /** The inode of the journal that has this checkpoint. A copy of the journal has another. */
  inode?: string;
}

export type Purpose = 'write' | 'transaction' | 'checkpoint' | 'drop';

/** The lock as the journal has it. `at` is the holder's last sign of life. */
export interface Claim {
  writer: string;
  pid: number;
  thread: number;
  host: string;
  /** Where on that host `pid` is valid. */
  space?: string;
  purpose: Purpose;
  since: number;
  at: number;
}

/** Damage in a journal, just before record `seq`. */
export interface Gap {
  seq: number;
  problem: string;
}

export interface Header {
  version: number;
  base?: Checkpoint;
}

/**
 * One journal file, and the state that its records add up to so far. The first intact record with the next number
 * counts, and later ones with that number lost a race: that rule is all that orders the writers.
 */
export class Journal {
  header: Header | undefined;
  seq = 0;
  crc = 0;
  /** The checksum that the header says it follows. */
  follows = 0;
  /** Everything up to this number is known to be on disk. */
  flushed = 0;
  lastCommit = 0;
  lastClaim = 0;
  claim: Claim | undefined;
  /** The last file known to have been put in place. */
  base: Checkpoint | undefined;
  /** Files announced since then. A crash may have come before or after the rename. */
  unconfirmed: Checkpoint[] = [];
  sealed = false;
  /** Whether a holder has been displaced since `base`, and so may have left temporary files. */
  takenOver = false;
  /** Bytes that are no record. */
  wasted = 0;
  /** Whether some writer's flush of this journal has failed. */
  flushFailed = false;
  /** Whether commits were passed over because a power cut took one before them. */
  cutShort = false;
  /** The damage passed over, when salvaging. */
  readonly gaps: Gap[] = [];

  private readonly reader: RecordReader;
  /** Where the last record that counts begins. */
  private offset = 0;
  /** The number that was due when NUL bytes were last met. */
  private hole = 0;

  private constructor(
    private readonly names: Names,
    readonly number: number,
    private readonly file: PooledFile,
    private readonly salvaging: boolean,
  ) {
    this.reader = new RecordReader(file, (junk) => {
      this.wasted += junk.length;
      if (junk.includes(0)) this.hole = this.seq + 1;
    });
  }

  /** Opens a journal and reads its header, which is missing until the journal has begun. */
  static open(names: Names, number: number, salvaging = false): Journal | undefined {
    let journal: Journal | undefined;
    const file = PooledFile.open(names.journal(number), (again) => journal?.isIn(again) ?? true);
    try {
      journal = file && new Journal(names, number, file, salvaging);
      if (journal?.peek()?.kind === 'start') journal.next();
      return journal;
    } catch (error) {
      file?.close();
      throw error;
    }
  }

  /** The newest journal that has begun. */
  static latest(names: Names, salvaging = false, numbers = names.journals()): Journal | undefined {
    for (const number of numbers.toReversed()) {
      const journal = Journal.open(names, number, salvaging);
      // Journals are deleted only once there are newer ones, so the listing is out of date.
      if (!journal && !names.journals().includes(number)) return Journal.latest(names, salvaging);
      if (journal?.begun) return journal;
      journal?.close();
      if (!salvaging && journal?.garbled) throw names.corrupt(journal.path, ', line 1: this is not a journal');
    }
    return undefined;
  }

  static anyBegun(names: Names): boolean {
    const latest = Journal.latest(names, true);
    latest?.close();
    return latest !== undefined;
  }

  get path(): string {
    return this.file.path;
  }

  get inode(): bigint {
    return this.file.inode;
  }

  /** Whether the rest of it can no longer be read, because it was deleted while it had no descriptor. */
  get gone(): boolean {
    return this.file.gone;
  }

  get begun(): boolean {
    return this.seq > 0 || this.peek() !== undefined;
  }

  /** Whether it has commits that the file does not. */
  get ahead(): boolean {
    return this.lastCommit > (this.base?.seq ?? 0);
  }

  get size(): number {
    return this.reader.end;
  }

  /** Whether there is an unfinished record, or other junk, at the end. */
  get torn(): boolean {
    return this.reader.leftover.some((byte) => byte !== 10 && byte !== 13);
  }

  /** For a journal that has not begun: whether it holds something that no torn header could leave. */
  private get garbled(): boolean {
    return this.size > MAX_TORN_HEADER || (this.size > 0 && ![0, 10].includes(this.reader.firstByte));
  }

  /** Whether the file is still in its place, and has not been cut back or replaced from outside. */
  get linked(): boolean {
    const found = stat(this.path);
    return found?.ino === this.inode && found.size >= this.reader.end && this.file.use() !== undefined;
  }

  /** Whether other bytes have been copied over it, which leaves it `linked`. */
  get overwritten(): boolean {
    const file = this.file.use();
    return file !== undefined && !this.isIn(file);
  }

  /** The next record that counts, without moving past it. */
  peek(): JournalRecord | undefined {
    while (!this.sealed) {
      const record = this.reader.peek();
      if (!record || this.counts(record)) return record;
      this.reader.consume();
    }
    return undefined;
  }

  next(): JournalRecord | undefined {
    const record = this.peek();
    if (!record) return undefined;
    this.fold(record, this.reader.position);
    this.reader.consume();
    return record;
  }

  /**
   * Appends a record as the next one. Returns false if another record got that number first; ours then never counts.
   * Only a header says what it comes `after`: the end of the previous journal.
   */
  append(writer: string, kind: Kind, lines: readonly string[], after: { seq: number; crc: number } = this): boolean {
    const heading = { seq: after.seq + 1, previous: after.crc, flushed: this.flushed, writer, kind };
    const { bytes, record } = encodeRecord(heading, lines);
    // Losing is harmless, but a large record that loses is a large piece of junk, so look once more first.
    if (this.sealed || (bytes.length > WORTH_A_LOOK && this.peek())) return false;
    const output = this.file.use(true);
    if (!output) return false;
    if (kind === 'commit') this.checkRoom(bytes.length, lines);
    output.append(bytes);
    try {
      if (!this.reader.consumeOwn(bytes.length)) {
        const winner = this.peek();
        if (winner?.writer !== writer || winner.crc !== record.crc) return false;
        this.reader.consume();
      }
    } catch (error) {
      throw unknownOutcome(error);
    }
    this.fold(record, this.reader.position - bytes.length);
    return true;
  }

  /** Makes every record so far durable, whoever appended it. */
  *flush(): Steps {
    const { seq } = this;
    yield* this.file.flush();
    this.flushed = Math.max(this.flushed, seq);
  }

  close(): void {
    this.file.close();
  }

  /** Whether a file has the last record where this journal had it. */
  private isIn(file: File): boolean {
    const expected = startOf(this.crc);
    const found = Buffer.alloc(expected.length);
    return this.seq === 0 || (file.read(found, this.offset) > 0 && found.equals(expected));
  }

  /** The part of a record that fitted could never be taken back, since others may append behind it at any moment. */
  private checkRoom(size: number, lines: readonly string[]): void {
    const needed = (Math.ceil((this.size + size) / BLOCK) - Math.ceil(this.size / BLOCK)) * BLOCK;
    try {
      if (needed > 0) checkRoom(this.names.dir, needed + (putsDocuments(lines) ? SPARE_BYTES : 0));
    } catch (error) {
      throw ioError('append to', this.path, error);
    }
  }

  private counts(record: JournalRecord): boolean {
    if (record.seq <= this.seq) return false;
    const follows = record.seq === this.seq + 1 && record.previous === this.crc;
    if (this.seq === 0 ? record.kind === 'start' : follows) return true;
    // A power cut can keep a later record and leave NULs for an earlier one, but only if neither was flushed.
    if (record.flushed < this.hole) {
      this.cutShort = true;
      return false;
    }
    const lost = this.seq === 0 ? 'the header' : `what follows record ${this.seq}`;
    const problem = `, line ${this.reader.line()}: ${lost} is damaged or missing, and record ${record.seq} depends on it`;
    if (!this.salvaging) throw this.names.corrupt(this.path, problem);
    if (this.gaps.at(-1)?.seq !== record.seq) this.gaps.push({ seq: record.seq, problem: this.path + problem });
    return true;
  }

  private fold(record: JournalRecord, offset: number): void {
    const { kind, seq, writer } = record;
    const body = kind === 'commit' ? undefined : JSON.parse(record.body.toString());
    if (kind === 'start') {
      if (body.version > FORMAT_VERSION) throw newerFormat(this.path, body.version, FORMAT_VERSION);
      this.header = body;
      this.base = body.base;
      this.follows = record.previous;
    } else if (kind === 'claim') {
      this.takenOver ||= this.claim !== undefined && this.claim.writer !== writer;
      this.claim = { ...body, writer };
      this.lastClaim = seq;
    } else if (kind === 'doubt') {
      this.flushFailed = true;
    } else if (kind === 'writing') {
      this.unconfirmed.push({ ...body, seq, at: this.claim?.at });
    } else if (kind === 'wrote') {
      this.base = this.unconfirmed.at(-1) ?? this.base;
      this.unconfirmed = [];
      this.takenOver = false;
    } else {
      // While there is a claim only its holder appends, so any of these is the end of its turn.
      this.claim = undefined;
      if (kind === 'commit') this.lastCommit = seq;
      if (kind === 'seal') this.sealed = true;
    }
    this.seq = seq;
    this.offset = offset;
    this.crc = record.crc;
    if (record.flushed >= this.hole) this.cutShort = false;
  }
}
