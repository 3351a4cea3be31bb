import { join } from 'node:path';
import { uptime } from '../clock';
import type { Core } from '../collection/core';
import { folderOf, parseOptions } from '../collection/options';
import { newAsyncFace, start } from '../collection/registry';
import type { AsyncCollection } from '../collection/types/collection';
import type { Options } from '../collection/types/options';
import { StowError, show, suggest, type Warn } from '../errors';
import type { Steps } from '../steps';
import { list, stat } from '../storage/file/disk';
import { folded } from '../storage/file/spelling';
import { Server } from '../storage/postgres/server';
import { LIST_COLLECTIONS } from '../storage/postgres/sql';

export interface Borrowed {
  core: Core;
  collection: AsyncCollection;
  /** Runs steps of the core in their turn. Beside its background work, they would share one lock. */
  run<R>(steps: Steps<R>): Promise<R>;
}

interface Borrowing {
  options: Options;
  /** Refuses a collection that has never been created. */
  existing?: boolean;
  warn?: Warn;
}

export async function listCollections(options: Options): Promise<string[]> {
  const settings = parseOptions(options);
  if (settings.url) {
    const subscriber = (): void => {};
    const server = Server.join(settings.url, subscriber);
    const rows = await server
      .session(uptime() + 30_000, async (session) =>
        (await server.hasTables(session, false)) ? session.query(LIST_COLLECTIONS) : [],
      )
      .finally(() => server.leave(subscriber));
    return rows.map((row) => row.name as string);
  }
  // A journal without its file is a collection too, though a damaged one.
  const names = list(folderOf(settings)).map((file) => /^([^.].*)\.json(\.journal\.\d+)?$/.exec(file)?.[1]);
  // A disk that ignores case may have the file under one spelling and its journal under another.
  const distinct = new Map<unknown, string>();
  for (const name of new Set(names.filter((each) => each !== undefined).sort())) {
    distinct.set(`${folded(name)} ${stat(join(folderOf(settings), `${name}.json`))?.ino}`, name);
  }
  return [...distinct.values()].sort();
}

export async function noSuchCollection(core: Core, options: Options): Promise<StowError> {
  const hint = suggest(core.name, await listCollections(options));
  return new StowError(
    'INVALID_NAME',
    `There is no collection ${show(core.name)} (looked for ${core.storage.location}).${hint}`,
  );
}

/** Opens a handle of its own for one job, so that the program's handles and their options are left alone. */
export async function borrow<T>(
  name: string,
  { options, existing, warn }: Borrowing,
  use: (borrowed: Borrowed) => Promise<T>,
): Promise<T> {
  const face = newAsyncFace(name, options);
  const { core } = face;
  if (warn) core.events.on('warning', warn);
  const collection = (await start(face)) as AsyncCollection;
  const run = <R>(steps: Steps<R>): Promise<R> => face.run('A tool', () => steps);
  try {
    if (existing && !core.storage.exists) throw await noSuchCollection(core, options);
    return await use({ core, collection, run });
  } finally {
    // The job's result stands even if the file cannot be brought up to date, so that is only a warning.
    if (core.wrote) await run(core.tidy(core.settings.lockTimeout));
    await face.end('close', () => core.release());
  }
}
