import { StowError, show } from '../../errors';
import type { Settings } from '../calls/options';
import type { HandleState } from '../state';

/** Compares how many migrations some data has had with how many a handle was given. One that was given none fits any. */

export function isBehind({ migrations }: Pick<Settings, 'migrations'>, count: number): boolean {
  return count < (migrations?.length ?? 0);
}

export function refuseNewer({ name, settings }: HandleState, count: number, what = 'The collection'): void {
  const known = settings.migrations?.length ?? count;
  if (count <= known) return;
  const problem = `${what} ${show(name)} has had ${count} migration${count === 1 ? '' : 's'}, and this program has ${known}`;
  throw new StowError('NEWER_FORMAT', `${problem}. Run the newer program, or leave the migrations option out.`);
}
