import { StowError, show, unsaved } from '../../errors';
import type { Body, Runner } from '../runners/runner';
import type { Mode } from '../types/collection';
import { runnerOf } from './handle';

function runnersOf(collections: unknown): Runner<Mode>[] {
  const runners = Array.isArray(collections) ? Array.from(collections, runnerOf) : [];
  const problem =
    (!Array.isArray(collections) && `needs an array of collections, not ${show(collections)}`) ||
    (runners.length === 0 && 'needs at least one collection') ||
    (runners.includes(undefined) && 'takes only collections, as stowdb() and await open() give them') ||
    (runners.some((runner) => runner?.mode !== runners[0]?.mode) && 'cannot mix sync and async collections');
  if (problem) throw unsaved(new StowError('INVALID_OPTION', `transaction ${problem}.`));
  return runners as Runner<Mode>[];
}

/** `stowdb.transaction`. A list that does not say which kind of result is due throws at once. */
export function transactionAcross(collections: unknown, body: Body): unknown {
  const runners = runnersOf(collections);
  return (runners[0] as Runner<Mode>).transaction(body, runners);
}
