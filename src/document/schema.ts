import type { StandardSchemaV1 } from '@standard-schema/spec';
import { StowError, showSome } from '../errors';
import { copyFields } from './copy';
import { type Doc, equal, type Fields, own, put } from './json';
import type { Shape } from './shape';

export type Schema = StandardSchemaV1;

function validate(schema: Schema, value: Doc): StandardSchemaV1.Result<unknown> {
  // Validators may write defaults into their input, and ours is frozen.
  const result = schema['~standard'].validate(JSON.parse(JSON.stringify(value)));
  if (!('then' in result)) return result;
  result.then(undefined, () => {});
  throw new StowError('INVALID_OPTION', 'The schema is asynchronous. Run asynchronous checks before you write.');
}

function describe({ path, message }: StandardSchemaV1.Issue): string {
  const steps = (path ?? []).map((step) => String(typeof step === 'object' ? step.key : step));
  return `${steps.join('.') || '(document)'}: ${message}`;
}

/**
 * Checks a document and returns the schema's output for it. Fields that are as they were in `previous` stay as
 * stored, so that an update neither transforms them again nor strips them.
 */
export function conform(schema: Schema, shape: Shape, doc: Doc, previous?: Doc): Fields {
  const { pk } = shape.fields;
  const content = shape.content(doc);
  const id = pk ? own(content, pk) : undefined;
  let result = validate(schema, content);
  if (result.issues && id !== undefined) {
    // A strict schema need not mention the key, so it gets a second chance without it.
    const { [pk]: _, ...rest } = content;
    const second = validate(schema, rest);
    if (!second.issues) result = second;
  }
  if (result.issues) {
    const problems = showSome(result.issues.map(describe), '; ');
    throw new StowError('INVALID_DOCUMENT', `The schema refused the document. ${problems}`, result.issues);
  }
  const output = copyFields(result.value, "The schema's output");
  if (id !== undefined) output[pk] = id;
  for (const [field, value] of Object.entries(previous ? content : {})) {
    if (equal(value, own(previous as Doc, field))) put(output, field, value);
  }
  return output;
}
