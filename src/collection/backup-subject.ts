import { dirname } from 'node:path';
import type { Subject, Turn } from '../backup/settings';
import { DEFAULT_FIELDS } from '../document/shape';
import { hasCode, type Warning } from '../errors';
import { immediately, runAsync, type Steps } from '../steps';
import type { Contents } from '../table/view';
import { AsyncFace } from './async-face';
import { connector } from './connect';
import type { Core } from './core';
import type { Face } from './face';
import { DEFAULTS } from './options';
import type { Transaction } from './types/collection';

/** How long one wait for the turn lasts, and so how soon a stopped schedule notices. */
const WAIT_MS = 500;
/** How many collections of a process back up at once. On PostgreSQL, each holds one of the pool's ten connections. */
const AT_ONCE = 3;

/**
 * Processes take turns at backing up through a companion collection, and so get the lock, its fence and its
 * takeover from the store itself, without holding up the collection's writers.
 */
function openState(core: Core): AsyncFace {
  const { url, uid, gid, mode, lockStale } = core.settings;
  const settings = { ...DEFAULTS, url, uid, gid, mode, lockStale };
  const state = new AsyncFace(core.name, settings, (host) => core.storage.backupState(host));
  state.core.events.on('warning', (warning: Warning) => core.report('warning', warning));
  return state;
}

async function takeTurn<T>(
  state: AsyncFace,
  work: (turn: Turn) => Promise<T>,
  signal: AbortSignal | undefined,
): Promise<T> {
  let done: { result: T } | undefined;
  const body = async (tx: Transaction): Promise<void> => {
    const { served, established } = tx.get('backups') ?? ({} as Turn);
    const turn = { served, established };
    done = { result: await work(turn) };
    tx.replaceOne({ id: 'backups' }, turn, { upsert: true });
  };
  while (!done) {
    signal?.throwIfAborted();
    try {
      await state.transaction(body as (tx: object) => unknown, WAIT_MS);
    } catch (error) {
      // A backup that is made stays made, even if its turn was lost meanwhile.
      if (!done && !hasCode(error, 'LOCK_TIMEOUT')) throw error;
    }
  }
  return done.result;
}

async function inTurn<T>(core: Core, work: (turn: Turn) => Promise<T>, signal?: AbortSignal): Promise<T> {
  const state = openState(core);
  try {
    await runAsync(state.core.storage.refresh(core.deadline())).catch((error) => {
      if (!hasCode(error, 'CORRUPT')) throw error;
      // All that it held can be found again from the bucket.
      return runAsync(state.core.replace({ meta: { fields: DEFAULT_FIELDS, indexes: [] }, docs: [] }));
    });
    return await takeTurn(state, work, signal);
  } finally {
    await state.end('close', () => state.core.release());
  }
}

let running = 0;
const waiting: (() => void)[] = [];

async function withSlot<T>(work: () => Promise<T>): Promise<T> {
  if (running < AT_ONCE) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

async function snapshot(face: Face): Promise<Contents | undefined> {
  const { name, settings } = face.core;
  // A program may call s3() and close at once. What the closed handle has in memory may be out of date by now.
  const stand = face.active
    ? undefined
    : new AsyncFace(
        name,
        { ...settings, readOnly: true, indexes: undefined },
        connector(name, { ...settings, dir: dirname(face.core.storage.location) }),
      );
  const { core } = stand ?? face;
  try {
    await (stand ?? face).settle(() => core.storage.refresh(core.deadline()));
    return core.storage.exists ? core.replica.table.contents : undefined;
  } finally {
    await stand?.end('close', () => core.release());
  }
}

export function* dropBackupState(core: Core): Steps {
  const state = openState(core).core;
  try {
    yield* state.storage.drop(core.deadline());
  } finally {
    yield* state.release();
  }
}

export function backupSubject(face: Face): Subject {
  const { core } = face;
  /** A read-only handle may not write even the companion, so it takes turns only with itself. */
  const own: Turn & { last: Promise<unknown> } = { last: Promise.resolve() };
  return {
    name: core.name,
    get settings() {
      return core.settings;
    },
    get table() {
      return core.replica.table;
    },
    warn: (warning) => core.report('warning', warning),
    emit: (name, event) => core.report(name, event),
    snapshot: () => snapshot(face),
    replace: async (contents) => face.run('restore', () => core.replace(contents)),
    inTurn(work, signal) {
      // The writes that were called before the backup are part of it.
      const ready = Promise.all([face.settle(() => immediately(() => {})), own.last]);
      const result = ready.then(() =>
        withSlot(() => (core.settings.readOnly ? work(own) : inTurn(core, work, signal))),
      );
      own.last = result.catch(() => {});
      return result;
    },
  };
}
