// A process that makes the calls that it is sent, one line each. In memory, all hosts are in one such process.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { arm, fireTimers, say, watchSockets } from './faults.mjs';
import { ACTIONS } from './features.mjs';
import { docsOf, each, merged, NAMES } from './model.mjs';

const [root, port] = process.argv.slice(2);
const require = createRequire(import.meta.url);
const [stowdb, tools] = [require(root), require(`${root}/dist/tools.cjs`)];
if (port) watchSockets(Number(port));

const CALLS = {
  async start(host, { program, place, prefix }) {
    await CALLS.stop(host);
    Object.assign(host, { program, place });
    host.open = (name, options) =>
      (program.mode === 'sync' ? stowdb : stowdb.open)(prefix + name, { ...place, ...options });
    for (const name of NAMES) {
      host.handles[name] = (await host.open(name, merged('options', program, name))).on('warning', () => {});
      each('opened', host, name);
    }
  },
  async stop(host) {
    const handles = Object.values(host.handles);
    host.handles = {};
    await Promise.all(each('stopping', host));
    // close() frees the handle even if it cannot bring the file up to date.
    for (const handle of handles) await (async () => handle.close())().catch(() => {});
  },
  async configure(host, options) {
    for (const name of NAMES) {
      // An older program that a newer has overtaken is told so, and takes the options all the same.
      await (async () => host.open(name, options))().catch((error) => assert.equal(error.code, 'NEWER_FORMAT'));
    }
  },
  /** A transaction runs the migrations that are due, and takes over a lock that could not be given up. */
  async takeTurn({ handles }) {
    for (const handle of Object.values(handles)) await handle.transaction(() => {});
  },
  async reload({ handles }) {
    for (const handle of Object.values(handles)) await handle.reload();
  },
  async look(host) {
    const seen = {};
    for (const name of NAMES) await host.handles[name].refresh();
    for (const name of NAMES) seen[name] = { docs: docsOf(host.handles[name].all()), ...merged('look', host, name) };
    return { seen };
  },
  /** What a new process finds. On PostgreSQL, an idle handle keeps the connections open between two looks. */
  async observe(host, { place, prefix }) {
    const saved = {};
    const open = (name) => stowdb.open(prefix + name, { ...place, readOnly: true });
    if (place.url) host.handles.idle ??= await open('idle');
    for (const name of NAMES) {
      const handle = (await open(name)).on('warning', () => {});
      saved[name] = { docs: docsOf(handle.all()), unique: handle.listIndexes().some((each) => each.name === 'code_1') };
      await handle.close();
    }
    return { saved };
  },
};

const hosts = {};
for await (const line of createInterface({ input: process.stdin })) {
  const { at, call, args, now, fault } = JSON.parse(line);
  Date.now = () => now;
  hosts[at] ??= { stowdb, tools, fireTimers, handles: {} };
  const disarm = arm(fault);
  try {
    const result = await (CALLS[call] ?? ACTIONS[call].real)(hosts[at], args);
    say({ result, struck: disarm() });
  } catch ({ code, outcome, stack }) {
    say({ error: { code, outcome, stack }, struck: disarm() });
  }
}
