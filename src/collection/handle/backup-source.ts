import type { BackupSource, Snapshot } from '../../backup/settings';
import { uptime, wallClock } from '../../clock';
import { immediately, runAsync, type Steps } from '../../steps';
import { closing, passiveHost } from '../../storage/storage';
import type { Core } from '../core';
import type { Runner } from '../runners/runner';
import type { Mode } from '../types/collection';

export function snapshotOf({ table, exists, version }: Pick<Core, 'table' | 'exists' | 'version'>): Snapshot {
  return { ...table.contents, exists, version, time: wallClock() };
}

/** The saved state, without the use of the handle. */
function readAfresh(core: Core): Steps<Snapshot> {
  const settings = { ...core.settings, readOnly: true, indexes: undefined };
  const host = passiveHost(core.name, settings, (warning) => core.report('warning', warning));
  const storage = core.reopen(host, false);
  function* read(): Steps<Snapshot> {
    yield* storage.refresh(uptime() + settings.lockTimeout);
    return snapshotOf({ table: host.replica.table, exists: storage.exists, version: storage.version });
  }
  return closing(storage, read());
}

async function snapshot(runner: Runner<Mode>): Promise<Snapshot> {
  const { core } = runner;
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  if (!runner.active) return runAsync(readAfresh(core));
  let taken: Snapshot | undefined;
  await runner.settle(function* () {
    yield* core.catchUp();
    taken = snapshotOf(core);
  });
  return taken ?? snapshotOf(core);
}

export function backupSource(runner: Runner<Mode>): BackupSource {
  const { core } = runner;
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
      return core.version === version;
    },
    snapshot: () => snapshot(runner),
    replace: async (contents) => runner.run('restore', () => core.replace(contents)),
    settled: async () => runner.settle(() => immediately(() => {})),
    companion: (host) => core.reopen(host, true),
  };
}
