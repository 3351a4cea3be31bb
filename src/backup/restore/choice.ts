import { isRecord, kindOf } from '../../document/json';
import { StowError } from '../../errors';
import type { RestoreOptions } from '../settings';

/** The options of a restore, after checking. */
export interface Choice extends Omit<RestoreOptions, 'at'> {
  at?: number;
}

export function parseChoice(which: unknown = {}): Choice {
  const { key, at, source, dryRun, onProgress, ...rest } = isRecord(which)
    ? which
    : ({ which } as Record<string, unknown>);
  const isTime = kindOf(at) === 'Date' || typeof at === 'string' || typeof at === 'number';
  const time = isTime ? new Date(at as Date).getTime() : undefined;
  const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';
  // `{ key: undefined }` by itself is a mistake, and restoring the newest instead would hide it.
  const named = Object.keys(which as object).some((option) => ['key', 'at', 'source'].includes(option));
  const valid =
    Object.keys(rest).length === 0 &&
    (key === undefined || (isName(key) && at === undefined && source === undefined)) &&
    (at === undefined || Number.isFinite(time)) &&
    (source === undefined || isName(source)) &&
    (!named || (key ?? at ?? source) !== undefined) &&
    (dryRun === undefined || typeof dryRun === 'boolean') &&
    (onProgress === undefined || typeof onProgress === 'function');
  if (valid) return { key, at: time, source, dryRun, onProgress } as Choice;
  throw new StowError(
    'INVALID_OPTION',
    'restore takes { key }, { at } with a valid time, { source }, or nothing for the newest backup; and dryRun.',
  );
}
