import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { child, failure, ids, openSync, refuses, stowdb, tempDir, warningsOf } from '../../support/index.mjs';

/** A collection whose three documents are only in the journal, as a killed process leaves it. */
async function killed(how, durability = 'full') {
  const dir = tempDir(how);
  await child(
    ({ stowdb, dir, durability }) => {
      for (const id of [1, 2, 3]) stowdb('users', { dir, durability }).add({ id, text: `é${id}` });
      process.kill(process.pid, 'SIGKILL');
    },
    { dir, durability },
  ).done;
  const journal = path.join(dir, 'users.json.journal.1');
  const bytes = fs.readFileSync(journal);
  const startOf = (id) => bytes.lastIndexOf('\n#', bytes.indexOf(`é${id}`));
  return { dir, journal, bytes, startOf };
}

test('a journal cut at each byte of its last record opens without it, and takes new writes', async () => {
  const { dir, journal, bytes, startOf } = await killed();
  for (let length = startOf(3); length <= bytes.length; length++) {
    fs.writeFileSync(journal, bytes.subarray(0, length));
    fs.writeFileSync(path.join(dir, 'users.json'), '[]\n');
    const kept = length === bytes.length ? [1, 2, 3] : [1, 2];
    const users = openSync('users', { dir, durability: 'process' });
    const torn = length > startOf(3) + 1 && length < bytes.length;
    expect([ids(users.all()), warningsOf(users).map(({ code }) => code)]).toEqual([kept, torn ? ['TORN_COMMIT'] : []]);
    users.add({ id: 4 });
    openSync('users', { dir, readOnly: true }).close();
    const again = openSync('users', { dir, readOnly: true });
    expect(ids(again.all())).toEqual([...kept, 4]);
    again.close();
  }
});

test('a journal damaged at any byte in the middle is reported with its line, and left alone', async () => {
  const { dir, journal, bytes, startOf } = await killed({ damaged: true });
  for (let at = 0; at < startOf(3); at++) {
    const damaged = Buffer.from(bytes);
    damaged[at] = at % 2 ? 0 : damaged[at] ^ 4;
    fs.writeFileSync(journal, damaged);
    const error = await failure(() => stowdb('users', { dir }));
    expect([at, error?.code, error?.message]).toEqual([
      at,
      'CORRUPT',
      expect.stringMatching(/journal\.1, line \d+: .*stowdb repair/),
    ]);
    expect(fs.readFileSync(journal).equals(damaged)).toBe(true);
  }
});

test("NULs in writes that were never flushed are a power cut's, not damage", async () => {
  const { dir, journal, bytes, startOf } = await killed({}, 'process');
  fs.writeFileSync(journal, bytes.fill(0, startOf(2) + 20, startOf(2) + 60));
  const users = openSync('users', { dir });
  expect([ids(users.all()), warningsOf(users)[0].code]).toEqual([[1], 'TORN_COMMIT']);
  users.add({ id: 4 });
  users.close();
  const again = openSync('users', { dir });
  expect([ids(again.all()), warningsOf(again)]).toEqual([[1, 4], []]);
});

test('a warning from the opening reaches a listener added right after, without another call', async () => {
  const { dir, journal, bytes } = await killed();
  fs.writeFileSync(journal, bytes.subarray(0, -5));
  const { code } = await new Promise((resolve) => openSync('users', { dir }).on('warning', resolve));
  expect(code).toBe('TORN_COMMIT');
});

test('a journal overwritten with something else is reported', async () => {
  const { dir, journal } = await killed({ damaged: true });
  fs.writeFileSync(journal, 'x');
  await refuses(() => stowdb('users', { dir }), 'CORRUPT', 'not a journal');
});
