import type { Turns } from '../../backup/turns';
import { timeOfLastState } from '../../backup/turns';
import { uptime } from '../../clock';
import type { Steps } from '../../steps';
import type { Core } from '../core';
import type { Status } from '../types/collection';

/** A readiness check has to be answered, whatever the state of the server. */
const STATUS_MS = 2000;

const dateOf = (time: number | undefined): Date | undefined => (time === undefined ? undefined : new Date(time));

export function* statusOf(core: Core, turns: Turns): Steps<Status> {
  const deadline = uptime() + STATUS_MS;
  const { caughtUp, problem } = yield* core.health(deadline);
  const last = problem ? turns.lastKnown : yield* turns.lastBackup(deadline);
  const lastBackup = last && { key: last.key, time: new Date(timeOfLastState(last)) };
  return { reachable: !problem, error: problem, caughtUp: dateOf(caughtUp), lastBackup };
}
