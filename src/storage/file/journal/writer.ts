import { nanoid } from 'nanoid';
import { type Access, File } from '../../../os/file';
import { flushDir, flushParents, link, makeDir } from '../../../os/files';
import { discard } from '../../../os/replace-file';
import { appendsAreAtomic, isRoot, refuseMountPoint } from '../../../os/system';
import { immediately, type Steps } from '../../../steps';
import type { Host } from '../../storage';
import { guarded, NEVER_STALE, tryLockDir, type Unlock } from '../lock/folder';
import type { Names } from '../names';
import { Permissions } from '../permissions';
import { FORMAT_VERSION, type Header } from './bodies';
import type { JournalSource } from './follower';
import { Journal } from './journal';

/** The collections for which this process has seen a flush fail. It outlasts the handle that saw it. */
const failedFlushes = new Set<string>();

function headerAfter(previous: Journal | undefined, journal: Journal): Header {
  if (!previous) return { version: FORMAT_VERSION };
  const { version, base, unconfirmed, ahead, lastCommit, backlogBytes, flushFailed } = previous;
  return {
    version,
    base: base && { ...base, inode: String(journal.inode) },
    unconfirmed: unconfirmed.length > 0 ? unconfirmed : undefined,
    earlier: ahead ? { lastCommit, bytes: backlogBytes, doubt: flushFailed || undefined } : undefined,
  };
}

/** Gets a journal ready for this process to append to, and begins the next one where that is due. */
export class JournalWriter {
  /** Tells this handle's records from all others. */
  readonly id = nanoid(10);
  readonly permissions: Permissions;
  /** The journal that is known to be durable by name, and the owner and mode that the files were given then. */
  private primed: { journal: Journal; access: string; hadFile: boolean } | undefined;
  /** A journal that is more open than the file, and that this process may not change. */
  private exposed: Journal | undefined;
  /** Every write asks for `access`, so it is kept with what it was worked out from. */
  private lastAccess: { settings: object; file: object | undefined; text: string } | undefined;

  constructor(
    private readonly host: Host,
    private readonly names: Names,
    private readonly source: JournalSource,
    /** Whether appends by several processes are known never to overwrite each other. If not, each needs the lock. */
    public atomic = true,
  ) {
    this.permissions = new Permissions(names, host);
  }

  /** Whether a record can be appended right now. */
  get ready(): boolean {
    const { primed } = this;
    return (
      primed !== undefined &&
      primed.journal === this.source.journal &&
      !primed.journal.sealed &&
      primed.access === this.access
    );
  }

  /** Runs `work`, which appends without holding the lock, at a time when no other such work runs. */
  alone<T>(work: () => T, names = this.names): Steps<T> {
    return this.atomic ? immediately(work) : guarded(names, this.id, work);
  }

  /** Returns the newest journal, read to its end. */
  *prepare(): Steps<Journal> {
    for (;;) {
      yield* this.source.catchUp();
      const { journal } = this.source;
      if (this.ready) return journal as Journal;
      if (!journal || journal.sealed) {
        yield* this.begin(journal);
      } else {
        yield* this.prime(journal);
      }
    }
  }

  *flush(journal: Journal): Steps {
    try {
      yield* journal.flush();
    } catch (error) {
      failedFlushes.add(this.names.file);
      this.recordFlushFailure();
      throw error;
    }
  }

  /**
   * Whether a flush of the journal has failed. The system may then drop that data and still report later flushes as
   * good, so nothing more may be built on this journal. Nor may it on one that others can read.
   */
  get mustRotate(): boolean {
    const { journal } = this.source;
    return (
      failedFlushes.has(this.names.file) || (journal !== undefined && (journal.flushFailed || journal === this.exposed))
    );
  }

  /** Notes that the journal whose flush failed has been replaced. */
  clearFlushFailure(): void {
    failedFlushes.delete(this.names.file);
  }

  /** The system tells only those who have the file open, so the others are told through the journal. */
  private recordFlushFailure(): void {
    let unlock: Unlock | undefined;
    try {
      if (!this.atomic && this.source.journal?.claim?.writer !== this.id) {
        unlock = tryLockDir(this.names.lock, this.id, NEVER_STALE);
        if (!unlock) return;
      }
      for (let tries = 0; tries < 10 && this.source.follow(); tries++) {
        if (this.source.journal?.append(this.id, 'doubt', ['{}'])) return;
      }
    } catch {
      // The disk may be refusing everything. This process, at least, will remember.
    } finally {
      unlock?.(true);
    }
  }

  /** Changes whenever the options or the JSON file call for another owner or mode. */
  private get access(): string {
    const { fileStats: file } = this.source;
    const { settings } = this.host;
    if (this.lastAccess?.settings !== settings || this.lastAccess.file !== file) {
      const { uid = file?.uid, gid = file?.gid, mode = file?.mode } = settings;
      this.lastAccess = { settings, file, text: `${uid} ${gid} ${mode} ${file?.mode}` };
    }
    return this.lastAccess.text;
  }

  private *prime(journal: Journal): Steps {
    const { names, primed, access } = this;
    if (!primed) this.inspectDisk();
    if (primed?.journal !== journal) {
      // Whoever began this journal may have died before it made the header and the name durable.
      yield* this.flush(journal);
      yield* flushDir(names.dir);
    }
    // Listing a large folder is slow, so the listing from the load serves unless the JSON file has changed since.
    const others = primed?.access === access ? [] : names.withData(primed?.hadFile ?? false);
    if (!this.permissions.enforce(journal.path, others)) this.exposed = journal;
    this.primed = { journal, access, hadFile: this.source.fileStats !== undefined };
  }

  private inspectDisk(): void {
    refuseMountPoint(this.names.file);
    this.atomic = appendsAreAtomic(this.names.dir);
    if (!this.atomic) this.names.checkSpelling();
  }

  /** Anyone may do this, and several at once: the header is a conditional append like any other. */
  private *begin(previous: Journal | undefined): Steps {
    const { names } = this;
    const number = (previous?.number ?? 0) + 1;
    if (!previous) {
      makeDir(names.dir);
      yield* flushParents(names.dir);
    }
    // Without its seal, a journal that power loss brings back would look like one with commits that were dropped.
    if (previous?.ahead) yield* this.flush(previous);
    if (!this.primed) this.inspectDisk();
    const access = this.permissions.forJournal();
    yield* this.create(names.journal(number), access);
    if (!this.atomic) names.checkSpelling();
    yield* this.alone(() => {
      const journal = Journal.open(names, number);
      try {
        if (!journal || journal.begun) return;
        // After a long pause, this may be a name that was used and deleted since. Such a file must get no header.
        if (previous ? !previous.linked : this.otherJournalBegun()) return;
        journal.append(this.id, 'start', [JSON.stringify(headerAfter(previous, journal))], previous);
      } finally {
        journal?.close();
      }
    });
  }

  /** A journal for another user gets its name last. Otherwise a kill could leave one that its owner cannot use. */
  private *create(path: string, access: Access): Steps {
    const make = (name: string): void => {
      const file = File.create(name, access);
      try {
        file?.grant(access);
      } finally {
        file?.close();
      }
    };
    if (isRoot() && (access.uid ?? access.inherited?.uid)) {
      const temp = this.names.newTemp();
      try {
        make(temp);
        link(temp, path);
      } finally {
        yield* discard(temp);
      }
    }
    make(path);
  }

  private otherJournalBegun(): boolean {
    const begun = Journal.anyBegun(this.names);
    if (begun) this.source.restart();
    return begun;
  }
}
