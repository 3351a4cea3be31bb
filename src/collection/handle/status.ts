import { destinationOf } from '../../backup/s3/keys';
import { BackupState, type End } from '../../backup/state';
import { beside } from '../../backup/subject';
import { byDeadline, uptime } from '../../clock';
import { asWarning, attempt } from '../../errors';
import { runAsync, runSync, type Steps, wait } from '../../steps';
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

/** The newest backup of the collection or its database. With a bucket in the options, one in that comes first. */
function* lastBackupOf(core: Core): Steps<End | undefined> {
  const ends: End[] = [];
  for (const name of [core.name, undefined]) ends.push(...(yield* BackupState.peek(beside(core, name))).ends);
  ends.sort((a, b) => b.time - a.time);
  return ends.find(({ destination }) => destination === destinationOf(core.settings)) ?? ends[0];
}

/** Gives the last backup that it knew of if storage fails, or does not answer in time. */
export function statusFor(core: Core): () => Steps<Status> {
  let last: End | undefined;
  return function* () {
    const deadline = uptime() + STATUS_MS;
    const { caughtUp, problem } = yield* healthOf(core, deadline);
    try {
      const look = (): Promise<End | undefined> => byDeadline(runAsync(lastBackupOf(core)), () => deadline, true);
      if (!problem) last = yield* wait(() => runSync(lastBackupOf(core)), look);
    } catch {
      // The backups themselves report that.
    }
    const lastBackup = last && { key: last.key, time: new Date(last.time) };
    return { reachable: !problem, error: problem, caughtUp: dateOf(caughtUp), lastBackup };
  };
}

/** What `console.log` shows for a handle. */
export function summaryOf(core: Core): object {
  const read = attempt(() => core.view());
  const state = read.ok
    ? { size: read.value.size, indexes: read.value.indexes.map(nameOf) }
    : { error: asWarning(read.error).code };
  return Object.assign(new (class Collection {})(), { name: core.name, ...state, filepath: core.storage.location });
}
