import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, inject } from 'vitest';
import { ROOT, running } from './processes.mjs';

export * from './processes.mjs';
export { sleep };

const require = createRequire(import.meta.url);
export const stowdb = require(ROOT);
export const tools = require(path.join(ROOT, 'dist/tools.cjs'));

let folders = [];
let handles = new Map();
const databases = [];
let cleanups = [];
let unchecked = new Set();
/** The port of the server behind each proxy, by the proxy's port. */
export const behindProxy = new Map();

export function later(cleanup) {
  cleanups.push(cleanup);
}

/** A folder that is removed after the test. Unless `damaged`, every collection in it must then pass the checker. */
export function tempDir({ damaged = false } = {}) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-')));
  folders.push({ dir, damaged });
  return dir;
}

function track(handle, options) {
  if (handles.has(handle)) return handle;
  const warnings = [];
  handles.set(handle, { warnings, options });
  return handle.on('warning', (warning) => warnings.push(warning));
}

/** Like `stowdb` and `open`, but the handle is closed after the test and its warnings are kept. */
export const openSync = (name, options) => track(stowdb(name, options), options);
export const openAsync = async (name, options) => track(await stowdb.open(name, options), options);

/** Like `stowdb.database`, but it is closed after the test. Its warnings are kept in `warnings`. */
export async function openDatabase(options) {
  const db = await stowdb.database(options);
  const warnings = [];
  databases.push(db);
  return Object.assign(
    db.on('warning', (warning) => warnings.push(warning)),
    { warnings },
  );
}

export function warningsOf(handle) {
  handle.size;
  return handles.get(handle).warnings;
}

/** Spares a collection in PostgreSQL the checker, because the test has damaged it or taken its server away. */
export const leaveUnchecked = (name) => unchecked.add(name);

/** A kill in a creation, or a close beside a drop, leaves a journal with no collection. The listing has to agree. */
async function checkFiles(name, dir) {
  const report = await tools.check(name, { dir }).catch(async (error) => {
    if (error.code !== 'INVALID_NAME') throw error;
    const db = await stowdb.database({ dir, readOnly: true });
    expect(await db.names().finally(() => db.close())).not.toContain(name);
  });
  expect(report?.problems ?? []).toEqual([]);
}

async function checkRows(name, { url, pgPool, pgSchema } = {}, skipped) {
  if ((!url && !pgPool) || skipped.has(name)) return;
  const direct = url?.replace(/(?<=127\.0\.0\.1:)\d+/, (port) => behindProxy.get(port) ?? port);
  const report = await tools.check(name, { url: direct, pgPool, pgSchema }).catch((error) => {
    // It was never written, or has been dropped.
    if (error.code !== 'INVALID_NAME') throw error;
  });
  expect(report?.problems ?? []).toEqual([]);
}

export async function cleanUp() {
  const mine = { folders, handles, cleanups, unchecked };
  [folders, handles, cleanups, unchecked] = [[], new Map(), [], new Set()];
  for (const child of running) child.kill('SIGKILL');
  try {
    for (const db of databases.splice(0)) await failure(() => db.close());
    for (const handle of mine.handles.keys()) await failure(() => handle.close());
    for (const [{ name }, { options }] of mine.handles) await checkRows(name, options, mine.unchecked);
    for (const { dir } of mine.folders.filter(({ damaged, dir }) => !damaged && fs.existsSync(dir))) {
      for (const file of fs.readdirSync(dir).filter((name) => /\.json\.journal\.\d+$/.test(name))) {
        await checkFiles(file.replace(/\.json\.journal\.\d+$/, ''), dir);
      }
    }
  } finally {
    for (const cleanup of mine.cleanups.reverse()) await cleanup();
    for (const { dir } of mine.folders) fs.rmSync(dir, { recursive: true, force: true });
  }
}

/** What `action` throws or rejects with; undefined if it does neither. */
export async function failure(action) {
  try {
    await action();
  } catch (error) {
    return error;
  }
}

/** Expects a StowError with this code, and a message that has each of `parts`. */
export async function refuses(action, code, ...parts) {
  const error = await failure(action);
  expect(error).toBeInstanceOf(stowdb.StowError);
  expect(error.code, error.message).toBe(code);
  for (const part of parts) expect(error.message).toMatch(part);
  return error;
}

export const eventually = (read, timeout = 15_000) => expect.poll(read, { timeout, interval: 20 });

export const content = (docs) => docs.map(({ id, hash, created, modified, ...rest }) => rest);
export const ids = (docs) => docs.map(({ id }) => id);
export const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));

/** Every file of a folder with its content and identity, to show that nothing changed. */
export function fingerprint(dir) {
  return fs.readdirSync(dir).map((name) => {
    const { ino, ctimeMs } = fs.statSync(path.join(dir, name));
    return [
      name,
      ino,
      ctimeMs,
      fs.statSync(path.join(dir, name)).isFile() && fs.readFileSync(path.join(dir, name), 'latin1'),
    ];
  });
}

export const uniqueName = () => `c${randomUUID().slice(0, 8)}`;

/** The kinds of collection. `place()` gives a new collection's name and options, and a way to open it. */
export const BACK_ENDS = [
  { kind: 'sync', open: openSync, where: () => ({ dir: tempDir() }) },
  { kind: 'async', open: openAsync, where: () => ({ dir: tempDir() }) },
  { kind: 'memory', open: openAsync, where: () => ({ dir: ':memory:' }) },
  { kind: 'postgres', open: openAsync, where: () => ({ url: inject('postgres') }) },
].map(({ kind, open, where }) => ({
  kind,
  place(base = {}) {
    const name = uniqueName();
    const options = { ...where(), ...base };
    const place = {
      name,
      options,
      kind,
      open: async (more) => open(name, { ...options, ...more }),
      async reopen(handle, more) {
        await handle.close();
        return place.open(more);
      },
      /** Another writer, as good as another process: it shares nothing with the handle but the storage. */
      other(more) {
        if (options.url) return openAsync(name, { ...options, ...more, url: `${options.url}?application_name=other` });
        return (kind === 'sync' ? openAsync : openSync)(name, { ...options, ...more });
      },
    };
    return place;
  },
}));
