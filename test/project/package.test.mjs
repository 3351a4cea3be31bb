import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import semver from 'semver';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, readJson, start } from '../support/index.mjs';
import { installPacked } from '../support/packed.mjs';
import { blocksOf, PAGES, TUTORIAL } from '../support/pages.mjs';

const project = fs.mkdtempSync(path.join(os.tmpdir(), 'stowdb-consumer-'));
const installed = path.join(project, 'node_modules/stowdb');
const tarball = path.join(project, 'stowdb.tgz');
const tool = (name) => path.join(ROOT, 'node_modules/.bin', name);

async function succeeds(command, args, cwd = project) {
  const { code, stdout, stderr } = await start(command, args, { cwd, input: '' }).done;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

beforeAll(async () => {
  await installPacked(project, ['zod', '@types/node', 'keyv', 'express-session', '@types/express-session']);
  fs.cpSync(path.join(ROOT, 'test/fixtures/consumer'), project, { recursive: true });
  fs.writeFileSync(path.join(project, 'package.json'), '{}');
});

afterAll(() => fs.rmSync(project, { recursive: true, force: true }));

test('require and import give the same few exports, and the command runs', async () => {
  const program = `
    import stowdb, * as named from 'stowdb';
    import { importFile } from 'stowdb/tools';
    import { createRequire } from 'node:module';
    const required = createRequire(process.cwd() + '/')('stowdb');
    stowdb('users').add({});
    console.log(required('users') === stowdb('users'), named.open === required.open, Object.keys(named).join(), typeof importFile);
    await named.open('users', { url: 'postgres://127.0.0.1:1/x' }).catch((error) => console.log(error.message));`;
  const output = await succeeds(process.execPath, ['--input-type=module', '-e', program]);
  expect(output).toMatch(/^true true StowError,database,default,open,transaction function\n.*npm install pg/);
  expect(
    await succeeds(path.join(installed, readJson(path.join(installed, 'package.json')).bin.stowdb), ['count', 'users']),
  ).toBe('1');
});

test.each([
  ['session', 'SessionStore'],
  ['keyv', 'KeyvStore'],
])('require and import give the same store from stowdb/%s', async (entry, name) => {
  const program = `import('stowdb/${entry}').then(({ ${name} }) => console.log(${name}.name, ${name} === require('stowdb/${entry}').${name}))`;
  expect(await succeeds(process.execPath, ['-e', program])).toBe(`${name} true`);
});

test('a program loads nothing of the page or its server, which add under 1 MB with their licences', async () => {
  const program = `require('stowdb')('users').all(); require('stowdb/tools'); console.log(Object.keys(require.cache).join('\\n'))`;
  const loaded = (await succeeds(process.execPath, ['-e', program])).split('\n');
  const isOfUi = (file) =>
    /[\\/]page[\\/]|ui\.\w+$/.test(file) || fs.readFileSync(file, 'utf8').includes('#region src/ui/');
  expect(loaded.filter(isOfUi)).toEqual([]);
  const files = fs.readdirSync(installed, { recursive: true }).map((name) => path.join(installed, name));
  const added = files.filter((file) => fs.statSync(file).isFile() && isOfUi(file));
  expect(added.map((file) => path.basename(file))).toEqual(
    expect.arrayContaining(['main.js', 'server.cjs', 'LICENSES.txt']),
  );
  expect(added.reduce((sum, file) => sum + fs.statSync(file).size, 0)).toBeLessThan(1_000_000);
});

test("works under Jest's defaults", () => succeeds(tool('jest'), ['--no-watchman']));

test('has types that hold in ES module and CommonJS projects, and for every example in the docs', async () => {
  for (const extension of ['mts', 'cts'])
    fs.copyFileSync(path.join(project, 'types.ts'), path.join(project, `types.${extension}`));
  const examples = PAGES.filter((page) => page !== TUTORIAL).flatMap((page) =>
    ['js', 'ts'].map((language) => {
      const file = `${path.basename(page, '.md')}-${language}.mts`;
      fs.writeFileSync(path.join(project, file), blocksOf(page, language).join('\n'));
      return file;
    }),
  );
  await succeeds(tool('tsc'), [
    ...examples,
    '--strict',
    '--noEmit',
    '--module',
    'node16',
    '--target',
    'es2022',
    '--lib',
    'es2022',
    'types.mts',
    'types.cts',
    'required.cts',
  ]);
});

test('passes publint and attw', async () => {
  await succeeds(tool('publint'), ['run', tarball, '--strict']);
  await succeeds(tool('attw'), [tarball, '--no-definitely-typed']);
});

test('all that an install brings runs on the oldest Node that is named, and the AWS SDK cannot move on', () => {
  const { engines, dependencies, bundleDependencies } = readJson(path.join(ROOT, 'package.json'));
  const locked = Object.entries(readJson(path.join(ROOT, 'package-lock.json')).packages).filter(([, { dev }]) => !dev);
  const namesOf = (wanted) => locked.filter(([name, each]) => wanted(name, each)).map(([name]) => name);
  expect(namesOf((_, each) => !semver.satisfies(semver.minVersion(engines.node), each.engines?.node ?? '*'))).toEqual(
    [],
  );
  expect(namesOf((name, { inBundle }) => /@aws|@smithy/.test(name) && !inBundle)).toEqual([]);
  for (const name of bundleDependencies) expect(semver.valid(dependencies[name])).not.toBeNull();
});
