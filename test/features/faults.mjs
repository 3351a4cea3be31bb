import fs from 'node:fs';
import Module, { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import { scheduler } from 'node:timers/promises';
import { SMALL_JOURNALS } from '../sim/small-journals.mjs';

/** Takes over a host's clock, files and sockets, before the package is loaded, so that faults strike where they are told. */

const { writeSync } = fs;
export const say = (value) => {
  const bytes = Buffer.from(`${JSON.stringify(value)}\n`);
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(1, bytes, at);
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  }
};

let armed;

/** Has a fault strike at the `at`th change to a file or message to a server. The result ends that, and says if it did. */
export function arm(fault) {
  const mine = fault && { ...fault };
  armed = mine;
  return () => {
    armed = undefined;
    return mine?.at <= 0;
  };
}

function pause() {
  say({ paused: true });
  process.kill(process.pid, 'SIGSTOP');
}

/**
 * Returns true if the call has to fail. `finish` does at once what the call would do on another thread. A fault that is
 * `on` some text counts only the calls that have it in their name or their bytes.
 */
function strikes(finish, what) {
  if (armed?.on && !what?.().includes(armed.on)) return false;
  // An exit is of interest only while another thread is at work.
  if (!armed || (armed.kind === 'exit' && !finish) || --armed.at > 0) return false;
  const { kind } = armed;
  armed = undefined;
  if (kind === 'kill') process.kill(process.pid, 'SIGKILL');
  if (kind === 'pause') pause();
  if (kind === 'exit') {
    process.on('exit', () => {
      pause();
      try {
        finish();
      } catch {}
    });
    process.exit();
  }
  return kind === 'fail';
}

const failure = () => Object.assign(new Error('EIO: injected'), { code: 'EIO' });
for (const name of ['write', 'fsync', 'fdatasync', 'rename', 'link', 'mkdir', 'rmdir', 'rm']) {
  const [now, later] = [fs[`${name}Sync`], fs[name]];
  fs[`${name}Sync`] = (...args) => {
    if (strikes(undefined, () => `${name} ${args[1]}`)) throw failure();
    return now(...args);
  };
  fs[name] = (...args) => {
    const finish = /sync$/.test(name) ? undefined : () => now(...args.slice(0, -1));
    return strikes(finish, () => name) ? queueMicrotask(() => args.at(-1)(failure())) : later(...args);
  };
}

/** A message goes out before its fault strikes, so that the answer is what gets lost. */
export function watchSockets(port) {
  const { write } = net.Socket.prototype;
  net.Socket.prototype.write = function (...args) {
    const result = write.apply(this, args);
    if (this.remotePort === port) queueMicrotask(() => strikes() && this.destroy());
    return result;
  };
}

// Nothing happens in the background until a step lets time pass, so that a run can be repeated.
fs.watch = () => {
  throw failure();
};
const sleeping = [];
const timers = Object.getPrototypeOf(scheduler);
const { wait } = timers;
timers.wait = function (ms, options) {
  return options?.ref === false ? new Promise((wake) => sleeping.push(wake)) : wait.call(this, ms, options);
};
const { uptime } = process;
let skipped = 0;
process.uptime = () => uptime() + skipped;

export function fireTimers() {
  skipped += 2;
  for (const wake of sleeping.splice(0)) wake();
}

/** A new journal clears away what others have left, so small ones can hide a fault too. */
const [FLOOR, SMALL] = SMALL_JOURNALS;
const SETTABLE = `${SMALL.replace('const', 'let')} globalThis.setJournalSize = (size) => (JOURNAL_FLOOR = size);`;

const { _compile } = Module.prototype;
Module.prototype._compile = function (code, file, ...rest) {
  return _compile.call(this, file.endsWith('core.cjs') ? code.replace(FLOOR, SETTABLE) : code, file, ...rest);
};
syncBuiltinESMExports();
