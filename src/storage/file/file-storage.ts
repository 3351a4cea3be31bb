import { uptime } from '../../clock';
import { asWarning, hasCode, showSome, unknownOutcome } from '../../errors';
import { NotACollection } from '../../format/malformed';
import { isWritable, type Stats, stat } from '../../os/files';
import { immediately, runSync, type Steps } from '../../steps';
import type { Change, Contents } from '../../table/view';
import { encodeChanges, toStored } from '../changes';
import type { Durability } from '../settings';
import type { Backlog, Host, LockOwner, Repair, Storage } from '../storage';
import { Checkpointer } from './checkpoint/checkpointer';
import { CheckpointPolicy } from './checkpoint/policy';
import { Follower } from './journal/follower';
import type { Journal, Purpose } from './journal/journal';
import type { JournalWriter } from './journal/writer';
import { isDead, ownerOf } from './lock/holder';
import type { Lock } from './lock/lock';
import { Names } from './names';
import { rebuild } from './recovery/rebuild';
import { salvage } from './recovery/salvage';
import { watchFiles } from './watcher';

/** How often reads look for an edit to the file. */
const EDIT_CHECK_MS = 400;
/** A writer that loses this many races in a row takes the lock, so that faster ones cannot starve it. */
const MAX_LOSSES = 3;

function describe(stats: Stats | undefined): string {
  return `${stats?.ino} ${stats?.size} ${stats?.mtime} ${stats?.ctime}`;
}

/** A collection as a JSON file and a journal. docs/format.md has the protocol. */
export class FileStorage implements Storage {
  private readonly names: Names;
  private readonly follower: Follower;
  private readonly writer: JournalWriter;
  private readonly lock: Lock;
  private readonly policy: CheckpointPolicy;
  private lastEditCheck = -Infinity;
  /** The state of the files when reads last warned that they are broken. */
  private broken: { state: string; lasting: boolean } | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly host: Host,
    readonly location: string,
    model?: string,
  ) {
    this.names = new Names(location, model);
    this.follower = new Follower(host, this.names);
    const checkpointer = new Checkpointer(host, this.names, this.follower);
    this.writer = checkpointer.writer;
    this.lock = checkpointer.lock;
    this.policy = new CheckpointPolicy(host, this.names, this.follower, checkpointer);
  }

  get exists(): boolean {
    return this.policy.exists;
  }

  get writable(): boolean {
    return isWritable(this.names.dir);
  }

  get backlog(): Backlog | undefined {
    return this.policy.backlog;
  }

  poll(thorough: boolean): boolean {
    const { follower } = this;
    const followed = follower.follow();
    const { journal } = follower;
    const now = uptime();
    // With no journal to follow, or one that is being deleted, only the files can tell what is new.
    const due = thorough || now - this.lastEditCheck >= EDIT_CHECK_MS || !journal || journal.claim?.purpose === 'drop';
    if (followed && (!due || this.lock.held)) return false;
    this.lastEditCheck = now;
    this.lookAtFiles();
    return true;
  }

  refresh(): Steps {
    return this.follower.refresh();
  }

  *commit(plan: () => Change[], deadline: number, durability: Durability): Steps {
    const { follower, policy } = this;
    for (let losses = 0; losses < MAX_LOSSES; ) {
      yield* follower.refresh();
      const { journal } = follower;
      if (journal?.claim) {
        if ((yield* this.lock.turn(deadline)).claim) break;
        losses++;
        continue;
      }
      // Nothing may wait between here and the append, which is conditional on the state that the plan sees.
      const changes = plan();
      // A retry after a failed flush finds its write already there, and must not take that for saved.
      if (changes.length === 0 && !(journal && this.writer.mustRotate)) return yield* this.flush(journal, durability);
      if (!journal || !policy.ready) yield* policy.makeReady(deadline);
      else if (!this.writer.atomic) break;
      else if (!journal.append(this.writer.id, 'commit', this.encode(changes))) losses++;
      else {
        this.host.committed(changes);
        return yield* this.flush(journal, durability);
      }
    }
    yield* policy.retrying(deadline, () => this.exclusively('write', deadline, durability, () => immediately(plan)));
  }

  transact(body: () => Steps<Change[]>, deadline: number, durability: Durability): Steps {
    return this.exclusively('transaction', deadline, durability, body);
  }

  *checkpoint(deadline: number, create: boolean): Steps {
    yield* this.follower.refresh();
    yield* this.policy.checkpoint(deadline, create);
  }

  *replace(contents: Contents, deadline: number): Steps {
    try {
      yield* this.follower.refresh();
      yield* this.replacing(this.policy.replace(contents, deadline));
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      yield* this.replacing(rebuild(this.host, this.names, deadline, () => immediately(() => contents)));
    }
    yield* this.loadReplacement();
  }

  *convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    yield* this.follower.refresh();
    yield* this.replacing(this.policy.convert(change, deadline));
    yield* this.loadReplacement();
  }

  *drop(deadline: number): Steps {
    yield* this.follower.refresh();
    if (this.exists || this.follower.journal) yield* this.replacing(this.policy.drop(deadline));
  }

  check(): string[] {
    const { rehashed: lines = [] } = this.follower.loadedFile;
    if (lines.length === 0) return [];
    const where = `${this.location}, line${lines.length > 1 ? 's' : ''} ${showSome(lines.map(String))}`;
    return [`${where}: the hash does not match the content. If that is an edit of yours, "stowdb commit" accepts it.`];
  }

  *repair(deadline: number): Steps<Repair | undefined> {
    const { host, names } = this;
    try {
      return void (yield* this.checkpoint(deadline, false));
    } catch (error) {
      if (!hasCode(error, 'CORRUPT') || (error as Error).cause instanceof NotACollection) throw error;
    }
    const { kept, contents } = yield* rebuild(host, names, deadline, (heartbeat) => salvage(host, names, heartbeat));
    yield* this.loadReplacement();
    return { kept, lost: contents.lost, notes: contents.notes };
  }

  usesFile(path: string): boolean {
    return this.names.includes(path);
  }

  reopen(host: Host, companion: boolean): Storage {
    const { backupState, file } = this.names;
    return companion ? new FileStorage(host, backupState, file) : new FileStorage(host, this.location);
  }

  lockOwner(): LockOwner | undefined {
    const claim = this.follower.journal?.claim;
    return claim && !isDead(claim) ? ownerOf(claim) : undefined;
  }

  watch(on: boolean): void {
    this.stopWatching?.();
    this.stopWatching = on ? watchFiles(this.names, () => this.host.notify()) : undefined;
  }

  abandon(): void {
    this.lock.release();
  }

  close(): Steps {
    this.watch(false);
    return immediately(() => this.follower.close());
  }

  /** A broken file does not spoil what is in memory. Reads go on from there, with a warning; writes refuse. */
  private lookAtFiles(): void {
    const { follower, broken } = this;
    if (broken?.lasting && broken.state === this.stateOfFiles()) return;
    // Taken first: by the time of the error, a checkout may already have put a good file there.
    const before = describe(stat(this.names.file));
    try {
      if (follower.journal?.overwritten) follower.restart();
      runSync(follower.refresh());
      this.broken = undefined;
    } catch (error) {
      const lasting = hasCode(error, 'CORRUPT');
      // While the journal can be followed, no commit is missed for want of the file.
      if (!follower.loaded || !(lasting || (hasCode(error, 'IO') && follower.follow()))) throw error;
      this.broken = { state: this.stateOfFiles(before), lasting };
      if (this.broken.state !== broken?.state) this.host.warn(asWarning(error));
    }
  }

  private stateOfFiles(file = describe(stat(this.names.file))): string {
    const { names } = this;
    return [file, ...names.journals().map((number) => describe(stat(names.journal(number))))].join();
  }

  /** Runs steps that put other contents in place, after which memory has to be loaded again however they end. */
  private *replacing(steps: Steps<unknown>): Steps {
    try {
      yield* steps;
    } catch (error) {
      throw hasCode(error, 'IO') ? unknownOutcome(error) : error;
    } finally {
      this.follower.restart();
    }
  }

  private *loadReplacement(): Steps {
    try {
      yield* this.follower.load(true);
    } catch (error) {
      throw unknownOutcome(error);
    }
  }

  private encode(changes: Change[]): string[] {
    return encodeChanges(toStored(changes, this.host.replica.table));
  }

  /** A write that changed nothing flushes too, if it relied on a commit that its writer may not have flushed yet. */
  private *flush(journal: Journal | undefined, durability: Durability): Steps {
    if (!journal || durability !== 'full' || journal.flushed >= journal.lastCommit) return;
    try {
      yield* this.writer.flush(journal);
    } catch (error) {
      this.follower.restart();
      throw unknownOutcome(error);
    }
  }

  private *exclusively(
    purpose: Purpose,
    deadline: number,
    durability: Durability,
    decide: () => Steps<Change[]>,
  ): Steps {
    let journal: Journal | undefined;
    while (!journal) {
      yield* this.follower.refresh();
      if (!this.policy.ready) yield* this.policy.makeReady(deadline);
      journal = yield* this.lock.with(purpose, deadline, () => this.commitAsHolder(decide));
    }
    // After the release, so that the next writer works while this one waits for the disk.
    yield* this.flush(journal, durability);
  }

  /** Returns undefined, without having called `decide`, if things changed while the lock was being taken. */
  private *commitAsHolder(decide: () => Steps<Change[]>): Steps<Journal | undefined> {
    const { lock } = this;
    yield* this.follower.refresh();
    if (this.policy.required || !lock.intact) return undefined;
    const changes = yield* decide();
    // Even with nothing to save, the append proves that nobody else wrote meanwhile.
    if (changes.length === 0) return lock.append('release', ['{}']);
    const journal = lock.append('commit', this.encode(changes));
    this.host.committed(changes);
    return journal;
  }
}
