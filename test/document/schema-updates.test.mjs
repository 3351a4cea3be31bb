import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { content, openSync, refuses, uniqueName } from '../support/index.mjs';
import { disguised, LIBRARIES } from '../support/libraries.mjs';

/** A collection whose documents were stored before it had its schema. */
function open(schema, ...stored) {
  const { name, insertMany } = openSync(uniqueName(), { dir: ':memory:' });
  insertMany(stored);
  return openSync(name, { dir: ':memory:', schema });
}
const updated = (docs, update) => content([docs.findOneAndUpdate({}, update)])[0];
const isRefused = (docs, update, ...parts) => refuses(() => docs.updateOne({}, update), 'INVALID_DOCUMENT', ...parts);

describe.each(['zod', 'valibot', 'arktype'])('%s', (library) => {
  const l = LIBRARIES[library];
  const [number, text] = [l.number(), l.text()];
  const doubled = l.transform(number, (n) => n * 2);
  const hashed = l.transform(text, (s) => `#${s}`);
  const inOrder = ({ from, to }) => from <= to;

  test('a field that the schema derives is never left stale, and replaceOne is the way out', async () => {
    const toStored = ({ password, ...rest }) => ({ digest: `#${password}`, ...rest });
    for (const unknown of ['drop', 'keep']) {
      const users = open(l.transform(l.object({ name: text, password: text }, unknown), toStored));
      const ada = users.insertOne({ name: 'Ada', password: 'old' });
      await isRefused(users, { $set: { password: 'new' } }, 'replaceOne');
      await refuses(() => users.replaceOne({}, { ...ada, password: 'new' }), 'INVALID_DOCUMENT');
      expect(users.findOneAndReplace({}, { name: 'Ada', password: 'new' }).digest).toBe('#new');
    }
  });

  test('an unknown field is dropped, although the schema would refuse a stored value', () => {
    const users = open(l.object({ name: text, password: hashed }), { name: 'Ada', password: '#old' });
    const update = { $set: { name: 'Eve', isAdmin: true }, $inc: { visits: 1 }, $push: { roles: 'a' } };
    expect(updated(users, update)).toEqual({ name: 'Eve', password: '#old' });
  });

  test('a strict schema that leaves the id out keeps its rules', async () => {
    const stays = open(l.rule(l.object({ from: number, to: number }, 'refuse'), inOrder));
    stays.insertOne({ id: 1, from: 1, to: 2 });
    await isRefused(stays, { $set: { from: 3 } });
    await isRefused(stays, { $set: { paid: true } }, 'paid');
    expect(updated(stays, { $set: { to: 4 } })).toEqual({ from: 1, to: 4 });
  });

  test('a rule across fields holds beside a transformed field and an old problem', async () => {
    const fields = { from: number, to: number, password: hashed, name: text };
    const stays = open(l.rule(l.object(fields), inOrder), { from: 1, to: 2, password: '#old' });
    await isRefused(stays, { $inc: { from: 2 } });
    expect(updated(stays, { $inc: { from: 1 } })).toEqual({ from: 2, to: 2, password: '#old' });
  });

  test('a rule that cannot run on an old document refuses the update', async () => {
    const schema = l.rule(l.object({ seats: number, guests: l.list(hashed) }), (it) => it.guests.length <= it.seats);
    await isRefused(open(schema, { seats: 2 }), { $set: { seats: 0 } }, 'migration');
  });

  test('a value that is given is transformed, even if it equals the stored one', () => {
    const items = open(l.object({ n: doubled, past: l.list(doubled) }), { n: 2, past: [2] });
    expect(updated(items, { $set: { n: 2 }, $addToSet: { past: 2 } })).toEqual({ n: 4, past: [2, 4] });
  });

  test('$push sorts and cuts by what is stored', () => {
    const items = open(l.object({ best: l.list(doubled) }), { best: [4, 3] });
    expect(updated(items, { $push: { best: { $each: [3], $sort: -1, $slice: 2 } } })).toEqual({ best: [6, 4] });
  });

  test.each(
    [
      { $rename: { name: 'password' } },
      { $max: { password: 'new' } },
      [{ $set: { password: 'new' } }],
      [{ $set: { password: { $concat: ['n', 'ew'] } } }],
      [{ $set: { password: { $cond: ['$name', 'new', '$password'] } } }],
      [{ $set: { password: { $toLower: '$name' } } }, { $replaceWith: { password: 'new' } }],
    ].map((update) => [update]),
  )('%j cannot store a value that the transform has not seen', async (update) => {
    const users = open(l.object({ name: l.optional(text), password: hashed }), { name: 'Ada', password: '#a' });
    await isRefused(users, update, 'password: ', '$set');
  });

  test('a stored value is not lost to a field that the schema does not know', async () => {
    const users = open(l.object({ name: l.optional(text) }), { name: 'Ada', legacy: [1] });
    await isRefused(users, { $rename: { name: 'nmae' } }, 'nmae: ');
    await isRefused(users, { $push: { legacy: 2 } }, 'legacy: ');
    await refuses(() => users.replaceOne({}, { name: 'Eve', legacy: [1] }), 'INVALID_DOCUMENT', 'legacy');
  });

  test('stored values that come back among new ones are not transformed twice', async () => {
    const items = open(l.object({ n: doubled, past: l.list(doubled) }), { n: 2, past: [2] });
    await isRefused(items, { $set: { past: [2, 3] } }, 'past.0: ');
    await refuses(() => items.replaceOne({}, { n: 2, past: [] }), 'INVALID_DOCUMENT', 'n: ');
    items.update({}, { ...items.findOne(), past: [2, 3] });
    expect(content(items.all())).toEqual([{ n: 2, past: [2, 6] }]);
  });

  test('an item that is both moved and changed is not transformed twice', async () => {
    const lines = [2, 4].map((price) => ({ price, n: 1 }));
    const items = open(l.object({ lines: l.list(l.object({ price: doubled, n: number })) }), { lines });
    const doc = { ...items.findOne(), lines: [{ price: 4, n: 2 }] };
    await refuses(() => items.replaceOne({}, doc), 'INVALID_DOCUMENT', 'lines.0.price: ');
  });

  test('bulkWrite and upserts follow the same rules', () => {
    const items = open(l.object({ n: doubled }));
    const set = { updateOne: { filter: { id: 1 }, update: { $set: { n: 2, other: 1 } }, upsert: true } };
    items.bulkWrite([set, { updateOne: { filter: {}, update: { $set: { n: 4 } } } }]);
    expect(content(items.all())).toEqual([{ n: 8 }]);
  });

  const letters = l.rule(text, (id) => /^[a-z]+$/i.test(id));
  const withId = (unknown) =>
    l.object({ id: l.optional(l.transform(letters, (id) => id.toLowerCase())), n: number }, unknown);

  describe.each([
    ['an object', withId('drop')],
    ['a strict object', withId('refuse')],
    ['a library that is not known', disguised(withId('refuse'))],
  ])('the id in %s', (_, schema) => {
    test('is checked, and stored as the schema gives it', async () => {
      const users = open(schema);
      expect(users.insertOne({ id: 'Ada', n: 1 }).id).toBe('ada');
      await refuses(() => users.insertOne({ id: '!', n: 1 }), 'INVALID_DOCUMENT', 'id: ');
    });

    test('must be the one that the query of an upsert names', async () => {
      const upsert = (id) => open(schema).updateOne({ id }, { $set: { n: 1 } }, { upsert: true });
      expect(upsert('ada').upsertedId).toBe('ada');
      await refuses(() => upsert('Ada'), 'INVALID_DOCUMENT', 'cannot be changed');
    });

    test.each([null, 'ADA'])('stays %j or what was generated for it, and stops no update', (given) => {
      const users = given ? open(schema, { id: given, n: 1 }) : open(schema);
      const { id } = users.findOne() ?? users.insertOne({ id: given, n: 1 });
      expect(users.findOneAndUpdate({}, { $set: { id, n: 2 } })).toMatchObject({ id, n: 2 });
      expect(users.findOneAndReplace({}, { n: 3 })).toMatchObject({ id, n: 3 });
    });
  });

  test('an id that the schema has converted stops no replacement', () => {
    const items = open(l.object({ id: l.transform(number, String), n: number }));
    items.insertOne({ id: 1, n: 1 });
    expect(items.findOneAndReplace({}, { n: 2 })).toMatchObject({ id: '1', n: 2 });
  });

  test('a strict schema of any shape may leave the id out', () => {
    const strict = (tag) => l.object({ tag: l.literal(tag), n: number }, 'refuse');
    for (const schema of [l.union(strict('a'), strict('b')), disguised(strict('a'))]) {
      const items = open(schema);
      items.insertOne({ id: 1, tag: 'a', n: 1 });
      expect(items.findOneAndUpdate({}, { $inc: { n: 1 } })).toMatchObject({ id: 1, n: 2 });
    }
  });
});

test('a library that is not known transforms what is given, until it would change what is stored', async () => {
  const schema = disguised(z.object({ name: z.string().trim(), n: z.number() }));
  expect(updated(open(schema, { name: 'a', n: 1 }), { $set: { name: ' b ' } })).toEqual({ name: 'b', n: 1 });
  await isRefused(open(schema, { name: ' a ', n: 1 }), { $set: { n: 2 } }, 'name: ', 'replaceOne');
  await isRefused(open(schema, { name: 'a' }), { $set: { name: 'b' } }, 'n: ', 'migration');
});

test('a validator that stops at an old problem still checks what is given', async () => {
  const schema = v.config(v.object({ old: v.string(), n: v.number() }), { abortEarly: true });
  await isRefused(open(schema, { n: 1 }), { $set: { n: 'x' } }, 'n: ');
});

test('a rule sees a stored date as a Date', async () => {
  const dates = z.object({ from: z.coerce.date(), to: z.coerce.date() });
  const stays = open(dates.refine(({ from, to }) => from.getTime() < to.getTime()));
  stays.insertOne({ from: new Date(1), to: new Date(5) });
  await isRefused(stays, { $set: { from: new Date(6) } });
  expect(stays.updateOne({}, { $set: { from: new Date(2) } }).modifiedCount).toBe(1);
});

test('$inc cannot leave a value that the schema would replace with its fallback', async () => {
  await isRefused(open(z.object({ n: z.number().min(0).catch(0) }), { n: 0 }), { $inc: { n: -1 } }, 'n: ');
});

test('the keys of a record are checked', async () => {
  const schema = z.object({ by: z.record(z.string().max(2), z.object({ n: z.number() })) });
  await isRefused(open(schema, { by: {} }), { $inc: { 'by.long.n': 1 } }, 'by.long: ');
});

test('a list that the schema only tidies can be given again', () => {
  const tags = z.array(z.string()).transform((all) => [...new Set(all)].sort());
  const items = open(z.object({ tags }), { tags: ['b'] });
  expect(updated(items, { $set: { tags: ['b', 'a', 'b'] } })).toEqual({ tags: ['a', 'b'] });
});

test('each item of a long list with old problems is checked at most once', () => {
  let checks = 0;
  const line = z.object({ text: z.string().refine(() => ++checks), by: z.string() });
  const lines = Array.from({ length: 500 }, (_, i) => ({ text: `${i}` }));
  const threads = open(z.object({ title: z.string(), lines: z.array(line) }), { title: 'a', lines });
  threads.updateOne({}, { $set: { title: 'b' } });
  expect(checks).toBe(0);
  threads.updateOne({}, { $set: { 'lines.$[].text': 'x' } });
  expect(checks).toBe(500);
});
