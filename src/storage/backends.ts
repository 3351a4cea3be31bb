import { files } from './file/backend';
import { memory } from './memory/backend';
import { postgres } from './postgres/backend';
import type { Place } from './settings';
import type { Backend, Host, Storage } from './storage';

/** The first that serves a place is used. Files serve any. */
const BACKENDS: readonly Backend[] = [postgres, memory, files];

export function backendFor(place: Place): Backend {
  return BACKENDS.find((backend) => backend.serves(place)) as Backend;
}

/** The same place, whatever becomes of the environment and the working folder. */
export function pinned(place: Place): Place {
  const { dir, url, pgPool, pgSchema } = place;
  return backendFor(place).pin?.(place) ?? { dir, url, pgPool, pgSchema };
}

/**
 * A small collection that is never listed, in which processes agree on the backups `of` a collection, or else of the
 * whole folder or database. There is a main one, and one more for each `part`.
 */
export function openCompanion(host: Host, of: string | undefined, part?: string): Storage {
  const backend = backendFor(host.settings);
  return (
    backend.companion?.(host, of, part) ?? backend.open({ ...host, name: `${of ?? ''}/s3${part ? `.${part}` : ''}` })
  );
}
