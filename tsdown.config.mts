import { fileURLToPath } from 'node:url';
import { defineConfig } from 'tsdown';
import { buildPage } from './build-page.mts';

const noExitHook = fileURLToPath(new URL('src/entry/no-exit-hook.ts', import.meta.url));
const realTimers = fileURLToPath(new URL('src/entry/real-timers.ts', import.meta.url));

/** Says that a changed file still fits its source map, which only `npm run coverage` asks for. */
const onSameLines = (code: string) => ({ code, map: null });

/**
 * In an ES module bundle made by esbuild, `require` of Node's own modules throws unless there is a global `require`.
 * So every `require` of ours, and of the packages that we load through it, runs with one that lasts for that call.
 */
const LOAD = `
function __load(load) {
  try {
    require("node:path");
  } catch {
    globalThis.require = process.getBuiltinModule;
    try {
      return load();
    } finally {
      delete globalThis.require;
    }
  }
  return load();
}
`;
const loadInBundles = {
  name: 'load-in-bundles',
  renderChunk(code: string, { fileName }: { fileName: string }) {
    const wrapped =
      fileName.endsWith('.cjs') && code.replace(/(?<![\w$.])require\("[^".][^"]*"\)/g, '__load(() => $&)');
    return wrapped && wrapped !== code ? onSameLines(wrapped + LOAD) : null;
  },
};

/**
 * Large parts that many programs never use, each in a file of its own. The code imports them as usual, and uses them
 * only inside functions, so their `require` can move to where they are used.
 */
const ON_FIRST_USE = {
  pipeline: /src[\\/](query[\\/]pipeline[\\/]|table[\\/](output|merge|replace-all)\.ts$)/,
  text: /src[\\/]table[\\/]text[\\/]/,
  rescue: /recovery[\\/](salvage|rebuild)\.ts$|format[\\/]fragments\.ts$/,
  schedule: /backup[\\/](schedule[\\/]|s3[\\/]client\.ts$)/,
  postgres: /src[\\/]storage[\\/]postgres[\\/](?!backend\.ts|url\.ts)/,
};
const loadOnFirstUse = {
  name: 'load-on-first-use',
  renderChunk(code: string) {
    let text = code;
    for (const name of Object.keys(ON_FIRST_USE)) {
      const load = `let ${name}_file; const use_${name} = () => (${name}_file ??= require("./${name}.cjs"));`;
      text = text
        .replace(new RegExp(`^const require_${name} = .*`, 'm'), load)
        .replaceAll(`require_${name}.`, `(use_${name}()).`);
    }
    return onSameLines(text);
  },
};

const registry = fileURLToPath(new URL('src/collection/handle/registry.ts', import.meta.url));

/** What every program needs goes into one file, which loads faster than several. */
function fileFor(id: string, build: { getModuleInfo(id: string): { importedIds: string[] } | null }): string | null {
  const needed = new Set([registry]);
  for (const each of needed) for (const next of build.getModuleInfo(each)?.importedIds ?? []) needed.add(next);
  if (!needed.has(id)) return null;
  return Object.entries(ON_FIRST_USE).find(([, folder]) => folder.test(id))?.[0] ?? 'core';
}

/** Node's JavaScript `realpath`, which atomically calls, never answers while fake timers hold `process.nextTick`. */
const nativeRealpath = {
  name: 'native-realpath',
  transform: (code: string, id: string) =>
    id.includes('stubborn-fs') ? code.replace('promisify(fs.realpath)', 'promisify(fs.realpath.native)') : null,
};

/** One character outside ASCII makes Node decode the whole file, and keep it at two bytes a character. */
const asciiCore = {
  name: 'ascii-core',
  generateBundle(_: unknown, files: Record<string, { type: string; code?: string }>) {
    const core = files['core.cjs'];
    if (!core?.code) return;
    core.code = core.code.replace(/[\x80-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
  },
};

// One CommonJS build serves `require` and `import`, so a program that uses both gets one set of handles.
export default defineConfig({
  entry: {
    stowdb: 'src/index.ts',
    tools: 'src/tools.ts',
    session: 'src/stores/session.ts',
    keyv: 'src/stores/keyv.ts',
    cli: 'src/cli/main.ts',
    'ui-reader': 'src/ui/reader/main.ts',
  },
  format: 'cjs',
  target: 'node20.19',
  dts: true,
  hash: false,
  checks: { legacyCjs: false, pluginTimings: false },
  copy: ['src/entry/index.*'],
  hooks: { 'build:done': buildPage },
  // age-encryption, atomically and nanoid are ES modules, which Jest cannot require. atomically and proper-lockfile pull in
  // packages that hook signals or patch `fs` for the whole process; bundling lets us leave those out.
  deps: { alwaysBundle: ['age-encryption', 'atomically', 'nanoid', 'proper-lockfile'], onlyBundle: false },
  alias: { 'when-exit': noExitHook, 'signal-exit': noExitHook, 'graceful-fs': 'node:fs' },
  inputOptions: {
    preserveEntrySignatures: 'allow-extension',
    transform: { inject: { setTimeout: [realTimers, 'setTimeout'], clearTimeout: [realTimers, 'clearTimeout'] } },
  },
  plugins: [loadOnFirstUse, loadInBundles, nativeRealpath, asciiCore],
  outputOptions: {
    exports: 'named',
    dynamicImportInCjs: false,
    comments: { legal: true, annotation: false, jsdoc: false },
    codeSplitting: { includeDependenciesRecursively: false, groups: [{ name: fileFor }] },
  },
});
