import { StowError, show, unsaved } from '../../errors';
import type { Core } from '../core';
import type { Body } from '../transaction/inside';
import { Writer } from '../write/writer';
import { coreOf } from './handle';

function coresOf(collections: unknown): Core[] {
  const cores = Array.isArray(collections) ? Array.from(collections, coreOf) : [];
  const problem =
    (!Array.isArray(collections) && `needs an array of collections, not ${show(collections)}`) ||
    (cores.length === 0 && 'needs at least one collection') ||
    (cores.includes(undefined) && 'takes only collections, as stowdb() and await open() give them') ||
    (cores.some((core) => core?.runner.mode !== cores[0]?.runner.mode) && 'cannot mix sync and async collections');
  if (problem) throw unsaved(new StowError('INVALID_OPTION', `transaction ${problem}.`));
  return cores as Core[];
}

/** `stowdb.transaction`. A list that does not say which kind of result is due throws at once. */
export function transactionAcross(collections: unknown, body: Body): unknown {
  const cores = coresOf(collections);
  const writers = cores.map(({ writer }) => writer);
  if (new Set(cores).size > 1) for (const { replica } of cores) replica.sharedTransactions++;
  return Writer.transaction(writers, body);
}
