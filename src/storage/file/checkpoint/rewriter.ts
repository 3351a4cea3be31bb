import { uptime } from '../../../clock';
import { hasCode, StowError } from '../../../errors';
import type { Format } from '../../../format/scanner';
import { remove } from '../../../os/files';
import { blockingOnRetry, type Steps } from '../../../steps';
import { goingOnFrom } from '../../../table/sequence';
import type { Contents } from '../../../table/view';
import { lockTimeout } from '../../errors';
import type { Guard, Host } from '../../storage';
import type { Checkpoint, Purpose } from '../journal/bodies';
import type { Follower } from '../journal/follower';
import { ownerOf } from '../lock/holder';
import type { Lock } from '../lock/lock';
import type { Names } from '../names';
import type { Writing } from '../writing';
import type { Checkpointer, NewFile } from './checkpointer';
import type { DraftFile } from './draft-file';

class EditedMeanwhile extends StowError {}

/** Replaces the JSON file of a collection that is loaded: with what memory holds, with other contents, or with nothing. */
export class Rewriter {
  private readonly lock: Lock;
  private readonly checkpointer: Checkpointer;

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly follower: Follower,
    { lock, checkpointer }: Writing,
  ) {
    [this.lock, this.checkpointer] = [lock, checkpointer];
  }

  get format(): Format {
    return this.host.settings.format ?? this.follower.loadedFile.format ?? 'json';
  }

  /** Tries again when displaced, which is safe for work that has no effect unless its last append wins. */
  *retrying<T>(deadline: number, attempt: (retries: number) => Steps<T>): Steps<T> {
    for (let retries = 0; ; retries++) {
      try {
        return yield* attempt(retries);
      } catch (error) {
        const edited = error instanceof EditedMeanwhile;
        if (!edited && !hasCode(error, 'LOCK_LOST')) throw error;
        const claim = this.follower.journal?.claim;
        if (retries > 0 && uptime() > deadline) {
          throw edited ? error : lockTimeout(this.names.file, claim && ownerOf(claim));
        }
      }
    }
  }

  /** Runs `work` under the lock, with memory up to date. */
  underLock<T>(purpose: Purpose, deadline: number, work: () => Steps<T>): Steps<T> {
    const { follower, lock } = this;
    function* locked(): Steps<T> {
      // In this order: once no earlier holder can rename any more, the file stays what we find.
      const { journal } = follower;
      if (journal?.takenOver || (!journal?.base && follower.fileStats)) yield* lock.removeTemporaryFiles();
      yield* follower.refresh();
      return yield* work();
    }
    // A synchronous write of this thread cannot wait for the lock, and so takes it each time that we give way.
    return this.retrying(deadline, (retries) => lock.with(purpose, deadline, () => blockingOnRetry(retries, locked())));
  }

  /** Writes what memory holds. The caller holds the lock. */
  *rewrite(): Steps {
    const { loadedFile, journal, diverged } = this.follower;
    const tookInAsIs = !loadedFile.checkpoint && !loadedFile.completed && journal?.unconfirmed.length === 0;
    if (loadedFile.occupied) yield* this.checkpointer.copyAside();
    const from = !diverged ? undefined : tookInAsIs ? loadedFile.sum : 'new';
    yield* this.install({ contents: this.host.replica.table.contents, from, replaces: false });
  }

  /** Returns false if the draft turns out to be stale. */
  installDraft(draft: DraftFile, isStale: () => boolean, deadline: number): Steps<boolean> {
    const rewriter = this;
    return this.underLock('checkpoint', deadline, function* () {
      if (isStale()) return false;
      // Any other draft was begun over the same file, and is of no use once this one is in place.
      yield* rewriter.lock.removeTemporaryFiles();
      yield* rewriter.install({ contents: draft.contents, draft, from: undefined, replaces: false });
      return true;
    });
  }

  replace(contents: Contents, deadline: number, guard?: Guard): Steps {
    return this.underLock('checkpoint', deadline, () => this.swap(contents, guard));
  }

  convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    return this.underLock('checkpoint', deadline, () => this.swapFor(change));
  }

  *drop(deadline: number, guard?: Guard): Steps {
    const attempt = (): Steps => this.underLock('drop', deadline, () => this.erase(guard));
    try {
      yield* attempt();
    } catch (error) {
      if (!hasCode((error as Error).cause, 'ENOSPC', 'EDQUOT') || (error as StowError).outcome === 'unknown')
        throw error;
      // Even dropping needs a little room, and the previous version is going anyway.
      yield* remove(this.names.bak);
      yield* attempt();
    }
  }

  private *swap(contents: Contents, guard: Guard | undefined): Steps {
    const { table } = this.host.replica;
    const docs = table.all();
    guard?.(docs);
    if (docs.length > 0) yield* this.checkpointer.setAside(this.names.newReplaced(), docs);
    yield* this.install({ contents: goingOnFrom(table.sequence, contents), from: 'new', replaces: true });
  }

  private *swapFor(change: (contents: Contents) => Contents | undefined): Steps {
    const contents = change(this.host.replica.table.contents);
    if (!contents) return;
    if (this.follower.loadedFile.occupied) yield* this.checkpointer.copyAside();
    yield* this.install({ contents, from: 'new', replaces: true });
  }

  private *erase(guard: Guard | undefined): Steps {
    const { replica } = this.host;
    guard?.(replica.table.all());
    const meta = { fields: replica.table.shape.fields, indexes: [] };
    // Emptied first, so that a crash among the deletions leaves an empty collection and not a damaged one.
    yield* this.install({ contents: { meta, docs: [] }, from: 'new', replaces: true });
    replica.install(replica.newTable(meta), true);
    try {
      yield* this.checkpointer.erase();
    } catch (error) {
      // Whoever took over has found the collection empty, and may be using it again.
      if (!hasCode(error, 'LOCK_LOST')) throw error;
    }
  }

  private *install(next: Omit<NewFile, 'format' | 'confirm' | 'keepOld'>): Steps {
    const { follower, names, format } = this;
    function* confirm(): Steps {
      if (yield* follower.fileIsKnown(true)) return;
      throw new EditedMeanwhile('CONFLICT', `${names.file} keeps being changed by another program. Stop it first.`);
    }
    const journal = yield* this.checkpointer.install({ ...next, format, confirm, keepOld: true });
    follower.settle(journal.base as Checkpoint);
  }
}
