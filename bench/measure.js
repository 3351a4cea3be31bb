import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { median, SIZE } from './data.js';

const WORK = fileURLToPath(new URL('work.js', import.meta.url));
export const ROUNDS = Number(process.env.ROUNDS ?? 5);
export const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-bench-'));
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true }));

function launch(work, store, dir, size) {
  const child = spawn(process.execPath, ['--expose-gc', WORK, work, store, dir, size], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
  });
  const result = once(child, 'close').then(([code]) => {
    assert.equal(code, 0, `${work} failed for ${store}`);
    return JSON.parse(output.trim().split('\n').at(-1));
  });
  return { child, result };
}

const filled = new Map();

/** A new folder for a store: empty, or a flushed copy of one that holds `size` documents. */
async function folder(store, size) {
  const dir = fs.mkdtempSync(path.join(scratch, 'run-'));
  if (size === 0) return dir;
  const key = `${store} ${size}`;
  if (!filled.has(key)) {
    filled.set(key, await folder(store, 0));
    await launch('insert', store, filled.get(key), size).result;
  }
  fs.cpSync(filled.get(key), dir, { recursive: true });
  for (const name of fs.readdirSync(dir)) {
    const fd = fs.openSync(path.join(dir, name), 'r+');
    fs.fsyncSync(fd);
    fs.closeSync(fd);
  }
  return dir;
}

/** Four writers at once. Gives their total rate, and the smallest share that one of them got. */
async function fourWriters(store, dir, size) {
  const writers = [0, 1, 2, 3].map(() => launch('share', store, dir, size));
  await Promise.all(writers.map(({ child }) => once(child.stdout, 'data')));
  for (const { child } of writers) child.stdin.end();
  const results = await Promise.all(writers.map(({ result }) => result));
  const sum = (field) => results.reduce((total, result) => total + result[field], 0);
  assert.equal((await launch('count', store, dir, size).result).value, size + sum('writes'), `${store} lost writes`);
  return { value: sum('value'), share: Math.min(...results.map(({ value }) => value)) / sum('value') };
}

/** The median for each store, taking them in turn and reversing the order every round. Their results must agree. */
export async function measure(work, stores, size = SIZE, rounds = ROUNDS) {
  const runs = new Map(stores.map((store) => [store, []]));
  for (let round = 0; round < rounds; round++) {
    for (const store of round % 2 ? stores.toReversed() : stores) {
      const dir = await folder(store, ['insert', 'load'].includes(work) ? 0 : size);
      runs
        .get(store)
        .push(await (work === 'share' ? fourWriters(store, dir, size) : launch(work, store, dir, size).result));
      fs.rmSync(dir, { recursive: true });
    }
  }
  assert.equal(new Set([...runs.values()].flat().map(({ check }) => check)).size, 1, `the stores disagree on ${work}`);
  const middle = (results) =>
    Object.keys(results[0]).map((field) => [field, median(results.map((each) => each[field]))]);
  return Object.fromEntries([...runs].map(([store, results]) => [store, Object.fromEntries(middle(results))]));
}
