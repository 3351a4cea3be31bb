import { expect, test } from 'vitest';
import { z } from 'zod';
import { content, openSync, refuses, uniqueName } from '../support/index.mjs';

const cents = z
  .number()
  .min(0)
  .transform((amount) => amount * 100);
const words = z.string().transform((text) => text.split(' '));
const open = (schema) => openSync(uniqueName(), { dir: ':memory:', schema });

const schema = z.object({
  price: cents,
  tags: words,
  more: z.object({ tax: cents, note: words, n: z.number().default(0) }).optional(),
  lines: z.array(z.object({ price: cents, n: z.number() })),
  past: z.array(cents),
});
const given = {
  price: 2,
  tags: 'a b',
  more: { tax: 1, note: 'c' },
  lines: [
    { price: 3, n: 1 },
    { price: 4, n: 1 },
  ],
  past: [5, 6],
};
const stored = {
  price: 200,
  tags: ['a', 'b'],
  more: { tax: 100, note: ['c'], n: 0 },
  lines: [
    { price: 300, n: 1 },
    { price: 400, n: 1 },
  ],
  past: [500, 600],
};

test.each([
  [{ $inc: { price: 1 } }, { price: 201 }],
  [{ $set: { price: 3 } }, { price: 300 }],
  [
    { $set: { tags: 'x y' }, $mul: { price: 2 } },
    { tags: ['x', 'y'], price: 400 },
  ],
  [{ $set: { 'more.tax': 2 } }, { more: { ...stored.more, tax: 200 } }],
  [{ $unset: { 'more.n': 1 }, $inc: { 'more.tax': 1 } }, { more: { ...stored.more, tax: 101 } }],
  [
    { $inc: { 'lines.$[].price': 1, 'lines.0.n': 1 } },
    {
      lines: [
        { price: 301, n: 2 },
        { price: 401, n: 1 },
      ],
    },
  ],
  [
    { $push: { lines: { $each: [{ price: 9, n: 1 }], $position: 0 } } },
    { lines: [{ price: 900, n: 1 }, ...stored.lines] },
  ],
  [
    { $pop: { lines: -1 }, $push: { past: 7 } },
    { lines: stored.lines.slice(1), past: [500, 600, 700] },
  ],
  [[{ $set: { price: { $add: ['$price', '$more.tax'] } } }], { price: 300 }],
])('%j transforms what it gives, and nothing that is stored', (update, changes) => {
  const items = open(schema);
  items.insertOne(given);
  expect(content([items.findOneAndUpdate({}, update)])).toEqual([{ ...stored, ...changes }]);
});

test('a document that is read, changed and put back is transformed only where it was changed', () => {
  const items = open(schema);
  const { lines, ...doc } = items.insertOne(given);
  items.replaceOne({}, { ...doc, price: 7, lines: [lines[1], { ...lines[0], n: 5 }].reverse() });
  expect(content(items.all())).toEqual([{ ...stored, price: 700, lines: [{ price: 300, n: 5 }, stored.lines[1]] }]);
});

test('what an update does touch is still checked', async () => {
  const items = open(schema);
  items.insertOne(given);
  await refuses(() => items.updateOne({}, { $inc: { price: -201 } }), 'INVALID_DOCUMENT', 'price: ');
  await refuses(() => items.updateOne({}, { $set: { tags: ['z'] } }), 'INVALID_DOCUMENT', 'tags: ');
  await refuses(() => items.updateOne({}, { $unset: { price: 1 } }), 'INVALID_DOCUMENT', 'price: ');
  const spans = open(
    z.object({ from: z.number(), to: z.number() }).refine(({ from, to }) => from < to, { path: ['to'] }),
  );
  spans.insertOne({ from: 1, to: 2 });
  await refuses(() => spans.updateOne({}, { $set: { from: 3 } }), 'INVALID_DOCUMENT', 'to: ');
});

test('an old document that the schema would refuse can still be updated elsewhere', async () => {
  const items = open();
  items.insertOne({ id: 1, age: -1, legacy: true, name: 'a' });
  openSync(items.name, {
    dir: ':memory:',
    schema: z.strictObject({ age: z.number().min(0), email: z.email(), name: z.string().trim() }),
  });
  expect(content([items.findOneAndUpdate({}, { $set: { name: ' b ' } })])).toEqual([
    { age: -1, legacy: true, name: 'b' },
  ]);
  await refuses(() => items.updateOne({}, { $inc: { age: -1 } }), 'INVALID_DOCUMENT', 'age: ');
  await refuses(() => items.updateOne({}, { $set: { other: 1 } }), 'INVALID_DOCUMENT', 'other');
});

test('z.date() is refused with advice that works', async () => {
  await refuses(
    () => open(z.object({ at: z.date() })).insertOne({ at: new Date(0) }),
    'INVALID_DOCUMENT',
    'z.coerce.date()',
  );
  expect(open(z.object({ at: z.coerce.date() })).insertOne({ at: new Date(0) }).at).toBe('1970-01-01T00:00:00.000Z');
});

test('$addToSet compares what the schema makes of an item', () => {
  const guests = z.array(z.object({ email: z.string().toLowerCase(), reply: z.string().default('none') }));
  const rooms = open(z.object({ days: z.array(z.object({ guests })) }));
  const [ada, bo] = ['ada', 'bo'].map((email) => ({ email, reply: 'none' }));
  rooms.insertOne({ days: [{ guests: [ada, ada] }] });
  const add = (...$each) => rooms.updateOne({}, { $addToSet: { 'days.$[].guests': { $each } } }).modifiedCount;
  expect([add({ email: 'ADA' }), add({ email: 'Bo' }, { email: 'BO' })]).toEqual([0, 1]);
  rooms.updateOne({}, { $push: { 'days.0.guests': { email: 'BO' } } });
  expect(rooms.findOne().days).toEqual([{ guests: [ada, ada, bo, bo] }]);
});

test('a schema that asks for a managed field is told so', async () => {
  const dated = open(z.object({ created: z.coerce.date() }));
  await refuses(() => dated.insertOne({ created: new Date() }), 'INVALID_DOCUMENT', 'stowdb sets "created"');
});
