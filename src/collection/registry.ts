import { asWarning, hasCode, StowError } from '../errors';
import { runSync, type Steps } from '../steps';
import { AsyncFace } from './async-face';
import { connector, fileOf } from './connect';
import type { Core } from './core';
import { hookExit } from './exit';
import type { Face } from './face';
import { createHandle } from './handle';
import { checkDistinctFields, checkName, DEFAULTS, parseOptions, type Settings } from './options';
import { SyncFace } from './sync-face';

/** The open handles of this thread, by where their collection is. */
const syncHandles = new Map<string, { face: SyncFace; handle: object }>();
const asyncHandles = new Map<string, { face: AsyncFace; handle: Promise<object> }>();

function atExit(): void {
  const cores = [...syncHandles.values(), ...asyncHandles.values()].map(({ face }) => face.core);
  // All locks first: one handle may be in the middle of a transaction that will never end.
  for (const core of cores) core.storage.abandon();
  for (const core of cores) {
    core.warnOfPending();
    core.finishAtExit();
  }
}

function register<Entry extends { face: Face }>(handles: Map<string, Entry>, key: string, entry: Entry): void {
  handles.set(key, entry);
  entry.face.core.released = () => handles.get(key) === entry && handles.delete(key);
  hookExit(atExit);
}

function settingsFor(given: Partial<Settings>): Settings {
  checkDistinctFields(given);
  return { ...DEFAULTS, ...given };
}

function* openOrRelease(core: Core): Steps {
  try {
    yield* core.open();
  } catch (error) {
    // A collection with backups opens even when damaged, so that it can be restored. Everything else on it throws.
    if (hasCode(error, 'CORRUPT') && core.settings.s3BucketName) return core.warn(asWarning(error));
    yield* core.release();
    throw error;
  }
}

/** Applies the options of a later call for the same handle. Only new indexes need a write, and so a turn. */
function reconfigure(face: Face, options: Partial<Settings>): unknown {
  const { core } = face;
  try {
    // The files may have been deleted since the last look, as between two tests.
    core.view(face.scope(), true);
  } catch {
    // Whatever stops this read stops the program's own reads too, and is reported there.
  }
  const given =
    core.storage.exists || !core.settings.indexes ? options : { indexes: core.settings.indexes, ...options };
  if (given.indexes && !core.hasIndexes(given.indexes))
    return face.run('Declaring indexes', () => core.configure(given));
  return Object.keys(given).length > 0 && runSync(core.configure(given));
}

export function openSync(name: unknown, options: unknown): object {
  const given = parseOptions(options);
  if (given.url)
    throw new StowError(
      'INVALID_OPTION',
      'A collection in PostgreSQL cannot write synchronously. Use "await open(name, { url })".',
    );
  const checked = checkName(name);
  const key = fileOf(checked, given);
  const known = syncHandles.get(key);
  if (known) {
    reconfigure(known.face, given);
    return known.handle;
  }
  hookExit(atExit);
  const settings = settingsFor(given);
  const face = new SyncFace(checked, settings, connector(checked, settings));
  face.run('open', () => openOrRelease(face.core));
  const handle = createHandle(face);
  register(syncHandles, key, { face, handle });
  return handle;
}

/** An async collection that belongs to its caller alone. */
export function newAsyncFace(name: unknown, options: unknown): AsyncFace {
  const settings = settingsFor(parseOptions(options));
  const checked = checkName(name);
  return new AsyncFace(checked, settings, connector(checked, settings));
}

export async function start(face: AsyncFace): Promise<object> {
  await face.run('open', () => openOrRelease(face.core));
  return createHandle(face);
}

export async function openAsync(name: unknown, options: unknown): Promise<object> {
  const given = parseOptions(options);
  const key = given.url ? JSON.stringify([given.url, checkName(name)]) : fileOf(checkName(name), given);
  const known = asyncHandles.get(key);
  if (!known) {
    const face = newAsyncFace(name, options);
    const handle = start(face);
    register(asyncHandles, key, { face, handle });
    return handle;
  }
  // An earlier open that fails, or a close under way, is not this caller's concern.
  const handle = await known.handle.catch(() => undefined);
  // Inside a transaction, the close is waiting for this caller.
  if (!handle || (known.face.ending && !known.face.scope())) {
    await known.face.ending?.catch(() => {});
    return openAsync(name, options);
  }
  await reconfigure(known.face, given);
  return handle;
}
