import { refusal, StowError, type Warning, warning } from '../errors';

export function lockTimeout(
  location: string,
  owner: { pid: number; host: string; since: Date } | undefined,
  advice = 'Try again, or raise lockTimeout.',
): StowError {
  const holder = owner ? `process ${owner.pid} on ${owner.host} since ${owner.since.toISOString()}` : 'another writer';
  return refusal('LOCK_TIMEOUT', `${location} is locked by ${holder}`, 'saved', advice);
}

export function lockLost(location: string, cause?: unknown): StowError {
  return new StowError(
    'LOCK_LOST',
    `This process lost the lock on ${location}, so the work under it was not saved. ` +
      'Try again; if it stalled for longer than lockStale, raise that.',
    cause,
  );
}

/** It has the code of a lost lock, because the remedy is the same: to run the work again. */
export function flushFailedMeanwhile(location: string): StowError {
  return refusal('LOCK_LOST', `Another writer's flush of ${location} failed during this work`, 'saved', 'Try again.');
}

export function newerFormat(location: string, found: unknown, known: number): StowError {
  return new StowError(
    'NEWER_FORMAT',
    `${location} has format version ${found}, and this stowdb knows versions up to ${known}. Upgrade stowdb.`,
  );
}

/** Later releases may add to a format. Whatever this one does not know, it refuses instead of passing over it. */
export function newerFeature(what: string): StowError {
  return new StowError('NEWER_FORMAT', `${what}, which this stowdb does not know. Upgrade stowdb.`);
}

export function changesMerged(location: string): Warning {
  return warning(
    'CHANGES_MERGED',
    `This process fell too far behind ${location} to report each change. It reports their net effect.`,
  );
}
