import { messageOf, show, type Warning } from '../../errors';
import type { Bucket } from '../s3/bucket';
import { vanished } from '../s3/catalog';
import { isLost } from '../s3/download';
import { SetCatalog } from '../s3/sets';
import type { Known } from '../state';
import { Check } from './check';
import type { Choice } from './choice';
import { type Moment, type Question, type Survey, survey } from './choose';
import type { History } from './history';
import { iso, Unreachable } from './unreachable';

const ATTEMPTS = 5;

export interface Search<R> {
  /** Lists the backups afresh. */
  history(): Promise<History>;
  /** What this folder or database knows of its own. */
  known(history: History): Promise<Known[]>;
  /** Downloads a state. Undefined if it turns out not to have what is wanted. */
  load(moment: Moment): Promise<R | undefined>;
}

/**
 * A set is read before its increments are listed, and its members can outlast it. So one that is pruned in between, in
 * favour of a set that the listing lacks, would pass for one with no increments.
 */
async function refusePruned({ bucket, history }: Question, { moments }: Survey): Promise<void> {
  const sets = moments.filter(({ full }) => full.members).map(({ full }) => full.key);
  if (sets.length === 0) return;
  const now = new Set((await SetCatalog.list(bucket)).entries.map(({ key }) => key));
  const gone = sets.find((key) => !now.has(key));
  for (const { key } of history.entries) now.delete(key);
  if (gone && now.size > 0) throw new Unreachable(vanished(gone).message, undefined);
}

async function attempt<R>(question: Question, search: Search<R>): Promise<{ loaded?: R; warnings: Warning[] }> {
  const found = await survey(question);
  await refusePruned(question, found);
  const check = new Check(question, found, search.history);
  const { candidates } = found;
  for (const [i, moment] of candidates.entries()) {
    const loaded = await search.load(moment).catch((error) => {
      const before = candidates.slice(i + 1).find(({ time }) => time < moment.full.time);
      throw isLost(error) ? new Unreachable(messageOf(error), before?.time) : error;
    });
    if (loaded === undefined) continue;
    await check.of(moment);
    return { loaded, warnings: check.warnings };
  }
  await check.ofNothing();
  return { warnings: [] };
}

/**
 * Loads the state that a choice means, or throws. Gives nothing if there is no such backup, and then `problem` may say
 * why. What looks lost may have been pruned meanwhile, in favour of something newer, so it looks again for as long as
 * the listing changes.
 */
export async function findState<R>(
  bucket: Bucket,
  { source, at = Infinity }: Choice,
  search: Search<R>,
): Promise<{ loaded?: R; warnings: Warning[]; problem: string }> {
  const keysOf = ({ entries }: History): string => entries.map(({ key }) => key).join('\n');
  let history = await search.history();
  const known = await search.known(history);
  for (let tries = 1; ; tries++) {
    const outcome = await attempt({ bucket, history, known, source, at }, search).catch((error) =>
      error instanceof Unreachable ? error : Promise.reject(error),
    );
    const [[, problem] = []] = history.problems;
    const next = tries < ATTEMPTS && (outcome instanceof Unreachable || problem) ? await search.history() : history;
    if (keysOf(next) !== keysOf(history)) history = next;
    else if (outcome instanceof Unreachable) throw outcome;
    else return { ...outcome, problem: problem?.message ?? '' };
  }
}

/** Says which backup there is none of, and where. */
export function sought({ settings }: Bucket, { source, at }: Choice): string {
  const which =
    (source ? ` by the source ${show(source)}` : '') + (at === undefined ? '' : ` from ${iso(at)} or before`);
  return `${which} under ${show(settings.s3BucketPath)} in the bucket ${show(settings.s3BucketName)}`;
}
