import fc from 'fast-check';
import { expect, test } from 'vitest';
import { named, plain, SEED } from '../support/arbitraries.mjs';
import { content, stowdb, uniqueName } from '../support/index.mjs';
import { disguised, LIBRARIES } from '../support/libraries.mjs';

/**
 * The model is the input that a caller has given so far, in a collection without a schema. After a write to both, the
 * collection with the schema must hold what an insert of that input stores, or have refused and changed nothing.
 *
 * A kind is a schema for any library, with valid input for it. It `isPlain` if it is only objects, lists and records.
 */

const number = fc.integer({ min: 0, max: 4 });
const text = named('a', 'B', 'a!', 'a b');
const leaf = (name, input, make) => ({ make, input, isPlain: true, [fc.toStringMethod]: () => name });
const NUMBER = leaf('number', number, (l) => l.number());
const leaves = named(
  NUMBER,
  leaf('doubled', number, (l) => l.transform(l.number(), (n) => n * 2)),
  leaf('lower', text, (l) => l.transform(l.text(), (s) => s.toLowerCase())),
  leaf('hashed', text, (l) => l.transform(l.text(), (s) => `${s}!`)),
  leaf('words', text, (l) => l.transform(l.text(), (s) => s.split(' '))),
);

const inOrder = ({ from, to }) => from <= to;
const WHOLES = {
  plain: (_, schema) => schema,
  rule: (l, schema) => l.rule(schema, inOrder),
  derived: (l, schema) => l.transform(schema, (value) => ({ ...value, span: value.to - value.from })),
  consumed: (l, schema) => l.transform(schema, ({ to, ...rest }) => ({ digest: `of ${to}`, ...rest })),
  union: (l, schema) => l.union(schema, l.object({ tag: l.literal('other') })),
};

function objectOf(a, b, unknown, whole) {
  const own = (l) => ({ tag: l.literal('it'), from: l.defaulted(l.number(), 1), to: l.number() });
  const fields = (l) => ({ ...own(l), a: a.make(l), b: l.optional(b.make(l)) });
  const inputs = { tag: named('it'), from: named(0, 1), to: named(1, 2), a: a.input, b: b.input };
  return {
    make: (l) => WHOLES[whole](l, l.object(fields(l), unknown)),
    input: plain(fc.record(inputs, { requiredKeys: ['tag', 'to', 'a'] })),
    parts: { a, b, from: NUMBER, to: NUMBER, extra: NUMBER },
    isPlain: whole === 'plain' && a.isPlain && b.isPlain,
    [fc.toStringMethod]: () => `${whole} ${unknown} ${fc.stringify({ a, b })}`,
  };
}

const around = (name, inner, make, input, more) => ({
  make: (l) => make(l, inner.make(l)),
  input,
  isPlain: inner.isPlain,
  [fc.toStringMethod]: () => `${name} of ${fc.stringify(inner)}`,
  ...more,
});
const listOf = (item, most) =>
  around('list', item, (l, schema) => l.list(schema, most), fc.array(item.input, { minLength: 1, maxLength: 2 }), {
    item,
    parts: { 0: item, '$[]': item },
    isPlain: item.isPlain && !most,
  });
const recordOf = (value) =>
  around('record', value, (l, schema) => l.record(schema), plain(fc.record({ k: value.input })), {
    parts: { k: value, m: value },
  });
const orNull = (kind) => around('nullable', kind, (l, schema) => l.nullable(schema), kind.input, { parts: kind.parts });

const objects = (part) =>
  fc
    .tuple(part, part, named('drop', 'refuse', 'keep'), named('plain', 'plain', 'plain', ...Object.keys(WHOLES)))
    .map((args) => objectOf(...args));
const inner = fc.oneof(leaves, objects(leaves));
const kinds = objects(
  fc.oneof(
    inner,
    inner.map(orNull),
    inner.map(recordOf),
    fc.tuple(inner, named(0, 0, 2)).map((args) => listOf(...args)),
  ),
);

const placesIn = ({ parts = {} }) =>
  Object.entries(parts).flatMap(([name, kind]) => [
    [name, kind],
    ...placesIn(kind).map(([path, part]) => [`${name}.${path}`, part]),
  ]);
const valuesFor = ({ input }) => fc.oneof({ weight: 5, arbitrary: input }, named(9, 'long', {}));

/** A write is a method and its argument. It `isClear` if what it gives cannot be taken for stored values. */
function writesAt([path, kind]) {
  const update = (operators, isClear) => ({ method: 'updateOne', given: operators, isClear });
  const writes = [valuesFor(kind).map((value) => update({ $set: { [path]: value } }, !kind.parts))];
  // `to` is not stored under every schema, and then there is nothing to remove.
  if (!path.endsWith('to')) writes.push(named(update({ $unset: { [path]: 1 } }, true)));
  if (/^\w+$/.test(path)) {
    writes.push(valuesFor(kind).map((value) => ({ method: 'update', given: { [path]: value }, isClear: !kind.parts })));
    // No input is equal to these outputs, so the pipeline cannot be setting a field to what it holds.
    if (!kind.parts) writes.push(named(3, 'C').map((value) => update([{ $set: { [path]: value } }], false)));
  }
  if (kind.item) {
    const each = fc.record({ $each: fc.array(valuesFor(kind.item), { maxLength: 2 }), $slice: named(-1, 9) });
    writes.push(each.map((added) => update({ $push: { [path]: { ...added, $position: 1 } } }, added.$slice > 0)));
    writes.push(named(update({ $pop: { [path]: -1 } }, true)));
  }
  return fc.oneof(...writes);
}

const cases = kinds.chain((kind) => {
  const replacement = kind.input.map((given) => ({ method: 'replaceOne', given, isClear: false }));
  const write = fc.oneof(replacement, ...placesIn(kind).map(writesAt));
  const trial = fc.record({ input: kind.input, write, isOld: named(false, false, true) });
  return fc.record({
    kind: named(kind),
    isDisguised: named(false, false, false, false, true),
    trials: fc.array(trial, { minLength: 1, maxLength: 30, size: 'max' }),
  });
});

/** What a write leaves in a collection, or the code with which it is refused. */
function outcome(docs, write) {
  try {
    write();
    return { docs: content(docs.all()) };
  } catch (error) {
    if (!(error instanceof stowdb.StowError)) throw error;
    return { code: error.code };
  }
}

const ANYTHING = { '~standard': { validate: (value) => ({ value }) } };
const withoutTag = (docs) => docs?.map(({ tag, ...rest }) => rest);

test.each(Object.keys(LIBRARIES))('with %s, an update stores what an insert would, or is refused', (library) => {
  const seen = { stored: 0, refused: 0 };
  const property = fc.property(cases, ({ kind, isDisguised, trials }) => {
    const made = kind.make(LIBRARIES[library]);
    const schema = isDisguised ? disguised(made) : made;
    const open = (options) => stowdb(uniqueName(), { dir: ':memory:', ...options });
    const [docs, fresh, model] = [open({ schema }), open({ schema }), open()];
    const insert = (input) => outcome(fresh, () => fresh.deleteMany({}) && fresh.insertOne(input));
    const use = (options) => stowdb(docs.name, { dir: ':memory:', ...options });
    for (const { input, write, isOld } of trials) {
      for (const each of [docs, model]) each.deleteMany({});
      const { tag, ...untagged } = insert(input).docs[0];
      // An old document lacks a field that the schema now asks for.
      use({ schema: ANYTHING }).insertOne(isOld ? untagged : { tag, ...untagged });
      use({ schema });
      model.insertOne(input);
      const before = docs.all();
      const modelled = outcome(model, () => model[write.method]({}, write.given));
      if (modelled.code) continue;
      const expected = insert(modelled.docs[0]);
      const actual = outcome(docs, () => docs[write.method]({}, write.given));
      seen[actual.code ? 'refused' : 'stored']++;
      if (actual.code) expect(docs.all()).toEqual(before);
      else expect(withoutTag(actual.docs)).toEqual(withoutTag(expected.docs));
      if (kind.isPlain && write.isClear && !isDisguised) expect(actual.code).toBe(expected.code);
    }
    for (const each of [docs, fresh, model]) each.drop();
  });
  fc.assert(property, { seed: SEED, numRuns: 60 });
  expect(seen.stored).toBeGreaterThan(200);
  expect(seen.refused).toBeGreaterThan(200);
});
