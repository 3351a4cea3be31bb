import { type Doc, type Fields, isArray, isObject, type Json, own, put } from '../../document/json';
import { hasOperators } from '../given';
import { Call, fn, isNull, namedIn, type Operator, orNull, type Result } from './operator';
import { SLOT } from './scale';

/** Adds the fields of a value to `target`. Null and missing have none. */
export function mergeInto(target: Fields, value: Result, call: Call): void {
  if (isNull(value)) return;
  for (const field of Object.keys(call.object(value))) put(target, field, (value as Doc)[field] as Json);
}

/** The items have to be all of one form, which the first decides. */
function arrayToObject(items: readonly Json[], call: Call): Fields {
  const result: Fields = {};
  for (const item of items) {
    const isPair = isArray(item) === isArray(items[0]) && Object.keys(item ?? {}).length === 2;
    const [field, value] = isArray(item) ? item : isObject(item) ? [own(item, 'k'), own(item, 'v')] : [];
    if (!isPair || value === undefined) call.refuse('items that are all [name, value] or all { k, v }', item);
    put(result, call.text(field), value);
  }
  return result;
}

/** An operator on one field, whose name is taken as it is, dots and all. */
function onField(names: string, apply: (input: Result, field: string, value: Result, call: Call) => Result): Operator {
  return (given, scope, name) => {
    const options = namedIn(given, name, names);
    const [field, input] = [scope.compile(options.field), scope.compile(options.input)];
    const [call, value] = [new Call(name, scope), scope.compile('value' in options ? options.value : '$$REMOVE')];
    return (doc) => apply(input(doc), call.text(field(doc)), value(doc), call);
  };
}

function setField(input: Result, field: string, value: Result, call: Call): Result {
  if (isNull(input)) return null;
  const result: Fields = { ...call.object(input) };
  if (value === undefined) delete result[field];
  else put(result, field, value);
  return result;
}

const getField = onField('field input', (input, field) =>
  isObject(input) ? own(input, field) : input === null ? null : undefined,
);

export const OBJECTS = {
  $objectToArray: fn(
    1,
    1,
    orNull(([value], call) => {
      const fields = Object.keys(call.object(value));
      call.scope.budget.expectItems(fields.length, 6 * SLOT);
      return fields.map((k) => ({ k, v: (value as Doc)[k] as Json }));
    }),
  ),
  $arrayToObject: fn(
    1,
    1,
    orNull(([value], call) => arrayToObject(call.array(value), call)),
  ),
  $getField: (given, scope, name) => {
    const options = isObject(given) && !hasOperators(given) ? given : { field: given };
    return getField({ input: '$$CURRENT', ...options }, scope, name);
  },
  $setField: onField('field input value', setField),
  $unsetField: onField('field input', setField),
} satisfies Record<string, Operator>;
