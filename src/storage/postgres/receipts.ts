import { nanoid } from 'nanoid';
import { byDeadline, uptime } from '../../clock';
import { beginWrite } from './begin';
import type { Session } from './session';
import * as sql from './sql';
import type { Tables } from './tables';
import { MIN_PATIENCE_MS, persist } from './waiting';

/**
 * A receipt is a row that each database transaction writes, so that the host can find out later whether it was saved.
 * Transactions that follow one another use the same row, which is named by its `writer`.
 */
export class Receipts {
  private readonly unused: string[] = [];

  constructor(private readonly tables: Tables) {}

  /** A writer that no other transaction has, until it is put back. */
  take(): string {
    return this.unused.pop() ?? nanoid();
  }

  /** Only once it is certain that no statement with this writer is still on its way. */
  putBack(writer: string): void {
    this.unused.push(writer);
  }

  /**
   * Gives the receipt with this token. If there is none, there never will be. It tries for `timeout` milliseconds.
   * The writer must not be put back: a try that was given up may yet arrive, and would void a later commit's receipt.
   */
  settle(writer: string, token: string, timeout: number): Promise<string | undefined> {
    const deadline = uptime() + Math.max(timeout, MIN_PATIENCE_MS);
    const ask = (session: Session): Promise<string | undefined> =>
      session.transaction(beginWrite(), async () => {
        const [rows] = await session.commit([[sql.SETTLE_RECEIPT, [writer, token]]]);
        return rows?.[0]?.token ?? undefined;
      });
    // The commit itself was the first attempt.
    return persist(
      () => deadline,
      () => this.tables.session({ deadline, create: true }, ask),
      1,
    );
  }

  /** A receipt that stays behind is pruned in time, so this does not insist. */
  async close(): Promise<void> {
    if (this.unused.length === 0) return;
    const deadline = uptime() + 250;
    const deleting = this.tables.session({ deadline }, (session) =>
      session.send([[sql.SET_UP_IN_PASSING], [sql.DELETE_RECEIPTS, [this.unused]]]),
    );
    await byDeadline(deleting, () => deadline, true).catch(() => {});
  }
}
