import type { BackupSource, Snapshot } from '../../backup/settings';
import { uptime, wallClock } from '../../clock';
import { hasCode } from '../../errors';
import { immediately, runAsync, type Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { closing, passiveHost, type Storage } from '../../storage/storage';
import type { Core } from '../core';

export function snapshotOf({ table }: Replica, { exists, version }: Storage): Snapshot {
  return { ...table.contents, exists, version, time: wallClock() };
}

/** The saved state, without the use of the handle. */
function readAfresh(core: Core): Steps<Snapshot> {
  const settings = { ...core.settings, readOnly: true, indexes: undefined };
  const host = passiveHost(core.name, settings, (warning) => core.report('warning', warning));
  const storage = core.storage.reopen(host, false);
  function* read(): Steps<Snapshot> {
    yield* storage.refresh(uptime() + settings.lockTimeout);
    return snapshotOf(host.replica, storage);
  }
  return closing(storage, read());
}

async function snapshot(core: Core): Promise<Snapshot> {
  const { runner, replica, storage, state } = core;
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  if (!runner.active) return runAsync(readAfresh(core));
  let taken: Snapshot | undefined;
  await runner.runInternal(function* () {
    yield* storage.refresh(state.deadline());
    taken = snapshotOf(replica, storage);
  });
  return taken ?? snapshotOf(replica, storage);
}

export function backupSource(core: Core): BackupSource {
  const { runner, storage } = core;
  return {
    name: core.name,
    get settings() {
      return core.settings;
    },
    get table() {
      return core.table;
    },
    warn: (warning) => core.report('warning', warning),
    emit: (name, event) => core.report(name, event),
    isAt(version) {
      core.tryToRead(false);
      return storage.version === version;
    },
    async catchUp() {
      try {
        if (runner.active) await runner.runInternal(() => storage.refresh(core.state.deadline()));
      } catch (error) {
        if (!hasCode(error, 'CORRUPT')) throw error;
      }
    },
    snapshot: () => snapshot(core),
    replace: async (contents) => runner.run('restore', () => core.writer.replace(contents)),
    settled: async () => runner.runInternal(() => immediately(() => {})),
    companion: (host) => storage.reopen(host, true),
  };
}
