import type { Key } from '../../../document/shape';
import { show, showSome, type Warning, warning } from '../../../errors';
import type { Parsed } from '../../../format/reader';
import type { Format } from '../../../format/scanner';
import type { Stats } from '../../../os/file';
import { reads } from '../../../os/files';
import { blockingOnRetry, type Steps, sleep, yieldToLoop } from '../../../steps';
import { numbered } from '../../../table/sequence';
import type { Table } from '../../../table/table';
import { findDuplicates } from '../../../table/unique';
import { decodeChange, replay, type StoredChange } from '../../changes';
import type { Host } from '../../storage';
import { type Checkpoint, metaOf } from '../journal/bodies';
import { Journal } from '../journal/journal';
import { bodyLines, type JournalRecord } from '../journal/record';
import { JsonFile, MISSING } from '../json-file';
import type { Names } from '../names';
import { askDecider, type Verdict } from '../transaction/peer';
import { earlierCommits, type History, historyOf, mixedUp, readHistories, refuseStrayJournals } from './history';

/** File times may be as coarse as this. */
const TIME_SLACK_MS = 2000;

/** Which file the state in memory was built on. */
export interface LoadedFile {
  sum: string;
  format: Format | undefined;
  /** The journal's entry for that file. Without one, the file came from outside. */
  checkpoint: Checkpoint | undefined;
  /** Whether ids, hashes or timestamps were set that are not yet saved. */
  completed: boolean;
  madeUpIds?: boolean;
  /** Whether it came from outside with documents that stowdb wrote, perhaps beside another journal. */
  lacksMeta?: boolean;
  /** Whether managed fields held the user's own data, so that the file has to be kept. */
  occupied?: boolean;
  /** The lines of documents whose hash in the file is not that of their content. */
  rehashed?: readonly number[];
}

interface Loaded {
  journal: Journal | undefined;
  table: Table;
  /** On the transaction that is prepared at the end of the journal, if there is one. */
  verdict: Verdict | undefined;
  loadedFile: LoadedFile;
  stats: Stats | undefined;
  /** Whether the file's stats can stand in for its checksum. */
  trusted: boolean;
  warnings: Warning[];
}

export function loadedFileOf(checkpoint: Checkpoint): LoadedFile {
  return { sum: checkpoint.sum, format: checkpoint.format, checkpoint, completed: false };
}

export function changesOf(record: JournalRecord): StoredChange[] {
  return Array.from(bodyLines(record), decodeChange);
}

/** One attempt at loading. It follows the journals all the while, so that writers cannot rotate out them under it. */
class Loader {
  journal: Journal | undefined;
  /** The newest file known to be in place before the file was opened. */
  private base: Checkpoint | undefined;
  /** That file and all that were announced after it, one of which was opened unless the file came from outside. */
  private checkpoints: Checkpoint[] = [];
  /** The journal in which the reading began. */
  private first: Journal | undefined;
  private commits: JournalRecord[] = [];
  private readonly warnings: Warning[] = [];

  constructor(
    private readonly host: Host,
    private readonly names: Names,
  ) {}

  /** Undefined if others got in the way, so that the file and the journal may not belong together. */
  *run(): Steps<Loaded | undefined> {
    const { names } = this;
    const numbers = names.journals();
    this.journal = Journal.latest(names, false, numbers);
    if (this.journal) refuseStrayJournals(names, numbers, this.journal.number);
    this.first = this.journal;
    this.follow(true);
    this.base = this.journal?.base;
    this.checkpoints = [this.base ?? [], this.journal?.unconfirmed ?? []].flat();
    const jsonFile = yield* JsonFile.open(names, names.file, () => this.pause());
    try {
      return yield* this.build(jsonFile);
    } catch (error) {
      if (jsonFile.disturbed) return undefined;
      throw error;
    } finally {
      jsonFile.close();
    }
  }

  private *build(jsonFile: JsonFile): Steps<Loaded | undefined> {
    const { host, names, base } = this;
    const { sum, stats } = jsonFile;
    // A file is announced before it is renamed into place, so reading on is sure to find its entry.
    this.follow();
    if (this.journal ? !this.journal.linked : sum !== MISSING && Journal.anyBegun(names)) return undefined;
    const checkpoint = this.checkpoints.find((each) => each.sum === sum);
    if (!checkpoint && this.journal?.base?.seq !== base?.seq) return undefined;
    const earlier = this.first ? earlierCommits(names, this.first, (checkpoint ?? base)?.upTo ?? 0) : [];
    if (!earlier) {
      this.follow();
      if (this.journal?.base?.seq !== base?.seq) return undefined;
      throw names.corrupt(
        this.first?.path ?? '',
        ' follows a journal that is missing, with commits that the file lacks',
      );
    }
    this.commits = earlier.concat(this.commits);
    const known = checkpoint ?? this.findOlderCopy(jsonFile);
    let table = host.replica.newTable(metaOf(known ?? base));
    let parsed: Parsed | undefined;
    if (known) yield* jsonFile.loadOwn(table, known.format);
    else parsed = yield* this.loadForeign(jsonFile, table);
    if (jsonFile.disturbed) return undefined;

    let loadedFile: LoadedFile = {
      sum,
      checkpoint,
      format: known?.format ?? parsed?.format ?? base?.format,
      completed: parsed?.completed ?? false,
      madeUpIds: Boolean(parsed?.madeUp.size),
      lacksMeta: parsed?.anyIntact,
      rehashed: parsed?.rehashed,
      occupied: Boolean(parsed?.occupied.size),
    };
    const verdict = this.askAboutPrepared();
    const newest = this.journal?.base;
    if (newest && newest.seq > ((checkpoint ?? base)?.seq ?? 0)) {
      // A checkpoint has ended meanwhile. The commits lead to its file, unless that took in more than they explain.
      if (!checkpoint || this.checkpoints.some(({ seq, from }) => seq > checkpoint.seq && from)) return undefined;
      loadedFile = loadedFileOf(newest);
    }
    const later = this.commits.filter(({ seq }) => seq > (known?.upTo ?? 0));
    for (const record of later) table = replay(table, changesOf(record));
    const prepared = this.journal?.prepared;
    if (prepared && verdict === 'committed') table = replay(table, changesOf(prepared.record));
    if (parsed?.madeUp.size) table = this.renumber(table, parsed.madeUp);
    if (parsed) this.warnOfEdit(table, parsed, later.length);
    yield* this.warnOfTornEnd();
    const trusted = jsonFile.settled && loadedFile.sum === sum;
    return { journal: this.journal, table, verdict, loadedFile, stats, trusted, warnings: this.warnings };
  }

  /** Reads to the end of the journals. At `first`, only the commits that the file may lack are of use. */
  private follow(first = false): void {
    for (let { journal } = this; journal; journal = this.advance(journal)) {
      for (let record = journal.next(); record; record = journal.next()) {
        if (record.kind === 'commit') this.commits.push(record);
        else if (record.kind === 'writing') this.checkpoints.push(journal.unconfirmed.at(-1) as Checkpoint);
        else if (record.kind === 'wrote' && first)
          this.commits = this.commits.filter(({ seq }) => seq > (journal?.base?.upTo ?? 0));
      }
    }
  }

  /** The decider may be gone because the outcome has been recorded here since, so its answer counts only at the end. */
  private askAboutPrepared(): Verdict | undefined {
    while (this.journal?.prepared) {
      const verdict = askDecider(this.names, this.journal.prepared.transaction);
      if (!this.journal.peek()) return verdict;
      this.follow();
    }
    return undefined;
  }

  private advance(journal: Journal): Journal | undefined {
    const next = journal.sealed ? Journal.open(this.names, journal.number + 1) : undefined;
    if (!next?.header || next.follows !== journal.crc) return void next?.close();
    journal.close();
    this.journal = next;
    return next;
  }

  private *pause(): Steps {
    yield* yieldToLoop();
    this.follow();
  }

  /** Whether the journal is not the file that its records were written to, and so is in a copy of the folder. */
  private get copied(): boolean {
    const inode = this.base?.inode;
    return inode !== undefined && inode !== String(this.journal?.inode);
  }

  /**
   * A folder that is copied while in use can get its file from before a checkpoint and its journal from after. Then
   * the file needs all the commits since, which this adds. An older file that is put there on purpose, as by a
   * checkout, needs none of them: that one is newer than the checkpoint, beside the journal that was there.
   */
  private findOlderCopy({ sum, stats }: JsonFile): Checkpoint | undefined {
    const { names, base } = this;
    if (!base || !stats || this.commits.length === 0) return undefined;
    const histories = readHistories(names);
    const history = historyOf(histories, sum);
    const checkpoint = history?.checkpoints.findLast((each) => each.sum === sum && each.seq < base.seq);
    if (!history || !checkpoint) return undefined;
    if (history !== histories.at(-1)) throw mixedUp(names, history, histories.at(-1) as History);
    if (!this.copied && stats.mtime > (base.at ?? 0) - TIME_SLACK_MS) return undefined;
    const isBetween = ({ seq }: { seq: number }): boolean => seq > checkpoint.upTo && seq <= base.upTo;
    const replaced = history.checkpoints.some(({ seq, from }) => seq > checkpoint.seq && seq <= base.seq && from);
    if (replaced || history.missing > checkpoint.upTo || history.gaps.some(isBetween)) throw this.differentTimes();
    this.commits = history.commits.filter(isBetween).concat(this.commits);
    const message =
      `${names.file} is older than its journal, as in a folder that was copied while in use. All commits since were ` +
      'replayed over it. To go back to an older file on purpose, run "stowdb commit" before you put it there.';
    this.warnings.push(warning('FILE_EDITED', message));
    return checkpoint;
  }

  private differentTimes(): Error {
    return this.names.inconsistent(
      'and its journal were copied at different times, and do not add up to a state that the collection had',
      'Copy the folder again while nothing writes to it, delete the journals to take the file as it is, or run ' +
        '"stowdb repair" to replay their last commits over it',
    );
  }

  private *loadForeign(jsonFile: JsonFile, table: Table): Steps<Parsed> {
    const { host, names, base } = this;
    const parsed = yield* jsonFile.loadForeign(table, host.settings.pkEntropy, host.settings.format ?? base?.format);
    const missing = jsonFile.sum === MISSING;
    const held = base?.count || (missing ? 0 : this.journal?.unconfirmed.at(-1)?.count);
    if (!parsed.format && held) {
      const state = missing ? ' is missing' : ', line 1: the file is empty';
      throw names.corrupt(
        names.file,
        `${state}, but its journal says that it held ${held} document${held === 1 ? '' : 's'}. ` +
          'To empty the collection on purpose, put [] in the file',
      );
    }
    // A file in which every id and hash is right was more likely written by stowdb, at another time, than edited.
    if (this.copied && this.commits.length > 0 && parsed.format && !parsed.completed) throw this.differentTimes();
    // The journals are gone. A handle that was running still knows the indexes and the ids, but nobody knows the count.
    if (!base && parsed.anyIntact) {
      const { indexes, sequence } = host.replica.table;
      table.apply({ indexes: table.indexes.length > 0 ? undefined : indexes, sequence, put: sequence && parsed.docs });
      table.unsure = true;
    }
    return parsed;
  }

  /** Ids that ascend can be made up only once the commits have been replayed, which may have used the next ones. */
  private renumber(table: Table, madeUp: ReadonlySet<Key>): Table {
    const docs = table.all();
    const put = numbered(table, this.host.settings, docs, (doc) => madeUp.has(table.shape.keyOf(doc)));
    return put === docs ? table : replay(table, [{ clear: true, put }]);
  }

  private warnOfEdit(table: Table, parsed: Parsed, replayed: number): void {
    const warn = (problem: string): unknown =>
      this.warnings.push(warning('FILE_EDITED', `${this.names.file} ${problem}.`));
    if (replayed > 0) {
      warn(`was changed from outside. Commits that it did not have yet (${replayed}) were replayed over it`);
    }
    if (parsed.occupied.size > 0) {
      warn(
        `has data of its own in ${[...parsed.occupied].map(show).join(' and ')}, which stowdb sets. Before it is rewritten, ` +
          'the file is copied to a name that ends in .replaced-<time>. To keep that data, make the copy a new ' +
          'collection and open it with other names in the hk and mk options',
      );
    }
    const duplicates = findDuplicates(table.shape, table.indexes, table.all());
    if (duplicates.length > 0) warn(`breaks a unique index: ${showSome(duplicates, '; ')}`);
  }

  /** An unfinished record is torn only if nobody is still writing it. */
  private *warnOfTornEnd(): Steps {
    const { journal, names } = this;
    const warn = (path: string): unknown =>
      this.warnings.push(warning('TORN_COMMIT', `${path} ends in an unfinished write, which was dropped.`));
    if (!journal || journal.sealed) {
      const next = Journal.open(names, (journal?.number ?? 0) + 1);
      try {
        if (next && !next.begun && next.size > 0) warn(next.path);
      } finally {
        next?.close();
      }
    } else if (journal.torn || journal.cutShort) {
      const { size } = journal;
      yield* sleep(5);
      if (journal.cutShort || !(journal.peek() || journal.size > size)) warn(journal.path);
    }
  }
}

/** Builds the saved state from the file and the journal, without the lock and without changing anything. */
export function* load(host: Host, names: Names): Steps<Loaded> {
  for (let tries = 0; ; tries++) {
    const loader = new Loader(host, names);
    let loaded: Loaded | undefined;
    try {
      loaded = yield* blockingOnRetry(tries, reads.pass(loader.run()));
    } finally {
      if (!loaded) loader.journal?.close();
    }
    if (loaded) return loaded;
  }
}
