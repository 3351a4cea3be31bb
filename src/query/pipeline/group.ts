import { type Doc, type Fields, isRecord, type Json, put } from '../../document/json';
import { show } from '../../errors';
import { checkOptions, invalidQuery } from '../given';
import { onlyField } from '../options';
import { ValueMap } from '../value-map';
import { ACCUMULATORS, type Accumulate, type Accumulator } from './accumulators';
import type { Compiler } from './expression';
import { Call, type Expression } from './operator';

export function checkFieldName(field: unknown, stage: string): string {
  if (typeof field === 'string' && /^[^$.][^.]*$/.test(field)) return field;
  throw invalidQuery(`${stage} needs the name of a field, with no dot and no leading $, not ${show(field)}.`);
}

/** Groups come out in the order in which they first appeared. */
export function compileGroup(spec: unknown, compiler: Compiler): (docs: readonly Doc[]) => Doc[] {
  const { _id, ...fields } = checkOptions(spec, undefined, '$group');
  if (_id === undefined) throw invalidQuery('$group needs an _id. Use null for one group of everything.');
  const keyOf = compiler.compile(_id);
  const columns = Object.entries(fields).map(([field, given]) => {
    const [name, argument] = onlyField(given, [...Object.keys(ACCUMULATORS), '$count'], 'accumulator');
    const counts = name === '$count';
    if (counts ? !isRecord(argument) || Object.keys(argument).length > 0 : Array.isArray(argument)) {
      throw invalidQuery(`${name} in $group takes ${counts ? '{}' : 'one expression, not an array of them'}.`);
    }
    const start = ACCUMULATORS[counts ? '$sum' : name] as Accumulate;
    return {
      field: checkFieldName(field, '$group'),
      start,
      call: new Call(name, compiler),
      value: compiler.compile(counts ? 1 : argument),
    };
  });
  const values = columns.map(({ value }) => value);
  const begin = (key: Json): { key: Json; accumulators: Accumulator[] } => {
    compiler.budget.spend(columns.length);
    return { key, accumulators: columns.map(({ start, call }) => start(call)) };
  };
  return (docs) => {
    const groups = new ValueMap<ReturnType<typeof begin>>(compiler.collation);
    for (const doc of docs) {
      const { accumulators } = groups.ensure(keyOf(doc) ?? null, begin);
      for (let i = 0; i < values.length; i++) (accumulators[i] as Accumulator).add((values[i] as Expression)(doc));
    }
    return groups.values.map(({ key, accumulators }) => {
      const result: Fields = { _id: key };
      for (const [i, { field }] of columns.entries()) put(result, field, (accumulators[i] as Accumulator).result());
      return result;
    });
  };
}
