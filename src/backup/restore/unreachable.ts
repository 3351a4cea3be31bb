import { StowError } from '../../errors';

export const iso = (time: number): string => new Date(time).toISOString();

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
