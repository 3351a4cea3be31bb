import { crc32 } from 'node:zlib';
import { StowError } from '../../../errors';

/**
 * The framing of a journal record:
 *
 *     \n#<crc> <length> <seq> <previous crc> <flushed> <writer> <kind> <body>
 *
 * A record begins with its newline and has no terminator. If it ended with one, a write that failed on its last
 * byte would be completed by the start of the next record. No line of a body begins with "#".
 */

export type Kind =
  'start' | 'commit' | 'prepare' | 'resolve' | 'claim' | 'release' | 'writing' | 'wrote' | 'doubt' | 'seal';

interface Heading {
  seq: number;
  /** The checksum of the record before, so that a record cannot follow anything but what its writer saw. */
  previous: number;
  /** The writer knew that everything up to this number was on disk. */
  flushed: number;
  writer: string;
  kind: Kind;
}

export interface JournalRecord extends Heading {
  crc: number;
  body: Buffer;
  /** Bytes in the file, framing included. */
  size: number;
  /** On the commit that a `resolve` stands for: the number of the `prepare` that has the changes. */
  preparedAt?: number;
}

export const LEADER = Buffer.from('\n#');
const HEADING = /^\n#([0-9a-f]{8}) (\d{1,10}) (\d{1,15}) ([0-9a-f]{8}) (\d{1,15}) ([\w-]{1,32}) ([a-z]{1,16}) /;
const MAX_HEADING = 128;
const CHECKED_FROM = 11;
/** A record is appended in one system call, and Linux writes at most 2 GiB less a page in one. */
const MAX_BODY = 2_000_000_000;
const LF = 10;

/** Writes a checksum as eight hex digits. */
function putHex(bytes: Buffer, at: number, crc: number): void {
  for (let i = 0; i < 8; i++) bytes[at + i] = '0123456789abcdef'.charCodeAt((crc >>> (28 - 4 * i)) & 15);
}

/** The bytes with which the record that has this checksum begins. */
export function startOf(crc: number): Buffer {
  const bytes = Buffer.from('\n#00000000');
  putHex(bytes, LEADER.length, crc);
  return bytes;
}

/** A line of a body, whole or in pieces. */
export type Line = string | readonly (string | Buffer)[];

/** Fresh memory is slow to touch, so records are put together in one buffer. A large one is kept only weakly. */
const USUAL_BYTES = 64 * 1024;
let spare: Buffer | undefined;
let largeSpare: WeakRef<Buffer> | undefined;

function grown(buffer: Buffer, used: number, needed: number): Buffer {
  if (needed > MAX_HEADING + MAX_BODY)
    throw new StowError('LIMIT', 'One write cannot be over 2 GB. Split it into several.');
  const known = largeSpare?.deref();
  largeSpare = undefined;
  const next =
    known && known.length >= needed ? known : Buffer.allocUnsafeSlow(Math.min(2 * needed, MAX_HEADING + MAX_BODY));
  buffer.copy(next, 0, 0, used);
  if (buffer.length === USUAL_BYTES) spare = buffer;
  return next;
}

/** Calls `use` with a record and its bytes. Both are good only until that returns, except those of a `prepare`. */
export function withRecord<T>(
  heading: Heading,
  lines: Iterable<Line>,
  use: (bytes: Buffer, record: JournalRecord) => T,
): T {
  const { seq, previous, flushed, writer, kind } = heading;
  let buffer = spare ?? Buffer.allocUnsafeSlow(USUAL_BYTES);
  spare = undefined;
  // The heading has the length of the body, so it is written afterwards, in the room left before that.
  let end = MAX_HEADING;
  const add = (piece: string | Buffer): void => {
    const fits = end + 3 * piece.length < buffer.length;
    const needed = fits ? 0 : end + Buffer.byteLength(piece) + 1;
    if (needed > buffer.length) buffer = grown(buffer, end, needed);
    end +=
      typeof piece === 'string'
        ? buffer.write(piece, end, Math.min(3 * piece.length, buffer.length - end))
        : piece.copy(buffer, end);
  };
  for (const line of lines) {
    if (end > MAX_HEADING) buffer[end++] = LF;
    if (typeof line === 'string') add(line);
    else line.forEach(add);
  }
  const numbers = `\n#00000000 ${end - MAX_HEADING} ${seq} `;
  const head = `${numbers}00000000 ${flushed} ${writer} ${kind} `;
  const shared = buffer.subarray(MAX_HEADING - head.length, end);
  shared.write(head, 'latin1');
  putHex(shared, numbers.length, previous);
  const crc = crc32(shared.subarray(CHECKED_FROM));
  putHex(shared, LEADER.length, crc);
  const bytes = kind === 'prepare' ? Buffer.from(shared) : shared;
  try {
    return use(bytes, {
      seq,
      previous,
      flushed,
      writer,
      kind,
      crc,
      body: bytes.subarray(head.length),
      size: bytes.length,
    });
  } finally {
    if (buffer.length === USUAL_BYTES) spare = buffer;
    else largeSpare = new WeakRef(buffer);
  }
}

/** The intact record at the start of `bytes`, if there is one. */
export function decodeRecord(bytes: Buffer): JournalRecord | undefined {
  const match = HEADING.exec(bytes.toString('latin1', 0, MAX_HEADING));
  if (!match) return undefined;
  const [head, sum, length, seq, previous, flushed, writer, kind] = match as unknown as [
    string,
    string,
    string,
    string,
    string,
    string,
    string,
    Kind,
  ];
  const size = head.length + Number(length);
  const crc = Number.parseInt(sum, 16);
  if (size > bytes.length || crc32(bytes.subarray(CHECKED_FROM, size)) !== crc) return undefined;
  const body = bytes.subarray(head.length, size);
  return {
    seq: Number(seq),
    previous: Number.parseInt(previous, 16),
    flushed: Number(flushed),
    writer,
    kind,
    crc,
    body,
    size,
  };
}

export function* bodyLines({ body }: JournalRecord): Generator<string> {
  for (let from = 0; from < body.length; ) {
    const end = body.indexOf(LF, from);
    yield body.toString('utf8', from, end < 0 ? body.length : end);
    from = end < 0 ? body.length : end + 1;
  }
}
