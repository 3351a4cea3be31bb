import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { describe, expect, inject, test, vi } from 'vitest';
import { ids, later, openAsync, ROOT, readJson, start, tempDir, uniqueName } from '../support/index.mjs';

/** A project with stowdb installed, and these files in it. */
function project(files) {
  const cwd = tempDir();
  fs.mkdirSync(path.join(cwd, 'node_modules'));
  fs.symlinkSync(ROOT, path.join(cwd, 'node_modules/stowdb'));
  for (const [name, text] of Object.entries({ 'package.json': '{}', ...files })) {
    fs.writeFileSync(path.join(cwd, name), text);
  }
  const succeeds = async (command, ...args) => {
    const { code, stdout, stderr } = await start(command, args, { cwd, input: '' }).done;
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  };
  return { cwd, succeeds, saved: () => ids(readJson(path.join(cwd, 'data/users.json'))) };
}

/** Everything that waits: a queued write, a wait for the lock, a checkpoint and another handle's change event. */
async function exercise(stowdb, runAllTimers, options) {
  const users = await stowdb.open('users', options);
  const other = await stowdb.open('users', options ? { url: `${options.url}?application_name=b` } : { dir: 'link' });
  const heard = new Promise((resolve) => other.on('change', ({ id }) => id === 3 && resolve()));
  await users.add({ id: 1 });
  let waiting;
  await users.transaction(async (tx) => {
    waiting = other.add({ id: 'waiter' });
    await runAllTimers();
    tx.add({ id: 2 });
  });
  await waiting;
  await users.add({ id: 3 });
  await runAllTimers();
  await users.commit();
  await other.refresh();
  await heard;
  await Promise.all([users.close(), other.close()]);
}
const EXERCISED = [1, 2, 'waiter', 3];
const LINK = "require('fs').mkdirSync('data'); require('fs').symlinkSync('data', 'link');";

describe.each(['before', 'after'])('fake timers that are installed %s stowdb loads', (when) => {
  const sinon = JSON.stringify(path.join(ROOT, 'node_modules/@sinonjs/fake-timers'));
  const ordered = (install) =>
    when === 'before' ? `${install} const stowdb = require('stowdb');` : `const stowdb = require('stowdb'); ${install}`;

  test.each([
    ['node:test', "const { timers } = require('node:test').mock; timers.enable();", 'timers.runAll()'],
    ['sinon', `const clock = require(${sinon}).install();`, 'clock.runAll()'],
  ])('by %s hold nothing up', async (_, install, runAll) => {
    const { succeeds, saved } = project({
      'app.js': `${LINK} ${ordered(install)}
        (${exercise})(stowdb, () => ${runAll}).then(() => require('fs').writeSync(1, 'done'));`,
    });
    expect(await succeeds(process.execPath, 'app.js')).toBe('done');
    expect(saved()).toEqual(EXERCISED);
  });

  test('by Jest under jsdom hold nothing up', async () => {
    const { succeeds, saved } = project({
      'app.test.js': `${LINK} ${ordered('jest.useFakeTimers();')}
        test('async', () => (${exercise})(stowdb, () => jest.runAllTimers()), 60000);
        test('sync, with a file to adopt and a schema', () => {
          require('fs').writeFileSync('data/seed.json', '[{"name":"Zoë"}]');
          const schema = { '~standard': { validate: (value) => ({ value }) } };
          const seed = stowdb('seed', { schema, s3Endpoint: 'http://127.0.0.1:1' });
          seed.transaction((tx) => tx.add({ name: 'Ada' }));
          expect(seed.distinct('name')).toEqual(['Zoë', 'Ada']);
          seed.close();
        });`,
    });
    const jsdom = path.join(ROOT, 'node_modules/jest-environment-jsdom');
    await succeeds(path.join(ROOT, 'node_modules/.bin/jest'), '--no-watchman', `--env=${jsdom}`);
    expect(saved()).toEqual(EXERCISED);
  });
});

test("Vitest's fake timers hold nothing up on PostgreSQL, and documents follow the fake date", async () => {
  const [name, url] = [uniqueName(), inject('postgres')];
  vi.useFakeTimers({ now: new Date('2001-02-03') });
  later(() => vi.useRealTimers());
  await exercise({ open: (_, options) => openAsync(name, options) }, () => vi.runAllTimers(), { url });
  const users = await openAsync(name, { url });
  expect([ids(users.all()), users.get(1).created.slice(0, 4)]).toEqual([EXERCISED, '2001']);
});

test('an ES module bundle by esbuild runs, with the packages that are loaded on first use', async () => {
  const { cwd, succeeds, saved } = project({
    'people.csv': 'id,n\n2,b\n',
    'app.mjs': `
      import stowdb from 'stowdb';
      import { importFile } from 'stowdb/tools';
      const s3 = { s3BucketName: 'b', s3AccessKey: 'dummy', s3SecretAccessKey: 'dummy', s3Endpoint: 'https://127.0.0.1:1' };
      const users = stowdb('users', { ...s3, indexes: [{ fields: ['n'], unique: true }] });
      users.add({ id: 1 });
      await importFile('users', 'people.csv');
      users.scheduleS3().stop();
      console.log((await users.s3().catch((error) => error.cause)).code, typeof globalThis.require);`,
  });
  const outfile = path.join(tempDir(), 'bundle.mjs');
  await build({ entryPoints: [path.join(cwd, 'app.mjs')], bundle: true, platform: 'node', format: 'esm', outfile });
  expect(await succeeds(process.execPath, outfile)).toBe('ECONNREFUSED undefined');
  expect(saved()).toEqual([1, 2]);
});
