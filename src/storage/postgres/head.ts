import type { Row } from './pipeline';

/** Where a collection stands. */
export interface Head {
  seq: number;
  /**
   * New with every commit, so it also tells a restored database from ours. After a dot, it says how many documents the
   * commit left. A host of format 1 does not write that part.
   */
  token: string;
  /** The highest position given to a document. */
  positions: number;
  /** Bytes ever written to the log. */
  logged: number;
}

export const NO_HEAD: Head = { seq: 0, token: '', positions: 0, logged: 0 };

export function headOf(row: Row | undefined): Head {
  if (!row?.token) return NO_HEAD;
  return { seq: Number(row.seq), token: row.token, positions: Number(row.positions), logged: Number(row.logged) };
}

/** How many documents there have to be, if the head says. */
export function countOf(head: Head): number | undefined {
  const [, count] = head.token.split('.');
  return head === NO_HEAD ? 0 : count ? Number(count) : undefined;
}
