import { isRecord, type Json } from '../document/json';
import { show, suggest } from '../errors';
import { BINARY, type Collation, parseCollation, refuseMadeUp } from './collation';
import { checkOptions, invalidQuery, operand } from './given';
import type { Compiler } from './pipeline/expression';

/** What a query, an update or a pipeline is compiled with. */
export interface Context {
  /** Decides equality and ranges. */
  readonly collation: Collation;
  /** Orders sorts. */
  readonly sorting: Collation;
  /** The values of the `let` option. */
  readonly variables: ReadonlyMap<string, Json | undefined>;
  /** The pipeline that a query is part of, whose variables and budget its `$expr` shares. */
  readonly within?: Compiler;
}

export const PLAIN: Context = { collation: BINARY, sorting: BINARY, variables: new Map() };

/** Every method that takes a query takes these. `comment` is for the reader of the program. */
export const QUERY_OPTIONS = ['collation', 'let', 'hint', 'comment'];

export function contextOf(options: Record<string, unknown>): Context {
  if (options.collation === undefined && options.let === undefined) return PLAIN;
  const { match, ...rest } = checkOptions(options.collation, undefined, 'The collation');
  const sorting = options.collation === undefined ? BINARY : refuseMadeUp(parseCollation(rest, ['match']));
  const variables = Object.entries(checkOptions(options.let, undefined, 'let'));
  return {
    collation: flag(match, 'match') ? sorting : BINARY,
    sorting,
    variables: new Map(variables.map(([name, value]) => [name, constantOf(value, `The variable ${show(name)}`)])),
  };
}

export function flag(value: unknown, name: string, otherwise = false): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? otherwise;
  throw invalidQuery(`${name} must be true or false, not ${show(value)}.`);
}

export function wholeNumber(value: unknown, name: string): number {
  if (value === undefined) return 0;
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw invalidQuery(`${name} must be a whole number, not ${show(value)}.`);
}

/** The name and the argument of an object such as `{ $match: … }`, which has to have one field, out of `known`. */
export function onlyField(given: unknown, known: readonly string[], what: string): [string, unknown] {
  const entries = isRecord(given) ? Object.entries(given) : [];
  const [entry] = entries;
  if (!entry || entries.length > 1) throw invalidQuery(`Each ${what} must be an object with exactly one field.`);
  if (!known.includes(entry[0])) throw invalidQuery(`Unknown ${what} ${show(entry[0])}.${suggest(entry[0], known)}`);
  return entry;
}

/** A variable is data, so that a value from a request can be passed safely. `$literal` is allowed, as in MongoDB. */
function constantOf(value: unknown, subject: string): Json {
  const isLiteral = isRecord(value) && Object.keys(value).join() === '$literal';
  return operand(isLiteral ? value.$literal : value, subject);
}
