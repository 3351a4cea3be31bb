import type { Targets } from '../backup/restore/database';
import type { Settings } from '../collection/calls/options';
import { CollectionSubject } from '../collection/handle/backup-subject';
import type { Warn } from '../errors';
import { pinned } from '../storage/backends';
import { goingOnFrom } from '../table/sequence';
import type { Contents } from '../table/view';
import { Collections } from './collections';

interface Restoring {
  warn: Warn;
  onProgress?: Targets['onProgress'];
  /** Whether the program's own handles are restored into, so that they run their migrations on the result. */
  borrows: boolean;
}

/** Opens collections as a restore asks for them, and closes them afterwards. */
export async function withTargets<T>(
  settings: Settings,
  { warn, onProgress, borrows }: Restoring,
  use: (targets: Targets) => Promise<T>,
): Promise<T> {
  const collections = new Collections(settings, warn, borrows);
  try {
    return await use({
      name: undefined,
      place: pinned(settings),
      settings,
      warn,
      onProgress,
      names: () => collections.names(),
      target: async (name) => new CollectionSubject(await collections.coreOf(name)),
      fill: async (name, contents, guard) => {
        const { runner, committer } = await collections.coreOf(name);
        const change = ({ meta, docs }: Contents): Contents => {
          guard(docs);
          return goingOnFrom(meta.sequence, contents);
        };
        await runner.run('restore', () => committer.convert(change));
      },
    });
  } finally {
    await collections.close();
  }
}
