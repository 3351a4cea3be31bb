import { hostname } from 'node:os';
import { wallClock } from '../../../clock';
import { hasCode } from '../../../errors';
import { hasEnded, isZombie, pidSpace, taskId } from '../../../os/system';
import type { LockOwner } from '../../storage';
import type { Claim, Purpose } from '../journal/bodies';

/** Judges who made a claim. A wrong guess costs someone a retry, never a write. */

const shared = globalThis as { [key: symbol]: Set<string> | undefined };
const HELD = Symbol.for('stowdb.locksHeld');
shared[HELD] ??= new Set();
/** The writers on this thread that hold a lock, across all copies of the module. */
export const heldHere = shared[HELD];

/** Asked for only when needed, because the module is slow to load. A main thread ends only with its process. */
let own: Pick<Claim, 'thread' | 'task'> | undefined;
function ownThread(): Pick<Claim, 'thread' | 'task'> {
  if (own) return own;
  const thread: number = require('node:worker_threads').threadId;
  own = { thread, task: thread > 0 ? taskId() : undefined };
  return own;
}

/** The body of a claim. */
export function newClaim(purpose: Purpose, since: number, bare: boolean, lease?: number): string[] {
  const [{ thread, task }, host, space, at] = [ownThread(), hostname(), pidSpace(), wallClock()];
  const { pid } = process;
  return [JSON.stringify({ pid, thread, task, host, space, purpose, since, at, bare: bare || undefined, lease })];
}

export function ownerOf({ pid, host, since }: Claim): LockOwner {
  return { pid, host, since: new Date(since) };
}

export function isThisThread(claim: Claim): boolean {
  return heldHere.has(claim.writer);
}

export function isDead(claim: Claim): boolean {
  // Containers can share a host name and still each have their own pids.
  if (claim.host !== hostname() || claim.space === undefined || claim.space !== pidSpace()) return false;
  // Our own pid, but not our claim: a release that could not be written.
  if (claim.pid === process.pid && claim.thread === ownThread().thread) return !isThisThread(claim);
  try {
    process.kill(claim.pid, 0);
  } catch (error) {
    if (hasCode(error, 'ESRCH')) return true;
  }
  return isZombie(claim.pid) || (claim.task !== undefined && hasEnded(claim.pid, claim.task));
}
