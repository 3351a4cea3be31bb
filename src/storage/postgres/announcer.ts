import { byDeadline, Timer, uptime } from '../../clock';
import type { Connections } from './connections';
import { POLL_MS } from './follower';
import { joinMessages } from './message';
import * as sql from './sql';

/** Commits may carry this many messages in a row, and from then on one in each `PACE_MS`. */
const BURST = 16;
const PACE_MS = 5;
/** Longer than the pace, so that in a run of writes to one collection a later commit gets there first. */
const DELAY_MS = 10;

/**
 * Paces what other hosts are told of commits, since each notification makes all of them fetch. What a commit may not
 * carry itself follows in a moment, outside the pool. Hosts poll too, so a message that is lost only makes them late.
 */
export class Announcer {
  private credit = BURST;
  private creditedAt = 0;
  /** The newest message of each writer, if that has not gone out. */
  private readonly owed = new Map<object, string>();
  private timer: Timer | undefined;
  /** One statement goes at a time, or on a slow link they would pile up ahead of the watchdog's questions. */
  private sending = false;

  constructor(private readonly connections: Connections) {}

  /** Whether a commit may carry that many messages. It always may while there is no other way to send them. */
  admits(count: number): boolean {
    if (!this.connections.canTell) return true;
    const now = uptime();
    [this.credit, this.creditedAt] = [Math.min(BURST, this.credit + (now - this.creditedAt) / PACE_MS), now];
    if (count > this.credit) return false;
    this.credit -= count;
    return true;
  }

  /** For a commit that was saved without its message. */
  owe(writer: object, message: string): void {
    this.owed.set(writer, message);
    this.timer ??= Timer.every(DELAY_MS, () => this.sending || this.flush()).keepAlive();
  }

  /** For a commit that was saved with its message, which stands for the earlier ones too. */
  told(writer: object): void {
    if (this.owed.delete(writer) && this.owed.size === 0) void this.flush();
  }

  /** Has other hosts look at who holds these writers' locks. It cannot go through the transaction that holds them. */
  tellOfLocks(messages: readonly string[]): void {
    void this.connections.tell(sql.ANNOUNCE, [messages]);
  }

  /** Sends what is owed, if anything. */
  async flush(): Promise<void> {
    this.timer?.cancel();
    this.timer = undefined;
    if (this.owed.size === 0) return;
    const messages = [...this.owed.values()];
    const notifications = messages.length > BURST ? joinMessages(messages) : messages;
    this.owed.clear();
    this.sending = true;
    const sent = this.connections.tell(sql.ANNOUNCE, [notifications]).then(() => (this.sending = false));
    // It keeps the process alive only until the other hosts have polled anyway.
    const deadline = uptime() + POLL_MS;
    await byDeadline(sent, () => deadline, true).catch(() => {});
  }
}
