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

function hex(crc: number): string {
  // In halves, because a whole checksum is often not a small integer, which makes toString slow.
  return (0x10000 + (crc >>> 16)).toString(16).slice(1) + (0x10000 + (crc & 0xffff)).toString(16).slice(1);
}

/** The bytes with which the record that has this checksum begins. */
export function startOf(crc: number): Buffer {
  return Buffer.from(`\n#${hex(crc)}`);
}

export function encodeRecord(heading: Heading, lines: readonly string[]): { bytes: Buffer; record: JournalRecord } {
  const { seq, previous, flushed, writer, kind } = heading;
  let length = lines.length - 1;
  for (const line of lines) length += Buffer.byteLength(line);
  if (length > MAX_BODY) throw new StowError('LIMIT', 'One write cannot be over 2 GB. Split it into several.');
  const head = `\n#00000000 ${length} ${seq} ${hex(previous)} ${flushed} ${writer} ${kind} `;
  const bytes = Buffer.allocUnsafe(head.length + length);
  let at = bytes.write(head, 'latin1');
  for (const line of lines) {
    at += bytes.write(line, at);
    if (at < bytes.length) bytes[at++] = LF;
  }
  const crc = crc32(bytes.subarray(CHECKED_FROM));
  bytes.write(hex(crc), 2, 'latin1');
  return {
    bytes,
    record: { seq, previous, flushed, writer, kind, crc, body: bytes.subarray(head.length), size: bytes.length },
  };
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
