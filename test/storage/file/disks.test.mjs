import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { child, ids, openSync, programOf, readJson, run, start, tempDir, tools } from '../../support/index.mjs';
import { canIsolate, isolated } from '../../support/isolation.mjs';

// Disks and machines that are not the comfortable kind.

async function said(process) {
  const { code, lines, stderr } = await process.done;
  expect(code, stderr).toBe(0);
  return lines;
}

describe.runIf(canIsolate)('in a container', () => {
  const SMALL = 'mount -t tmpfs -o size=2m tmpfs "$0"';

  test.each(['stowdb', 'open'])('a write by %s that does not fit leaves the free space as it was', async (how) => {
    const main = async ({ stowdb, say, dir, how }) => {
      const free = () => require('node:fs').statfsSync(dir).bfree;
      const users = await (how === 'open' ? stowdb.open : stowdb)('users', { dir });
      await users.add({ id: 1 });
      const before = free();
      const big = { big: 'x'.repeat(3e6) };
      for (const write of [() => users.add(big), () => users.transaction((tx) => tx.add(big))]) {
        await (async () => write())().catch((error) => say(`${error.cause.code} ${before - free()}`));
      }
      await users.add({ id: 2 });
      say(users.size);
    };
    expect(await said(isolated(SMALL, main, { dir: tempDir(), how }))).toEqual(['ENOSPC 0', 'ENOSPC 0', '2']);
  });

  test('a disk that the collection has filled still takes a delete and a drop', async () => {
    const main = ({ stowdb, say, dir }) => {
      const users = stowdb('users', { dir }).on('warning', () => {});
      for (const size of [100_000, 100]) {
        try {
          for (;;) users.add({ text: 'x'.repeat(size) });
        } catch (error) {
          say(error.cause.code);
        }
      }
      say(users.deleteOne({}));
      users.drop();
      say(require('node:fs').readdirSync(dir));
    };
    expect(await said(isolated(SMALL, main, { dir: tempDir() }))).toEqual([
      ...['ENOSPC', 'ENOSPC', '{"deletedCount":1}', '[]'],
    ]);
  });

  test('a disk that another program has filled still takes a drop', async () => {
    const main = ({ stowdb, say, dir }) => {
      const fs = require('node:fs');
      const users = stowdb('users', { dir });
      for (let i = 0; i < 2; i++) users.commit(users.add({ text: 'x'.repeat(20_000) }) && undefined);
      try {
        fs.writeFileSync(`${dir}/other`, Buffer.alloc(3e6));
      } catch {}
      users.drop();
      say(fs.readdirSync(dir));
    };
    expect(await said(isolated(SMALL, main, { dir: tempDir() }))).toEqual(['["other"]']);
  });

  test('a file that is mounted by itself can be read, and refuses writes that would never reach it', async () => {
    const dir = path.join(tempDir(), 'with space');
    const users = openSync('users', { dir });
    users.add({ id: 1 });
    users.close();
    const main = ({ stowdb, say, dir }) => {
      try {
        say(stowdb('users', { dir }).size);
        stowdb('users', { dir }).add({ id: 2 });
      } catch (error) {
        say(error.message);
      }
    };
    const lines = await said(isolated('mount --bind "$0/users.json" "$0/users.json"', main, { dir }));
    expect(lines).toEqual(['1', expect.stringMatching(/Nothing was saved. Mount its folder/)]);
    expect(openSync('users', { dir }).size).toBe(1);
  });

  test.each([
    ['with ids', '[{"id":1,"n":1},{"id":2,"n":2}]', []],
    ['without ids', '[{"n":1},{"n":2}]', ['READ_ONLY']],
  ])('a file %s on a read-only disk is read, through its indexes', async (_, text, warnings) => {
    const dir = tempDir();
    fs.writeFileSync(path.join(dir, 'users.json'), text);
    const main = async ({ stowdb, say, dir }) => {
      const users = (await stowdb.open('users', { dir, indexes: ['n'] })).on('warning', ({ code }) => say(code));
      say(users.explain({ n: 2 }).strategy + users.count({ n: 2 }));
      say((await users.add({}).catch((error) => error.cause)).code);
      await users.close();
    };
    const readOnly = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0"';
    expect(await said(isolated(readOnly, main, { dir }))).toEqual([...warnings, 'index1', 'EROFS']);
  });

  test('a holder with the same host name and pid, in another pid namespace, is not taken for dead', async () => {
    const dir = tempDir();
    const hold = ({ stowdb, say, dir }) =>
      stowdb('users', { dir, lockStale: 60_000 }).transaction((tx) => {
        say('holding');
        require('node:fs').readFileSync(0);
        tx.add({ id: 'holder' });
      });
    const write = ({ stowdb, say, dir }) => {
      try {
        stowdb('users', { dir, lockTimeout: 400, lockStale: 60_000 }).add({});
      } catch (error) {
        say(error.code);
      }
    };
    const holder = isolated('true', hold, { dir });
    await holder.until('holding');
    expect(await said(isolated('true', write, { dir }))).toEqual(['LOCK_TIMEOUT']);
    holder.child.stdin.end();
    await said(holder);
    expect(ids(openSync('users', { dir }).all())).toEqual(['holder']);
  });
});

test.each(['stowdb', 'open'])(
  '%s keeps 300 collections under a limit of 160 descriptors, with 30 to spare',
  async (how) => {
    const dir = tempDir({ damaged: true });
    const main = async ({ stowdb, say, dir, how }) => {
      const spare = Array.from({ length: 30 }, () => require('node:fs').openSync(dir, 'r'));
      const names = Array.from({ length: 300 }, (_, i) => `user${i}`);
      const all = await Promise.all(names.map((name) => (how === 'open' ? stowdb.open : stowdb)(name, { dir })));
      for (const id of [1, 2]) await Promise.all(all.map((each) => each.add({ id })));
      await Promise.all(all.slice(150).map((each) => each.commit()));
      say([spare.length, all.filter((each) => each.size === 2).length]);
    };
    const limited = start('sh', [
      '-c',
      'ulimit -n 160 && exec "$0" -e "$1"',
      process.execPath,
      programOf(main, { dir, how }),
    ]);
    expect(await said(limited)).toEqual(['[30,300]']);
    const files = fs.readdirSync(dir).filter((name) => name.endsWith('.json'));
    expect(files.map((name) => readJson(path.join(dir, name)).length)).toEqual(Array(300).fill(2));
  },
);

test('a collection that has given up its descriptor sees at once what others did to it', async () => {
  const dir = tempDir();
  const [rewritten, begunAgain] = ['rewritten', 'again'].map((name) => openSync(name, { dir, durability: 'process' }));
  for (const each of [rewritten, begunAgain]) each.add({ id: 'a' });
  for (let i = 0; i < 70; i++) openSync(`other${i}`, { dir, durability: 'process' }).add({});
  await run(
    ({ stowdb, dir }) => {
      for (const id of [1, 2, 3])
        stowdb('rewritten', { dir }).commit(stowdb('rewritten', { dir }).add({ id, big: 'x'.repeat(6e5) }));
      stowdb('again', { dir }).drop();
      stowdb('again', { dir }).add({ id: 'b' });
    },
    { dir },
  );
  expect([ids(rewritten.all()), ids(begunAgain.all())]).toEqual([['a', 1, 2, 3], ['b']]);
});

test('where appends overwrite each other, writers take turns, and lose nothing when one is killed', async () => {
  const dir = tempDir();
  const writer = ({ stowdb, say, block, dir, worker }) => {
    const fs = require('node:fs');
    const { openSync, writeSync, statfsSync } = fs;
    const appending = new Set();
    // An append as a network disk does it: find the end, then write there.
    fs.statfsSync = (...args) => ({ ...statfsSync(...args), type: 0x6969 });
    fs.openSync = (file, flags, mode) => {
      const appends = typeof flags === 'number' && flags & fs.constants.O_APPEND;
      const fd = openSync(file, appends ? flags & ~fs.constants.O_APPEND : flags, mode);
      appending[appends ? 'add' : 'delete'](fd);
      return fd;
    };
    fs.writeSync = (fd, bytes, ...rest) => {
      if (!appending.has(fd)) return writeSync(fd, bytes, ...rest);
      const { size } = fs.fstatSync(fd);
      block(0.3);
      return writeSync(fd, bytes, 0, bytes.length, size);
    };
    const users = stowdb('users', { dir, durability: 'process' }).on('warning', () => {});
    for (let n = 0; n < 100; n++) {
      users.add({ id: `${worker}-${n}`, padding: 'x'.repeat(4000) });
      say(`${worker}-${n}`);
      if (worker === 0 && n === 20) users.transaction(() => process.kill(process.pid, 'SIGKILL'));
    }
  };
  const results = await Promise.all([0, 1, 2, 3].map((worker) => child(writer, { dir, worker }).done));
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual([null, 0, 0, 0].map((code) => [code, '']));
  expect(ids(openSync('users', { dir }).all()).sort()).toEqual(results.flatMap(({ lines }) => lines).sort());
  expect((await tools.check('users', { dir })).count).toBe(321);
});

test('open() ends on a busy event loop, beside a writer that never stops retiring journals', async () => {
  const dir = tempDir();
  const users = openSync('users', { dir });
  users.add(Array.from({ length: 10_000 }, (_, id) => ({ id })));
  users.close();
  const writer = child(
    ({ stowdb, say, dir }) => {
      const users = stowdb('users', { dir });
      for (let n = 0; ; n++) {
        users.update({ id: 0 }, { big: n + 'x'.repeat(6e5) });
        users.commit();
        say('writing');
      }
    },
    { dir },
  );
  await writer.until('writing');
  const { lines } = await run(
    async ({ stowdb, say, block, dir }) => {
      const busy = setInterval(() => block(40), 0);
      const users = await stowdb.open('users', { dir, readOnly: true });
      await users.refresh();
      clearInterval(busy);
      say(users.size);
    },
    { dir },
  );
  writer.kill();
  await writer.done;
  expect(lines).toEqual(['10000']);
});
