import { copyValue } from '../document/copy';
import { isRecord, type Json, kindOf, MAX_DEPTH } from '../document/json';
import { StowError, show, suggest } from '../errors';

/** Checks on what a caller gives in a query, an update or a pipeline. */

export function invalidQuery(message: string): StowError {
  return new StowError('INVALID_QUERY', message);
}

export const isRegExp = (value: unknown): value is RegExp => typeof value === 'object' && kindOf(value) === 'RegExp';

export function hasOperators(condition: unknown): condition is Record<string, unknown> {
  return isRecord(condition) && Object.keys(condition).some((key) => key.startsWith('$'));
}

/** The options whose value can look like that of a field in a projection. */
const TAKE_FLAGS = ['limit', 'skip', 'upsert'];

/** Refuses fields of an options object that are not in `known`, if that is given. */
export function checkOptions(
  given: unknown,
  known: readonly string[] | undefined,
  subject: string,
): Record<string, unknown> {
  if (given === undefined) return {};
  if (!isRecord(given)) throw invalidQuery(`${subject} must be an object, not ${show(given)}.`);
  for (const name of Object.keys(given)) {
    if (!known || known.includes(name)) continue;
    // NeDB and MongoDB's shell take a projection in the place of the options.
    const isProjection = known.includes('projection') && [0, 1, true, false].includes(given[name] as never);
    const advice = isProjection
      ? suggest(
          name,
          known.filter((each) => TAKE_FLAGS.includes(each)),
        ) || ` To choose fields, give { projection: { ${show(name)}: ${given[name]} } }.`
      : suggest(name, known);
    throw invalidQuery(`${subject} cannot have ${show(name)}.${advice}`);
  }
  return given;
}

function refuseUndefined(value: unknown, subject: string): void {
  if (!isRecord(value) && !Array.isArray(value)) return;
  if ('toJSON' in value) return;
  for (const [field, item] of Object.entries(value)) {
    if (item === undefined) throw invalidQuery(`${subject} has an undefined value at ${show(field)}.`);
    refuseUndefined(item, subject);
  }
}

/** Whether a value is already as it would be stored, so that it needs neither a copy nor a subject. */
export function isPlain(value: unknown): value is string | boolean | number {
  return typeof value === 'string' || typeof value === 'boolean' || (Number.isFinite(value) && !Object.is(value, -0));
}

/** A value that an update stores. As in a document, its fields that are undefined are dropped. */
export function stored(value: unknown, subject: string): Json {
  return isPlain(value) ? value : copyValue(value, subject, 'INVALID_QUERY');
}

/** A value to compare with, as it would be stored. Dropping a field of it would change what it matches. */
export function operand(value: unknown, subject: string): Json {
  const copy = stored(value, subject);
  if (typeof value === 'object') refuseUndefined(value, subject);
  return copy;
}

export function listOperand(value: unknown, operator: string): unknown[] {
  if (!Array.isArray(value)) throw invalidQuery(`${operator} needs an array, not ${show(value)}.`);
  return Array.from(value);
}

/** A small object can reach one clause by billions of paths, each of which would be compiled. */
const MAX_CLAUSES = 200_000;
let clauses = 0;

/** Begins the count of clauses for a call. */
export function startCompiling(): void {
  clauses = 0;
}

/** The depth of a clause inside one at `depth`. */
export function deeper(depth: number): number {
  if (++clauses > MAX_CLAUSES) throw new StowError('LIMIT', `The query has more than ${MAX_CLAUSES} clauses.`);
  if (depth >= MAX_DEPTH) throw new StowError('LIMIT', `The query is nested more than ${MAX_DEPTH} levels deep.`);
  return depth + 1;
}
