import { StowError } from '../../errors';
import { runSync } from '../../steps';
import { backendFor } from '../../storage/backends';
import { checkDistinctFields, checkName, DEFAULTS, parseOptions, type Settings } from '../calls/options';
import { AsyncRunner } from '../runners/async';
import type { Runner } from '../runners/runner';
import { SyncRunner } from '../runners/sync';
import type { Mode, UntypedHandle } from '../types/collection';
import { hookExit } from './exit';
import { createHandle } from './handle';

/** The open handles of this thread, by where their collection is. */
const syncHandles = new Map<string, { runner: SyncRunner; handle: UntypedHandle<'sync'> }>();
const asyncHandles = new Map<string, { runner: AsyncRunner; handle: Promise<UntypedHandle<'async'>> }>();

function atExit(): void {
  const cores = [...syncHandles.values(), ...asyncHandles.values()].map(({ runner }) => runner.core);
  // All locks first: one handle may be in the middle of a transaction that will never end.
  for (const core of cores) core.abandon();
  for (const core of cores) core.finishAtExit(true);
}

function settingsFor(given: Partial<Settings>): Settings {
  checkDistinctFields(given);
  return { ...DEFAULTS, ...given };
}

/** Applies the options of a later call for the same handle. Only new indexes and migrations need a write, and so a turn. */
function reconfigure(runner: Runner<Mode>, options: Partial<Settings>): unknown {
  const { core } = runner;
  // The files may have been deleted since the last look, as between two tests.
  core.tryToRead(true);
  const given = core.exists || !core.settings.indexes ? options : { indexes: core.settings.indexes, ...options };
  // A migration that asks for its own collection is already doing what is needed.
  if (core.migrating) return undefined;
  if (core.needsTurn(given)) return runner.run('Declaring indexes or migrations', () => core.configure(given));
  return Object.keys(given).length > 0 && runSync(core.configure(given));
}

export function openSync(name: unknown, options?: unknown): UntypedHandle<'sync'> {
  const given = parseOptions(options);
  const backend = backendFor(given);
  if (backend.asyncOnly) throw new StowError('INVALID_OPTION', backend.asyncOnly);
  const key = backend.identify(given, checkName(name));
  const known = syncHandles.get(key);
  if (known) {
    reconfigure(known.runner, given);
    return known.handle;
  }
  hookExit(atExit);
  const runner = new SyncRunner(checkName(name), settingsFor(given), () => syncHandles.delete(key));
  runner.run('open', () => runner.core.open());
  const handle = createHandle(runner);
  syncHandles.set(key, { runner, handle });
  return handle;
}

/** An async collection that belongs to its caller alone. */
export function newAsyncRunner(name: unknown, options: unknown, released?: () => void): AsyncRunner {
  const settings = settingsFor(parseOptions(options));
  return new AsyncRunner(checkName(name), settings, released);
}

export async function start(runner: AsyncRunner): Promise<UntypedHandle<'async'>> {
  await runner.run('open', () => runner.core.open());
  return createHandle(runner);
}

export async function openAsync(name: unknown, options?: unknown): Promise<UntypedHandle<'async'>> {
  const given = parseOptions(options);
  const key = backendFor(given).identify(given, checkName(name));
  const known = asyncHandles.get(key);
  if (!known) {
    hookExit(atExit);
    const runner = newAsyncRunner(name, options, () => asyncHandles.delete(key));
    const handle = start(runner);
    asyncHandles.set(key, { runner, handle });
    return handle;
  }
  // An earlier open that fails, or a close under way, is not this caller's concern.
  const handle = await known.handle.catch(() => undefined);
  // Inside a transaction, the close is waiting for this caller.
  if (!handle || (known.runner.ending && !known.runner.scope())) {
    await known.runner.ending?.catch(() => {});
    return openAsync(name, options);
  }
  await reconfigure(known.runner, given);
  return handle;
}
