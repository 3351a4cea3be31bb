import { nanoid } from 'nanoid';
import { unknownOutcome } from '../../../errors';
import type { Steps } from '../../../steps';
import type { Change } from '../../../table/view';
import { encodeChanges, keptLine, toStored } from '../../changes';
import { lockLost } from '../../errors';
import type { Host, TransactionTerms } from '../../storage';
import type { CheckpointPolicy } from '../checkpoint/policy';
import type { Decision, Prepare, Purpose } from '../journal/bodies';
import type { Follower } from '../journal/follower';
import type { Journal } from '../journal/journal';
import type { Line } from '../journal/record';
import type { JournalWriter } from '../journal/writer';
import type { Lock } from '../lock/lock';
import type { Names } from '../names';
import { pathBetween } from './peer';

/** How much of the decider's journal a reader may have to go through to find the decision. */
const MAX_SEARCH_BYTES = 64 * 1024;

/** The parts of one open collection. */
export interface Member {
  readonly host: Host;
  readonly names: Names;
  readonly follower: Follower;
  readonly writer: JournalWriter;
  readonly lock: Lock;
  readonly policy: CheckpointPolicy;
}

interface Part {
  member: Member;
  changes: Change[];
}

function openness({ member }: Part): number {
  return (member.host.settings.mode ?? member.follower.fileStats?.mode ?? 0o644) & 0o066;
}

export function encode({ member, changes }: Part): Iterable<Line> {
  return encodeChanges(toStored(changes, member.host.replica.table), keptLine);
}

/** A write that changed nothing flushes too, if it relied on a commit that its writer may not have flushed yet. */
export function* flushCommits({ writer, follower }: Member, journal: Journal): Steps {
  try {
    if (journal.flushed < journal.lastCommit) yield* writer.flush(journal);
  } catch (error) {
    follower.restart();
    throw unknownOutcome(error);
  }
}

/** Saves what `decide` gives for each of some collections, all or nothing, while holding all their locks. */
export class Coordinator {
  /** What is left to flush once the locks are free, so that the next writer works while this one waits for the disk. */
  private unflushed: { member: Member; journal: Journal } | undefined;

  constructor(
    private readonly members: readonly Member[],
    private readonly purpose: Purpose,
    private readonly terms: TransactionTerms,
  ) {}

  *run(decide: () => Steps<Change[][]>): Steps {
    if (!(yield* this.withoutWaiting(decide))) yield* this.inTurn(decide);
    if (this.unflushed && this.terms.durability === 'full')
      yield* flushCommits(this.unflushed.member, this.unflushed.journal);
  }

  /**
   * One collection whose lock is free needs only one look at its files, like an ordinary commit: nothing waits between
   * the look and the claim, which counts only if it is the next record. Returns false without having called `decide`.
   */
  private *withoutWaiting(decide: () => Steps<Change[][]>): Steps<boolean> {
    const { follower, policy, writer, lock } = this.members[0] as Member;
    if (this.members.length > 1 || this.purpose !== 'transaction' || this.terms.lease || !writer.atomic) return false;
    yield* follower.refresh();
    if (!policy.ready || policy.drafting || !lock.takeIfFree(this.purpose)) return false;
    try {
      yield* this.commit(decide);
      return true;
    } finally {
      lock.release();
    }
  }

  private *inTurn(decide: () => Steps<Change[][]>): Steps {
    // Every process takes the locks in one order, so none can wait for another that waits for it.
    const ordered = this.members.toSorted((a, b) => (a.names.order < b.names.order ? -1 : 1));
    do {
      // Taking a lock appends to the journal, so that has to be known for the right one first.
      for (const { follower, policy } of ordered) {
        yield* follower.refresh();
        yield* policy.beforeWrite(this.terms.deadline);
      }
    } while (!(yield* this.holding(ordered, decide)));
  }

  /** Returns false, without having called `decide`, if things changed while the locks were being taken. */
  private *holding([next, ...rest]: readonly Member[], decide: () => Steps<Change[][]>): Steps<boolean> {
    const { deadline, lease } = this.terms;
    if (next) return yield* next.lock.with(this.purpose, deadline, () => this.holding(rest, decide), lease);
    for (const { follower } of this.members) yield* follower.refresh();
    if (this.members.some(({ policy, lock }) => policy.required || !lock.intact)) return false;
    yield* this.commit(decide);
    return true;
  }

  private *commit(decide: () => Steps<Change[][]>): Steps {
    const decided = yield* decide();
    const parts = this.members.map((member, i) => ({ member, changes: decided[i] as Change[] }));
    // The most private one decides, since whoever retires the decider's journal has to reach the others.
    const changed = parts.filter(({ changes }) => changes.length > 0).sort((a, b) => openness(b) - openness(a));
    const last = changed.pop() ?? (parts[0] as Part);
    for (const { member } of parts.filter((part) => part !== last && part.changes.length === 0)) {
      // Even with nothing to save, the append proves that nobody else wrote meanwhile.
      const journal = member.lock.append('release', ['{}']);
      if (this.terms.durability === 'full' && journal.flushed < journal.lastCommit) yield* member.writer.flush(journal);
    }
    if (changed.length > 0) yield* this.commitInTwoPhases(changed, last);
    else this.commitOne(last);
  }

  private commitOne(part: Part): void {
    const { member, changes } = part;
    const journal =
      changes.length > 0 ? member.lock.append('commit', encode(part)) : member.lock.append('release', ['{}']);
    if (changes.length > 0) member.host.committed(changes);
    this.unflushed = { member, journal };
  }

  /** The decider's ordinary commit is the decision. Each step is on disk before the next, whatever the durability. */
  private *commitInTwoPhases(others: readonly Part[], last: Part): Steps {
    const decider = last.member;
    let decided: Journal;
    try {
      const lines = [...encode(last)];
      const decision = yield* this.prepare(others, decider);
      decided = decider.lock.append('commit', [JSON.stringify({ tx: decision }), ...lines]);
    } catch (error) {
      decider.lock.release();
      for (const { member } of others) member.follower.ownPrepare('unknown');
      for (const { member } of others) yield* member.lock.resolveQuietly();
      throw error;
    }
    // In one go, so that this thread too sees all parts or none.
    for (const { member } of others) member.follower.ownPrepare('applied');
    for (const { member, changes } of [...others, last]) member.host.committed(changes);
    decider.lock.release();
    yield* flushCommits(decider, decided);
    for (const { member } of others) yield* member.lock.recordCommit();
  }

  private *prepare(others: readonly Part[], decider: Member): Steps<Decision> {
    const journal = decider.follower.journal as Journal;
    if (journal.size - (journal.flushedAt?.offset ?? -Infinity) > MAX_SEARCH_BYTES)
      yield* decider.writer.flush(journal);
    const from = journal.flushedAt as Prepare['from'];
    // A claim that comes after `from`, so that whoever reads from there meets it.
    if (decider.lock.renew() !== journal) throw lockLost(decider.names.file);
    const claim = { seq: journal.seq, writer: decider.writer.id };
    const decision: Decision = { id: nanoid(), prepared: [] };
    for (const part of others) {
      const { names, lock, writer, follower } = part.member;
      const tx: Prepare = { id: decision.id, decider: pathBetween(names, decider.names), from, claim };
      const prepared = lock.append('prepare', [JSON.stringify({ tx }), ...encode(part)]);
      follower.ownPrepare('pending');
      decision.prepared.push([pathBetween(decider.names, names), prepared.position]);
      yield* writer.flush(prepared);
    }
    return decision;
  }
}
