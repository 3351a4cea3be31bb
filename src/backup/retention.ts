/** Which backups to keep. Each period keeps its newest backup, for so many periods that have one. Periods are in UTC. */
export interface Retention {
  last?: number;
  hourly?: number;
  daily?: number;
  /** Weeks begin on Monday. */
  weekly?: number;
  monthly?: number;
}

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

const PERIODS: Record<keyof Retention, (time: number, index: number) => number> = {
  last: (_, index) => index,
  hourly: (time) => Math.floor(time / HOUR_MS),
  daily: (time) => Math.floor(time / DAY_MS),
  // Time began on a Thursday.
  weekly: (time) => Math.floor((time / DAY_MS + 3) / 7),
  monthly: (time) => new Date(time).getUTCFullYear() * 12 + new Date(time).getUTCMonth(),
};

export const RETENTION_RULES = Object.keys(PERIODS) as (keyof Retention)[];

const rulesOf = (keep: number | Retention): Retention => (typeof keep === 'number' ? { last: keep } : keep);

/** The same text for the same rules. */
export function describeRetention(keep: number | Retention | undefined): string {
  return keep === undefined ? 'all' : RETENTION_RULES.map((rule) => rulesOf(keep)[rule] ?? 0).join('-');
}

/** Those that no rule keeps. `items` are newest first, and the first always stays. */
export function expired<T extends { time: number }>(items: readonly T[], keep: number | Retention): T[] {
  const kept = new Set(items.slice(0, 1));
  for (const rule of RETENTION_RULES) {
    const periods = new Set<number>();
    for (const [index, item] of items.entries()) {
      const period = PERIODS[rule](item.time, index);
      if (periods.has(period) || periods.size >= (rulesOf(keep)[rule] ?? 0)) continue;
      periods.add(period);
      kept.add(item);
    }
  }
  return items.filter((item) => !kept.has(item));
}
