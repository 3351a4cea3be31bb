import type { StandardSchemaV1 } from '@standard-schema/spec';
import { StowError, show, showSome } from '../errors';
import { copyFields } from './copy';
import { type DatePaths, thawed } from './dates';
import { type Doc, type Fields, type Json, own, put } from './json';
import type { Shape } from './shape';

/** Running a schema over a caller's input. `schema-update.ts` has the input that is mixed with stored values. */

export type Schema = StandardSchemaV1;
export type Issue = StandardSchemaV1.Issue;
export type Result = StandardSchemaV1.Result<unknown>;

/** A schema, and where it is given `Date`s. */
export interface Checker {
  readonly schema: Schema;
  readonly dates?: DatePaths;
}

export function validate(schema: Schema, value: Json, dates?: DatePaths): Result {
  // Validators may write defaults into their input, and ours is frozen.
  const result = schema['~standard'].validate(thawed(value, dates));
  if (!('then' in result)) return result;
  result.then(undefined, () => {});
  // zod answers with a promise when a function in the schema throws.
  throw new StowError(
    'INVALID_OPTION',
    'The schema is asynchronous, or a function in it threw. Run asynchronous checks before you write.',
  );
}

const pathOf = ({ path = [] }: Issue): string[] =>
  Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));

/** `advice` is given unless the issues call for something more exact. */
export function refusal(issues: readonly Issue[], { fields }: Shape, advice = ''): StowError {
  const problems = showSome(
    issues.map((issue) => `${pathOf(issue).join('.') || '(document)'}: ${issue.message}`),
    '; ',
  );
  const stamp = [fields.hk, fields.ck, fields.mk].find(
    (field) => field && issues.some((issue) => pathOf(issue)[0] === field),
  );
  const hint = stamp
    ? `stowdb sets ${show(stamp)} itself, and the schema never sees it. Leave it out of the schema, or call your field something else.`
    : issues.some(({ message }) => /(expected|must be a) date\b/i.test(message))
      ? 'A Date is stored as its ISO string, so list its path in the dates option, or let the schema take a string: in zod, z.coerce.date() in place of z.date().'
      : advice;
  return new StowError(
    'INVALID_DOCUMENT',
    `The schema refused the document. ${problems}${hint && `. ${hint}`}`,
    issues,
  );
}

/** If the schema refuses a document, and `isExcused` says that its id is not the schema's to judge, leaves the id out. */
export function validateDocument(
  { schema, dates }: Checker,
  content: Doc,
  pk: string,
  isExcused: (rest: Doc) => boolean,
): Result {
  const result = validate(schema, content, dates);
  if (!result.issues || !pk || own(content, pk) === undefined) return result;
  const { [pk]: _, ...rest } = content;
  const second = validate(schema, rest, dates);
  if (second.issues) return second.issues.some((issue) => pathOf(issue)[0] === pk) ? result : second;
  return isExcused(rest) ? second : result;
}

/** A field that no schema describes. */
const UNKNOWN = 'zqxjkvw';

/** Whether a schema says of a field just what it says of one that it does not know. */
function isUnknown({ schema, dates }: Checker, field: string, value: Json, rest: Doc): boolean {
  const complaint = (name: string): string =>
    JSON.stringify(validate(schema, { ...rest, [name]: value }, dates).issues ?? [], (_, part) =>
      typeof part === 'bigint' ? String(part) : part,
    );
  return complaint(UNKNOWN).replaceAll(UNKNOWN, () => field) === complaint(field);
}

/** Checks a new document, and gives what is to be stored for it. Even a strict schema need not mention the id. */
export function conform(checker: Checker, shape: Shape, doc: Doc): Fields {
  const { pk } = shape.fields;
  const content = shape.content(doc);
  const id = pk ? (own(content, pk) ?? null) : null;
  const result = validateDocument(checker, content, pk, (rest) => id === null || isUnknown(checker, pk, id, rest));
  if (result.issues) throw refusal(result.issues, shape);
  const output = copyFields(result.value, "The schema's output");
  if (id !== null && own(output, pk) === undefined) put<Json>(output, pk, id);
  return output;
}
