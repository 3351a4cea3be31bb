import { hasCode, warning } from '../../../errors';
import type { Stats } from '../../../os/file';
import { reads, stat } from '../../../os/files';
import { blockingOnRetry, type Steps } from '../../../steps';
import { changesMerged } from '../../errors';
import { sameFields } from '../../replica';
import type { Host } from '../../storage';
import { JsonFile, MISSING, sameStats, stampOf } from '../json-file';
import type { Names } from '../names';
import { changesOf, type LoadedFile, load, loadedFileOf } from '../recovery/load';
import { askDecider, type Verdict } from '../transaction/peer';
import type { Checkpoint } from './bodies';
import { Journal } from './journal';

/** What writing needs from reading: the newest journal, read to its end. */
export interface JournalSource {
  readonly journal: Journal | undefined;
  /** The JSON file, as last seen. */
  readonly fileStats: Stats | undefined;
  /** Reads whatever has been appended. Returns false if that is not enough to be up to date. */
  follow(): boolean;
  /** Gets up to date with the journal, whatever it takes. */
  catchUp(): Steps;
  /** Makes the next `catchUp` start afresh. */
  restart(): void;
}

/** The reading side: keeps the replica level with the journal and the file. It takes no lock and writes nothing. */
export class Follower implements JournalSource {
  journal: Journal | undefined;
  loadedFile: LoadedFile = { sum: MISSING, format: undefined, checkpoint: undefined, completed: false };
  fileStats: Stats | undefined;
  /** Whether memory has ever held the saved state. */
  loaded = false;
  /** Set when following the journal is not enough, and everything has to be loaded again. */
  private stale = true;
  /** Whether the file's content is accounted for while it has `fileStats`. */
  private trusted = false;
  private loads = 0;
  /** What this handle knows of the last transaction across collections that was prepared here. */
  private prepare: { seq: number; state: 'pending' | 'applied' | 'aborted' } | undefined;

  constructor(
    private readonly host: Host,
    private readonly names: Names,
  ) {}

  /**
   * Whether memory and journal tell different stories about the file: it came from outside, or a rewrite that took
   * something in was cut off. Nothing may be committed until a checkpoint has settled it.
   */
  get diverged(): boolean {
    return !this.loadedFile.checkpoint || (this.journal?.unconfirmed.some((checkpoint) => checkpoint.from) ?? false);
  }

  follow(): boolean {
    try {
      while (!this.stale) {
        const record = this.journal?.next();
        if (record?.kind === 'commit') {
          if (!record.preparedAt || !this.hasApplied(record.preparedAt))
            this.host.replica.apply(changesOf(record), false);
        } else if (record?.kind === 'resolve') this.stale = this.prepare?.state === 'applied';
        else if (record?.kind === 'wrote') this.rewritten(this.journal?.base as Checkpoint);
        else if (record?.kind === 'prepare') this.prepare = undefined;
        else if (!record && !this.advance() && !this.lookAtPrepared()) break;
      }
      if (!this.stale && this.journal?.gone) this.lose(this.journal);
    } catch (error) {
      this.stale = true;
      // A repair may have put a new journal after the damaged one. If not, loading reports the damage.
      if (!hasCode(error, 'CORRUPT')) throw error;
    }
    return !this.stale;
  }

  *catchUp(): Steps {
    for (let tries = 0; !this.follow() || !this.checkLinked(); tries++) yield* blockingOnRetry(tries, this.load(false));
  }

  /** Like `catchUp`, and also takes in any edit to the file. */
  *refresh(): Steps {
    yield* this.catchUp();
    for (let tries = 0; !(yield* blockingOnRetry(tries, this.fileIsKnown())); tries++) {
      yield* blockingOnRetry(tries, this.load(false));
      yield* this.catchUp();
    }
  }

  restart(): void {
    this.stale = true;
  }

  *load(local: boolean): Steps {
    const turn = ++this.loads;
    const loaded = yield* load(this.host, this.names);
    // A read may have loaded everything while this load was waiting.
    if (turn !== this.loads) return loaded.journal?.close();
    this.journal?.close();
    ({ journal: this.journal, loadedFile: this.loadedFile, stats: this.fileStats, trusted: this.trusted } = loaded);
    this.loaded = true;
    this.heard(loaded.verdict);
    this.stale = false;
    this.host.replica.install(loaded.table, local);
    for (const each of loaded.warnings) this.host.warn(each);
  }

  /** Whether the file is still one that memory accounts for. */
  *fileIsKnown(asHolder = false, tries = 0): Steps<boolean> {
    if ((this.trusted && sameStats(this.fileStats, stat(this.names.file))) || this.isStamped(asHolder)) return true;
    const { loadedFile } = this;
    const { sum, stats, settled } = yield* reads.pass(JsonFile.checksum(this.names));
    // Whatever was copied over the file may have been copied over the journal too.
    if (!this.follow() || this.journal?.overwritten) return false;
    // The first journal may have come and gone, and left the file with the same content.
    if (!this.journal && Journal.anyBegun(this.names)) return false;
    if (this.loadedFile !== loadedFile) return yield* blockingOnRetry(tries + 1, this.fileIsKnown(asHolder, tries + 1));
    const known =
      sum === loadedFile.sum ||
      (!this.diverged && (this.journal?.unconfirmed.some((checkpoint) => checkpoint.sum === sum) ?? false));
    this.trusted = known && settled;
    this.fileStats = stats;
    return known;
  }

  /** Tells how this handle's own prepared transaction stands, so that the decider need not be asked. */
  ownPrepare(state: 'pending' | 'applied' | 'unknown'): void {
    const seq = this.journal?.prepared?.record.seq;
    this.prepare = seq && state !== 'unknown' ? { seq, state } : undefined;
  }

  /** Notes that memory is this file with the commits since. */
  settle(checkpoint: Checkpoint): void {
    this.loadedFile = loadedFileOf(checkpoint);
    this.trusted = false;
  }

  close(): void {
    this.loads++;
    this.journal?.close();
    this.journal = undefined;
    this.stale = true;
  }

  private hasApplied(seq: number): boolean {
    return this.prepare?.seq === seq && this.prepare.state === 'applied';
  }

  /**
   * A prepared transaction counts from the moment of its decision, or someone who had seen the decider's part could
   * miss this one. Returns whether the journal has gone on meanwhile.
   */
  private lookAtPrepared(): boolean {
    const prepared = this.journal?.prepared;
    if (!prepared || this.stale || this.prepare?.seq === prepared.record.seq) return false;
    const verdict = askDecider(this.names, prepared.transaction);
    // The decider may be gone because the outcome has been recorded here since.
    if (this.journal?.peek()) return true;
    if (verdict === 'committed') this.host.replica.apply(changesOf(prepared.record), false);
    this.heard(verdict);
    return false;
  }

  /** Notes the verdict on the transaction that is prepared, which memory has taken in by now. */
  private heard(verdict: Verdict = 'undecided'): void {
    const seq = this.journal?.prepared?.record.seq;
    const state = verdict === 'committed' ? 'applied' : 'aborted';
    this.prepare = seq && verdict !== 'undecided' ? { seq, state } : undefined;
  }

  /**
   * Whether a large file is known by its stats, from a checkpoint that has just put it there or is about to replace it.
   * Its checksum would hold up a write.
   */
  private isStamped(asHolder: boolean): boolean {
    const stats = this.follow() && !this.diverged ? stat(this.names.file) : undefined;
    if (!stats) return false;
    const stamp = stampOf(stats);
    const { claim, unconfirmed = [] } = this.journal ?? {};
    const next = unconfirmed.at(-1);
    // Nothing can be committed until that holder is done, and then the file is looked at again.
    if (!asHolder && claim && next?.stamp && claim.since <= (next.at ?? 0)) {
      return (
        stamp === next.stamp || (this.trusted && this.fileStats !== undefined && stamp === stampOf(this.fileStats))
      );
    }
    const { checkpoint } = this.loadedFile;
    if (checkpoint?.stamp !== stamp || checkpoint.ctime !== stats.ctime) return false;
    [this.fileStats, this.trusted] = [stats, true];
    return true;
  }

  /** Another process finished a checkpoint. Memory stays good unless the file took in something that we lack. */
  private rewritten(checkpoint: Checkpoint): void {
    const { loadedFile } = this;
    const expected = loadedFile.checkpoint ? undefined : loadedFile.sum;
    const { shape, indexes } = this.host.replica.table;
    // Two handles can give a file that came without its journals different indexes.
    const follows =
      checkpoint.from === expected &&
      (expected === undefined || JSON.stringify(checkpoint.meta.indexes) === JSON.stringify(indexes));
    if (sameFields(checkpoint.meta.fields, shape.fields) && (follows || checkpoint.seq === loadedFile.checkpoint?.seq))
      this.settle(checkpoint);
    else this.stale = true;
  }

  /** Moves on to the journal after a sealed one, or to the very first. Returns false if it has not begun. */
  private advance(): boolean {
    const current = this.journal;
    if (current && !current.sealed) return false;
    const number = (current?.number ?? 0) + 1;
    const next = stat(this.names.journal(number)) && Journal.open(this.names, number);
    if (next?.header && next.follows === (current?.crc ?? 0)) {
      current?.close();
      this.journal = next;
      return true;
    }
    next?.close();
    // Journals are deleted oldest first: while ours is there, the next has not come and gone.
    const lost = current !== undefined && !current.linked;
    if (lost && this.host.replica.report) this.host.warn(changesMerged(this.names.file));
    if (next?.header || lost) this.stale = true;
    return false;
  }

  private checkLinked(): boolean {
    const { journal } = this;
    if (!journal || journal.linked) return true;
    // It may have been sealed and rotated out just now.
    if (this.follow() && this.journal === journal) this.lose(journal);
    return !this.stale;
  }

  /** The journal has gone before its end was read. */
  private lose(journal: Journal): void {
    const { host, names } = this;
    this.stale = true;
    if (journal.gone && names.journals().some((number) => number > journal.number)) {
      if (host.replica.report) host.warn(changesMerged(names.file));
    } else if (journal.ahead && !journal.sealed && stat(names.file)) {
      const message = `${journal.path} was deleted or replaced from outside, with commits that were not yet in the file.`;
      host.warn(warning('JOURNAL_DELETED', message));
    }
  }
}
