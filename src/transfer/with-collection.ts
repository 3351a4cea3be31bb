import { parseOptions } from '../collection/calls/options';
import type { Core } from '../collection/core';
import { newAsyncCore, start } from '../collection/handle/registry';
import type { UntypedHandle } from '../collection/types/collection';
import type { Options } from '../collection/types/options';
import { StowError, show, suggest, type Warn, type Warning } from '../errors';
import type { Steps } from '../steps';
import { backendFor } from '../storage/backends';

export interface Opened {
  core: Core;
  collection: UntypedHandle<'async'>;
  /** Runs steps of the core in their turn. Beside its background work, they would share one lock. */
  run<R>(steps: Steps<R>): Promise<R>;
}

interface Opening {
  options: Options;
  /** Refuses a collection that has never been created. */
  existing?: boolean;
  warn?: Warn;
}

export async function listCollections(options: Options): Promise<string[]> {
  const place = parseOptions(options);
  return backendFor(place).list(place);
}

/** The same text whenever the same collection is meant. */
export function identityOf(name: string, options: Options): string {
  const place = parseOptions(options);
  return backendFor(place).identify(place, name);
}

async function noSuchCollection(core: Core, options: Options): Promise<StowError> {
  const hint = suggest(core.name, await listCollections(options));
  return new StowError(
    'INVALID_NAME',
    `There is no collection ${show(core.name)} (looked for ${core.storage.location}).${hint}`,
  );
}

/** Opens a handle of its own for one job, so that the program's handles and their options are left alone. */
export async function withCollection<T>(
  name: string,
  { options, existing, warn }: Opening,
  use: (opened: Opened) => Promise<T>,
): Promise<T> {
  const core = newAsyncCore(name, options);
  const { runner } = core;
  if (warn) core.listen(true, 'warning', warn);
  const collection = await start(core);
  const run = <R>(steps: Steps<R>): Promise<R> => runner.run('A tool', () => steps);
  try {
    if (existing && !core.storage.exists) throw await noSuchCollection(core, options);
    return await use({ core, collection, run });
  } finally {
    await runner.end('close', () => core.closeQuietly());
  }
}

/** Runs steps on a collection that may be too damaged to open. The messages of its warnings go to `notes`. */
export async function withoutOpening<R>(
  name: string,
  options: Options,
  notes: string[],
  steps: (core: Core) => Steps<R>,
): Promise<{ core: Core; result: R }> {
  const core = newAsyncCore(name, options);
  const { runner } = core;
  core.listen(true, 'warning', ({ message }: Warning) => notes.push(message));
  try {
    const result = await runner.run('A tool', () => steps(core));
    if (!core.storage.exists) throw await noSuchCollection(core, options);
    return { core, result };
  } finally {
    await runner.end('close', () => core.closeQuietly());
  }
}
