import type { StandardSchemaV1 } from '@standard-schema/spec';
import { StowError, show, showSome } from '../errors';
import { copyFields, copyValue } from './copy';
import { type Doc, equal, type Fields, isArray, isObject, type Json, own, put } from './json';
import type { Shape } from './shape';

/**
 * A schema turns what a caller gives into what is stored. A document that is being updated is a mix of the two, so only
 * what the caller has given is taken from the schema's output, and only the problems that the update brings count.
 */

export type Schema = StandardSchemaV1;
type Issue = StandardSchemaV1.Issue;
type Path = readonly string[];

/** What an update does at a path, as far as a schema has to know. */
export interface Effects {
  /** Whether it works from the stored value, as `$inc` does, rather than from what the caller gave. */
  isComputed(path: Path): boolean;
  /** Whether it adds to an array only what is not there yet. */
  isSet(path: Path): boolean;
}

export interface Revision extends Effects {
  previous: Doc;
}

function validate(schema: Schema, value: Json | undefined): StandardSchemaV1.Result<unknown> {
  // Validators may write defaults into their input, and ours is frozen.
  const result = schema['~standard'].validate(value === undefined ? value : JSON.parse(JSON.stringify(value)));
  if (!('then' in result)) return result;
  result.then(undefined, () => {});
  throw new StowError('INVALID_OPTION', 'The schema is asynchronous. Run asynchronous checks before you write.');
}

const pathOf = ({ path = [] }: Issue): Path =>
  Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));

function refusal(issues: readonly Issue[], { fields }: Shape, revision: Revision | undefined): StowError {
  const problems = showSome(
    issues.map((issue) => `${pathOf(issue).join('.') || '(document)'}: ${issue.message}`),
    '; ',
  );
  const stamp = [fields.hk, fields.ck, fields.mk].find(
    (field) => field && issues.some((issue) => pathOf(issue)[0] === field),
  );
  const hint = stamp
    ? `. stowdb sets ${show(stamp)} itself, and the schema never sees it. Leave it out of the schema, or call your field something else.`
    : issues.some(({ message }) => /(expected|must be a) date\b/i.test(message))
      ? '. A Date is stored as its ISO string, so let the schema take a string. In zod, use z.coerce.date() in place of z.date().'
      : issues.some((issue) => revision?.isComputed(pathOf(issue)))
        ? '. That is the value that the update would leave. If the schema transforms this field, give it with $set.'
        : '';
  return new StowError('INVALID_DOCUMENT', `The schema refused the document. ${problems}${hint}`, issues);
}

/** What each part of a value was before the update. An item that has only moved is still the same item. */
function earlierParts(value: Json | undefined, previous: Json | undefined): (part: string) => Json | undefined {
  if (!isArray(value) || !isArray(previous)) return (part) => (isObject(previous) ? own(previous, part) : undefined);
  const left = new Map<string, number>();
  for (const text of previous.map((item) => JSON.stringify(item))) left.set(text, (left.get(text) ?? 0) + 1);
  const isOld = (item: Json): boolean => {
    const [text, count = 0] = [JSON.stringify(item), left.get(JSON.stringify(item))];
    left.set(text, count - 1);
    return count > 0;
  };
  const stayed = value.map((item, i) => equal(item, previous[i]) && isOld(item));
  const old = value.map((item, i) => stayed[i] || isOld(item));
  // A new item takes the place of the one that was there, unless that has gone elsewhere in the array.
  const replaced = (i: number): Json | undefined =>
    Number(left.get(JSON.stringify(previous[i]))) > 0 ? previous[i] : undefined;
  return (part) => (old[Number(part)] ? value[Number(part)] : replaced(Number(part)));
}

/** Whether a problem is about something that the update has changed, rather than about the object around it. */
function isTouched(path: Path, doc: Doc, previous: Doc): boolean {
  let [value, was]: (Json | undefined)[] = [doc, previous];
  for (const part of path) {
    was = earlierParts(value, was)(part);
    value = isObject(value) ? own(value, part) : isArray(value) ? value[Number(part)] : undefined;
  }
  return !equal(value, was) && !(isObject(value) && isObject(was));
}

/** Standard Schema gives no output once anything is wrong. zod, valibot and ArkType can give the schemas of the parts. */
function partsOf(schema: Schema): { fields?: Record<string, Schema>; items?: Schema } {
  if (schema['~standard'].vendor === 'arktype') {
    try {
      const { props } = schema as Schema & { props: { key: string; value: Schema }[] };
      return { fields: Object.fromEntries(props.map(({ key, value }) => [key, value])) };
    } catch {
      // It throws for anything but an object.
      return {};
    }
  }
  type Known = Partial<
    Record<'shape' | 'entries', Record<string, Schema>> & Record<'element' | 'item' | 'wrapped', Schema>
  >;
  const { shape, entries, element, item, wrapped, unwrap } = schema as Known & { unwrap?(): Schema };
  const [fields, items] = [shape ?? entries, element ?? item];
  const inner = fields || items ? undefined : (wrapped ?? unwrap?.call(schema));
  return inner ? partsOf(inner) : { fields, items };
}

/** The schema's output for those parts of a value that pass. */
function outputByParts(schema: Schema | undefined, value: Json | undefined): Json | undefined {
  if (!schema?.['~standard']) return value;
  const result = validate(schema, value);
  if (!result.issues)
    return result.value === undefined ? undefined : copyValue(result.value, "The schema's output", 'INVALID_DOCUMENT');
  const { fields = {}, items } = partsOf(schema);
  if (isArray(value)) return value.map((item) => outputByParts(items, item) ?? null);
  if (!isObject(value)) return value;
  const names = [...new Set([...Object.keys(fields), ...Object.keys(value)])];
  const parts = names.map((field) => [field, outputByParts(fields[field], own(value, field))]);
  return Object.fromEntries(parts.filter(([, item]) => item !== undefined));
}

/** The schema's `output` for what the update gave, and the rest as it is in `value`. */
function merged(
  value: Json | undefined,
  output: Json | undefined,
  was: Json | undefined,
  path: Path,
  revision: Revision,
): Json | undefined {
  if (value === undefined) return output;
  if (equal(value, was)) return value;
  if (output === undefined || equal(value, output)) return output;
  const earlier = earlierParts(value, was);
  const part = (name: string, item: Json | undefined, made: Json | undefined): Json | undefined =>
    merged(item, made, earlier(name), [...path, name], revision);
  if (isArray(value) && isArray(output) && value.length === output.length) {
    const items = value.map((item, i) => part(String(i), item, output[i]) ?? null);
    // A default or a transform can make a new item equal to one that is there.
    const added = revision.isSet(path) ? (isArray(was) ? was.length : 0) : Infinity;
    return items.filter((item, i) => i < added || items.findIndex((other) => equal(other, item)) === i);
  }
  if (!isObject(value) || !isObject(output)) return revision.isComputed(path) ? value : output;
  const result: Fields = {};
  for (const field of new Set([...Object.keys(output), ...Object.keys(value)])) {
    const item = part(field, own(value, field), own(output, field));
    if (item !== undefined) put(result, field, item);
  }
  return result;
}

/** Checks a document without its hash and timestamps. A strict schema need not mention the key, so it gets a second chance. */
function check(schema: Schema, { fields: { pk } }: Shape, content: Doc): StandardSchemaV1.Result<unknown> {
  const result = validate(schema, content);
  if (!result.issues || !pk || own(content, pk) === undefined) return result;
  const { [pk]: _, ...rest } = content;
  const second = validate(schema, rest);
  return second.issues ? result : second;
}

/** The problems that the document did not have before, or that are with what the update has changed. */
function newIssues(schema: Schema, shape: Shape, issues: readonly Issue[], content: Doc, previous: Doc): Issue[] {
  const textOf = (issue: Issue): string => `${pathOf(issue).filter((part) => !/^\d+$/.test(part))} ${issue.message}`;
  const old = new Set(validate(schema, shape.content(previous)).issues?.map(textOf));
  return issues.filter((issue) => !old.has(textOf(issue)) || isTouched(pathOf(issue), content, previous));
}

/** Checks a document, and gives what is to be stored for it. */
export function conform(schema: Schema, shape: Shape, doc: Doc, revision?: Revision): Fields {
  const { pk } = shape.fields;
  const content = shape.content(doc);
  const result = check(schema, shape, content);
  const issues =
    result.issues && revision ? newIssues(schema, shape, result.issues, content, revision.previous) : result.issues;
  if (issues && (issues.length > 0 || !revision)) throw refusal(issues, shape, revision);
  const output = copyFields(result.issues ? outputByParts(schema, content) : result.value, "The schema's output");
  const stored = revision
    ? copyFields(merged(content, output, shape.content(revision.previous), [], revision))
    : output;
  const id = pk ? own(content, pk) : undefined;
  if (id !== undefined) stored[pk] = id;
  return stored;
}
