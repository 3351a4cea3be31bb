import { type Bucket, mapInBatches } from '../s3/bucket';
import type { Full } from '../s3/catalog';
import { type Link, linksOf } from '../s3/chain';
import { sourceIdOf } from '../s3/label';
import type { Known } from '../state';
import type { Choice } from './choice';
import type { History } from './history';

/** Which state a restore takes. */

/** How many of the newest entries are looked at to find the sources that there are. Half may be members of sets. */
export const SURVEYED = 200;
/**
 * How many of a source's chains with increments are compared. Its processes keep one going. A read-only handle, or a
 * job that reaches the bucket by another endpoint, can keep one beside that.
 */
const CHAINS_COMPARED = 2;

/** The last state up to `at` that a full backup and its increments lead to. */
export interface Moment {
  full: Full;
  /** The whole chain. */
  links: Link[];
  at: number;
  time: number;
}

/** A restore's question, and one listing to answer it from. */
export interface Question {
  bucket: Bucket;
  history: History;
  /** What this folder or database knows of its own backups. */
  known: readonly Known[];
  source: Choice['source'];
  at: number;
}

export interface Survey {
  /** Every state that was looked at, latest first. */
  moments: Moment[];
  /** Those to choose from, best first. */
  candidates: Moment[];
  /** The sources that come before any other: the one that was asked for, or else this folder's or database's. */
  preferred: string[];
}

export const isBy = (ids: readonly (string | undefined)[], full: Full): boolean =>
  ids.includes(sourceIdOf(full)) || Boolean(full.members?.some(({ source }) => ids.includes(source)));

/** Whether one backup is a collection's and the other is that of its own database. */
export const areBeside = (a: Full, b: Full): boolean =>
  Boolean(a.place) && a.place === b.place && !a.members !== !b.members;

/** When a state came about. A full backup of a state that had been sent before is not news. */
export const ageOf = ({ full, time }: Moment): number =>
  (time === full.time && full.unchanged && full.previous) || time;

function bySource<T>(items: readonly T[], fullOf: (item: T) => Full): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const id = sourceIdOf(fullOf(item));
    if (!groups.get(id)?.push(item)) groups.set(id, [item]);
  }
  return [...groups.values()];
}

/** The newest full backups up to `at`, and the newest of each source that is asked for or known to have any. */
async function recentFulls({ history, known, source, at }: Question): Promise<Full[]> {
  const entries = history.entries.filter(({ time }) => time <= at);
  const fulls = await history.inspect(entries.slice(0, SURVEYED));
  const sought = source ? [source] : known.flatMap(({ id, ends }) => (id && ends.length > 0 ? id : []));
  for (const id of sought.filter((each) => !fulls.some((full) => isBy([each], full)))) {
    const older = await history.first((full) => isBy([id], full), entries.slice(SURVEYED));
    if (older) fulls.push(older);
  }
  return fulls;
}

/** The states that one source's full backups lead to, as far back as any of them can be its last. */
async function momentsOf({ bucket, history, at }: Question, fulls: readonly Full[]): Promise<Moment[]> {
  const moments: Moment[] = [];
  let compared = 0;
  for (const full of fulls) {
    // A collection that was made and dropped between two sets is only in the chain of the first.
    if (!history.holds(full) && moments.some((later) => history.holds(later.full))) continue;
    const links = await linksOf(bucket, full.chain);
    moments.push({ full, links, at, time: links.findLast(({ time }) => time <= at)?.time ?? full.time });
    if (links.length > 0 && history.holds(full) && ++compared === CHAINS_COMPARED) break;
  }
  return moments;
}

/** Within a source the latest counts. Between sources, it is the one that changed last. */
function byAge(moments: readonly Moment[]): Moment[] {
  const age = ([latest]: Moment[]): number => ageOf(latest as Moment);
  return bySource(moments, ({ full }) => full)
    .sort((a, b) => age(b) - age(a))
    .flat();
}

/** Whether a backup is by a source that this one was copied or restored from, or by another of that line. */
function isKin(known: readonly Known[], { source }: Full): boolean {
  return known.some(
    ({ identity }) =>
      identity.established && (source ? source.family === identity.source?.family : identity.unlabelled?.established),
  );
}

/** This folder's or database's own backups come first, then those of its line, and then any other's. */
export async function survey(question: Question): Promise<Survey> {
  const { known, source } = question;
  const sources = bySource(await recentFulls(question), (full) => full);
  const moments = (await mapInBatches(sources, (fulls) => momentsOf(question, fulls)))
    .flat()
    .sort((a, b) => b.time - a.time);
  const preferred = source ? [source] : known.flatMap(({ id, identity }) => (id && identity.established ? id : []));
  const first = moments.filter(({ full }) => isBy(preferred, full));
  const others = source ? [] : moments.filter(({ full }) => !isBy(preferred, full));
  const line = others.filter(({ full }) => isKin(known, full));
  const kin = others.filter((each) => line.some(({ full }) => full === each.full || areBeside(full, each.full)));
  const strangers = others.filter((each) => !kin.includes(each));
  return { moments, preferred, candidates: [...first, ...byAge(kin), ...byAge(strangers)] };
}
