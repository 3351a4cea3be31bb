import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { BACK_ENDS, content, ids, later, refuses, warningsOf } from '../support/index.mjs';

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const nested = (depth) => Array.from({ length: depth - 1 }).reduce((inner) => ({ a: inner }), {});

describe.each(BACK_ENDS)('$kind', ({ place }) => {
  describe('documents', () => {
    test('get an id, an RFC 8785 hash and timestamps, which the given object gets too', async () => {
      const users = await place().open();
      const given = { b: [1e21, 0.1, '\n"é'], a: { z: null, 10: true, 9: false }, '\u{1f600}': 1, '\ufb33': 2 };
      const [doc] = await users.add(given);
      expect(doc.id).toMatch(/^[0-9a-z]{32}$/);
      expect(doc.hash).toBe(
        sha256('{"a":{"10":true,"9":false,"z":null},"b":[1e+21,0.1,"\\n\\"é"],"\u{1f600}":1,"\ufb33":2}'),
      );
      expect(doc.created).toBe(new Date(doc.created).toISOString());
      expect(doc.modified).toBe(doc.created);
      expect(given).toEqual(doc);
      expect(await users.add(Object.freeze({ frozen: true }))).toHaveLength(1);
    });

    test('are unchanged when a caller changes an object it stored or read', async () => {
      const users = await place().open();
      const given = { id: 1, tags: ['a'], home: { city: 'Oslo' } };
      const adding = users.add(given);
      given.tags.push('b');
      await adding;
      expect(() => users.get(1).tags.push('c')).toThrow(TypeError);
      expect(() => Object.assign(users.get(1).home, { city: 'Rome' })).toThrow(TypeError);
      users.all().pop();
      expect(content(users.all())).toEqual([{ tags: ['a'], home: { city: 'Oslo' } }]);
    });

    test('read the same after a restart, in the same order, and stay frozen', async () => {
      const at = place();
      let users = await at.open();
      const when = new Date('2020-02-03T04:05:06.007Z');
      await users.add(
        { id: 7, when, gone: undefined, zero: -0, custom: { toJSON: () => 'mine' }, z: 1, a: 2 },
        JSON.parse('{"id":"7","__proto__":{"x":1},"a.b":1,"$ref":2,"":3,"constructor":4,"toJSON":5}'),
        {
          id: `nul\0${'long'.repeat(2000)}`,
          text: 'nul\0 lone\ud800 \u2028 \\u0000 \n# 李雷 😀',
          big: 1e300,
          tiny: 5e-324,
        },
      );
      const before = JSON.stringify(users.all());
      expect(users.get(7)).toMatchObject({ when: when.toISOString(), zero: 0, custom: 'mine' });
      expect('gone' in users.get(7)).toBe(false);
      expect(Object.keys(users.get('7'))).toContain('__proto__');
      expect([users.where({ when }), users.find({ when: { $gte: when } })].map(ids)).toEqual([[7], [7]]);
      users = await at.reopen(users);
      expect(JSON.stringify(users.all())).toBe(before);
      expect([users.where({ when }), users.find({ when: { $gte: when } })].map(ids)).toEqual([[7], [7]]);
      expect(Object.isFrozen(Object.getOwnPropertyDescriptor(users.get('7'), '__proto__').value)).toBe(true);
      expect({}.x).toBeUndefined();
    });

    test('that JSON would damage are refused with their path, and nothing of the call is kept', async () => {
      const users = await place().open();
      const cycle = { a: { b: {} } };
      cycle.a.b.c = cycle.a;
      const bad = [
        Number.NaN,
        -Infinity,
        1n,
        new Map(),
        new Set(),
        () => {},
        Symbol('s'),
        /x/,
        new Date('x'),
        undefined,
      ];
      for (const value of bad)
        await refuses(() => users.add({}, { a: [0, value] }), 'INVALID_DOCUMENT', 'Document 2', 'a[1]');
      await refuses(() => users.add(cycle), 'INVALID_DOCUMENT', 'cycle at a.b.c');
      for (const value of [null, undefined, 5, 'text', [[]], new Date(), { id: {} }, { id: true }]) {
        await refuses(() => users.add(value), 'INVALID_DOCUMENT');
      }
      expect(users.size).toBe(0);
    });

    test('may have 100 levels and 16 MiB, and no more', async () => {
      const at = place();
      const users = await at.open();
      const room = 16 * 1024 * 1024 - '{"s":""}'.length;
      await refuses(() => users.add(nested(101)), 'LIMIT', '100 levels');
      await refuses(() => users.add({ s: 'x'.repeat(room + 1) }), 'LIMIT', '16 MiB');
      await refuses(() => users.add({ s: 'é'.repeat(room / 2 + 1) }), 'LIMIT');
      await users.add(nested(100), { id: 'big', s: 'x'.repeat(room) });
      await refuses(() => users.update({ id: 'big' }, { more: 1 }), 'LIMIT');
      expect((await at.reopen(users)).get('big').s.length).toBe(room);
    });

    test('get short ids that do not collide, until there are none left', async () => {
      const users = await place().open({ pkEntropy: 1 });
      await users.add(Array.from({ length: 30 }, () => ({})));
      for (let i = 0; i < 6; i++) await users.add({});
      await refuses(() => users.add({}), 'LIMIT', 'pkEntropy');
    });

    test('cannot share or change an id', async () => {
      const users = await place().open();
      await users.add({ id: 1 }, { id: '1' });
      await refuses(() => users.add({ id: 2 }, { id: 1 }), 'DUPLICATE_KEY', 'id 1');
      await refuses(() => users.add({ id: 3 }, { id: 3 }), 'DUPLICATE_KEY', 'twice');
      await refuses(() => users.update({ id: 1 }, { id: 4 }), 'INVALID_DOCUMENT', 'cannot be changed');
      await refuses(() => users.updateOne({ id: 1 }, { $unset: { id: 1 } }), 'INVALID_DOCUMENT');
      await refuses(() => users.replaceOne({ id: 1 }, { id: 4 }), 'INVALID_DOCUMENT');
      expect(ids(users.all())).toEqual([1, '1']);
    });

    test('keep `modified` from going backwards with the clock', async () => {
      const users = await place().open();
      const [first] = await users.add({ id: 1, n: 0 });
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000 });
      later(() => vi.useRealTimers());
      await users.update({ id: 1 }, { n: 1 });
      expect(users.get(1)).toMatchObject({ n: 1, created: first.created, modified: first.modified });
    });
  });

  describe('plain methods', () => {
    test('add, read, merge and delete', async () => {
      const at = place();
      const users = await at.open();
      await users.add([{ id: 1, home: { city: 'Oslo', zip: 1 } }]);
      await users.append({ id: 2, age: 20 });
      await users.create({ id: 3, age: 30 });
      expect(await users.update(({ age }) => age > 0, { age: 30, name: undefined })).toBe(1);
      expect(await users.update({ id: 1 }, { ...users.get(1), home: { city: 'Rome' }, hash: 'mine' })).toBe(1);
      expect(users.get(1)).toMatchObject({ hash: sha256('{"home":{"city":"Rome"}}') });
      expect(await users.delete({ id: 2 })).toBe(1);
      expect([ids([...users]), users.size, users.name, users.dataType]).toEqual([[1, 3], 2, at.name, at.name]);
      const traced = new Proxy(users, { get: (target, name) => target[name].bind(target) });
      expect(ids([...traced])).toEqual([1, 3]);
      expect(users.where()).toEqual(users.all());
      expect(inspect(users)).toMatch(new RegExp(`name: '${at.name}',\\s+size: 2,`));
    });

    test('never read a predicate as operators or paths', async () => {
      const users = await place().open();
      await users.add(
        { id: 1, key: 'secret', tags: ['a'], o: { x: 1, y: 2 } },
        { id: 2, key: { $ne: null }, 'o.x': 1 },
      );
      expect(ids(users.where({ key: { $ne: null } }))).toEqual([2]);
      expect(ids(users.where({ 'o.x': 1 }))).toEqual([2]);
      expect(ids(users.where({ o: { y: 2, x: 1 } }))).toEqual([1]);
      for (const none of [
        { tags: 'a' },
        { o: { x: 1 } },
        { absent: undefined },
        { absent: null },
        { constructor: {} },
      ]) {
        expect(users.where(none)).toEqual([]);
      }
      expect(await users.delete({ id: undefined })).toBe(0);
      for (const bad of [undefined, null, 'x', [], async () => false])
        await refuses(() => users.delete(bad), 'INVALID_QUERY');
      expect(users.size).toBe(2);
    });

    test('change nothing when a predicate throws', async () => {
      const users = await place().open();
      await users.add({ id: 1 }, { id: 2 });
      const boom = new Error('boom');
      const picky = ({ id }) => {
        if (id === 2) throw boom;
        return users.get(id);
      };
      await expect(async () => users.delete(picky)).rejects.toBe(boom);
      expect(users.size).toBe(2);
    });
  });

  describe('key fields', () => {
    test('can be renamed or turned off, and are stored with the collection', async () => {
      const at = place();
      let users = await at.open({ pk: '_id', pkEntropy: 8, hk: '', ck: 'born', mk: '' });
      await users.add({ id: 'just data', hash: 'mine' });
      await refuses(() => at.open({ pk: 'id' }), 'INVALID_OPTION', 'pk: "_id"');
      users = await at.reopen(users);
      const [doc] = await users.add({ n: 1 });
      expect(Object.keys(doc)).toEqual(['n', '_id', 'born']);
      expect(users.all()[0]).toMatchObject({ id: 'just data', hash: 'mine', _id: expect.stringMatching(/^\w{8}$/) });
      await users.close();
      await refuses(() => at.open({ hk: 'hash' }), 'INVALID_OPTION', 'hk: ""');
    });

    test('reach a handle that was opened before the collection existed', async () => {
      const at = place();
      const early = await at.open();
      await (await at.other({ pk: '_id' })).add({ _id: 1 });
      await early.add({ _id: 2 });
      expect([early.get(1), early.get(2)]).toEqual([
        expect.objectContaining({ _id: 1 }),
        expect.not.objectContaining({ id: expect.anything() }),
      ]);
    });

    test('with no key, equal documents stay apart and two writers agree', async () => {
      const at = place({ pk: '', hk: '', ck: '', mk: '' });
      const [mine, theirs] = [await at.open(), await at.other()];
      await mine.add({ n: 1 }, { n: 1 }, { n: 2 });
      await theirs.updateOne({ n: 1 }, { $set: { n: 3 } });
      await mine.deleteOne({ n: 2 });
      await theirs.add({ n: 4 });
      await mine.refresh();
      const expected = [{ n: 3 }, { n: 1 }, { n: 4 }];
      expect([mine.all(), theirs.all(), mine.get(1)]).toEqual([expected, expected, undefined]);
      expect((await at.reopen(mine)).all()).toEqual(expected);
    });
  });

  describe('manual commit', () => {
    test("keeps changes in the handle, then merges them with others' changes", async () => {
      const at = place();
      const theirs = await at.other();
      await theirs.add({ id: 1 }, { id: 2 });
      const mine = await at.open({ autoWrite: false });
      await mine.add({ id: 3 });
      await mine.update({ id: 1 }, { mine: true });
      await theirs.update({ id: 2 }, { theirs: true });
      expect(ids(theirs.all())).toEqual([1, 2]);
      await mine.sync();
      await theirs.refresh();
      expect(content(theirs.all())).toEqual([{ mine: true }, { theirs: true }, {}]);
      expect(mine.all()).toEqual(theirs.all());
    });

    test('saves nothing on a conflict, and keeps the changes until reload', async () => {
      const at = place();
      const theirs = await at.other();
      await theirs.add({ id: 1 });
      const mine = await at.open({ autoWrite: false });
      await mine.add({ id: 2 });
      await mine.update({ id: 1 }, { by: 'me' });
      await theirs.update({ id: 1 }, { by: 'them' });
      await refuses(() => mine.commit(), 'CONFLICT', '(1)', 'reload()');
      expect(content(mine.all())).toEqual([{ by: 'me' }, {}]);
      await mine.reload();
      expect(content(mine.all())).toEqual([{ by: 'them' }]);
    });

    test('checks unique indexes against what others saved meanwhile', async () => {
      const at = place({ indexes: [{ fields: ['email'], unique: true }] });
      const mine = await at.open({ autoWrite: false });
      await mine.add({ email: 'a' });
      await (await at.other()).add({ email: 'a' });
      await refuses(() => mine.commit(), 'DUPLICATE_KEY');
    });

    test('empty() is saved by commit or the next write, and otherwise dropped with a warning', async () => {
      const at = place();
      let users = await at.open();
      await users.add({ id: 1 });
      await users.empty();
      const warnings = warningsOf(users);
      expect(users.size).toBe(0);
      users = await at.reopen(users);
      expect([ids(users.all()), warnings.map(({ code }) => code)]).toEqual([[1], ['UNSAVED_CHANGES']]);
      await users.empty();
      await users.add({ id: 2 });
      users = await at.reopen(users);
      expect(ids(users.all())).toEqual([2]);
      await users.empty();
      await users.commit();
      expect((await at.reopen(users)).size).toBe(0);
    });
  });

  describe('handles', () => {
    test('are shared, keep their options and take new ones', async () => {
      const at = place();
      const users = await at.open({ pkEntropy: 5 });
      expect(await at.open()).toBe(users);
      expect((await users.insertOne({})).id).toHaveLength(5);
      await at.open({ pkEntropy: 6 });
      expect((await users.insertOne({})).id).toHaveLength(6);
      expect((await (await place().open()).insertOne({})).id).toHaveLength(32);
    });

    test('refuse writes when read-only, and everything when closed', async () => {
      const at = place();
      await (await at.other()).add({ id: 1, n: 1 });
      const users = await at.open({ readOnly: true, indexes: ['n'] });
      for (const write of ['add', 'empty', 'commit', 'drop', 'deleteMany'])
        await refuses(() => users[write]({}), 'READ_ONLY');
      await refuses(() => users.transaction(() => {}), 'READ_ONLY');
      expect(users.explain({ n: 1 })).toMatchObject({ index: ['n'], returned: 1 });
      await users[Symbol.asyncDispose in users ? Symbol.asyncDispose : Symbol.dispose]();
      await users.close();
      await refuses(() => users.all(), 'CLOSED');
      await refuses(() => users.add({}), 'CLOSED');
    });

    test('drop deletes the collection, and another handle can start it again', async () => {
      const at = place();
      const [mine, theirs] = [await at.open({ indexes: ['n'] }), await at.other()];
      await theirs.add({ id: 1 });
      await mine.drop();
      await refuses(() => mine.size, 'CLOSED');
      await theirs.add({ id: 2 });
      const again = await at.open();
      expect([ids(again.all()), again.explain({ n: 1 }).index]).toEqual([[2], null]);
    });
  });

  describe('a schema', () => {
    test('checks every write and lists the failing paths', async () => {
      const schema = z.strictObject({ name: z.string(), home: z.object({ zip: z.number() }).optional() });
      const users = await place().open({ schema });
      await refuses(() => users.add({ name: 1, home: { zip: 'x' } }), 'INVALID_DOCUMENT', 'name: ', 'home.zip: ');
      await users.add({ id: 1, name: 'Ada' });
      await users.update({ id: 1 }, { name: 'Eve' });
      await refuses(() => users.update({ id: 1 }, { name: null }), 'INVALID_DOCUMENT');
      await refuses(() => users.updateOne({ id: 1 }, { $unset: { name: 1 } }), 'INVALID_DOCUMENT');
      await refuses(() => users.updateOne({ id: 2 }, { $set: { x: 1 } }, { upsert: true }), 'INVALID_DOCUMENT');
      expect(content(users.all())).toEqual([{ name: 'Eve' }]);
    });

    test('fills in defaults, but leaves alone the fields that an update does not touch', async () => {
      const at = place();
      const users = await at.open();
      await users.add({ id: 1, legacy: true, name: 'a' });
      await at.open({
        schema: z.object({ name: z.string().transform((name) => `${name}!`), n: z.number().default(0) }),
      });
      await users.add({ name: 'b' });
      await users.updateMany({}, { $inc: { n: 1 } });
      expect(content(users.all())).toEqual([
        { legacy: true, name: 'a', n: 1 },
        { name: 'b!', n: 1 },
      ]);
      await at.open({ schema: z.object({}).refine(async () => true) });
      await refuses(() => users.add({}), 'INVALID_OPTION', 'asynchronous');
    });
  });
});
