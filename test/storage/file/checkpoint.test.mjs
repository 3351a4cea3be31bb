import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  child,
  eventually,
  ids,
  openAsync,
  openSync,
  readJson,
  refuses,
  stowdb,
  tempDir,
  tools,
  warningsOf,
} from '../../support/index.mjs';

// Files of over 1 MiB, which are written a slice at a time.

const DOCS = Array.from({ length: 3000 }, (_, id) => ({ id, text: 'x'.repeat(1000) }));
const BIG = 'x'.repeat(100_000);
const named = (dir, part) => fs.readdirSync(dir).filter((name) => name.includes(part));
const sizeOf = (dir, part) => named(dir, part).reduce((sum, name) => sum + fs.statSync(path.join(dir, name)).size, 0);

function filled(how) {
  const dir = tempDir(how);
  const users = openSync('users', { dir });
  users.add(DOCS);
  users.commit();
  return { dir, users, file: users.filepath };
}

/** Writes until a checkpoint has begun. */
function untilDrafting(dir, users) {
  for (let n = 0; named(dir, '.tmp-').length === 0; n++) users.update({ id: 0 }, { n, BIG });
}

test('each write of a sync handle does one slice of a checkpoint, without the lock, while others write', async () => {
  const { dir, users, file } = filled();
  const other = await openAsync('users', { dir });
  const before = fs.statSync(file).ino;
  untilDrafting(dir, users);
  const sizes = [0];
  for (let n = 0; fs.statSync(file).ino === before; n++) {
    sizes.push(sizeOf(dir, '.tmp-'));
    expect(users.lockOwner()).toBeUndefined();
    users.add({ id: `own ${n}` });
    await other.add({ id: `other ${n}` });
  }
  expect(sizes.length).toBeGreaterThan(5);
  expect(Math.max(...sizes.slice(1).map((size, i) => size - sizes[i]))).toBeLessThan(700_000);
  // The file is as of the start. What came since is replayed over it.
  expect([readJson(file).length, (await tools.check('users', { dir })).count]).toEqual([3000, users.size]);
  expect([other.all(), warningsOf(other)]).toEqual([users.all(), []]);
});

test("an async handle's writes go on between the slices of its commit()", async () => {
  const { dir, file } = filled();
  const users = await openAsync('users', { dir });
  await users.add({ id: 'before' });
  let done = false;
  const committing = users.commit().then(() => (done = true));
  let meanwhile = 0;
  for (; !done; meanwhile++) await users.add({});
  await committing;
  expect(meanwhile).toBeGreaterThan(3);
  expect(ids(readJson(file))).toContain('before');
});

test.each(['commit', 'close'])(
  '%s() in the middle of a checkpoint leaves the file up to date, and nothing else',
  (method) => {
    const { dir, users, file } = filled();
    untilDrafting(dir, users);
    users.add({ id: 'last' });
    const docs = users.all();
    users[method]();
    expect([readJson(file), named(dir, '.tmp-')]).toEqual([docs, []]);
  },
);

test('a checkpoint that writes have left half done is finished once they stop', async () => {
  const { dir, users, file } = filled();
  untilDrafting(dir, users);
  users.add({ id: 'last' });
  await eventually(() => [readJson(file).length, named(dir, '.tmp-')]).toEqual([3001, []]);
});

test.each([
  ['many small', 20_000, 400],
  ['a few huge', 5e6, 10],
])('journals stay bounded under %s writes that never pause', (_, size, count) => {
  const { dir, users } = filled();
  let most = 0;
  for (let n = 0; n < count; n++) {
    users.update({ id: 0 }, { n, big: 'x'.repeat(size) });
    most = Math.max(most, sizeOf(dir, '.journal.') / Math.max(size, fs.statSync(users.filepath).size));
  }
  expect(most).toBeLessThan(6);
  expect(named(dir, '.journal.')).not.toContain('users.json.journal.2');
});

test('an edit by hand during a checkpoint is kept, and so is one of the same size right after it', () => {
  const { dir, users, file } = filled();
  const edit = (from, to) => fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace(from, to));
  untilDrafting(dir, users);
  edit('"id":7,"text":"x', '"id":7,"text":"y');
  users.commit();
  users.add({});
  users.commit();
  edit('"id":8,"text":"x', '"id":8,"text":"z');
  users.add({});
  expect([7, 8].map((id) => users.get(id).text[0])).toEqual(['y', 'z']);
});

describe('after a kill in the middle of a checkpoint', () => {
  async function killed(how) {
    const { dir, users } = filled(how);
    users.close();
    const { lines } = await child(
      ({ stowdb, say, dir }) => {
        const users = stowdb('users', { dir });
        const drafting = () =>
          require('node:fs')
            .readdirSync(dir)
            .some((name) => name.includes('.tmp-'));
        while (!drafting()) users.add({ big: 'x'.repeat(100_000) });
        say(users.size);
        process.kill(process.pid, 'SIGKILL');
      },
      { dir },
    ).done;
    return { dir, count: Number(lines[0]) };
  }

  test('both journals are replayed, and the next checkpoint clears up', async () => {
    const { dir, count } = await killed();
    const users = openSync('users', { dir });
    expect(users.size).toBe(count);
    users.commit();
    expect([readJson(users.filepath).length, named(dir, '.tmp-')]).toEqual([count, []]);
  });

  test('the earlier journal cannot go missing in silence', async () => {
    const { dir } = await killed({ damaged: true });
    fs.rmSync(path.join(dir, named(dir, '.journal.').at(-2)));
    await refuses(() => stowdb('users', { dir }), 'CORRUPT', 'a journal that is missing');
    expect((await tools.repair('users', { dir })).lost).toEqual([
      expect.stringMatching(/journal before .* is missing/),
    ]);
  });

  test('a damaged file is repaired from both', async () => {
    const { dir, count } = await killed();
    fs.truncateSync(path.join(dir, 'users.json'), 1e6);
    expect(await tools.repair('users', { dir })).toMatchObject({ count, lost: [] });
  });
});
