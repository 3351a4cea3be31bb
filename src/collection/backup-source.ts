import type { BackupSource } from '../backup/settings';
import { immediately, runAsync } from '../steps';
import type { Contents } from '../table/view';
import type { Runner } from './runner';
import type { Mode } from './types/collection';

async function snapshot(runner: Runner<Mode>): Promise<Contents | undefined> {
  const { core } = runner;
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  if (!runner.active) return runAsync(core.readAfresh());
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
    companion: (host) => core.companion(host),
  };
}
