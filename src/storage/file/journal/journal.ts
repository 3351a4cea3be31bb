import { unknownOutcome } from '../../../errors';
import { type File, ioError } from '../../../os/file';
import { stat } from '../../../os/files';
import { PooledFile } from '../../../os/pooled-file';
import { checkRoom } from '../../../os/system';
import type { Steps } from '../../../steps';
import { putsDocuments } from '../../changes';
import type { Names } from '../names';
import type { Position } from './bodies';
import { type JournalRecord, type Kind, type Line, startOf, withRecord } from './record';
import { RecordReader } from './record-reader';
import { JournalState } from './state';

const WORTH_A_LOOK = 4096;
const BLOCK = 4096;
/** What a write of documents leaves free on the disk, so that there is room to delete some. */
const SPARE_BYTES = 4 * BLOCK;
const MAX_TORN_HEADER = 16 * 1024;

/** Damage in a journal, just before record `seq`. */
export interface Gap {
  seq: number;
  problem: string;
}

/**
 * One journal file, to read and to append to. The first intact record with the next number
 * counts, and later ones with that number lost a race: that rule is all that orders the writers.
 */
export class Journal extends JournalState {
  /** Everything up to this number is known to be on disk. */
  flushed = 0;
  /** The record with that number. */
  flushedAt: Position | undefined;
  /** Bytes that are no record. */
  wasted = 0;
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
    from: number,
  ) {
    super();
    this.reader = new RecordReader(file, from, (junk) => {
      this.wasted += junk.length;
      if (junk.includes(0)) this.hole = this.seq + 1;
    });
  }

  /** Opens a journal and reads its header, which is missing until the journal has begun. */
  static open(names: Names, number: number, salvaging = false): Journal | undefined {
    return Journal.start(names, number, salvaging, 0, (journal) => {
      if (journal.peek()?.kind === 'start') journal.next();
      return true;
    });
  }

  /** Opens a journal at a record, to read on across any damage. Undefined if that record is not there. */
  static at(names: Names, { journal: number, offset, crc }: Position): Journal | undefined {
    return Journal.start(names, number, true, offset, (journal) => {
      const record = journal.reader.peek();
      if (record?.crc !== crc) return false;
      journal.fold(record, offset);
      journal.reader.consume();
      return true;
    });
  }

  private static start(
    names: Names,
    number: number,
    salvaging: boolean,
    offset: number,
    readFirst: (journal: Journal) => boolean,
  ): Journal | undefined {
    let journal: Journal | undefined;
    const file = PooledFile.open(names.journal(number), (again) => journal?.isIn(again) ?? true);
    let wanted = false;
    try {
      journal = file && new Journal(names, number, file, salvaging, offset);
      wanted = journal !== undefined && readFirst(journal);
      return wanted ? journal : undefined;
    } finally {
      if (!wanted) file?.close();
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

  /** Whether the only journal knows of no file and no commit: it was begun just after a drop, or before a kill. */
  static isBlank(names: Names): boolean {
    const journal = names.journals().join() === '1' ? Journal.open(names, 1) : undefined;
    try {
      while (['claim', 'release', 'writing'].includes(journal?.peek()?.kind ?? '')) journal?.next();
      return journal !== undefined && !journal.peek() && !journal.torn && journal.wasted === 0;
    } finally {
      journal?.close();
    }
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

  /** The size of the journals that opening has to read. */
  get backlogBytes(): number {
    return this.size + (this.needsEarlier ? (this.header?.earlier?.bytes ?? 0) : 0);
  }

  /** Where the last record that counts is. */
  get position(): Position {
    return { journal: this.number, offset: this.offset, crc: this.crc };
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

  /** A `resolve` that commits comes back as a `commit` of the prepared changes. */
  next(): JournalRecord | undefined {
    const record = this.peek();
    if (!record) return undefined;
    const prepared = this.prepared?.record;
    this.fold(record, this.reader.position);
    this.reader.consume();
    const commits = record.kind === 'resolve' && prepared && this.lastCommit === record.seq;
    return commits ? { ...record, kind: 'commit', body: prepared.body, preparedAt: prepared.seq } : record;
  }

  /** Appends a record as the next one, and leaves it to be read like any other. Returns whether it counts. */
  offer(writer: string, kind: Kind, line: string): boolean {
    const heading = { seq: this.seq + 1, previous: this.crc, flushed: this.flushed, writer, kind };
    return withRecord(heading, [line], (bytes, record) => {
      if (this.sealed || this.peek()) return false;
      this.file.use(true)?.append(bytes);
      return this.peek()?.crc === record.crc;
    });
  }

  /**
   * Appends a record as the next one. Returns false if another record got that number first; ours then never counts.
   * Only a header says what it comes `after`: the end of the previous journal.
   */
  append(writer: string, kind: Kind, lines: Iterable<Line>, after: { seq: number; crc: number } = this): boolean {
    const heading = { seq: after.seq + 1, previous: after.crc, flushed: this.flushed, writer, kind };
    return withRecord(heading, lines, (bytes, record) => this.appendRecord(bytes, record));
  }

  private appendRecord(bytes: Buffer, record: JournalRecord): boolean {
    const { kind, writer } = record;
    // Losing is harmless, but a large record that loses is a large piece of junk, so look once more first.
    if (this.sealed || (bytes.length > WORTH_A_LOOK && this.peek())) return false;
    const output = this.file.use(true);
    if (!output) return false;
    if (kind === 'commit' || kind === 'prepare') this.checkRoom(record);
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
    const { seq, position } = this;
    yield* this.file.flush();
    if (seq <= this.flushed) return;
    this.flushed = seq;
    this.flushedAt = position;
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
  private checkRoom({ size, body }: JournalRecord): void {
    const needed = (Math.ceil((this.size + size) / BLOCK) - Math.ceil(this.size / BLOCK)) * BLOCK;
    try {
      if (needed > 0) checkRoom(this.names.dir, needed + (putsDocuments(body) ? SPARE_BYTES : 0));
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
    this.add(record);
    this.offset = offset;
    if (record.flushed >= this.hole) this.cutShort = false;
  }
}
