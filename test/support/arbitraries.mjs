import fc from 'fast-check';
import { Shape } from '../../src/document/shape';
import { Table } from '../../src/table/table';

/** What the property tests of queries are built from. */

export const SEED = 20_240_229;
export const throughJson = (value) => JSON.parse(JSON.stringify(value));
export const plain = (arbitrary) => arbitrary.map(throughJson);
export const some = (fields) => fc.record(fields, { requiredKeys: [] });
export const list = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 3 });
export const one = (name, value) => fc.tuple(name, value).map(([key, item]) => ({ [key]: item }));
export const named = fc.constantFrom;

export const number = fc.integer({ min: -2, max: 4 });
export const text = named('', 'a', 'ab', 'b');
export const present = fc.oneof(number, number, text, fc.boolean());
export const scalar = fc.oneof({ weight: 5, arbitrary: present }, fc.constant(null));

export function tableOf(docs, indexes = [], pk = 'id') {
  const table = new Table(new Shape({ pk, hk: '', ck: '', mk: '' }), indexes);
  table.apply({ put: docs });
  return table;
}
