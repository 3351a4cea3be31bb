import { basename, join } from 'node:path';
import { hasCode, unknownOutcome } from '../../../errors';
import { copy, flushDir, makeDir } from '../../../os/files';
import { immediately, type Steps } from '../../../steps';
import type { Contents } from '../../../table/view';
import type { Host } from '../../storage';
import { FORMAT_VERSION } from '../journal/bodies';
import type { JournalSource } from '../journal/follower';
import { Journal } from '../journal/journal';
import type { Names } from '../names';
import type { Permissions } from '../permissions';
import type { Recover } from '../transaction/resolver';
import { writingTo } from '../writing';

/** Reads to the end of the newest journal across any damage, only so that the lock can be taken in it. */
class DamagedSource implements JournalSource {
  journal: Journal | undefined;

  readonly fileStats = undefined;

  constructor(private readonly names: Names) {}

  follow(): boolean {
    while (this.journal?.next());
    return true;
  }

  catchUp(): Steps {
    return immediately(() => {
      this.follow();
      if (this.journal?.linked && !this.journal.sealed) return;
      const latest = Journal.latest(this.names, true);
      if (latest?.number === this.journal?.number && this.journal?.linked) return latest?.close();
      this.restart();
      this.journal = latest;
      this.follow();
    });
  }

  restart(): void {
    this.journal?.close();
    this.journal = undefined;
  }
}

function* keepOriginals(names: Names, permissions: Permissions): Steps<string> {
  const folder = names.newDamaged();
  makeDir(folder, permissions.forFolder());
  for (const path of [names.file, names.bak, ...names.journals().map((number) => names.journal(number))]) {
    yield* copy(path, join(folder, basename(path)), permissions.forFile());
  }
  yield* flushDir(folder);
  yield* flushDir(names.dir);
  return folder;
}

/**
 * Replaces a collection that does not load with what `build` returns, under the lock and fence of any checkpoint.
 * `kept` is the folder that holds copies of the damaged files.
 */
export function* rebuild<C extends Contents>(
  host: Host,
  names: Names,
  recover: Recover,
  deadline: number,
  build: (heartbeat: () => void) => Steps<C>,
): Steps<{ contents: C; kept: string }> {
  const source = new DamagedSource(names);
  const { writer, lock, checkpointer } = writingTo(host, names, source, recover);
  try {
    return yield* lock.with('checkpoint', deadline, function* () {
      yield* lock.removeTemporaryFiles();
      const contents = yield* build(() => lock.heartbeat());
      const kept = yield* keepOriginals(names, writer.permissions);
      const format = host.settings.format ?? source.journal?.base?.format ?? 'json';
      yield* checkpointer.install({ contents, format, from: 'new', keepOld: false, replaces: true });
      yield* checkpointer.rotate(source.journal?.version ?? FORMAT_VERSION);
      return { contents, kept };
    });
  } catch (error) {
    throw hasCode(error, 'IO', 'LOCK_LOST') ? unknownOutcome(error) : error;
  } finally {
    source.restart();
  }
}
