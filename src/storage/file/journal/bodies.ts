import type { Format } from '../../../format/scanner';
import type { Meta } from '../../../table/view';

/** What the records of a journal say. docs/format.md describes each. */

export const FORMAT_VERSION = 2;

/** Says that a file with this checksum holds every commit up to `upTo`. */
export interface Checkpoint {
  /** The number of its `writing` record. */
  seq: number;
  upTo: number;
  /** The commits after this one lead to it from the file before, which is the `.bak`. Left out if not known. */
  bakUpTo?: number;
  sum: string;
  size: number;
  count: number;
  format: Format;
  meta: Omit<Meta, 'unsure'>;
  unsure?: true;
  /**
   * Set if the file holds more than the journal explains: to the checksum of the outside file that it took in
   * as it was, or to 'new' if ids were made up or the contents replaced.
   */
  from?: string;
  /** Roughly when it was written. */
  at?: number;
  /** The inode of the journal that has this checkpoint. A copy of the journal has another. */
  inode?: string;
  /** For a large file, its inode, size and times, which spare other processes the checksum. */
  stamp?: string;
  ctime?: number;
}

export function metaOf(checkpoint: Checkpoint | undefined): Meta | undefined {
  return checkpoint?.unsure ? { ...checkpoint.meta, unsure: true } : checkpoint?.meta;
}

export type Purpose = 'write' | 'transaction' | 'checkpoint' | 'drop';

/** The lock as the journal has it. `at` is the holder's last sign of life. */
export interface Claim {
  writer: string;
  pid: number;
  thread: number;
  /** The system's number for a worker thread, where it tells. */
  task?: number;
  host: string;
  /** Where on that host `pid` is valid. */
  space?: string;
  purpose: Purpose;
  since: number;
  at: number;
  /** Set if the holder has not taken the lock folder. */
  bare?: true;
  /** The milliseconds for which the holder may be silent, if a waiter's own `lockStale` is less. */
  lease?: number;
}

/** What a journal takes over from the one before. */
export interface Header {
  version: number;
  base?: Checkpoint;
  unconfirmed?: Checkpoint[];
  /**
   * Set if earlier journals have commits that `base` lacks: the number of the last, the size of those journals, and
   * whether a flush of one has failed.
   */
  earlier?: { lastCommit: number; bytes: number; doubt?: true };
}

/** Where a record is, so that a journal can be read from there. */
export interface Position {
  journal: number;
  offset: number;
  crc: number;
}

/** The first line of a `prepare`. Collections are named by the path from this one's folder to their JSON file. */
export interface Prepare {
  id: string;
  /** The collection whose commit is the decision. */
  decider: string;
  /** A record of the decider that is on disk, as is all before it. */
  from: Position;
  /** The decider's claim. The decision, if there is one, is what ends it. */
  claim: { seq: number; writer: string };
}

/** The first line of the `commit` that decides a transaction. */
export interface Decision {
  id: string;
  /** The `prepare` of each other collection. */
  prepared: [collection: string, position: Position][];
}
