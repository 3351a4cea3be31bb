import { type Doc, type Fields, isRecord, type Json, put } from '../../document/json';
import { show } from '../../errors';
import { checkOptions, hasOperators, invalidQuery } from '../given';
import { onlyField } from '../options';
import { ValueMap } from '../value-map';
import { ACCUMULATORS, type Accumulator, type Column, keyAsDocument } from './accumulators';
import type { Holding } from './budget';
import type { Compiler } from './expression';
import { fieldName } from './fields';
import type { Gatherer } from './flow';
import type { Expression } from './operator';
import { SLOT } from './scale';
import type { MakeStage } from './source';
import type { Summary } from './summaries';

/** The memory of a group, and of each of its summaries while that is empty. */
const GROUP_BYTES = 256;
const NAMES = Object.keys(ACCUMULATORS);

export type Columns = readonly (Column & { field: string })[];

/** `fields` has an accumulator for each field of the results. */
export function compileColumns(fields: unknown, compiler: Compiler, stage: string): Columns {
  return Object.entries(checkOptions(fields, undefined, `The output of ${stage}`)).map(([field, given]) => {
    const [name, argument] = onlyField(given, NAMES, 'accumulator');
    const accumulator: Accumulator = ACCUMULATORS[name as keyof typeof ACCUMULATORS];
    return { field: fieldName(field, stage), ...accumulator(argument, compiler, name) };
  });
}

export const startRow = (columns: Columns, key: Json): Summary[] =>
  columns.map(({ start }) => start(keyAsDocument(key)));

export function resultOf(columns: Columns, _id: Json, row: readonly Summary[]): Doc {
  const result: Fields = { _id };
  for (const [i, { field }] of columns.entries()) put(result, field, (row[i] as Summary).result());
  return result;
}

interface Group {
  key: Json;
  row: Summary[];
}

/** Sums up documents by a key. Groups come out in the order in which they first appeared, unless `arrange` changes it. */
export function grouping(
  keyOf: Expression,
  columns: Columns,
  { collation, budget }: Compiler,
  arrange?: (groups: Group[]) => void,
): (hold: () => Holding) => Gatherer {
  return (hold) => {
    const groups = new ValueMap<Group>(collation);
    const keys = hold();
    const parts = columns.map(({ value }) => ({ value, holding: hold(), held: 0 }));
    const begin = (key: Json): Group => {
      keys.add(key, GROUP_BYTES * (columns.length + 1));
      const row = startRow(columns, key);
      for (const [i, part] of parts.entries()) part.held += (row[i] as Summary).size;
      return { key, row };
    };
    return {
      add(doc) {
        const { row } = groups.ensure(keyOf(doc) ?? null, begin);
        for (let i = 0; i < parts.length; i++) {
          const part = parts[i] as (typeof parts)[0];
          const summary = row[i] as Summary;
          const value = part.value(doc);
          const before = summary.size;
          summary.add(value);
          const { size } = summary;
          part.held += size - before;
          if (size > before || (size > 0 && budget.loose > 0)) part.holding.add(value, 3 * SLOT, part.held);
        }
      },
      *results() {
        arrange?.(groups.values);
        for (const { key, row } of groups.values) yield resultOf(columns, key, row);
      },
    };
  };
}

export const group: MakeStage = (given, compiler, name) => {
  const { _id, ...fields } = checkOptions(given, undefined, name);
  if (_id === undefined) throw invalidQuery('$group needs an _id. Use null for one group of everything.');
  const parts = isRecord(_id) && !hasOperators(_id) && !('toJSON' in _id) ? Object.entries(_id) : [];
  // Written like a projection, it would make one group of everything. A constant beside a field is only a label.
  const [field, part] = parts[0] ?? [];
  if (field !== undefined && parts.every(([, each]) => each === 1 || each === true))
    throw invalidQuery(`The _id of $group has ${part} for ${show(field)}. To group by it, give ${show(`$${field}`)}.`);
  // A key of one value takes missing for null, even if that value has a name. A key of several leaves the field out.
  const key =
    parts.length === 1 ? Object.fromEntries(parts.map(([field, part]) => [field, { $ifNull: [part, null] }])) : _id;
  return { groups: true, gather: grouping(compiler.compile(key), compileColumns(fields, compiler, name), compiler) };
};

/** Checks that an expression is not a constant, which would make one group of everything. */
export function compileGroupBy(given: unknown, compiler: Compiler, subject: string): Expression {
  if (hasOperators(given) || (typeof given === 'string' && given.startsWith('$'))) return compiler.compile(given);
  throw invalidQuery(`${subject} needs a path such as '$price', or an operator, not ${show(given)}.`);
}

export const COUNT = { count: { $sum: 1 } };

export const sortByCount: MakeStage = (given, compiler, name) => {
  const count = ({ row }: Group): number => row[0]?.result() as number;
  const [key, columns] = [compileGroupBy(given, compiler, name), compileColumns(COUNT, compiler, name)];
  return {
    groups: true,
    gather: grouping(key, columns, compiler, (groups) => groups.sort((a, b) => count(b) - count(a))),
  };
};
