import { StowError } from '../../errors';
import { runSync } from '../../steps';
import { backendFor } from '../../storage/backends';
import type { Place } from '../../storage/settings';
import { checkDistinctFields, checkName, DEFAULTS, parseOptions, type Settings } from '../calls/options';
import { Core } from '../core';
import type { UntypedHandle } from '../types/collection';
import { hookExit } from './exit';
import { createHandle } from './handle';
import { Opening } from './opening';

/** The open handles of this thread, by where their collection is. */
const syncHandles = new Map<string, { core: Core<'sync'>; handle: UntypedHandle<'sync'> }>();
const asyncHandles = new Map<string, Opening>();

function atExit(): void {
  const cores = [...syncHandles.values(), ...asyncHandles.values()].map(({ core }) => core);
  // All locks first: one handle may be in the middle of a transaction that will never end.
  for (const { storage } of cores) storage.abandon?.();
  for (const core of cores) core.finishAtExit(true);
}

/** A collection that the program has open in this thread, if it is neither opening nor closing. */
export function openCore(name: string, place: Place): Core | undefined {
  const key = backendFor(place).identify(place, name);
  const opening = asyncHandles.get(key);
  return [syncHandles.get(key)?.core, opening?.isUnderWay ? undefined : opening?.core].find(
    (core) => core?.runner.active,
  );
}

/** The async collections of a place that the program has open in this thread. Only those can have writes waiting. */
export function openCores(place: Place): Core[] {
  const isHere = ([key, { core }]: [string, Opening]): boolean => key === backendFor(place).identify(place, core.name);
  return [...asyncHandles].filter(isHere).map(([, { core }]) => core);
}

function settingsFor(given: Partial<Settings>): Settings {
  checkDistinctFields(given);
  return { ...DEFAULTS, ...given };
}

/** Applies the options of a later call for the same handle. Only new indexes and migrations need a write, and so a turn. */
function reconfigure(core: Core, options: Partial<Settings>): unknown {
  const { runner, storage } = core;
  // The files may have been deleted since the last look, as between two tests.
  core.tryToRead(true);
  const { indexes, ids } = core.settings;
  const given = { ...(!storage.exists && indexes && { indexes }), ...(ids && { ids }), ...options };
  // A migration that asks for its own collection is already doing what is needed.
  if (runner.scope()?.transaction.migrates) return undefined;
  if (core.needsWrite(given)) return runner.run('Declaring indexes or migrations', () => core.configure(given));
  return Object.keys(given).length > 0 && runSync(core.configure(given));
}

export function openSync(name: unknown, options?: unknown): UntypedHandle<'sync'> {
  const given = parseOptions(options);
  const backend = backendFor(given);
  if (backend.asyncOnly) throw new StowError('INVALID_OPTION', backend.asyncOnly);
  const key = backend.identify(given, checkName(name));
  const known = syncHandles.get(key);
  if (known) {
    reconfigure(known.core, given);
    return known.handle;
  }
  hookExit(atExit);
  const core = new Core('sync', checkName(name), settingsFor(given), () => syncHandles.delete(key));
  const handle = createHandle(core);
  // Before it opens, for a migration that asks for its own collection.
  syncHandles.set(key, { core, handle });
  core.runner.run('open', () => core.open());
  return handle;
}

/** An async collection that belongs to its caller alone. */
export function newAsyncCore(name: unknown, options: unknown, released?: () => void): Core<'async'> {
  const settings = settingsFor(parseOptions(options));
  return new Core('async', checkName(name), settings, released);
}

export function start(core: Core<'async'>): Promise<UntypedHandle<'async'>> {
  return new Opening(core).wait();
}

async function openAgain(
  known: Opening,
  given: Partial<Settings>,
  afresh: () => Promise<UntypedHandle<'async'>>,
): Promise<UntypedHandle<'async'>> {
  const { runner } = known.core;
  // An earlier open that fails, or a close under way, is not this caller's concern.
  const handle = await known.wait().catch(() => undefined);
  // Inside a transaction, the close is waiting for this caller.
  if (!handle || (!runner.active && !runner.scope())) {
    await runner.ended();
    return afresh();
  }
  await reconfigure(known.core, given);
  return handle;
}

export function openAsync(name: unknown, options?: unknown): Promise<UntypedHandle<'async'>> {
  try {
    const given = parseOptions(options);
    const key = backendFor(given).identify(given, checkName(name));
    const known = asyncHandles.get(key);
    if (known) return known.guard(openAgain(known, given, () => openAsync(name, options)));
    hookExit(atExit);
    const opening = new Opening(newAsyncCore(name, options, () => asyncHandles.delete(key)));
    asyncHandles.set(key, opening);
    return opening.guard(opening.wait());
  } catch (error) {
    return Promise.reject(error);
  }
}
