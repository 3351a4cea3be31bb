import { type Result, type Schema, validate } from './schema';

/**
 * Standard Schema can only run a schema whole. This takes apart the objects and arrays of zod, valibot and ArkType.
 * Whatever it does not recognise has no parts, which makes updates stricter and never looser.
 */

/** A condition on a whole object or array, which is tested on the output of its parts. */
export type Rule = (output: unknown) => Result;

export interface ObjectParts {
  fields: Readonly<Record<string, Schema>>;
  /** The schema of a field that is not in `fields`, as in a record. */
  other(name: string): Schema | undefined;
  /** The same object without its rules, and with only these of its fields. */
  only(fields: Record<string, Schema>): Schema;
  rules: readonly Rule[];
}

export interface ArrayParts {
  item: Schema;
  rules: readonly Rule[];
}

export type Parts = ObjectParts | ArrayParts;

// biome-ignore lint/suspicious/noExplicitAny: the insides of libraries that stowdb does not depend on
type Foreign = any;

const object = (fields: ObjectParts['fields'], only: ObjectParts['only'], rest?: Schema): Parts => ({
  fields,
  only,
  other: () => rest,
  rules: [],
});

function record(whole: Schema, key: Schema, value: Schema): Parts {
  const other = (name: string): Schema | undefined => {
    const result = validate(key, name);
    return !result.issues && result.value === name ? value : undefined;
  };
  return { fields: {}, only: () => whole, other, rules: [] };
}

const withRules = (parts: Parts | undefined, rules: Rule[]): Parts | undefined =>
  parts && { ...parts, rules: [...parts.rules, ...rules] };

const ZOD_WRAPPERS = /^(zod)?(optional|nullable|nonoptional|default|prefault|catch|readonly)$/i;

function zod(schema: Foreign): Parts | undefined {
  const { def } = schema._zod;
  if (def.checks?.length > 0) {
    if (def.checks.some((check: Foreign) => check._zod.def.check === 'overwrite')) return undefined;
    const checks = schema.clone();
    checks._zod.parse = (payload: unknown) => payload;
    const rule: Rule = (output) => {
      const { data, error } = checks.safeParse(output);
      return error ? { issues: error.issues } : { value: data };
    };
    return withRules(zod(schema.clone({ ...def, checks: [] })), [rule]);
  }
  if (def.type === 'object') return object(def.shape, (shape) => schema.clone({ ...def, shape }), def.catchall);
  if (def.type === 'array') return { item: def.element, rules: [] };
  if (def.type === 'record' && def.keyType._zod.def.type === 'string')
    return record(schema, def.keyType, def.valueType);
  if (def.type === 'lazy') return partsOf(schema._zod.innerType);
  return ZOD_WRAPPERS.test(def.type) ? partsOf(def.innerType) : undefined;
}

function zod3(schema: Foreign): Parts | undefined {
  const { typeName, innerType, catchall, keyType, valueType, minLength, maxLength, exactLength } = schema._def;
  if (typeName === 'ZodObject')
    return object(
      schema.shape,
      (fields) => schema.pick(fields),
      catchall._def.typeName === 'ZodNever' ? undefined : catchall,
    );
  if (typeName === 'ZodRecord') return record(schema, keyType, valueType);
  if (typeName === 'ZodArray' && !(minLength ?? maxLength ?? exactLength)) return { item: schema.element, rules: [] };
  return ZOD_WRAPPERS.test(typeName) ? partsOf(innerType) : undefined;
}

function valibot(schema: Foreign): Parts | undefined {
  const { type, pipe, entries, rest, message } = schema;
  if (schema.async) return undefined;
  if (pipe) {
    const isLabel = ({ kind, type }: Foreign): boolean => kind === 'metadata' || /^(brand|flavor|readonly)$/.test(type);
    const actions: Foreign[] = pipe.slice(1).filter((action: Foreign) => !isLabel(action));
    if (actions.some(({ kind }) => kind !== 'validation')) return undefined;
    const rules = actions.map((action) => (value: unknown) => action['~run']({ typed: true, value }, {}));
    return withRules(partsOf(pipe[0]), rules);
  }
  if (type === 'object_with_rest') return object(entries, (fields) => schema.reference(fields, rest, message), rest);
  if (/^(loose_|strict_)?object$/.test(type)) return object(entries, (fields) => schema.reference(fields, message));
  if (type === 'array') return { item: schema.item, rules: [] };
  if (type === 'record') return record(schema, schema.key, schema.value);
  return /^(non_|exact_)?(optional|nullable|nullish|undefinedable)$/.test(type) ? partsOf(schema.wrapped) : undefined;
}

function arktype(schema: Foreign): Parts | undefined {
  const has = (node: Foreign, ...kinds: string[]): boolean =>
    node?.inner !== undefined && Object.keys(node.inner).every((kind) => kind === 'meta' || kinds.includes(kind));
  if (schema.kind === 'union') {
    const others = schema.branches.filter(({ kind }: Foreign) => kind !== 'unit');
    return others.length === 1 ? partsOf(others[0]) : undefined;
  }
  if (schema.kind === 'morph' && has(schema, 'morphs')) {
    const [first, ...narrows]: Foreign[] = schema.inner.morphs;
    if (!narrows.every((node) => has(node, 'predicate'))) return undefined;
    return withRules(
      partsOf(first),
      narrows.map((node) => (output) => node['~standard'].validate(output)),
    );
  }
  if (!has(schema, 'domain', 'proto', 'structure', 'minLength', 'maxLength', 'exactLength')) return undefined;
  const { structure, minLength, maxLength, exactLength } = schema.inner;
  if (has(structure, 'required', 'optional', 'undeclared', 'order')) {
    const fields = Object.fromEntries(schema.props.map(({ key, value }: Foreign) => [key, value]));
    return object(fields, (kept) => schema.omit(...Object.keys(fields).filter((name) => !Object.hasOwn(kept, name))));
  }
  const { index, sequence } = structure?.inner ?? {};
  if (has(structure, 'index') && index.length === 1) return record(schema, index[0].signature, index[0].value);
  if (!has(structure, 'sequence') || !has(sequence, 'variadic')) return undefined;
  const lengths = [minLength, maxLength, exactLength].filter(Boolean);
  const rules = lengths.map(
    (length): Rule =>
      (value) =>
        length.allows(value) ? { value } : { issues: [{ message: `must be ${length.description}` }] },
  );
  return { item: sequence.variadic, rules };
}

function takeApart(schema: Foreign): Parts | undefined {
  const vendor = schema['~standard']?.vendor;
  if (vendor === 'zod') return schema._zod ? zod(schema) : schema._def && zod3(schema);
  return vendor === 'valibot' ? valibot(schema) : vendor === 'arktype' ? arktype(schema) : undefined;
}

const known = new WeakMap<Schema, Parts | undefined>();

export function partsOf(schema: Schema): Parts | undefined {
  if (!known.has(schema)) known.set(schema, takeApart(schema));
  return known.get(schema);
}

export const fieldOf = (parts: ObjectParts, name: string): Schema | undefined =>
  Object.hasOwn(parts.fields, name) ? parts.fields[name] : parts.other(name);

const singles = new WeakMap<ObjectParts, Map<string | undefined, Schema>>();

/** A schema for an object of one field. The library itself then says what a missing or an unknown field means. */
export function alone(parts: ObjectParts, name: string): Schema {
  const made = singles.get(parts) ?? new Map();
  const key = Object.hasOwn(parts.fields, name) ? name : undefined;
  if (!made.has(key)) made.set(key, parts.only(key === undefined ? {} : { [key]: parts.fields[key] as Schema }));
  singles.set(parts, made);
  return made.get(key);
}
