import { delay, uptime } from '../../clock';
import { isPassing, RowsDamaged } from './failure';

/** However short `lockTimeout` is, the server gets this long to show a sign of life. */
export const MIN_PATIENCE_MS = 3000;

/** Grows to a fifth of a second, and differs from host to host. */
export function backOff(round: number): number {
  return Math.min(2 ** round, 200) * (0.5 + Math.random());
}

/**
 * Repeats `attempt` while it fails in ways that may pass: after round 0 always, and then until the deadline for that
 * failure.
 */
export async function persist<T>(
  deadline: (error: unknown) => number,
  attempt: (round: number) => Promise<T>,
  firstRound = 0,
): Promise<T> {
  for (let round = firstRound; ; round++) {
    try {
      return await attempt(round);
    } catch (error) {
      const pause = backOff(round);
      const mayPass = isPassing(error) || error instanceof RowsDamaged;
      if (!mayPass || (round > 0 && uptime() + pause >= deadline(error))) throw error;
      await delay(pause);
    }
  }
}
