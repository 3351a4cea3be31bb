import { copyValue } from '../document/copy';
import { type Doc, isRecord, type Json } from '../document/json';
import { parseTime } from '../document/time';
import { hasCode, messageOf, StowError, show, suggest } from '../errors';
import { BINARY, type Collation, type CollationSpec, parseCollation } from '../query/collation';
import { compileQuery, LOGICAL } from '../query/match';
import { PLAIN } from '../query/options';
import { type Pairing, type Path, pairing, parsePath, plainAt } from '../query/path';
import type { Selector } from '../query/selector';
import { parseTextOptions } from './text/options';

/** An index as it is stored. What is left at its default is left out. */
export interface IndexSpec {
  readonly fields: readonly string[];
  readonly unique: boolean;
  readonly name?: string;
  /** The fields that `createIndex` was given with -1. An index is read in either direction, so this only describes it. */
  readonly descending?: readonly string[];
  readonly collation?: CollationSpec;
  readonly partialFilterExpression?: Doc;
  readonly expireAfterSeconds?: number;
  /** A text index has these two: a weight for each field, and the language whose words it stems. */
  readonly weights?: Readonly<Record<string, number>>;
  readonly default_language?: string;
}

export const INDEX_OPTIONS = [
  'fields',
  'unique',
  'name',
  'descending',
  'collation',
  'partialFilterExpression',
  'expireAfterSeconds',
  'weights',
  'default_language',
];

export const isText = (spec: Pick<IndexSpec, 'weights'>): boolean => spec.weights !== undefined;

/** A text index has no entry by which an ordinary query could find a document. */
const NO_DOCUMENT: Selector = { test: () => false, bounds: [] };

/** An index as the code uses it. */
export interface IndexRules {
  /** Equal for indexes that have the same entries. */
  readonly id: string;
  readonly paths: readonly Path[];
  /** Set if some of the paths may lead through one array. */
  readonly partsOf?: Pairing;
  readonly collation: Collation;
  /** Which documents a partial index has. */
  readonly filter: Selector | undefined;
  /** Set for an index on a value that is worked out from the document. One that has none is left out. */
  readonly derive?: (doc: Doc) => number | undefined;
  /** Whether two versions of a document are sure to have the same entries. */
  agree(a: Doc, b: Doc): boolean;
}

const compiled = new WeakMap<IndexSpec, IndexRules>();

/** The paths that a query names. */
function pathsIn(query: Doc): string[] {
  return Object.entries(query).flatMap(([key, given]) =>
    LOGICAL.includes(key) ? (given as Doc[]).flatMap(pathsIn) : key,
  );
}

export function rulesOf(spec: IndexSpec): IndexRules {
  const known = compiled.get(spec);
  if (known) return known;
  const { fields, partialFilterExpression: query } = spec;
  const collation = parseCollation(spec.collation);
  const filter = isText(spec) ? NO_DOCUMENT : query && compileQuery(query, { ...PLAIN, collation });
  const tops = [...fields, ...pathsIn(query ?? {})].map((field) => parsePath(field)[0] as string);
  const paths = fields.map(parsePath);
  const rules: IndexRules = {
    id: JSON.stringify([fields, spec.collation, query, spec.weights, spec.default_language]),
    paths,
    partsOf: pairing(paths),
    collation,
    filter,
    agree: (a, b) => tops.every((field) => a[field] === b[field]),
  };
  compiled.set(spec, rules);
  return rules;
}

interface Expiry {
  /** When a document expires, if it does. */
  dueOf(doc: Doc): number | undefined;
  /** Stands for an index of the documents by that time. Times with offsets are not in order as text. */
  readonly spec: IndexSpec;
}

const expiries = new WeakMap<readonly IndexSpec[], Expiry>();

function compileExpiry(expiring: readonly IndexSpec[]): Expiry {
  const all = expiring.map((spec) => ({ ...rulesOf(spec), ms: (spec.expireAfterSeconds as number) * 1000 }));
  const dueOf = (doc: Doc): number | undefined => {
    let soonest = Infinity;
    for (const { paths, filter, ms } of all) {
      const time = parseTime(plainAt(doc, paths[0] as Path));
      if (time !== undefined && (!filter || filter.test(doc))) soonest = Math.min(soonest, time + ms);
    }
    return soonest < Infinity ? soonest : undefined;
  };
  const spec = { fields: [], unique: false };
  const agree = (a: Doc, b: Doc): boolean => all.every((each) => each.agree(a, b));
  compiled.set(spec, {
    id: JSON.stringify(expiring),
    paths: [[]],
    collation: BINARY,
    filter: undefined,
    derive: dueOf,
    agree,
  });
  return { dueOf, spec };
}

/** Undefined if none of the indexes expires documents. */
export function expiryOf(indexes: readonly IndexSpec[]): Expiry | undefined {
  if (!indexes.some(expires)) return undefined;
  if (!expiries.has(indexes)) expiries.set(indexes, compileExpiry(indexes.filter(expires)));
  return expiries.get(indexes);
}

export const expires = (spec: IndexSpec): boolean => spec.expireAfterSeconds !== undefined;

/** Indexes for one handle alone, with those of the stored ones that decide which documents exist. */
export function withExpiring(own: readonly IndexSpec[], stored: readonly IndexSpec[]): readonly IndexSpec[] {
  const expiring = stored.filter(expires);
  const byName = new Map([...own, ...expiring].map((spec) => [nameOf(spec), spec]));
  return expiring.length > 0 ? [...byName.values()] : own;
}

const kindOf = (spec: IndexSpec, field: string): 1 | -1 | 'text' =>
  isText(spec) ? 'text' : spec.descending?.includes(field) ? -1 : 1;

/** MongoDB's form of the fields, such as `{ org: 1, joined: -1 }`. */
export function keyOf(spec: IndexSpec): Record<string, 1 | -1 | 'text'> {
  return Object.fromEntries(spec.fields.map((field) => [field, kindOf(spec, field)]));
}

export function nameOf(spec: IndexSpec): string {
  return spec.name ?? spec.fields.map((field) => `${field}_${kindOf(spec, field)}`).join('_');
}

export function invalidIndex(message: string): StowError {
  return new StowError('INVALID_OPTION', message);
}

/** The fields of an index, from a path, a list of paths, or MongoDB's form. */
export function parseFields(given: unknown): Pick<IndexSpec, 'fields' | 'descending'> & { text: boolean } {
  const list = isRecord(given) ? Object.keys(given) : Array.isArray(given) ? Array.from(given) : [given];
  const isPath = (field: unknown): boolean => typeof field === 'string' && /^[^.]+(\.[^.]+){0,99}$/.test(field);
  if (!list.every(isPath) || list.length === 0 || list.length > 32 || new Set(list).size < list.length) {
    throw invalidIndex("An index needs 1 to 32 different field paths, as in 'city' or { fields: ['org', 'email'] }.");
  }
  const text = isRecord(given) && Object.values(given).every((kind) => kind === 'text');
  const descending = Object.entries(isRecord(given) && !text ? given : {}).flatMap(([field, sign]) => {
    if (sign === 1 || sign === -1) return sign < 0 ? field : [];
    if (sign === 'text')
      throw invalidIndex('A text index can have only text fields. Give the others an index of their own.');
    throw invalidIndex(
      `The index on ${show(field)} must be 1, -1 or 'text', not ${show(sign)}. There are no other kinds.`,
    );
  });
  return { fields: list, descending: descending.length > 0 ? descending : undefined, text };
}

function parseFilter(given: unknown): Doc | undefined {
  if (given === undefined) return undefined;
  compileQuery(given);
  const query = copyValue(given, 'partialFilterExpression', 'INVALID_OPTION') as Doc;
  const operator = pathsIn(query).find((path) => path === '$expr' || path === '$text');
  if (operator) throw invalidIndex(`partialFilterExpression cannot have ${operator}.`);
  return Object.keys(query).length > 0 ? query : undefined;
}

function parseExpiry(seconds: unknown, fields: readonly string[]): number | undefined {
  if (seconds === undefined) return undefined;
  if (fields.length > 1)
    throw invalidIndex('An index with expireAfterSeconds must have one field, which holds the time.');
  if (Number.isFinite(seconds) && (seconds as number) >= 0) return seconds as number;
  throw invalidIndex(`expireAfterSeconds must be a number of seconds, 0 or more, not ${show(seconds)}.`);
}

/** Checks an index that a caller gave: a path, or an object with `fields` and options. */
export function parseIndex(given: unknown): IndexSpec {
  const {
    fields,
    unique = false,
    name,
    collation,
    partialFilterExpression,
    expireAfterSeconds,
    weights,
    default_language: language,
    ...rest
  } = isRecord(given) ? given : { fields: given };
  const [extra] = Object.keys(rest);
  const known = INDEX_OPTIONS.filter((option) => option !== 'descending');
  if (extra !== undefined) {
    const hint = extra === 'key' ? ' Give that as fields.' : suggest(extra, known);
    throw invalidIndex(`An index cannot have ${show(extra)}.${hint}`);
  }
  if (typeof unique !== 'boolean') throw invalidIndex(`The option unique must be true or false, not ${show(unique)}.`);
  if (name !== undefined && (typeof name !== 'string' || !name))
    throw invalidIndex(`An index cannot be named ${show(name)}.`);
  try {
    const parsed = parseFields(fields);
    const others = unique || (collation ?? partialFilterExpression ?? expireAfterSeconds) !== undefined;
    if (parsed.text && others) throw invalidIndex('A text index can have only a name, weights and a default_language.');
    if (!parsed.text && (weights ?? language) !== undefined)
      throw invalidIndex("Only a text index, such as { title: 'text' }, has weights or a default_language.");
    const text = parsed.text ? parseTextOptions(parsed.fields, weights, language) : undefined;
    const plain = { fields: parsed.fields, unique, descending: parsed.descending, ...text };
    const spec = {
      ...plain,
      name: name === nameOf(plain) ? undefined : name,
      collation: collation === undefined ? BINARY.spec : parseCollation(collation).spec,
      partialFilterExpression: parseFilter(partialFilterExpression),
      expireAfterSeconds: parseExpiry(expireAfterSeconds, parsed.fields),
    };
    return copyValue(spec, 'The index', 'INVALID_OPTION') as Json & IndexSpec;
  } catch (error) {
    throw hasCode(error, 'INVALID_QUERY') ? invalidIndex(messageOf(error)) : error;
  }
}

/** An index with other names for some fields. */
export function withRenamed(spec: IndexSpec, rename: (field: string) => string): IndexSpec {
  const inQuery = (query: Doc): Doc =>
    Object.fromEntries(
      Object.entries(query).map(([key, given]) =>
        LOGICAL.includes(key) ? [key, (given as Doc[]).map(inQuery)] : [rename(key), given],
      ),
    );
  const { fields, descending, weights, partialFilterExpression: query } = spec;
  return {
    ...spec,
    fields: fields.map(rename),
    ...(descending && { descending: descending.map(rename) }),
    ...(weights && { weights: Object.fromEntries(fields.map((field) => [rename(field), weights[field] as number])) }),
    ...(query && { partialFilterExpression: inQuery(query) }),
  };
}
