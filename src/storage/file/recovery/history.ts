import { basename } from 'node:path';
import type { StowError } from '../../../errors';
import { File } from '../../../os/file';
import type { Checkpoint } from '../journal/bodies';
import { type Gap, Journal } from '../journal/journal';
import { decodeRecord, type JournalRecord, LEADER } from '../journal/record';
import type { Names } from '../names';

/** Reads all of a collection's journals across any damage, for the cases in which the newest is not enough. */

/** One journal, read to its end and closed. */
interface Read {
  journal: Journal;
  commits: JournalRecord[];
  checkpoints: Checkpoint[];
  gaps: Gap[];
}

/** What a run of journals that follow one another says, oldest first. */
export interface History {
  journals: Journal[];
  commits: JournalRecord[];
  checkpoints: Checkpoint[];
  /** Marks that the current file may match. */
  current: Checkpoint[];
  base: Checkpoint | undefined;
  gaps: Gap[];
  /** The last commit of the journals before these, if no file had it when they began. */
  missing: number;
}

export function emptyHistory(): History {
  return { journals: [], commits: [], checkpoints: [], current: [], base: undefined, gaps: [], missing: 0 };
}

function read(names: Names, number: number, salvaging = true): Read | undefined {
  const journal = Journal.open(names, number, salvaging);
  if (!journal) return undefined;
  try {
    const commits: JournalRecord[] = [];
    const checkpoints = journal.base ? [journal.base] : [];
    for (let record = journal.next(); record; record = journal.next()) {
      if (record.kind === 'commit') commits.push(record);
      if (record.kind === 'writing') checkpoints.push(journal.unconfirmed.at(-1) as Checkpoint);
    }
    const torn = journal.torn ? [{ seq: Infinity, problem: `${journal.path}: its end is unreadable` }] : [];
    return { journal, commits, checkpoints, gaps: [...journal.gaps, ...torn] };
  } finally {
    journal.close();
  }
}

/** Whether one journal leads to another. Power loss can take its seal, and damage can hide where it led. */
function leadsTo(journal: Journal, next: Journal): boolean {
  if (journal.gaps.length > 0 || journal.cutShort || !next.header) return true;
  if (journal.sealed) return journal.crc === next.follows;
  const { base, earlier } = next.header;
  if (earlier) return journal.lastCommit === earlier.lastCommit;
  return !journal.ahead && journal.base?.seq === base?.seq && journal.base?.sum === base?.sum;
}

/** One history, unless the folder holds journals from different times. The last has the newest journal. */
export function readHistories(names: Names): History[] {
  const histories: History[] = [];
  for (const { journal, commits, checkpoints, gaps } of names
    .journals()
    .flatMap((number) => read(names, number) ?? [])) {
    const last = histories.at(-1)?.journals.at(-1);
    if (histories.length === 0 || (last && journal.seq > 0 && !leadsTo(last, journal))) {
      histories.push(emptyHistory());
    }
    const history = histories.at(-1) as History;
    history.gaps.push(...gaps);
    if (journal.seq === 0) continue;
    if (history.journals.length === 0) history.missing = journal.header?.earlier?.lastCommit ?? 0;
    history.journals.push(journal);
    history.commits = history.commits.concat(commits);
    history.checkpoints.push(...checkpoints);
    history.base = journal.base ?? history.base;
    history.current = [history.base ?? [], journal.unconfirmed].flat();
  }
  return histories;
}

/** The history that the file with this checksum belongs to; the newest if there is none. */
export function historyOf(histories: readonly History[], sum: string): History | undefined {
  const has = (checkpoints: readonly Checkpoint[]): boolean => checkpoints.some((checkpoint) => checkpoint.sum === sum);
  return (
    histories.findLast(({ current }) => has(current)) ??
    histories.findLast(({ checkpoints }) => has(checkpoints)) ??
    histories.at(-1)
  );
}

/** Whether a history ends in commits that no file and no later journal has. */
export function endsAhead({ journals }: History): boolean {
  const last = journals.at(-1);
  return Boolean(last?.ahead && !last.sealed);
}

/**
 * The commits after `upTo` of the journals before this one, which are there while a large file is being written.
 * Undefined if one of those journals is missing.
 */
export function earlierCommits(names: Names, newest: Journal, upTo: number): JournalRecord[] | undefined {
  let commits: JournalRecord[] = [];
  for (let next = newest; (next.header?.earlier?.lastCommit ?? 0) > upTo; ) {
    const found = read(names, next.number - 1, false);
    if (!found || found.journal.lastCommit !== next.header?.earlier?.lastCommit || !leadsTo(found.journal, next))
      return undefined;
    commits = found.commits.filter(({ seq }) => seq > upTo).concat(commits);
    next = found.journal;
  }
  return commits;
}

/** The number of the oldest journal that may have commits after `upTo`. It goes by the headers alone. */
export function firstJournalAfter(names: Names, newest: Journal, upTo: number): number {
  let first = newest;
  // A journal that begins level with the file has nothing before it that the file lacks.
  while ((first.header?.earlier?.lastCommit ?? first.header?.base?.upTo ?? 0) > upTo) {
    const earlier = Journal.open(names, first.number - 1, true);
    earlier?.close();
    if (!earlier) break;
    first = earlier;
  }
  return first.number;
}

function endsInSeal(path: string): boolean {
  const file = File.open(path, 'read');
  try {
    const buffer = Buffer.alloc(256);
    const end = buffer.subarray(0, file?.read(buffer, Math.max(0, file.stat().size - buffer.length)));
    return !file || decodeRecord(end.subarray(Math.max(0, end.lastIndexOf(LEADER))))?.kind === 'seal';
  } finally {
    file?.close();
  }
}

export function mixedUp(names: Names, one: History, other: History): StowError {
  const list = ({ journals }: History): string => journals.map(({ path }) => basename(path)).join(' and ');
  return names.inconsistent(
    `has journals that do not belong together: ${list(one)} against ${list(other)}. A copy of the folder may have ` +
      'been unpacked over it, or the collection opened under two spellings of its name',
    'Delete the journals that you do not want, or run "stowdb repair" to go on from those that match the file',
  );
}

/** Throws if an older journal has commits that opening from the newest would drop. Usually that takes one short read. */
export function refuseStrayJournals(names: Names, numbers: readonly number[], newest: number): void {
  if (numbers.every((number) => number >= newest || endsInSeal(names.journal(number)))) return;
  const histories = readHistories(names);
  const stray = histories.slice(0, -1).find(endsAhead);
  if (stray) throw mixedUp(names, stray, histories.at(-1) as History);
}
