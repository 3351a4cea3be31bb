import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { openSync, run, stowdb, tempDir, tools, uniqueName } from '../../support/index.mjs';

/** The files and folders, at any depth, that others than their owner can get at. */
const openToOthers = (dir) =>
  fs.readdirSync(dir, { recursive: true }).filter((name) => fs.statSync(path.join(dir, name)).mode & 0o077);

/** A collection with every kind of file: two journals, a .bak, a kept copy, a repair's folder and backup state. */
async function withEveryFile(options) {
  const dir = tempDir();
  const file = path.join(dir, 'users.json');
  fs.writeFileSync(file, '[{"hash":"mine"}]', { mode: options.mode ? 0o644 : options.fileMode });
  const given = { dir, mode: options.mode };
  const users = openSync('users', { ...given, ...inject('s3'), s3BucketPath: `${uniqueName()}/` });
  fs.appendFileSync(file, 'damage');
  await tools.repair('users', given);
  await users.s3();
  users.add({ big: 'x'.repeat(600_000) });
  users.commit();
  expect(fs.readdirSync(dir).map((name) => name.split(/[.-]/)[2])).toEqual(
    expect.arrayContaining(['bak', 'damaged', 'journal', 'replaced', 's3']),
  );
  return { dir, file, users };
}

test.each([{ mode: 0o600 }, { fileMode: 0o600 }])('no file is made more open than %o', async (options) => {
  expect(openToOthers((await withEveryFile(options)).dir)).toEqual([]);
});

test.each([
  ['chmod of the file', ({ file, users }) => fs.chmodSync(file, 0o600) ?? users],
  ['mode on the open handle', ({ dir }) => openSync('users', { dir, mode: 0o600 })],
  ['mode on a new handle', ({ dir, users }) => users.close() ?? openSync('users', { dir, mode: 0o600 })],
])('%s reaches every file before the next write does', async (_, narrow) => {
  const add = (users) => users.add({ secret: true });
  for (const write of [add, (users) => users.transaction(add)]) {
    const made = await withEveryFile({ fileMode: 0o644 });
    write(narrow(made));
    expect(openToOthers(made.dir)).toEqual([]);
  }
});

describe.runIf(process.getuid() === 0)("root in an application's folder", () => {
  const APP = 65534;

  function appFolder() {
    const dir = tempDir();
    fs.chmodSync(dir, 0o755);
    fs.chownSync(dir, APP, APP);
    return dir;
  }

  const appWorks = async (dir) => {
    const app = ({ stowdb, say, dir, APP }) => {
      process.setgid(APP);
      process.setuid(APP);
      const users = stowdb('users', { dir }).on('warning', () => {});
      for (let i = 0; i < 2; i++) users.commit(users.add({ big: 'x'.repeat(600_000) }));
      say(users.size);
    };
    return (await run(app, { dir, APP })).stdout;
  };

  test('a transaction with a collection that the application may not read leaves its own in working order', async () => {
    const dir = appFolder();
    const both = [openSync('secrets', { dir, uid: 0, mode: 0o600 }), openSync('users', { dir, mode: 0o644 })];
    stowdb.transaction(both, (...txs) => txs.map((tx) => tx.add({})));
    for (const each of both) each.close();
    expect(await appWorks(dir)).toBe('3');
  });

  test('makes new collections and folders for the application', async () => {
    const dir = path.join(appFolder(), 'data/shop');
    openSync('users', { dir, mode: 0o600 }).add({});
    expect(await appWorks(dir)).toBe('3');
  });

  test('leaves it a journal that it can use, beside a file that root put there', async () => {
    const dir = appFolder();
    fs.writeFileSync(path.join(dir, 'users.json'), '[]', { mode: 0o644 });
    openSync('users', { dir }).add({});
    expect(await appWorks(dir)).toBe('3');
  });

  test('does not stop it with a temporary folder that it cannot empty', async () => {
    const dir = appFolder();
    fs.mkdirSync(path.join(dir, 'users.json.tmp-0123456789'), 0o755);
    fs.writeFileSync(path.join(dir, 'users.json.tmp-0123456789/users.json.journal.1'), '');
    expect(await appWorks(dir)).toBe('2');
  });

  test("makes the application leave root's open journal when the file is made private", async () => {
    const dir = appFolder();
    openSync('users', { dir, uid: 0, gid: 0, mode: 0o666 }).commit();
    fs.chownSync(path.join(dir, 'users.json'), APP, APP);
    fs.chmodSync(path.join(dir, 'users.json'), 0o600);
    await run(
      ({ stowdb, dir, APP }) => {
        process.setgid(APP);
        process.setuid(APP);
        stowdb('users', { dir }).add({ token: 'SECRET' });
      },
      { dir, APP },
    );
    const leaks = openToOthers(dir).filter((name) => fs.readFileSync(path.join(dir, name)).includes('SECRET'));
    expect([leaks, openSync('users', { dir }).size]).toEqual([[], 1]);
  });
});
