import { nanoid } from 'nanoid';
import { uptime } from '../clock';
import { sameFields } from '../storage/replica';
import type { Bucket } from './bucket';
import { difference, packIncrement, sendIncrement } from './increments';
import { destinationOf } from './keys';
import { recipientsOf } from './packing';
import type { BackupSource, Snapshot, Turn } from './settings';

/** Below this size, a chain is not worth a new full backup, which costs a listing and a download. */
const MIN_CHAIN_BYTES = 4096;
/** Each increment is one request in a restore. */
const MAX_INCREMENTS = 10_000;
/** How late the process that adds to the chain may be before another takes over. */
const PATIENCE_MS = 1000;

/**
 * One process's part in keeping a chain of increments going. Only a process that has the state at the end of the chain
 * in memory can add to it, so one does, and another takes over with a full backup when that one stops.
 */
export class Incremental {
  private readonly id = nanoid(10);
  /** The state at a link of the chain. */
  private base: { link: string; snapshot: Snapshot } | undefined;
  /** The end of the chain when this process first found that it lacked something, and when that was. */
  private waiting: { end: string; since: number } | undefined;
  /** Whether an increment that failed may have arrived all the same, so that something has to come after it. */
  private inDoubt = false;

  constructor(private readonly source: BackupSource) {}

  /** Whether the saved state is already in the bucket, as far as this process knows without asking anyone. */
  get upToDate(): boolean {
    const version = this.base?.snapshot.version;
    return version !== undefined && this.source.isAt(version);
  }

  /** Notes that the chain in `turn` ends in this state, by this process's doing. */
  began(turn: Turn, snapshot: Snapshot): void {
    const chain = turn.last?.chain;
    if (!chain) return;
    chain.owner = this.id;
    this.inDoubt = false;
    this.base = { link: chain.link, snapshot };
  }

  /**
   * Sends what has changed, if that falls to this process. With `closing`, which is the state to send, it does not wait
   * for another. Returns false if it takes a full backup.
   */
  async advance(turn: Turn, bucket: Bucket, closing?: Snapshot): Promise<boolean> {
    const { source } = this;
    const { last } = turn;
    const chain = last?.chain;
    if (!last || !chain || last.recipients !== recipientsOf(source.settings)) return false;
    if (last.destination !== destinationOf(source.settings)) return false;
    const snapshot = closing ?? (await source.snapshot());
    if (snapshot.version !== undefined && snapshot.version === chain.version) {
      this.base = { link: chain.link, snapshot };
      return true;
    }
    const end = `${chain.link} ${chain.version}`;
    if (chain.owner !== undefined && chain.owner !== this.id && !closing) {
      if (this.waiting?.end !== end) this.waiting = { end, since: uptime() };
      if (uptime() - this.waiting.since < (source.settings.backupEvery ?? 0) + PATIENCE_MS) return true;
    }
    const base = this.base?.link === chain.link ? this.base.snapshot : undefined;
    if (!base || !snapshot.exists || !sameFields(base.meta.fields, snapshot.meta.fields)) return false;
    if (base.meta.unsure !== snapshot.meta.unsure) return false;
    // A backup that was under way at the close may have a later state, which this must not undo.
    if (closing && base.time > closing.time) return false;
    const change = difference(base, snapshot);
    if (!change && this.inDoubt) return false;
    if (change) {
      await bucket.askTime();
      const time = Math.max(snapshot.time + bucket.knowledge.offset, (chain.time ?? last.time) + 1);
      const body = await packIncrement(bucket, change);
      if (chain.bytes + body.length > Math.max(last.bytes, MIN_CHAIN_BYTES) || chain.number >= MAX_INCREMENTS)
        return false;
      this.inDoubt = true;
      last.chain = await sendIncrement(bucket, chain, body, time);
    }
    this.began(turn, snapshot);
    Object.assign(last.chain ?? {}, { version: snapshot.version }, closing && { owner: undefined });
    return true;
  }
}
