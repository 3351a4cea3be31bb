import { StowError } from '../errors';

export const MIB = 1024 * 1024;
/** A call that holds no more than this is not worth a look at the heap. */
const LITTLE = 4 * MIB;

/** How many times too low an estimate may be. */
const MARGIN = 8;
const MAX_RESERVE = 1024 * MIB;

/** Stops a call before it fills the heap, which would end the process. */
export class Room {
  private taken = 0;
  private nextLook = LITTLE;
  /** How much of the heap has to stay free: half of what was, and at least a third of it all. */
  private reserve = 0;

  /** Adds to what the call holds until its end, or is about to. */
  take(bytes: number): void {
    this.taken += bytes;
    this.check(this.taken, bytes);
  }

  /** Throws unless there is room for what is about to be made. */
  expect(bytes: number): void {
    this.check(this.taken + bytes, bytes);
  }

  /**
   * `held` is the caller's estimate, of which `coming` is not in the heap yet. An estimate is rough and the heap counts
   * garbage, so it takes both to refuse a call: the estimate says when to look, and the heap whether there is room.
   */
  check(held: number, coming = 0): void {
    if (held <= this.nextLook) return;
    const { getHeapStatistics }: typeof import('node:v8') = require('node:v8');
    const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics();
    const free = limit - used;
    const isFirst = this.reserve === 0;
    // Garbage may have hidden some of the room from an earlier look.
    this.reserve = Math.max(this.reserve, Math.min(Math.max(free / 2, limit / 3), MAX_RESERVE));
    if (isFirst && held <= free / MARGIN) {
      this.nextLook = free / MARGIN;
      return;
    }
    const spare = free - coming - this.reserve;
    this.nextLook = held - coming + spare / MARGIN;
    if (spare > MIB) return;
    throw new StowError(
      'LIMIT',
      'The call needs more memory than the process has left. Do it in parts, or raise --max-old-space-size.',
    );
  }
}
