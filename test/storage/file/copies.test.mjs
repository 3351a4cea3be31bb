import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { fingerprint, ids, openSync, refuses, stowdb, tempDir, tools, warningsOf } from '../../support/index.mjs';

// Folders whose files come from different times.

const BIG = 'x'.repeat(600_000);
const isJournal = (name) => name.includes('.journal.');

function copy(from, to, wanted = () => true) {
  for (const name of fs.readdirSync(from).filter(wanted)) fs.copyFileSync(path.join(from, name), path.join(to, name));
  return to;
}

async function refusedEverywhere(dir, ...parts) {
  const before = fingerprint(dir);
  const { message } = await refuses(() => stowdb('users', { dir }), 'CORRUPT', 'stowdb repair', ...parts);
  expect((await tools.check('users', { dir })).problems).toEqual([message]);
  expect(fingerprint(dir)).toEqual(before);
}

describe('a copy of the folder that is unpacked over it', () => {
  function unpacked({ rounds, backupAhead = true }) {
    const live = tempDir();
    const users = openSync('users', { dir: live });
    users.add({ id: 'old' });
    users.commit();
    if (backupAhead) users.add({ id: 'acknowledged' });
    const backup = copy(live, tempDir());
    for (let i = 0; i < rounds; i++) {
      users.add({ id: i, BIG });
      users.commit();
    }
    users.add({ id: 'later' });
    return { users, live, backup, dir: copy(backup, copy(live, tempDir({ damaged: true }))) };
  }

  test.each([1, 3])('%i journals later is refused, and repair gives the state of the copy', async (rounds) => {
    const { dir } = unpacked({ rounds });
    await refusedEverywhere(dir, 'do not belong together: users.json.journal.1 against');
    expect((await tools.repair('users', { dir })).lost).toEqual([expect.stringMatching(/do not belong with the file/)]);
    expect(ids(openSync('users', { dir }).all())).toEqual(['old', 'acknowledged']);
  });

  test('opens as the copy once the later journals are deleted, as the message says', () => {
    const { dir } = unpacked({ rounds: 3 });
    for (const name of fs.readdirSync(dir)) if (/journal\.[2-9]/.test(name)) fs.rmSync(path.join(dir, name));
    expect(ids(openSync('users', { dir }).all())).toEqual(['old', 'acknowledged']);
  });

  test('never gets later commits replayed over it', () =>
    refusedEverywhere(unpacked({ rounds: 3, backupAhead: false }).dir, 'do not belong together'));

  test('stops the writes of an open handle, but not its reads', async () => {
    const { users, live, backup } = unpacked({ rounds: 3 });
    copy(backup, live);
    await refuses(() => users.add({}), 'CORRUPT');
    expect(openSync('users', { dir: live }).size).toBe(6);
    await tools.repair('users', { dir: live });
    users.add({ id: 'next' });
    expect(ids(users.all())).toEqual(['old', 'acknowledged', 'next']);
  });
});

describe('a folder that is copied while in use', () => {
  function bank() {
    const live = tempDir();
    const users = openSync('users', { dir: live });
    users.add(['a', 'b', 'c'].map((id) => ({ id, balance: 100 })));
    users.commit();
    const pay = (from, to, padding) =>
      users.transaction((tx) => {
        tx.updateOne({ id: from }, { $inc: { balance: -10 } });
        tx.updateOne({ id: to }, { $inc: { balance: 10 }, $set: { padding: padding ?? '' } });
      });
    return { live, users, pay, dir: tempDir({ damaged: true }) };
  }

  test.each([
    ['one journal', ''],
    ['two journals', BIG],
  ])('with the file first opens as the newest state, if %s can lead there', async (_, padding) => {
    const { live, users, pay, dir } = bank();
    copy(live, dir, (name) => !isJournal(name));
    pay('a', 'b', padding);
    users.commit();
    pay('c', 'a');
    copy(live, dir, isJournal);
    expect(await tools.check('users', { dir })).toMatchObject({ ok: true, notes: [expect.stringMatching(/older/)] });
    const copied = openSync('users', { dir });
    expect([copied.all(), warningsOf(copied)[0].code]).toEqual([users.all(), 'FILE_EDITED']);
    copied.close();
    expect(openSync('users', { dir }).all()).toEqual(users.all());
  });

  test('with the file so much earlier that its commits are gone is refused', () => {
    const { live, users, pay, dir } = bank();
    copy(live, dir, (name) => !isJournal(name));
    for (const to of ['b', 'c', 'b']) {
      pay('a', to, BIG);
      users.commit();
    }
    pay('b', 'c');
    return refusedEverywhere(copy(live, dir, isJournal), 'copied at different times');
  });

  test('with the journal first is refused', () => {
    const { live, users, pay, dir } = bank();
    pay('a', 'b');
    copy(live, dir, isJournal);
    pay('b', 'c');
    users.commit();
    return refusedEverywhere(
      copy(live, dir, (name) => !isJournal(name)),
      'copied at different times',
    );
  });

  test('is not taken for a checkout of an earlier file, which only gets the commits that no file had', () => {
    const { users } = bank();
    const earlier = fs.readFileSync(users.filepath);
    users.add({ id: 'undone' });
    users.commit();
    users.add({ id: 'kept' });
    fs.writeFileSync(users.filepath, earlier);
    users.refresh();
    expect(ids(users.all())).toEqual(['a', 'b', 'c', 'kept']);
  });
});

describe('under an open handle', () => {
  test.each([
    ['the journal is overwritten', (file) => fs.writeFileSync(`${file}.journal.1`, 'x')],
    [
      'the journal grows by a record that follows nothing',
      (file, more) => fs.appendFileSync(`${file}.journal.1`, more),
    ],
    ['the file becomes a folder', (file) => fs.mkdirSync(file, fs.rmSync(file))],
  ])('reads go on from memory when %s', async (_, damage) => {
    const other = openSync('users', { dir: tempDir() });
    for (let i = 0; i < 20; i++) other.add({});
    const records = fs.readFileSync(`${other.filepath}.journal.1`);
    const dir = tempDir({ damaged: true });
    const users = openSync('users', { dir });
    users.add({ id: 1 });
    damage(users.filepath, records.subarray(records.lastIndexOf('\n#')));
    for (let i = 0; i < 3; i++) expect(ids(openSync('users', { dir }).all())).toEqual([1]);
    expect(warningsOf(users).filter(({ name }) => name === 'StowError')).toHaveLength(1);
    expect(() => users.add({})).toThrow(stowdb.StowError);
  });

  test.each([
    ['write', (users) => users.add({ id: 'new' })],
    ['transaction', (users) => users.transaction((tx) => tx.add({ id: 'new' }))],
  ])("a %s after another folder's files were copied over these builds on those", async (_, write) => {
    const [from, dir] = [tempDir(), tempDir()];
    const other = openSync('users', { dir: from });
    other.add({ id: 'copied', pad: 'x'.repeat(20_000) });
    other.close();
    const users = openSync('users', { dir });
    for (let id = 0; id < 15; id++) users.add({ id });
    for (const name of fs.readdirSync(from)) fs.copyFileSync(path.join(from, name), path.join(dir, name));
    write(users);
    expect(ids((await stowdb.open('users', { dir, readOnly: true })).all())).toEqual(['copied', 'new']);
  });

  test('a folder that is wiped is empty when the collection is asked for again, and keeps its indexes', async () => {
    const dir = path.join(tempDir(), 'data');
    openSync('users', { dir, indexes: [{ fields: ['n'], unique: true }] });
    for (const open of [stowdb, stowdb, stowdb.open, stowdb.open]) {
      fs.rmSync(dir, { recursive: true });
      const users = await open('users', open === stowdb ? { dir } : { dir, indexes: [{ fields: 'n', unique: true }] });
      expect(users.size).toBe(0);
      await users.add({ n: 1 });
      await refuses(() => users.add({ n: 1 }), 'DUPLICATE_KEY');
    }
    await (await stowdb.open('users', { dir })).close();
  });
});
