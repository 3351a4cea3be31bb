import type { Bins } from '../protocol';

const MOST_BINS = 48;
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const DURATIONS = [
  1000,
  5000,
  15_000,
  MINUTE,
  5 * MINUTE,
  15 * MINUTE,
  HOUR,
  3 * HOUR,
  6 * HOUR,
  DAY,
  2 * DAY,
  7 * DAY,
];

/** The least of 1, 2, 5, 10 and so on, or of their tenths, that is no less than `least`. */
function roundStep(least: number): number {
  const power = Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((digit) => Number(`${digit}e${power}`)).find((step) => step >= least) ?? least;
}

function rangeOf(values: readonly number[]): [least: number, greatest: number] {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

/** `edgeAt(0)` is at or before the least value, and each bin includes its first edge. */
function fill(values: readonly number[], greatest: number, edgeAt: (i: number) => number): Bins {
  const edges = [edgeAt(0), edgeAt(1)];
  while ((edges.at(-1) as number) <= greatest && edges.length < 2 * MOST_BINS) edges.push(edgeAt(edges.length));
  const counts: number[] = Array(edges.length - 1).fill(0);
  for (const value of values) {
    let bin = 0;
    while (bin < counts.length - 1 && value >= (edges[bin + 1] as number)) bin++;
    (counts[bin] as number)++;
  }
  return { edges, counts };
}

export function histogramOf(numbers: readonly number[]): Bins | undefined {
  if (numbers.length === 0) return undefined;
  const [least, greatest] = rangeOf(numbers);
  // Steps must not be so fine that the edges cannot be told apart.
  const finest = Math.max(Math.abs(least) / 1e12, numbers.every(Number.isInteger) ? 1 : 1e-300);
  const step = roundStep(Math.max(greatest / MOST_BINS - least / MOST_BINS || 1, finest));
  const edge = (n: number): number =>
    Math.max(-Number.MAX_VALUE, Math.min(Number((n * step).toPrecision(15)), Number.MAX_VALUE));
  const near = Math.round(least / step);
  const first = edge(near) > least ? near - 1 : near;
  return fill(numbers, Math.min(greatest, 1.79e308), (i) => edge(first + i));
}

/** By seconds up to weeks, and beyond that by the months and years of UTC. */
export function timelineOf(times: readonly number[]): Bins | undefined {
  if (times.length === 0) return undefined;
  const [least, greatest] = rangeOf(times);
  const wanted = (greatest - least) / MOST_BINS;
  const step = DURATIONS.find((each) => each >= wanted);
  if (step) return fill(times, greatest, (i) => (Math.floor(least / step) + i) * step);
  const months =
    [1, 3, 6].find((each) => each * 31 * DAY >= wanted) ?? 12 * roundStep(Math.max(1, wanted / (366 * DAY)));
  const start = new Date(least);
  const first = Math.floor((start.getUTCFullYear() * 12 + start.getUTCMonth()) / months);
  return fill(times, greatest, (i) => new Date(0).setUTCFullYear(0, (first + i) * months));
}
