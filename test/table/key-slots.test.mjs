import { expect, test } from 'vitest';
import { Table } from '../../src/table/table';
import { seeded } from '../support/random.mjs';

const fields = { pk: 'id', hk: '', ck: '', mk: '' };
const empty = () => Table.of({ meta: { fields, indexes: [] }, docs: [] });

test.each([5, 60, 6000])('a table of up to %i ids agrees with a Map as it grows, empties and compacts', (range) => {
  const { below, pick } = seeded(range);
  const forms = [
    (n) => n,
    String,
    (n) => n + 0.5,
    (n) => -n - 1,
    (n) => (n + 1) * 2 ** 32,
    (n) => `é${n}`.repeat(n % 9),
  ];
  const keys = Array.from({ length: range }, (_, i) => forms[i % 6](Math.floor(i / 6)));
  const [table, model] = [empty(), new Map()];
  for (let round = 0; round < 12; round++) {
    for (let n = 0; n < 6000; n++) {
      const id = pick(keys);
      const adds = below(10) < (round % 2 ? 1 : 9);
      table.apply(adds ? { put: [{ id, n }] } : { del: [id] });
      if (adds) model.set(id, n);
      else model.delete(id);
    }
    expect(keys.map((id) => table.get(id)?.n)).toEqual(keys.map((id) => model.get(id)));
    expect([table.size, table.all().map(({ id }) => id)]).toEqual([model.size, [...model.keys()]]);
  }
});

test('ids whose hashes collide stay apart', () => {
  // Among so many, some pairs share all 32 bits.
  const docs = Array.from({ length: 400_000 }, (_, n) => ({ id: (n * 7919).toString(36).padEnd(8, `${n}`) + n }));
  const table = empty();
  table.apply({ put: docs });
  expect(docs.filter((doc) => table.get(doc.id) !== doc)).toEqual([]);
});

test('what is no id finds nothing, and -0 is 0', () => {
  const table = empty();
  table.apply({ put: [0, '', 'null', 'NaN', 'undefined', '1'].map((id) => ({ id })) });
  const others = [null, undefined, NaN, 1, 1n, true, [], {}, Symbol('id'), Infinity];
  expect(others.map((id) => table.get(id))).toEqual(others.map(() => undefined));
  expect(table.get(-0)).toEqual({ id: 0 });
});
