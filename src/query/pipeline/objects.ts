import { type Fields, isArray, isObject, type Json, own, put } from '../../document/json';
import { hasOperators } from '../given';
import { Call, fn, isNull, named, namedIn, type Operator, orNull } from './operator';

function objectOf(entries: readonly (readonly [string, Json])[], call: Call): Fields {
  const result: Fields = {};
  for (const [field, value] of entries) put(result, field, value);
  return call.made(result);
}

function entryOf(item: Json, call: Call): [string, Json] {
  const [field, value, more] = isArray(item) ? item : isObject(item) ? [own(item, 'k'), own(item, 'v')] : [];
  if (value === undefined || more !== undefined) call.refuse('items such as [name, value] or { k, v }', item);
  return [call.text(field), value];
}

const getField = named('field input', ([field, input], call) =>
  isObject(input) ? own(input, call.text(field)) : input === null ? null : undefined,
);

export const OBJECTS: Record<string, Operator> = {
  $mergeObjects: fn(0, Infinity, (values, call) => {
    const parts = values.length === 1 && isArray(values[0]) ? values[0] : values;
    return objectOf(
      parts.flatMap((part) => (isNull(part) ? [] : Object.entries(call.object(part)))),
      call,
    );
  }),
  $objectToArray: fn(
    1,
    1,
    orNull(([value], call) => call.made(Object.entries(call.object(value)).map(([k, v]) => ({ k, v })))),
  ),
  $arrayToObject: fn(
    1,
    1,
    orNull(([value], call) =>
      objectOf(
        call.array(value).map((item) => entryOf(item, call)),
        call,
      ),
    ),
  ),
  $getField: (given, scope, name) => {
    const options = typeof given === 'string' || hasOperators(given) ? { field: given } : (given as object);
    return getField({ input: '$$ROOT', ...options }, scope, name);
  },
  $setField: (given, scope, name) => {
    const options = namedIn(given, name, 'field input value');
    const call = new Call(name, scope);
    const parts = [options.field, options.input, options.value].map((part) => scope.compile(part));
    return (doc) => {
      const [field, input, value] = parts.map((part) => part(doc));
      if (isNull(input)) return null;
      const entries = Object.entries(call.object(input));
      const changed =
        value === undefined
          ? entries.filter(([each]) => each !== field)
          : [...entries, [call.text(field), value] as const];
      return objectOf(changed, call);
    };
  },
};
