import { spawn } from 'node:child_process';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const running = new Set();

/** A child process, with its output as lines. */
export function start(command, args, { input, ...options } = {}) {
  const child = spawn(command, args, options);
  const lines = [];
  const waiting = new Set();
  let stderr = '';
  let ended = false;
  const wake = () => {
    for (const look of waiting) look();
  };
  running.add(child);
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  child.stderr.on('data', (text) => {
    stderr += text;
    wake();
  });
  createInterface({ input: child.stdout }).on('line', (line) => {
    lines.push(line);
    wake();
  });
  const done = new Promise((resolve) => {
    child.on('close', (code, signal) => {
      running.delete(child);
      ended = true;
      wake();
      resolve({ code, signal, lines, stdout: lines.join('\n'), stderr });
    });
  });
  /** Resolves once the output satisfies `ready`: a function of the lines and stderr, or a line to wait for. */
  const until = (ready) =>
    new Promise((resolve, reject) => {
      const look = () => {
        const met = typeof ready === 'function' ? ready(lines, stderr) : lines.includes(ready);
        if (!met && !ended) return;
        waiting.delete(look);
        if (met) resolve(lines);
        else reject(new Error(`The process ended before ${ready}:\n${lines.slice(-5).join('\n')}\n${stderr}`));
      };
      waiting.add(look);
      look();
    });
  return { child, pid: child.pid, lines, done, until, kill: (signal = 'SIGKILL') => child.kill(signal) };
}

/**
 * The source of a program that calls `main({ stowdb, say, block, ...data })`. `main` is copied as text, so it cannot
 * use anything around it. `say` writes a line at once, so a line that was said survives a kill.
 */
export function programOf(main, data) {
  return `
    const stowdb = require(${JSON.stringify(ROOT)});
    const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    const say = (value) => {
      for (;;) {
        try { return void require('fs').writeSync(1, (typeof value === 'string' ? value : JSON.stringify(value)) + '\\n'); }
        catch (error) { if (error.code !== 'EAGAIN') throw error; block(1); }
      }
    };
    (${main})({ stowdb, say, block, ...${JSON.stringify(data ?? {})} });`;
}

export function child(main, data, options) {
  return start(process.execPath, ['-e', programOf(main, data)], options);
}

/** Runs a child to its end, and fails unless it exits with 0. */
export async function run(main, data, options) {
  const result = await child(main, data, options).done;
  if (result.code !== 0) throw new Error(`The process exited with ${result.code ?? result.signal}:\n${result.stderr}`);
  return result;
}

/** Runs the stowdb command to its end. */
export const cli = (args) => start(process.execPath, [path.join(ROOT, 'dist/cli.cjs'), ...args], { input: '' }).done;
/** For a child process that needs the driver itself. */
export const PG = path.join(ROOT, 'node_modules/pg');
