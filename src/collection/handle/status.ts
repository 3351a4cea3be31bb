import type { Turns } from '../../backup/turns';
import { timeOfLastState } from '../../backup/turns';
import { uptime } from '../../clock';
import { asWarning, attempt } from '../../errors';
import type { Steps } from '../../steps';
import type { Health } from '../../storage/storage';
import { nameOf } from '../../table/index-spec';
import type { Core } from '../core';
import type { Status } from '../types/collection';

/** A readiness check has to be answered, whatever the state of the server. */
const STATUS_MS = 2000;

const dateOf = (time: number | undefined): Date | undefined => (time === undefined ? undefined : new Date(time));

/** Looks at the storage now, without waiting for any write. */
function* healthOf(core: Core, deadline: number): Steps<Health> {
  const seen = attempt(() => core.view(true));
  const health = core.state.closed ? undefined : yield* core.storage.health(deadline);
  return { caughtUp: health?.caughtUp, problem: health?.problem ?? (seen.ok ? undefined : asWarning(seen.error)) };
}

export function* statusOf(core: Core, turns: Turns): Steps<Status> {
  const deadline = uptime() + STATUS_MS;
  const { caughtUp, problem } = yield* healthOf(core, deadline);
  const last = problem ? turns.lastKnown : yield* turns.lastBackup(deadline);
  const lastBackup = last && { key: last.key, time: new Date(timeOfLastState(last)) };
  return { reachable: !problem, error: problem, caughtUp: dateOf(caughtUp), lastBackup };
}

/** What `console.log` shows for a handle. */
export function summaryOf(core: Core): object {
  const read = attempt(() => core.view());
  const state = read.ok
    ? { size: read.value.size, indexes: read.value.indexes.map(nameOf) }
    : { error: asWarning(read.error).code };
  return Object.assign(new (class Collection {})(), { name: core.name, ...state, filepath: core.storage.location });
}
