import { StowError, type Warning, warning } from '../../errors';
import type { Entry, Full } from '../s3/catalog';
import { linksBegun, originOf } from '../s3/chain';
import { destinationOf } from '../s3/keys';
import { sourceIdOf } from '../s3/label';
import { describe } from '../subject';
import { ageOf, areBeside, isBy, type Moment, type Question, SURVEYED, type Survey } from './choose';
import type { History } from './history';
import { iso, Unreachable } from './unreachable';

/**
 * Whether the state that was chosen is the one that was asked for. Three things can tell of a later one that has gone:
 * the next full backup, this folder's or database's own record, and increments that have lost their full backup.
 */
export class Check {
  readonly warnings: Warning[] = [];
  /** The sources that the choice was limited to. */
  private only: string[] | undefined;

  constructor(
    private readonly question: Question,
    private readonly survey: Survey,
    private readonly relist: () => Promise<History>,
  ) {
    this.only = question.source ? survey.preferred : undefined;
  }

  /** Throws, or warns, unless the chosen state is the last that there was up to `at`. */
  async of(chosen: Moment): Promise<void> {
    const { history, at } = this.question;
    const { full, time, links } = chosen;
    if (isBy(this.survey.preferred, full)) this.only = this.survey.preferred;
    for (const [key, error] of history.problems) {
      const passed = history.entries.find((entry) => entry.key === key);
      if (passed && (passed.time <= full.time || passed.time > at)) continue;
      if (history.name === undefined) throw new Unreachable(error.message, time);
      this.warnings.push(new StowError('BACKUP', `The restore passed over an object. ${error.message}`));
    }
    this.warnOfOthers(chosen);
    // A chain that goes on beyond `at` answers for itself.
    if (time === at || links.some((link) => link.time > at)) return;
    await this.refuseGap(chosen);
    await this.refuseStrays(time);
  }

  /** Throws if there is nothing to choose only because something has been lost. */
  async ofNothing(): Promise<void> {
    const { history } = this.question;
    const [[, problem] = []] = history.problems;
    if (problem && history.name === undefined) throw new Unreachable(problem.message, undefined);
    await this.refuseStrays(undefined);
  }

  private async refuseGap({ full, time, links }: Moment): Promise<void> {
    const { history, at } = this.question;
    const next = await this.successorOf(full);
    for (const lost of next ? [next.previous ?? 0].filter((each) => each < next.time) : this.ownEnds()) {
      if (lost <= time || (await this.isPresent(lost))) continue;
      const whose = describe(history);
      if (at === Infinity)
        throw new Unreachable(`The last backup of ${whose} that was made here, as of ${iso(lost)}, has gone.`, time);
      const problem =
        `Backups of ${whose} from after ${iso(time)} and up to ${iso(lost)} have been pruned or lost, so there is no ` +
        `telling its state at ${iso(at)}.`;
      // Between backups that are only taken now and then, `at` means the one before.
      if (!next || links.length > 0 || next.every || full.every) throw new Unreachable(problem, time, next?.time);
      this.warnings.push(new StowError('BACKUP', `${problem} The restore takes the one from ${iso(time)}.`));
    }
  }

  /** Throws if there are increments from after a time whose full backup is not there. */
  private async refuseStrays(time: number | undefined): Promise<void> {
    const { bucket, history, at } = this.question;
    const { moments } = this.survey;
    // A database's increments matter to a collection that has been in any of its sets.
    const owners = new Set([history.name, ...(moments.some(({ full }) => full.members) ? [undefined] : [])]);
    const seen = new Set(moments.map(({ full }) => full.chain));
    for (const name of owners) {
      for (const { key, chain, time: sent } of await linksBegun(bucket, name, time ?? 0, at)) {
        if (sent > at || seen.has(chain)) continue;
        seen.add(chain);
        const { source = '', begun = 0 } = originOf(chain) ?? {};
        if ((this.only && !this.only.includes(source)) || (await history.hasOneAt(begun))) continue;
        if (at === Infinity && time !== undefined && (await this.isListedNow(begun))) return;
        throw new Unreachable(`The full backup that ${key} follows is missing.`, time);
      }
    }
  }

  /** A chain that has been begun since the listing is later than what was asked for. */
  private async isListedNow(begun: number): Promise<boolean> {
    const listed = new Set(this.question.history.entries.map(({ key }) => key));
    return (await this.relist()).entries.some(({ key, time }: Entry) => !listed.has(key) && time >= begun);
  }

  private async isPresent(time: number): Promise<boolean> {
    const inChain = this.survey.moments.some(({ links }) => links.some((link) => link.time === time));
    return inChain || this.question.history.hasOneAt(time);
  }

  /** The times of the newest states that this folder or database has sent here, as far as the survey ought to have them. */
  private ownEnds(): number[] {
    const { bucket, history, known, source } = this.question;
    const ends = known.flatMap(({ id, ends }) => (!source || source === id ? ends : []));
    return ends
      .filter(({ key, destination }) =>
        history.entries.some((entry) => entry.key === key)
          ? this.survey.moments.some(({ full }) => full.key === key)
          : destination === destinationOf(bucket.settings),
      )
      .map(({ time }) => time);
  }

  /** The first full backup after `at` in the same line: by the same source, or else by one that took its place. */
  private async successorOf(full: Full): Promise<Full | undefined> {
    const { history, at } = this.question;
    const later = history.entries.filter(({ time }) => time > at).reverse();
    const isSame = (other: Full): boolean => sourceIdOf(other) === sourceIdOf(full);
    const isHeir = (other: Full): boolean => other.source?.family === full.source?.family;
    if (this.only) return history.first(isSame, later);
    const near = later.slice(0, SURVEYED);
    return (await history.first(isSame, near)) ?? history.first(isHeir, near);
  }

  /**
   * A source that the chosen one has taken over from, with all that it had sent, is no other to choose. Nor are a
   * collection and its own database two choices.
   */
  private warnOfOthers({ full, time }: Moment): void {
    if (this.question.source) return;
    const { family, restored = 0 } = full.source ?? {};
    const chosen = this.only ?? [sourceIdOf(full)];
    const isTakenOver = (other: Moment): boolean => other.full.source?.family === family && ageOf(other) <= restored;
    const isBeside = (other: Moment): boolean => areBeside(full, other.full) && ageOf(other) <= time;
    const others = this.survey.moments.filter(
      (other) => !isBy(chosen, other.full) && !isTakenOver(other) && !isBeside(other),
    );
    if (others.length === 0) return;
    const message =
      `The backups of ${describe(this.question.history)} come from several folders or databases. The restore takes ` +
      `those by ${this.only ? 'this one' : `the source ${sourceIdOf(full)}`}. For another, pass its source: ` +
      `${[...new Set(others.map((other) => sourceIdOf(other.full)))].join(', ')}.`;
    this.warnings.push(warning('OTHER_SOURCE', message));
  }
}
