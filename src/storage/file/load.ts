import { show, showSome, type Warning, warning } from '../../errors';
import type { Parsed } from '../../format/reader';
import type { Format } from '../../format/scanner';
import { type Steps, sleep } from '../../steps';
import type { Table } from '../../table/table';
import { findDuplicates } from '../../table/unique';
import { decodeChange, replay, type StoredChange } from '../changes';
import type { Host } from '../storage';
import type { Stats } from './disk';
import { Journal, type Mark } from './journal';
import type { Names } from './names';
import { bodyLines, type JournalRecord } from './record';
import { MISSING, Snapshot } from './snapshot';

/** Which file the state in memory was built on. */
export interface Origin {
  sum: string;
  format: Format | undefined;
  /** The journal's entry for that file. Without one, the file came from outside. */
  mark: Mark | undefined;
  /** Whether ids, hashes or timestamps were set that are not yet saved. */
  completed: boolean;
  madeUpIds?: boolean;
  /** Whether managed fields held the user's own data, so that the file has to be kept. */
  occupied?: boolean;
  /** The lines of documents whose hash in the file is not that of their content. */
  rehashed?: readonly number[];
}

interface Loaded {
  journal: Journal | undefined;
  table: Table;
  origin: Origin;
  /** The file's stats, if they can stand in for its checksum. */
  trusted: { stats: Stats | undefined } | undefined;
  warnings: Warning[];
}

export function changesOf(record: JournalRecord): StoredChange[] {
  return Array.from(bodyLines(record), decodeChange);
}

/** Reads a journal to its end, adding to `commits` those that are not known to be in the file. */
function drain(journal: Journal | undefined, commits: JournalRecord[]): void {
  for (let record = journal?.next(); record; record = journal?.next()) {
    if (record.kind === 'commit') commits.push(record);
    else if (record.kind === 'wrote') commits.length = 0;
  }
}

function isLatest(names: Names, journal: Journal | undefined): boolean {
  const latest = Journal.latest(names);
  latest?.close();
  return latest?.number === journal?.number && (journal?.linked ?? true);
}

function* loadForeign(
  host: Host,
  names: Names,
  snapshot: Snapshot,
  journal: Journal | undefined,
  table: Table,
): Steps<Parsed> {
  const base = journal?.base;
  const parsed = yield* snapshot.loadForeign(table, host.settings.pkEntropy, host.settings.format ?? base?.format);
  const missing = snapshot.sum === MISSING;
  const held = base?.count || (missing ? 0 : journal?.announced.at(-1)?.count);
  if (parsed.format || !held) return parsed;
  const state = missing ? ' is missing' : ', line 1: the file is empty';
  throw names.corrupt(
    names.file,
    `${state}, but its journal says that it held ${held} document${held === 1 ? '' : 's'}. ` +
      'To empty the collection on purpose, put [] in the file',
  );
}

function editWarnings(names: Names, table: Table, parsed: Parsed, replayed: number): Warning[] {
  const problems: string[] = [];
  if (replayed > 0) {
    problems.push(`was changed from outside. Commits that it did not have yet (${replayed}) were replayed over it`);
  }
  if (parsed.occupied.size > 0) {
    problems.push(
      `has data of its own in ${[...parsed.occupied].map(show).join(' and ')}, which stowdb sets. Before it is rewritten, ` +
        'the file is copied to a name that ends in .replaced-<time>. To keep that data, make the copy a new ' +
        'collection and open it with other names in the hk and mk options',
    );
  }
  const duplicates = findDuplicates(table.shape, table.indexes, table.all());
  if (duplicates.length > 0) problems.push(`breaks a unique index: ${showSome(duplicates, '; ')}`);
  return problems.map((problem) => warning('FILE_EDITED', `${names.file} ${problem}.`));
}

/** An unfinished record is torn only if nobody is still writing it. */
function* tornWarnings(names: Names, journal: Journal | undefined): Steps<Warning[]> {
  const torn = (path: string): Warning[] => [
    warning('TORN_COMMIT', `${path} ends in an unfinished write, which was dropped.`),
  ];
  if (!journal || journal.sealed) {
    const next = Journal.open(names, (journal?.number ?? 0) + 1);
    const unfinished = next && !next.begun && next.size > 0;
    next?.close();
    return unfinished ? torn(next.path) : [];
  }
  if (!journal.torn && !journal.cutShort) return [];
  const { size } = journal;
  yield* sleep(5);
  return !journal.cutShort && (journal.peek() || journal.size > size) ? [] : torn(journal.path);
}

/** Undefined if a checkpoint got in the way, so that the file and the journal may not belong together. */
function* loadWith(host: Host, names: Names, journal: Journal | undefined): Steps<Loaded | undefined> {
  const commits: JournalRecord[] = [];
  drain(journal, commits);
  const base = journal?.base;
  const snapshot = yield* Snapshot.open(names);
  try {
    // A file is announced before it is renamed into place, so reading on is sure to find its entry.
    drain(journal, commits);
    if (journal?.base !== base || !isLatest(names, journal)) return undefined;
    const { sum, stats, settled } = snapshot;
    const mark = [base, ...(journal?.announced ?? [])].find((each) => each?.sum === sum);
    let table = host.replica.newTable((mark ?? base)?.meta);
    let parsed: Parsed | undefined;
    try {
      if (mark) yield* snapshot.loadOwn(table, mark.format);
      else parsed = yield* loadForeign(host, names, snapshot, journal, table);
    } catch (error) {
      if (!snapshot.disturbed) throw error;
    }
    if (snapshot.disturbed) return undefined;
    const later = commits.filter(({ seq }) => seq > (mark?.seq ?? 0));
    for (const record of later) table = replay(table, changesOf(record));
    return {
      journal,
      table,
      origin: {
        sum,
        mark,
        format: mark?.format ?? parsed?.format ?? base?.format,
        completed: parsed?.completed ?? false,
        madeUpIds: parsed?.madeUpIds,
        rehashed: parsed?.rehashed,
        occupied: Boolean(parsed?.occupied.size),
      },
      trusted: settled ? { stats } : undefined,
      warnings: [
        ...(parsed ? editWarnings(names, table, parsed, later.length) : []),
        ...(yield* tornWarnings(names, journal)),
      ],
    };
  } finally {
    snapshot.close();
  }
}

/** Builds the saved state from the file and the journal, without the lock and without changing anything. */
export function* load(host: Host, names: Names): Steps<Loaded> {
  for (;;) {
    const journal = Journal.latest(names);
    let loaded: Loaded | undefined;
    try {
      loaded = yield* loadWith(host, names, journal);
    } finally {
      if (!loaded) journal?.close();
    }
    if (loaded) return loaded;
  }
}
