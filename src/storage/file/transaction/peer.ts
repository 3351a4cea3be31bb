import { relative, resolve } from 'node:path';
import { hasCode } from '../../../errors';
import { immediately, type Steps } from '../../../steps';
import type { Position, Prepare } from '../journal/bodies';
import type { JournalSource } from '../journal/follower';
import { Journal } from '../journal/journal';
import type { JournalRecord } from '../journal/record';
import { transactionOf } from '../journal/state';
import { Names } from '../names';

/** The name by which one collection's journal knows another collection. It holds in a copy of the folder too. */
export function pathBetween(from: Names, to: Names): string {
  return relative(from.dir, to.file).replaceAll('\\', '/');
}

/** The journal of another collection in a transaction, read from a known record on, without loading that collection. */
export class Peer implements JournalSource {
  readonly names: Names;
  /** Undefined if it is no longer there. */
  readonly journal: Journal | undefined;
  readonly fileStats = undefined;
  /** The highest number that some record says is on disk, with no failed flush before it. */
  private durable = 0;

  /** With `orStart`, the journal is read from its start if the record is damaged or missing. */
  constructor(own: Names, path: string, from: Position, orStart = false) {
    this.names = new Names(resolve(own.dir, path));
    this.journal = Journal.at(this.names, from) ?? (orStart ? Journal.open(this.names, from.journal, true) : undefined);
  }

  /** Reads one more record, if there is one. */
  next(): JournalRecord | undefined {
    const { journal } = this;
    const record = journal?.next();
    if (!journal || !record) return undefined;
    if (!journal.flushFailed) this.durable = Math.max(this.durable, record.flushed);
    // A journal is flushed before it is sealed. After a failed flush, it takes a checkpoint to make up for that.
    if (journal.sealed && !journal.flushFailed) this.durable = record.seq;
    if (record.kind === 'wrote') this.durable = Math.max(this.durable, journal.base?.upTo ?? 0);
    return record;
  }

  /** Reads only as far as it takes to learn that a record is on disk. */
  knownDurable(seq: number): boolean {
    while (this.durable < seq && this.next());
    return this.durable >= seq;
  }

  follow(): boolean {
    while (this.next());
    return true;
  }

  catchUp(): Steps {
    return immediately(() => void this.follow());
  }

  restart(): void {}

  close(): void {
    this.journal?.close();
  }
}

export type Verdict = 'committed' | 'aborted' | 'undecided';

/** The decider of a prepared transaction. */
export class Decider extends Peer {
  private found: Verdict = 'undecided';

  constructor(
    own: Names,
    private readonly prepare: Prepare,
  ) {
    super(own, prepare.decider, prepare.from, true);
  }

  override next(): JournalRecord | undefined {
    const record = super.next();
    const { id, claim } = this.prepare;
    const holder = this.journal?.claim;
    // The same handle may claim again for other work, and that must not be taken for the transaction's claim.
    const lasts = holder?.writer === claim.writer && holder.purpose === 'transaction';
    if (this.found === 'undecided' && record && record.seq >= claim.seq && !lasts) {
      this.found = transactionOf(record)?.id === id ? 'committed' : 'aborted';
    }
    return record;
  }

  /**
   * How the claim ended, as of now. A journal that is gone, or that power loss cut off before the claim, has decided
   * nothing: one that decides is not deleted until the other collections have recorded the outcome.
   */
  verdict(): Verdict {
    while (this.found === 'undecided' && this.next());
    return (this.journal?.seq ?? 0) < this.prepare.claim.seq ? 'aborted' : this.found;
  }
}

/** What has become of a prepared transaction. Takes no lock and changes nothing. */
export function askDecider(own: Names, prepare: Prepare): Verdict {
  let decider: Decider | undefined;
  try {
    decider = new Decider(own, prepare);
    return decider.verdict();
  } catch (error) {
    // A user who may not read the decider cannot see its part either, and learns the outcome when it is recorded.
    if (hasCode((error as Error).cause, 'EACCES')) return 'undecided';
    throw error;
  } finally {
    decider?.close();
  }
}
