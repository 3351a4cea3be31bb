import type { BackupSource } from '../backup/settings';
import { uptime } from '../clock';
import { immediately, runAsync, type Steps } from '../steps';
import { closing, passiveHost } from '../storage/storage';
import type { Contents } from '../table/view';
import type { Core } from './core';
import type { Runner } from './runner';
import type { Mode } from './types/collection';

/** The saved state, without the use of the handle. Undefined if there is no collection. */
function readAfresh(core: Core): Steps<Contents | undefined> {
  const settings = { ...core.settings, readOnly: true, indexes: undefined };
  const host = passiveHost(core.name, settings, (warning) => core.report('warning', warning));
  const storage = core.reopen(host, false);
  function* read(): Steps<Contents | undefined> {
    yield* storage.refresh(uptime() + settings.lockTimeout);
    return storage.exists ? host.replica.table.contents : undefined;
  }
  return closing(storage, read());
}

async function snapshot(runner: Runner<Mode>): Promise<Contents | undefined> {
  const { core } = runner;
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  if (!runner.active) return runAsync(readAfresh(core));
  await runner.settle(() => core.catchUp());
  return core.exists ? core.table.contents : undefined;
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
    snapshot: () => snapshot(runner),
    replace: async (contents) => runner.run('restore', () => core.replace(contents)),
    settled: async () => runner.settle(() => immediately(() => {})),
    companion: (host) => core.reopen(host, true),
  };
}
