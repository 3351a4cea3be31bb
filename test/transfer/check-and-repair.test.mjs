import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { child, content, fingerprint, ids, openSync, refuses, tempDir, tools } from '../support/index.mjs';

/** 1 and 2 are in the .bak, 3 is in the file too, and 4 and 5 only in the journal of a handle that is still open. */
function history(how) {
  const dir = tempDir(how);
  const users = openSync('users', { dir, indexes: [{ fields: ['name'], unique: true }] });
  users.add({ id: 1, name: 'Ada' }, { id: 2, name: 'Bob' });
  users.commit();
  users.add({ id: 3, name: 'Cy' });
  users.update({ id: 2 }, { age: 50 });
  users.commit();
  users.add({ id: 4, name: 'Di' });
  users.add({ id: 5, name: 'Eve' });
  const file = users.filepath;
  const edit = (target, change) => fs.writeFileSync(target, change(fs.readFileSync(target, 'latin1')), 'latin1');
  return { dir, users, file, edit, docs: users.all(), journal: `${file}.journal.1` };
}

describe('check', () => {
  test('changes nothing, and names the holder of the lock', async () => {
    const { dir, users } = history();
    users.close();
    const holder = child(
      ({ stowdb, say, block, dir }) =>
        stowdb('users', { dir, lockStale: 60_000 }).transaction(() => block(say('holding') ?? 60_000)),
      { dir },
    );
    await holder.until('holding');
    const before = fingerprint(dir);
    expect(await tools.check('users', { dir })).toMatchObject({ ok: true, count: 5, lockOwner: { pid: holder.pid } });
    expect(fingerprint(dir)).toEqual(before);
  });

  test('finds a wrong hash, a broken unique index and damage', async () => {
    const { dir, file, edit } = history({ damaged: true });
    edit(file, (text) => text.replace('Bob', 'Ada'));
    expect((await tools.check('users', { dir })).problems).toEqual([
      expect.stringMatching(/unique index.*documents 1, 2/),
      expect.stringMatching(/line 3: the hash/),
    ]);
    edit(file, (text) => text.slice(0, 50));
    expect(await tools.check('users', { dir })).toMatchObject({
      ok: false,
      problems: [expect.stringMatching(/line 2.*stowdb repair/)],
    });
  });
});

describe('repair', () => {
  test.each([
    ['emptied', () => ''],
    ['zeroed', (text) => '\0'.repeat(text.length)],
    ['cut short', (text) => text.slice(0, 300)],
    ['holed across lines', (text) => text.slice(0, 150) + '\0'.repeat(100) + text.slice(250)],
    ['given bad bytes', (text) => text.replace('Bob', 'B\xffb')],
  ])(
    'recovers everything from a file that was %s, keeps the original, and the running program goes on',
    async (_, damage) => {
      const { dir, users, file, edit, docs } = history();
      edit(file, damage);
      const damaged = fs.readFileSync(file);
      const report = await tools.repair('users', { dir });
      expect(report).toMatchObject({ repaired: true, count: 5, lost: [] });
      expect(fs.readFileSync(path.join(report.kept, 'users.json'))).toEqual(damaged);
      expect(users.all()).toEqual(docs);
      await refuses(() => users.add({ name: 'Ada' }), 'DUPLICATE_KEY');
      expect(await tools.repair('users', { dir })).toMatchObject({ repaired: false, count: 5 });
    },
  );

  test('says exactly what it could not save', async () => {
    const dir = tempDir();
    const text = JSON.stringify([{ id: 1 }, { id: 2, list: [{ inner: 1 }], n: 5 }, { id: 1, twin: true }], null, 2);
    fs.writeFileSync(path.join(dir, 'users.json'), text.replace('"n": 5', '"n": five'));
    const { lost, notes } = await tools.repair('users', { dir });
    expect(lost).toEqual([expect.stringMatching(/line 5 \(id 2\) is unreadable.*five/)]);
    expect(notes).toEqual([
      expect.stringMatching(/the id 1 was already used/),
      expect.stringContaining('--migrations'),
    ]);
    expect(content(openSync('users', { dir }).all())).toEqual([{}, { twin: true }]);
  });

  test('keeps the commits on both sides of a damaged one, and reports the gap', async () => {
    const { dir, users, journal, edit } = history();
    edit(journal, (text) => text.replace('"Di"', '"Do"'));
    const { lost } = await tools.repair('users', { dir });
    expect(lost).toEqual([expect.stringMatching(/journal\.1, line \d+.*Any writes there are lost/)]);
    users.add({ id: 6 });
    expect(ids(users.all())).toEqual([1, 2, 3, 5, 6]);
  });

  test('loses nothing to damage in a part of the journal that the file already has', async () => {
    const { dir, users, journal, edit, docs } = history();
    edit(journal, (text) => text.replace('"Cy"', '"Cz"'));
    expect(await tools.repair('users', { dir })).toMatchObject({ repaired: true, lost: [] });
    expect(users.all()).toEqual(docs);
  });

  test('leaves a lowdb file for import', async () => {
    const dir = tempDir();
    fs.writeFileSync(path.join(dir, 'db.json'), '{"posts":[{"id":1}]}');
    await refuses(() => tools.repair('db', { dir }), 'CORRUPT', 'stowdb import');
    expect(fs.readdirSync(dir)).toEqual(['db.json']);
  });
});
