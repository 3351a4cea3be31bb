import { nanoid } from 'nanoid';
import { uptime } from '../../clock';
import { StowError } from '../../errors';
import type { Chain, Last } from '../record';
import { extend, follow, linksOf } from '../s3/chain';
import { isRefusal } from '../s3/failure';
import { encodeIncrement, NO_CHANGE } from '../s3/increment';
import { isMember, Objects } from '../s3/objects';
import { packLines, recipientsOf } from '../s3/packing';
import { SetCatalog } from '../s3/sets';
import { describe, type Mark, type Snapshot } from '../subject';
import { capture, type Job, timeOf } from './job';

/** Below this size for each collection, a chain is not worth a new full backup, which is also downloaded again. */
const MIN_CHAIN_BYTES = 64 * 1024;
/** Each increment is one request in a restore. */
const MAX_INCREMENTS = 10_000;
/** A full backup may list the prefix, so its chain gets an increment for every so many objects in that listing. */
const LISTED_FOR_EACH_INCREMENT = 100;
/** How late the process that adds to the chain may be before another takes over. */
const PATIENCE_MS = 1000;

/** Whether the bucket has the state or is about to, or why it takes a full backup. */
export type Advance = 'done' | 'no chain' | 'outgrown';

/** The last increment of a handle. `snapshot` is its state, if that had to be taken before the close. */
export interface Closing {
  snapshot: Snapshot | undefined;
}

interface Increment {
  key: string;
  body: Buffer;
  next: Chain;
  snapshot: Snapshot;
}

function isOutgrown(last: Last, { number, bytes }: Chain): boolean {
  const weighs = bytes > Math.max(last.bytes, MIN_CHAIN_BYTES * (last.members?.length || 1));
  return number > MAX_INCREMENTS || (weighs && number > (last.listed ?? 0) / LISTED_FOR_EACH_INCREMENT);
}

/**
 * Whether the chain is in the bucket as recorded, with nothing later by this source. It is not if the folder has been
 * put back to an earlier copy of itself, or if something has been deleted.
 */
async function isAsRecorded({ subject, state, bucket }: Job, last: Last, chain: Chain): Promise<boolean> {
  const { name } = subject;
  try {
    const catalog =
      name === undefined
        ? await SetCatalog.list(bucket, last.time)
        : await (await Objects.since(bucket, last.time)).of(name);
    const later = catalog.entries.filter(({ key, time }) => time > chain.time && key !== last.key);
    if (!catalog.entries.some(({ key }) => key === last.key)) return false;
    if (await catalog.first((full) => full.source?.id === state.source.id && !isMember(full), later)) return false;
    const { path, whole } = follow(
      await linksOf(bucket, chain.id),
      { checksum: last.stored, time: last.time },
      Infinity,
    );
    return whole && (path.at(-1)?.time ?? last.time) === chain.time;
  } catch (error) {
    if (isRefusal(error)) return true;
    throw error;
  }
}

/**
 * One process's part in keeping a chain of increments going. Only a process that has the state at the end of the chain
 * in memory can add to it, so one does, and another takes over when that one stops.
 */
export class IncrementSender {
  readonly id = nanoid(10);
  /** The state at a link of the chain. */
  private base: { link: string; time: number; snapshot: Snapshot } | undefined;
  /** The last state of which this process knows that the bucket has it. */
  private covered: Mark | undefined;
  /** The time of the chain's end when this process last knew the record to be right, and when that was. */
  private trusted: { time: number; at: number } | undefined;
  /** The end of the chain when this process found that it lacked the state with this stamp, and when that was. */
  private waiting: { end: string; stamp: string; since: number } | undefined;
  /** An increment that may or may not have arrived. It is sent again as it is, so that a chain never forks. */
  private unconfirmed: Increment | undefined;
  /** The recipients that this process has made a full backup for, and those of others that it has warned of. */
  private recipients: { own: string | undefined; warned?: boolean } | undefined;

  /** Whether the bucket already has a state, as far as this process knows without asking anyone. */
  covers({ version, stamp }: Mark): boolean {
    return this.covered?.stamp === stamp && this.covered.version === version;
  }

  /** Whether there has been a commit since the last state that this process knows the bucket to have. */
  isBehind({ stamp }: Mark): boolean {
    return this.covered?.stamp !== stamp;
  }

  /** Whether this process knows the chain to end in a state. */
  endsIn(chain: Chain | undefined, { stamp }: Mark): boolean {
    return this.baseOf(chain)?.stamp === stamp;
  }

  /** Notes that the chain has just been made to end in this state, or been found to, by a full backup of this process. */
  began({ state, bucket }: Job, snapshot: Snapshot): void {
    if (state.chain?.owner !== this.id) return;
    this.reached(state.chain, snapshot);
    this.recipients = { ...this.recipients, own: recipientsOf(bucket.settings) };
  }

  /** Sends what has changed, if that falls to this process. When `closing`, it does not wait for another. */
  async advance(job: Job, closing?: Closing): Promise<Advance> {
    const { state, bucket } = job;
    const { unconfirmed } = this;
    if (unconfirmed && unconfirmed.key === state.chain?.sending?.key) {
      // A close has no later attempt, so it goes on to a full backup, which comes after the increment in any case.
      await this.send(job, unconfirmed).catch((error) => closing || Promise.reject(error));
    }
    const [{ last }, chain] = [state.uploads, await this.trustedChain(job)];
    if (!last || !chain) return 'no chain';
    const recipients = recipientsOf(bucket.settings);
    if (last.recipients !== recipients && !this.givesWay(job, recipients)) return 'no chain';

    // A backup that was under way at the close may have a later state, which this must not undo.
    const taken = closing?.snapshot;
    const isLast = taken && (this.endsIn(chain, taken) || taken.time + bucket.cache.offset > state.latest);
    const snapshot = isLast ? taken : await capture(job);
    const { version } = snapshot;
    if (!chain.sending && version !== undefined && version === chain.version) {
      this.reached(chain, snapshot);
      return 'done';
    }
    if (!closing && this.leavesItToOwner(job, chain, snapshot)) return 'done';
    const base = this.baseOf(chain);
    const lines = base && encodeIncrement(base, snapshot, job.subject.name);
    if (!lines || chain.sending || last.recipients !== recipients) return 'no chain';

    const owner = this.id;
    if (base.stamp === snapshot.stamp) {
      await state.foundCurrent(chain.link, version, owner);
      this.reached(chain, snapshot);
      return 'done';
    }
    // Even commits that undo each other get one, since another job may have backed up the state between them.
    const body = await packLines(lines.length > 0 ? lines : [NO_CHANGE], bucket.settings);
    await bucket.askTime();
    const time = Math.max(timeOf(job, snapshot), chain.time + 1);
    const { key, next } = extend(bucket.settings, { ...chain, version, owner }, body, time);
    if (isOutgrown(last, next)) return 'outgrown';
    if (!(await state.beginIncrement(chain.link, { key, time }))) return 'no chain';
    await this.send(job, { key, body, next, snapshot });
    return 'done';
  }

  /** Lets the next process go on without waiting for this one. */
  async leave({ state }: Job): Promise<void> {
    const { chain } = state;
    if (chain?.owner === this.id) await state.foundCurrent(chain.link, chain.version, undefined);
  }

  /** Sending one again stores the same bytes under the same key, so it needs no condition and no listing. */
  private async send({ state, bucket }: Job, increment: Increment): Promise<void> {
    this.unconfirmed = increment;
    await bucket.putSmall(increment.key, increment.body);
    await state.finishIncrement(increment.key, increment.next);
    this.unconfirmed = undefined;
    this.reached(increment.next, increment.snapshot);
  }

  private reached({ link, time }: Chain, snapshot: Snapshot): void {
    this.base = { link, time, snapshot };
    this.covered = { version: snapshot.version, stamp: snapshot.stamp };
    this.trusted = { time, at: uptime() };
  }

  /** Two increments can have the same bytes, so it takes the time too to name a link. */
  private baseOf(chain: Chain | undefined): Snapshot | undefined {
    const { base } = this;
    return base && base.link === chain?.link && base.time === chain.time ? base.snapshot : undefined;
  }

  /**
   * The record is checked against the bucket when this process first goes by it, when it has gone back in time, and
   * after a silence for which another source may have pruned these backups.
   */
  private async trustedChain(job: Job): Promise<Chain | undefined> {
    const { state, bucket } = job;
    const { chain, uploads } = state;
    const { trusted } = this;
    if (!chain || !uploads.last) return undefined;
    const isRecent = trusted && uptime() - trusted.at < (bucket.settings.backupAdoptAfter ?? Infinity);
    if (isRecent && trusted.time <= chain.time) return chain;
    if (!(await isAsRecorded(job, uploads.last, chain))) return void (await state.abandonChain());
    this.trusted = { time: chain.time, at: uptime() };
    return chain;
  }

  /**
   * A process begins a chain for its own recipients once. If another then begins one for others, each would answer
   * every change with a full backup, so the first leaves the chain to the second for as long as that is there.
   */
  private givesWay({ subject }: Job, own: string | undefined): boolean {
    const { recipients } = this;
    if (!recipients || recipients.own !== own) return false;
    const message =
      `Another process backs up ${describe(subject)} with other backupRecipients. The increments are encrypted as ` +
      'that one says, until it stops. Give all processes the same.';
    if (!recipients.warned) subject.warn(new StowError('BACKUP', message));
    recipients.warned = true;
    return true;
  }

  /** Whether another process adds to the chain, and is not late with it. */
  private leavesItToOwner({ bucket }: Job, chain: Chain, { version, stamp }: Snapshot): boolean {
    if (chain.owner === undefined || chain.owner === this.id) return false;
    const end = `${chain.time} ${chain.version}`;
    const { waiting } = this;
    if (waiting?.end === end) return uptime() - waiting.since < (bucket.settings.backupEvery ?? 0) + PATIENCE_MS;
    // Without a version to go by, it is enough that the owner has sent its state since this one last changed.
    if (version === undefined && waiting?.stamp === stamp) this.covered = { version, stamp };
    this.waiting = { end, stamp, since: uptime() };
    return true;
  }
}
