import { dirname } from 'node:path';
import { uptime, wallClock } from '../../clock';
import { asWarning, hasCode, StowError, unknownOutcome, type Warning } from '../../errors';
import { NotACollection } from '../../format/malformed';
import type { Stats } from '../../os/file';
import { stat } from '../../os/files';
import { asListed, followLinks } from '../../os/paths';
import { immediately, runSync, type Steps } from '../../steps';
import { goingOnFrom } from '../../table/sequence';
import type { Change, Contents } from '../../table/view';
import type { Durability } from '../settings';
import type { Guard, Host, LockOwner, PlainFile, Repair, Storage } from '../storage';
import { allSlices, closing, type Health, passiveHost, type TransactionTerms } from '../storage';
import { CheckpointPolicy } from './checkpoint/policy';
import { Rewriter } from './checkpoint/rewriter';
import type { Claim } from './journal/bodies';
import { Follower } from './journal/follower';
import { isDead, ownerOf } from './lock/holder';
import { Names } from './names';
import { rebuild } from './recovery/rebuild';
import { salvage, salvageSequence } from './recovery/salvage';
import { Coordinator, encode, flushCommits, type Member } from './transaction/coordinator';
import { VisibleFile } from './visible-file';
import { watchFiles } from './watcher';
import { writingTo } from './writing';

/** How often reads look for an edit to the file. */
const EDIT_CHECK_MS = 400;
/** A writer that loses this many races in a row takes the lock, so that faster ones cannot starve it. */
const MAX_LOSSES = 3;

function describe(stats: Stats | undefined): string {
  return `${stats?.ino} ${stats?.size} ${stats?.mtime} ${stats?.ctime}`;
}

/** A collection as a JSON file and a journal. docs/format.md has the protocol. */
export class FileStorage implements Storage {
  readonly home: string;
  readonly plainFile: PlainFile;
  private readonly names: Names;
  private readonly follower: Follower;
  private readonly rewriter: Rewriter;
  private readonly member: Member;
  private lastEditCheck = -Infinity;
  /** The state of the files when reads last warned that they are broken. */
  private broken: { state: string; lasting: boolean; problem: Warning } | undefined;
  private caughtUp: number | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly host: Host,
    readonly location: string,
    model?: string,
  ) {
    const names = new Names(location, model);
    const follower = new Follower(host, names);
    const writing = writingTo(host, names, follower, this.recover);
    const rewriter = new Rewriter(host, names, follower, writing);
    const policy = new CheckpointPolicy(host, names, follower, writing, rewriter);
    const { writer, lock } = writing;
    [this.names, this.follower, this.rewriter] = [names, follower, rewriter];
    this.member = { host, names, follower, writer, lock, policy };
    this.plainFile = new VisibleFile(location, names, follower, policy);
    this.home = asListed(followLinks(dirname(location)));
  }

  get exists(): boolean {
    return this.member.policy.exists;
  }

  get version(): string | undefined {
    const { journal, loadedFile } = this.follower;
    if (journal?.prepared || loadedFile.completed) return undefined;
    return `${loadedFile.sum} ${journal?.ahead ? `${journal.lastCommit} ${journal.lastWriter}` : ''} ${journal?.base?.seq}`;
  }

  poll(thorough: boolean): boolean {
    const { follower } = this;
    const followed = follower.follow();
    const { journal } = follower;
    const now = uptime();
    // With no journal to follow, or one that is being deleted, only the files can tell what is new.
    const due = thorough || now - this.lastEditCheck >= EDIT_CHECK_MS || !journal || journal.claim?.purpose === 'drop';
    if (followed && (!due || this.member.lock.held)) return false;
    this.lastEditCheck = now;
    this.lookAtFiles();
    return true;
  }

  health(): Steps<Health> {
    return immediately(() => ({ caughtUp: this.caughtUp, problem: this.broken?.problem }));
  }

  *refresh(): Steps {
    yield* this.follower.refresh();
    [this.broken, this.caughtUp] = [undefined, wallClock()];
  }

  *commit(plan: () => Change[], deadline: number, durability: Durability): Steps {
    const { member, follower } = this;
    const { policy, writer, lock } = member;
    let abandoned: Claim | undefined;
    for (let losses = 0, paid = false; losses < MAX_LOSSES; ) {
      yield* follower.refresh();
      const { journal } = follower;
      if (journal?.claim && journal.claim !== abandoned) {
        abandoned = (yield* lock.turn(deadline)).claim;
        if (!abandoned) losses++;
        continue;
      }
      // Nothing may wait between here and the append, which is conditional on the state that the plan sees.
      const changes = plan();
      // A retry after a failed flush finds its write already there, and must not take that for saved.
      if (changes.length > 0 || (journal && writer.mustRotate)) {
        if (!journal || !policy.ready || (policy.drafting && !paid)) {
          yield* policy.beforeWrite(deadline);
          paid = true;
          continue;
        }
        if (journal.claim || !writer.atomic) break;
        if (!journal.append(writer.id, 'commit', encode({ member, changes }))) {
          losses++;
          continue;
        }
        this.host.committed(changes);
      }
      if (journal && durability === 'full') yield* flushCommits(member, journal);
      return;
    }
    const decide = (): Steps<Change[][]> => immediately(() => [plan()]);
    yield* this.rewriter.retrying(deadline, () =>
      new Coordinator([member], 'write', { deadline, durability }).run(decide),
    );
  }

  transact(others: readonly FileStorage[], body: () => Steps<Change[][]>, terms: TransactionTerms): Steps {
    const members = [this, ...others].map(({ member }) => member);
    if (others.length > 0 && new Set(members.map(({ names }) => names.identity)).size < members.length) {
      throw new StowError('INVALID_OPTION', 'The list of a transaction has one collection twice, under two names.');
    }
    return new Coordinator(members, 'transaction', terms).run(body);
  }

  *replace(contents: Contents, deadline: number, guard?: Guard): Steps {
    try {
      yield* this.follower.refresh();
      yield* this.replacing(this.rewriter.replace(contents, deadline, guard));
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      const build = (): Steps<Contents> => immediately(() => goingOnFrom(salvageSequence(this.names), contents));
      yield* this.replacing(rebuild(this.host, this.names, this.recover, deadline, build));
    }
    yield* this.loadReplacement();
  }

  *convert(change: (contents: Contents) => Contents | undefined, deadline: number): Steps {
    yield* this.follower.refresh();
    yield* this.replacing(this.rewriter.convert(change, deadline));
    yield* this.loadReplacement();
  }

  *drop(deadline: number, guard?: Guard): Steps {
    yield* this.follower.refresh();
    if (this.exists || this.follower.journal) yield* this.replacing(this.rewriter.drop(deadline, guard));
  }

  *repair(deadline: number): Steps<Repair | undefined> {
    const { host, names } = this;
    try {
      yield* this.follower.refresh();
      const edited = this.plainFile.check().length > 0;
      yield* allSlices(this.plainFile.checkpoint(false), host.settings.lockTimeout);
      const notes = ['Documents that were edited in the file got a new hash.'];
      return edited ? { kept: undefined, lost: [], notes } : undefined;
    } catch (error) {
      if (!hasCode(error, 'CORRUPT') || (error as Error).cause instanceof NotACollection) throw error;
    }
    const { kept, contents } = yield* rebuild(host, names, this.recover, deadline, (heartbeat) =>
      salvage(host, names, heartbeat),
    );
    yield* this.loadReplacement();
    return { kept, lost: contents.lost, notes: contents.notes };
  }

  place(): Steps<string> {
    return immediately(() => String(stat(this.names.dir)?.ino));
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
    this.member.lock.abandon();
  }

  *close(): Steps {
    this.watch(false);
    this.follower.close();
    yield* this.member.policy.dropDraft();
  }

  /** A broken file does not spoil what is in memory. Reads go on from there, with a warning; writes refuse. */
  private lookAtFiles(): void {
    const { follower, broken } = this;
    if (broken?.lasting && broken.state === this.stateOfFiles()) return;
    // Taken first: by the time of the error, a checkout may already have put a good file there.
    const before = describe(stat(this.names.file));
    try {
      if (follower.journal?.overwritten) follower.restart();
      runSync(this.refresh());
    } catch (error) {
      const lasting = hasCode(error, 'CORRUPT');
      // While the journal can be followed, no commit is missed for want of the file.
      if (!follower.loaded || !(lasting || (hasCode(error, 'IO') && follower.follow()))) throw error;
      this.broken = { state: this.stateOfFiles(before), lasting, problem: asWarning(error) };
      if (this.broken.state !== broken?.state) this.host.warn(this.broken.problem);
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

  private readonly recover = (file: string): Steps => {
    const { name, warn, settings: own } = this.host;
    const { pkEntropy, lockTimeout, lockStale } = own;
    const settings = { pkEntropy, lockTimeout, lockStale, readOnly: false };
    const storage = new FileStorage(passiveHost(name, settings, warn), file);
    // A write that changes nothing still does whatever a failed flush calls for.
    return closing(
      storage,
      storage.commit(() => [], uptime() + lockTimeout, 'full'),
    );
  };
}
