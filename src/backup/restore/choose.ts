import { messageOf, StowError, show, type Warning, warning } from '../../errors';
import { type Bucket, mapInBatches } from '../s3/bucket';
import { Catalog, type Entry, type Full, newestFirst } from '../s3/catalog';
import { type Link, linksBegun, linksOf, originOf } from '../s3/chain';
import { isLost } from '../s3/download';
import { destinationOf } from '../s3/keys';
import { sourceIdOf } from '../s3/label';
import { isMember } from '../s3/objects';
import { isEarlySet } from '../s3/sets';
import type { End, Known } from '../state';
import { describe } from '../subject';
import type { Choice } from './choice';

/** Which state a restore takes, and whether that is the one that was asked for. */

/** How many of the newest full backups are looked at to find the sources that there are. */
const SURVEYED = 100;
/**
 * How many of a source's chains with increments are compared. Its processes keep one going. A read-only handle, or a
 * job that reaches the bucket by another endpoint, can keep one beside that.
 */
const CHAINS_COMPARED = 2;
const ATTEMPTS = 5;

const iso = (time: number): string => new Date(time).toISOString();

/** The state that was asked for is not in the bucket, or not whole. `instead` is the time of one that is. */
export class Unreachable extends StowError {
  constructor(problem: string, instead: number | undefined, next?: number) {
    const before =
      instead === undefined
        ? 'Nothing from before it can be restored.'
        : `The last moment that can be restored before it is ${iso(instead)}: pass that as "at".`;
    super('BACKUP', `${problem} ${before}${next ? ` The first after it is ${iso(next)}.` : ''} Nothing was changed.`);
  }
}

/** The last state up to `at` that a full backup and its increments lead to. */
export interface Moment {
  full: Full;
  /** The whole chain. */
  links: Link[];
  at: number;
  time: number;
}

/** All the full backups that may hold what is to be restored. For a collection, those are its own and the sets. */
export class History extends Catalog {
  private readonly origins = new Map<string, Catalog>();

  constructor(
    readonly name: string | undefined,
    private readonly catalogs: readonly Catalog[],
  ) {
    super();
    // The members of sets are reached through those. They bear their time, which spares a look at each.
    const setTimes = new Set(catalogs[1]?.entries.map(({ time }) => time));
    for (const catalog of catalogs) for (const { key } of catalog.entries) this.origins.set(key, catalog);
    const [own = [], sets = []] = catalogs.map(({ entries }) => entries);
    this.likelyMembers = new Set(own.filter(({ time }) => setTimes.has(time)));
    this.entries = [...own, ...sets].sort(newestFirst);
  }

  readonly likelyMembers: ReadonlySet<Entry>;

  /** The objects that were passed over. */
  get problems(): [key: string, Error][] {
    return this.catalogs.flatMap(({ unreadable }) => [...unreadable]);
  }

  async look(entry: Entry): Promise<Full | undefined> {
    const full = await this.origins.get(entry.key)?.look(entry);
    // What an earlier version's set has of a collection is one of that collection's own backups.
    return full && !isMember(full) && !(this.name !== undefined && isEarlySet(full)) ? full : undefined;
  }

  /** Whether a full backup has what is to be restored. If not, its chain still may. */
  holds({ members }: Full): boolean {
    return this.name === undefined || !members || members.some(({ name }) => name === this.name);
  }
}

const isBy = (ids: readonly (string | undefined)[], full: Full): boolean =>
  ids.includes(sourceIdOf(full)) || Boolean(full.members?.some(({ source }) => ids.includes(source)));

/** When a state came about. A full backup of a state that had been sent before is not news. */
const ageOf = ({ full, time }: Moment): number => (time === full.time && full.unchanged && full.previous) || time;

function bySource<T>(items: readonly T[], fullOf: (item: T) => Full): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const id = sourceIdOf(fullOf(item));
    if (!groups.get(id)?.push(item)) groups.set(id, [item]);
  }
  return [...groups.values()];
}

/** One attempt at choosing, from one listing. */
class Chooser {
  readonly warnings: Warning[] = [];
  private readonly at: number;
  /** Every state that was looked at, latest first. */
  private moments: Moment[] = [];
  /** The sources that the choice is limited to. */
  private only: string[] | undefined;

  constructor(
    private readonly bucket: Bucket,
    private readonly history: History,
    private readonly known: readonly Known[],
    private readonly choice: Choice,
    private readonly relist: () => Promise<History>,
  ) {
    this.at = choice.at ?? Infinity;
  }

  /** The states to choose from, best first. This folder's or database's own come before any other's. */
  async candidates(): Promise<Moment[]> {
    const { history, known, at } = this;
    const { source } = this.choice;
    const entries = history.entries.filter(({ time }) => time <= at);
    const surveyed = entries.filter((entry) => !history.likelyMembers.has(entry)).slice(0, SURVEYED);
    const last = surveyed.length === SURVEYED ? (surveyed.at(-1) as Entry).time : -Infinity;
    const fulls = await history.inspect(surveyed);
    // One that only looked like a member is that of an earlier version's set, or has the time of a set by chance.
    const setTimes = new Set(fulls.filter(({ members }) => members).map(({ time }) => time));
    fulls.push(
      ...(await history.inspect(
        [...history.likelyMembers].filter(({ time }) => time <= at && time >= last && !setTimes.has(time)),
      )),
    );
    const own = known.flatMap(({ id, identity }) => (id && identity.established ? id : []));
    const wanted = source ? [source] : own;
    const searched = source ? wanted : known.flatMap(({ id, ends }) => (id && ends.length > 0 ? id : []));
    for (const id of searched.filter((each) => !fulls.some((full) => isBy([each], full)))) {
      const older = await history.first(
        (full) => isBy([id], full),
        entries.filter(({ time }) => time <= last),
      );
      if (older) fulls.push(older);
    }
    const surveys = await mapInBatches(
      bySource(fulls.sort(newestFirst), (full) => full),
      (each) => this.survey(each),
    );
    this.moments = surveys.flat().sort((a, b) => b.time - a.time);

    const theirs = this.moments.filter(({ full }) => isBy(wanted, full));
    if (source || theirs.some(({ full, links }) => history.holds(full) || links.length > 0)) {
      this.only = wanted;
      return source ? theirs : [...theirs, ...this.byAge(this.moments.filter((each) => !theirs.includes(each)))];
    }
    const kin = this.moments.filter(({ full }) => this.isKin(full));
    return [kin, this.moments.filter((each) => !kin.includes(each))].flatMap((each) => this.byAge(each));
  }

  /** Throws, or warns, unless the chosen state is the last that there was up to `at`. */
  async check(chosen: Moment): Promise<void> {
    const { history, at } = this;
    const { full, time, links } = chosen;
    if (this.only && !isBy(this.only, full)) this.only = undefined;
    for (const [key, error] of history.problems) {
      const passed = history.entries.find((entry) => entry.key === key);
      if (passed && (passed.time <= full.time || passed.time > at)) continue;
      if (history.name === undefined) throw new Unreachable(error.message, time);
      this.warnings.push(new StowError('BACKUP', `The restore passed over an object. ${error.message}`));
    }
    this.warnOfOthers(chosen);
    // A chain that goes on beyond `at` answers for itself.
    if (time === at || links.some((link) => link.time > at)) return;

    const next = await this.successorOf(full);
    const witnessed = next
      ? [next.previous ?? 0].filter((each) => each < next.time)
      : this.ownEnds().map((end) => end.time);
    const lost = witnessed.find((each) => each > time && !this.isPresent(each));
    if (lost) {
      const problem =
        at === Infinity
          ? `The last backup of ${describe(history)} that was made here, as of ${iso(lost)}, is not in the bucket, or not whole.`
          : `Backups of ${describe(history)} from after ${iso(time)} and up to ${iso(lost)} have been pruned or lost, so there is no telling its state at ${iso(at)}.`;
      // Between backups that are taken now and then, the one before is what `at` has always meant.
      const isSparse = at < Infinity && next && links.length === 0 && !next.every && !full.every;
      if (!isSparse) throw new Unreachable(problem, time, next?.time);
      this.warnings.push(new StowError('BACKUP', `${problem} The restore takes the one from ${iso(time)}.`));
    }
    await this.refuseStrays(history.name, time);
    if (full.members && history.name !== undefined) await this.refuseStrays(undefined, time);
  }

  /** Throws if there is nothing to choose only because something has been lost. */
  async checkNone(): Promise<void> {
    const { history } = this;
    const [[, problem] = []] = history.problems;
    if (problem && history.name === undefined) throw new Unreachable(problem.message, undefined);
    await this.refuseStrays(history.name, undefined);
  }

  /** Throws if there are increments from after a time whose full backup is not there. */
  private async refuseStrays(name: string | undefined, time: number | undefined): Promise<void> {
    const { history, at, only } = this;
    const surveyed = new Set(this.moments.map(({ full }) => full.chain));
    const listed = new Set(history.entries.map(({ key }) => key));
    const times = new Set(history.entries.map((entry) => entry.time));
    const stray = (await linksBegun(this.bucket, name, time ?? 0, at)).findLast(({ chain, time }) => {
      const { source = '', begun = 0 } = originOf(chain) ?? {};
      return time <= at && !surveyed.has(chain) && !times.has(begun) && (!only || only.includes(source));
    });
    if (!stray) return;
    // A chain that has been begun since the listing is later than what was asked for.
    const { begun = 0 } = originOf(stray.chain) ?? {};
    const isNew = (entry: Entry): boolean => !listed.has(entry.key) && entry.time >= begun;
    if (at === Infinity && time !== undefined && (await this.relist()).entries.some(isNew)) return;
    throw new Unreachable(`The full backup that ${stray.key} follows is missing.`, time);
  }

  /** The states that one source's full backups lead to, as far back as any of them can be its last. */
  private async survey(fulls: readonly Full[]): Promise<Moment[]> {
    const { history, at } = this;
    const moments: Moment[] = [];
    let compared = 0;
    for (const [i, full] of fulls.entries()) {
      if (i > 0 && !history.holds(full)) continue;
      const links = await linksOf(this.bucket, full.chain);
      moments.push({ full, links, at, time: links.findLast(({ time }) => time <= at)?.time ?? full.time });
      if (links.length > 0 && history.holds(full) && ++compared === CHAINS_COMPARED) break;
    }
    return moments;
  }

  /** Within a source the latest counts. Between sources, it is the one that changed last. */
  private byAge(moments: readonly Moment[]): Moment[] {
    const age = ([latest]: Moment[]): number => ageOf(latest as Moment);
    return bySource(moments, ({ full }) => full)
      .sort((a, b) => age(b) - age(a))
      .flat();
  }

  /** Whether a backup is by a source that this one was copied or restored from, or by another of that line. */
  private isKin({ source }: Full): boolean {
    return this.known.some(
      ({ identity }) =>
        identity.established && (source ? source.family === identity.source?.family : identity.unlabelled?.established),
    );
  }

  private isPresent(time: number): boolean {
    const isThen = (each: { time: number }): boolean => each.time === time;
    return this.history.entries.some(isThen) || this.moments.some(({ links }) => links.some(isThen));
  }

  /** The newest backups that this folder or database knows itself to have made in this bucket. */
  private ownEnds(): End[] {
    const { source } = this.choice;
    const destination = destinationOf(this.bucket.settings);
    const isHere = (end: End): boolean =>
      end.destination === destination || this.history.entries.some(({ key }) => key === end.key);
    return this.known.flatMap(({ id, ends }) => (!source || source === id ? ends.filter(isHere) : []));
  }

  /** The first full backup after `at` in the same line: by the same source, or else by one that took its place. */
  private async successorOf(full: Full): Promise<Full | undefined> {
    const { history, at } = this;
    const later = history.entries.filter((entry) => entry.time > at && !history.likelyMembers.has(entry)).reverse();
    const isSame = (other: Full): boolean => sourceIdOf(other) === sourceIdOf(full);
    const isHeir = (other: Full): boolean => !this.only && other.source?.family === full.source?.family;
    const near = later.slice(0, SURVEYED);
    return (await history.first(isSame, this.only ? later : near)) ?? (await history.first(isHeir, near));
  }

  /** A source that the chosen one has taken over from, with all that it had sent, is no other to choose. */
  private warnOfOthers({ full }: Moment): void {
    if (this.choice.source) return;
    const { family, restored = 0 } = full.source ?? {};
    const chosen = this.only ?? [sourceIdOf(full)];
    const isTakenOver = (other: Moment): boolean => other.full.source?.family === family && ageOf(other) <= restored;
    const others = this.moments.filter((other) => !isBy(chosen, other.full) && !isTakenOver(other));
    if (others.length === 0) return;
    const message =
      `The backups of ${describe(this.history)} come from several folders or databases. The restore takes those by ` +
      `${this.only ? 'this one' : `the source ${sourceIdOf(full)}`}. For another, pass its source: ` +
      `${[...new Set(others.map((other) => sourceIdOf(other.full)))].join(', ')}.`;
    this.warnings.push(warning('OTHER_SOURCE', message));
  }
}

export interface Search<R> {
  /** Lists the backups afresh. */
  history(): Promise<History>;
  /** What this folder or database knows of its own. */
  known(history: History): Promise<Known[]>;
  /** Downloads a state. Undefined if it turns out not to have what is wanted. */
  load(moment: Moment): Promise<R | undefined>;
}

async function attempt<R>(chooser: Chooser, { load }: Search<R>): Promise<R | undefined> {
  const candidates = await chooser.candidates();
  for (const [i, moment] of candidates.entries()) {
    const loaded = await load(moment).catch((error) => {
      const before = candidates.slice(i + 1).find(({ time }) => time < moment.full.time);
      throw isLost(error) ? new Unreachable(messageOf(error), before?.time) : error;
    });
    if (loaded === undefined) continue;
    await chooser.check(moment);
    return loaded;
  }
  return void (await chooser.checkNone());
}

/**
 * Loads the state that a choice means, or throws. Gives nothing if there is no such backup, and then `problem` may say
 * why. What looks lost may have been pruned meanwhile, in favour of something newer, so it looks again for as long as
 * the listing changes.
 */
export async function findState<R>(
  bucket: Bucket,
  choice: Choice,
  search: Search<R>,
): Promise<{ loaded: R | undefined; warnings: Warning[]; problem: string }> {
  const keysOf = ({ entries }: History): string => entries.map(({ key }) => key).join('\n');
  let history = await search.history();
  const known = await search.known(history);
  for (let tries = 1; ; tries++) {
    const chooser = new Chooser(bucket, history, known, choice, search.history);
    const outcome = await attempt(chooser, search).then(
      (loaded) => ({ loaded }),
      (error) => (error instanceof Unreachable ? error : Promise.reject(error)),
    );
    const [[, problem] = []] = history.problems;
    const next = tries < ATTEMPTS && (outcome instanceof Unreachable || problem) ? await search.history() : history;
    if (keysOf(next) !== keysOf(history)) history = next;
    else if (outcome instanceof Unreachable) throw outcome;
    else return { ...outcome, warnings: chooser.warnings, problem: problem?.message ?? '' };
  }
}

/** Says which backup there is none of, and where. */
export function sought({ settings }: Bucket, { source, at }: Choice): string {
  const which =
    (source ? ` by the source ${show(source)}` : '') + (at === undefined ? '' : ` from ${iso(at)} or before`);
  return `${which} under ${show(settings.s3BucketPath)} in the bucket ${show(settings.s3BucketName)}`;
}
