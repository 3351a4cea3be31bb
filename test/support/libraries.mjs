import { type } from 'arktype';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';

/** The same small set of schemas in each library, so that a test can be written once. */

const zodLike = (z, strict, loose) => ({
  number: () => z.number().max(5),
  text: () => z.string().max(3),
  literal: (value) => z.literal(value),
  optional: (schema) => schema.optional(),
  defaulted: (schema, value) => schema.default(value),
  nullable: (schema) => schema.nullable(),
  object: (fields, unknown = 'drop') => ({ drop: z.object, refuse: strict, keep: loose })[unknown](fields),
  list: (item, most) => (most ? z.array(item).max(most) : z.array(item)),
  record: (value) => z.record(z.string(), value),
  union: (a, b) => z.union([a, b]),
  rule: (schema, test) => schema.refine(test),
  transform: (schema, change) => schema.transform(change),
});

const zod = zodLike(z, z.strictObject, z.looseObject);

const valibot = {
  number: () => v.pipe(v.number(), v.maxValue(5)),
  text: () => v.pipe(v.string(), v.maxLength(3)),
  literal: v.literal,
  optional: v.optional,
  defaulted: v.optional,
  nullable: v.nullable,
  object: (fields, unknown = 'drop') =>
    ({ drop: v.object, refuse: v.strictObject, keep: v.looseObject })[unknown](fields),
  list: (item, most) => (most ? v.pipe(v.array(item), v.maxLength(most)) : v.array(item)),
  record: (value) => v.record(v.string(), value),
  union: (a, b) => v.union([a, b]),
  rule: (schema, test) => v.pipe(schema, v.check(test)),
  transform: (schema, change) => v.pipe(schema, v.transform(change)),
};

const arktype = {
  number: () => type('number <= 5'),
  text: () => type('string <= 3'),
  literal: (value) => type.unit(value),
  optional: (schema) => schema.optional(),
  defaulted: (schema, value) => schema.default(value),
  nullable: (schema) => schema.or('null'),
  object: (fields, unknown = 'drop') =>
    type({ ...fields, '+': { drop: 'delete', refuse: 'reject', keep: 'ignore' }[unknown] }),
  list: (item, most) => (most ? item.array().atMostLength(most) : item.array()),
  record: (value) => type({ '[string]': value }),
  union: (a, b) => a.or(b),
  rule: (schema, test) => schema.narrow((value) => test(value)),
  transform: (schema, change) => schema.pipe((value) => change(value)),
};

const zod3 = zodLike(z3, z3.strictObject, (fields) => z3.object(fields).passthrough());

export const LIBRARIES = { zod, valibot, arktype, zod3 };

/** A schema as a library that stowdb has never heard of would offer it. */
export const disguised = (schema) => ({
  '~standard': { version: 1, vendor: 'other', validate: (value) => schema['~standard'].validate(value) },
});
