import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { compileFunction } from 'node:vm';
import { ROOT } from '../support/processes.mjs';
import { fsError } from './disk.mjs';
import { simulatedFs } from './fs.mjs';
import { SMALL_JOURNALS } from './small-journals.mjs';

// With thousands of instances of the package in one heap, inlining can send V8's compiler into minutes of work.
setFlagsFromString('--no-turbo-inlining');

const DIST = path.join(ROOT, 'dist');
const realRequire = createRequire(path.join(DIST, 'index.cjs'));
const GLOBALS = ['process', 'Date', 'Atomics', 'globalThis'];

/** The built package, with atomically and proper-lockfile in it. Each patch has to apply somewhere. */
export function build(patches = []) {
  const sources = new Map(
    fs
      .readdirSync(DIST)
      .filter((name) => name.endsWith('.cjs'))
      .map((name) => [name, fs.readFileSync(path.join(DIST, name), 'utf8')]),
  );
  for (const [pattern, replacement] of [SMALL_JOURNALS, ...patches]) {
    const [name, source] = [...sources].find(([, text]) => pattern.test(text)) ?? [];
    if (!name) throw new Error(`Nothing in the build matches ${pattern}`);
    sources.set(name, source.replace(pattern, replacement));
  }
  sources.delete('cli.cjs');
  return new Map(
    [...sources].map(([name, source]) => [
      `./${name}`,
      compileFunction(source, ['module', 'exports', 'require', ...GLOBALS], { filename: name }),
    ]),
  );
}

/** What simulated processes share besides the disk. Time passes only when one sleeps, or the test says so. */
export class World {
  time = 1_800_000_000_000;
  alive = new Set();
  lastPid = 1000;
  /** The `statfs` number of ext4. */
  fileSystem = 0xef53;
}

/** Its own instance of the package, on a simulated disk and clock. Its timers never fire. */
export class Process {
  before = () => undefined;
  shortBy = (length) => Math.ceil(length / 2);

  constructor(code, world, disk) {
    this.world = world;
    this.restart(disk);
    const sleep = (ms) => {
      world.time += ms;
    };
    const self = this;
    const globals = {
      process: {
        get pid() {
          return self.pid;
        },
        ...{
          env: {},
          platform: 'linux',
          on() {},
          uptime: () => self.now() / 1000,
          emitWarning() {},
          getuid: () => 0,
          geteuid: () => 0,
          getegid: () => 0,
        },
        kill(pid) {
          if (!world.alive.has(pid)) throw fsError('ESRCH', pid);
        },
      },
      Date: class extends Date {
        constructor(...args) {
          super(...(args.length > 0 ? args : [self.now()]));
        }
        static now = () => self.now();
      },
      Atomics: { wait: (_array, _index, _value, ms) => sleep(ms) },
      globalThis: {},
    };
    const scheduler = {
      yield: async () => {},
      // Only a sleep passes a signal, be it undefined.
      wait: (ms, options) => ('signal' in options ? Promise.resolve(sleep(ms)) : new Promise(() => {})),
    };
    class Context extends AsyncLocalStorage {
      constructor() {
        super();
        self.context = this;
      }
    }
    const loaded = new Map([
      ['node:fs', simulatedFs(this)],
      ['node:process', globals.process],
      ['node:timers/promises', { scheduler }],
      ['node:async_hooks', { AsyncResource, AsyncLocalStorage: Context }],
      ['node:vm', { runInNewContext: () => globals.Date }],
    ]);
    const require = (name) => {
      if (name === 'fs') return loaded.get('node:fs');
      if (loaded.has(name) || !code.has(name)) return loaded.get(name) ?? realRequire(name);
      const module = { exports: {} };
      loaded.set(name, module.exports);
      code.get(name)(module, module.exports, require, ...GLOBALS.map((each) => globals[each]));
      return module.exports;
    };
    this.stowdb = require('./stowdb.cjs').default;
    this.tools = () => require('./tools.cjs');
  }

  /** Every look at the clock takes a moment, so that loops that wait on it end. */
  now() {
    this.world.time += 1;
    return this.world.time;
  }

  /** Becomes a new process on another disk, which is cheaper than loading the package again. Close handles first. */
  restart(disk) {
    this.die();
    this.disk = disk;
    this.pid = ++this.world.lastPid;
    this.world.alive.add(this.pid);
  }

  die() {
    this.world.alive.delete(this.pid);
    // Left on, the contexts of thousands of dead processes would slow every promise.
    this.context?.disable();
  }
}
