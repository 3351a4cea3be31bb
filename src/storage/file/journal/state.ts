import { newerFeature, newerFormat } from '../../errors';
import {
  type Checkpoint,
  type Claim,
  type Decision,
  FORMAT_VERSION,
  type Header,
  type Position,
  type Prepare,
} from './bodies';
import { bodyLines, type JournalRecord } from './record';

const TRANSACTION = Buffer.from('{"tx":');

/** What the first line of a `prepare` or of a deciding `commit` says about its transaction. */
export function transactionOf(record: JournalRecord): (Prepare & Decision) | undefined {
  const { body } = record;
  const has = body[2] === TRANSACTION[2] && body.subarray(0, TRANSACTION.length).equals(TRANSACTION);
  return has ? JSON.parse(bodyLines(record).next().value).tx : undefined;
}

/** What the records of a journal add up to so far. */
export abstract class JournalState {
  abstract readonly path: string;
  header: Header | undefined;
  seq = 0;
  crc = 0;
  /** The checksum that the header says it follows. */
  follows = 0;
  lastCommit = 0;
  lastWriter: string | undefined;
  /** The number of the last claim that came with the lock folder. */
  lastFolderClaim = 0;
  claim: Claim | undefined;
  /** The last file known to have been put in place. */
  base: Checkpoint | undefined;
  /** Files announced since then. A crash may have come before or after the rename. */
  unconfirmed: Checkpoint[] = [];
  /** A transaction across collections whose outcome has not been recorded here. Its claim lasts until then. */
  prepared: { record: JournalRecord; transaction: Prepare } | undefined;
  /** For each other collection, the last transaction with it that this journal decided. */
  readonly decided = new Map<string, Position>();
  sealed = false;
  /** The format version of this journal and, once it is sealed, the one that the next is to have. */
  version = FORMAT_VERSION;
  /** Whether a holder has been displaced since `base`, and so may have left temporary files. */
  takenOver = false;
  /** Whether some writer's flush of this journal has failed. */
  flushFailed = false;

  /** Whether it has commits that the file does not. */
  get ahead(): boolean {
    return this.lastCommit > (this.base?.upTo ?? 0);
  }

  /** Whether earlier journals have commits that the file does not. */
  get needsEarlier(): boolean {
    return (this.header?.earlier?.lastCommit ?? 0) > (this.base?.upTo ?? 0);
  }

  protected add(record: JournalRecord): void {
    const { kind, seq, writer } = record;
    const body = kind === 'commit' || kind === 'prepare' ? transactionOf(record) : JSON.parse(record.body.toString());
    switch (kind) {
      case 'start':
        if (body.version > FORMAT_VERSION) throw newerFormat(this.path, body.version, FORMAT_VERSION);
        this.header = body;
        this.version = body.version;
        this.base = body.base && { upTo: body.base.seq, ...body.base };
        this.unconfirmed = body.unconfirmed ?? [];
        this.lastCommit = body.earlier?.lastCommit ?? 0;
        this.follows = record.previous;
        this.flushFailed = body.earlier?.doubt ?? false;
        break;
      case 'claim':
        this.takenOver ||= this.claim !== undefined && this.claim.writer !== writer;
        this.claim = { ...body, writer };
        if (!body.bare) this.lastFolderClaim = seq;
        break;
      case 'prepare':
        this.prepared = { record, transaction: body };
        break;
      case 'doubt':
        this.flushFailed = true;
        break;
      case 'writing':
        this.unconfirmed.push({ upTo: seq, ...body, seq, at: this.claim?.at });
        break;
      case 'wrote':
        this.base = this.unconfirmed.length > 0 ? { ...this.unconfirmed.at(-1), ...body } : this.base;
        this.unconfirmed = [];
        this.takenOver = false;
        break;
      case 'commit':
      case 'resolve':
      case 'release':
      case 'seal':
        if (kind === 'commit' || (kind === 'resolve' && body.commit))
          [this.lastCommit, this.lastWriter] = [seq, writer];
        for (const [path, position] of body?.prepared ?? []) this.decided.set(path, position);
        this.sealed = kind === 'seal';
        this.version = body?.version ?? this.version;
        // Each of these ends the holder's turn.
        this.claim = undefined;
        this.prepared = undefined;
        break;
      default:
        throw newerFeature(`${this.path} has a record of the kind "${kind}"`);
    }
    this.seq = seq;
    this.crc = record.crc;
  }
}
