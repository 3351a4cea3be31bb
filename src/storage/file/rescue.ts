import { basename, join } from 'node:path';
import { hasCode } from '../../errors';
import { immediately, type Steps } from '../../steps';
import type { Contents } from '../../table/view';
import type { Host } from '../storage';
import { Checkpointer } from './checkpoint';
import { copy, flushDir, makeDir } from './disk';
import type { Source } from './follower';
import { Journal, unknownOutcome } from './journal';
import type { Names } from './names';
import type { Permissions } from './permissions';

/** Reads to the end of the newest journal across any damage, only so that the lock can be taken in it. */
class DamagedSource implements Source {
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
 * Returns the folder that holds copies of the damaged files.
 */
export function* rescue(
  host: Host,
  names: Names,
  deadline: number,
  build: (beat: () => void) => Steps<Contents>,
): Steps<string> {
  const source = new DamagedSource(names);
  const checkpointer = new Checkpointer(host, names, source);
  const { lock } = checkpointer;
  try {
    return yield* lock.with('checkpoint', deadline, function* () {
      yield* lock.sweep();
      const contents = yield* build(() => lock.beat());
      const folder = yield* keepOriginals(names, checkpointer.appender.permissions);
      const format = host.settings.format ?? source.journal?.base?.format ?? 'json';
      yield* checkpointer.publish({ ...contents, format, from: 'new', keepOld: false, replaces: true });
      yield* checkpointer.rotate();
      return folder;
    });
  } catch (error) {
    throw hasCode(error, 'IO', 'LOCK_LOST') ? unknownOutcome(error) : error;
  } finally {
    source.restart();
  }
}
