import { files } from './file/backend';
import { memory } from './memory/backend';
import { postgres } from './postgres/backend';
import type { Place } from './settings';
import type { Backend } from './storage';

/** The first that serves a place is used. Files serve any. */
const BACKENDS: readonly Backend[] = [postgres, memory, files];

export function backendFor(place: Place): Backend {
  return BACKENDS.find((backend) => backend.serves(place)) as Backend;
}
