/** Which backups to keep. Each period keeps its newest backup, for so many periods that have one. Periods are in UTC. */
export interface Retention {
  last?: number;
  hourly?: number;
  daily?: number;
  /** Weeks begin on Monday. */
  weekly?: number;
  monthly?: number;
  /** Milliseconds. Every moment of this span, up to now, stays restorable. */
  within?: number;
}

type Period = Exclude<keyof Retention, 'within'>;

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

const PERIODS: Record<Period, (time: number, index: number) => number> = {
  last: (_, index) => index,
  hourly: (time) => Math.floor(time / HOUR_MS),
  daily: (time) => Math.floor(time / DAY_MS),
  // Time began on a Thursday.
  weekly: (time) => Math.floor((time / DAY_MS + 3) / 7),
  monthly: (time) => new Date(time).getUTCFullYear() * 12 + new Date(time).getUTCMonth(),
};

const COUNTED = Object.keys(PERIODS) as Period[];
export const RETENTION_RULES: readonly (keyof Retention)[] = [...COUNTED, 'within'];

const rulesOf = (keep: number | Retention): Retention => (typeof keep === 'number' ? { last: keep } : keep);

/** The same text for the same rules. */
export function describeRetention(keep: number | Retention | undefined): string {
  if (keep === undefined) return 'all';
  const rules = rulesOf(keep);
  return (rules.within ? RETENTION_RULES : COUNTED).map((rule) => rules[rule] ?? 0).join('-');
}

/** The rules that `describeRetention` gave this text for. Undefined for none. */
export function parseRetention(text = ''): Retention | undefined {
  if (!/^\d+(-\d+)+$/.test(text)) return undefined;
  const counts = text.split('-').map(Number);
  return Object.fromEntries(RETENTION_RULES.map((rule, i) => [rule, counts[i] ?? 0]));
}

/**
 * The time from which every moment is kept: that of the newest item, or of the one that the span of `within` begins
 * in. `items` are newest first.
 */
export function keptSince(items: readonly { time: number }[], keep: number | Retention, now: number): number {
  const { within } = rulesOf(keep);
  return (within ? items.find(({ time }) => time <= now - within) : items[0])?.time ?? 0;
}

/** Those that no rule keeps. `items` are newest first, and the first always stays. */
export function expired<T extends { time: number }>(items: readonly T[], keep: number | Retention, now = 0): T[] {
  const since = keptSince(items, keep, now);
  const kept = new Set(items.filter(({ time }) => time >= since));
  for (const rule of COUNTED) {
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
