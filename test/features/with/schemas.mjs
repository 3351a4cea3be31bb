import { createRequire } from 'node:module';

export const program = (random) => ({ schema: random.below(2) === 0 });

/** A stored `name` is no longer valid input, and a second transform would show. The schema does not know `extra`. */
export function options({ schema }) {
  if (!schema) return {};
  const v = createRequire(import.meta.url)('valibot');
  const name = v.pipe(
    v.string(),
    v.maxLength(3),
    v.transform((text) => `<${text}>`),
  );
  const any = Object.fromEntries(
    ['padding', 'count', 'code', 'until', 'marks'].map((field) => [field, v.optional(v.any())]),
  );
  return { schema: v.object({ n: v.number(), name: v.optional(name), ...any }) };
}

export const fields = (random) => random.pick([{}, { name: `n${random.below(10)}` }, { extra: true }]);

/** Programs without the schema give no `extra`, so that none is ever stored. */
export const given = (values, _, { schema }) => (schema ? values : { ...values, extra: undefined });

export function stored({ extra: _, ...values }, { schema }) {
  return schema && values.name ? { ...values, name: `<${values.name}>` } : values;
}
