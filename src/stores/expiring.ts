import { checkName, parseOptions } from '../collection/calls/options';
import { coreOf } from '../collection/handle/handle';
import { openAsync } from '../collection/handle/registry';
import type { UntypedHandle } from '../collection/types/collection';
import type { KeyOptions, Options } from '../collection/types/options';
import { DEFAULT_FIELDS } from '../document/shape';
import { StowError } from '../errors';

/** A collection's options, but for those that would change the shape of a store's documents, or leave them unsaved. */
export interface StoreOptions extends Omit<Options, keyof KeyOptions | (typeof FIXED)[number]> {
  /** The name of the collection. */
  name?: string;
}

const FIXED = ['schema', 'dates', 'frozen', 'ids', 'autoWrite'] as const;
/** ISO times compare as text up to here. */
const LAST_TIME = Date.parse('9999-12-31T23:59:59.999Z');

/** The value of `expires` for a time in milliseconds. */
export const expiresAt = (time: number): string => new Date(Math.max(0, Math.min(time, LAST_TIME))).toISOString();

export type Documents = UntypedHandle<'async'>;

/**
 * Gives a way to the collection behind a store, whose documents are gone at their `expires`. It is opened on first
 * use, and again if that failed, or if another store on the same collection has closed it.
 */
export function expiring(name: string, given: Omit<StoreOptions, 'name'>): () => Promise<Documents> {
  const fixed = [...FIXED, ...Object.keys(DEFAULT_FIELDS)].find((option) => Object(given)[option] !== undefined);
  if (fixed) throw new StowError('INVALID_OPTION', `A store decides on ${fixed} itself. Leave that option out.`);
  const options = { ...given, indexes: [{ fields: 'expires', expireAfterSeconds: 0 }, ...(given.indexes ?? [])] };
  // A bad option shows at once, and not at the first request.
  checkName(name);
  parseOptions(options);
  let handle: Documents | undefined;
  return async () => {
    if (!coreOf(handle)?.runner.active) handle = await openAsync(name, options);
    return handle as Documents;
  };
}

/** For a read, which has to see what another host has saved for the request before. */
export async function caughtUp(opening: Promise<Documents>): Promise<Documents> {
  const documents = await opening;
  await documents.refresh();
  return documents;
}
