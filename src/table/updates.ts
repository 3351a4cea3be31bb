import { copyFields, seal } from '../document/copy';
import { asEdited, type Effect, type Effects } from '../document/effects';
import { type Doc, own } from '../document/json';
import { conform } from '../document/schema';
import { conformUpdate } from '../document/schema-update';
import type { Key, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import { invalidQuery } from '../query/given';
import { flag } from '../query/options';
import { NOTHING } from '../query/project';
import { Room } from '../query/room';
import type { Selector } from '../query/selector';
import type { Order } from '../query/sort';
import { compileUpdate, fieldsSetBy, seedFrom, UPDATE_OPERATORS } from '../query/update';
import { optionsWith, parseRequest, type Request } from './request';
import type { View } from './view';
import { checkNewKeys, create, type Decision, type Rules, remove, type Write } from './writes';

export interface Updated {
  matched: number;
  modified: number;
  upsertedId: Key | undefined;
  /** The first document as it now is, and as it was. */
  doc: Doc | undefined;
  previous: Doc | undefined;
}

/** Told without the id, which a collection need not have. */
export const isUpsert = ({ matched, doc }: Updated): boolean => matched === 0 && doc !== undefined;

/** A document for an upsert, and the part of it that comes from the query. */
type Fresh = [doc: Doc, seed: Doc];

/** How to change a document. */
export interface Revision {
  /** The fields that the caller set. */
  named: readonly string[];
  /** Gives a new object, or one that is frozen. */
  edit(doc: Doc, shape: Shape, effects: Effects | undefined, room: Room): Doc;
  /** What the edit does, unless it says so in `effects`. */
  effect?: Effect;
  /** Set if the edit gives nothing that was stored, so that a schema takes it as it would a new document. */
  isInput?: boolean;
}

interface Rewrite extends Revision {
  selector: Selector;
  order?: Order;
  most: number;
  /** What to insert if nothing matches. */
  fresh?: (shape: Shape) => Fresh;
}

function upsert(view: View, rules: Rules, [fields, seed]: Fresh): Decision<Updated> {
  const { pk } = view.shape.fields;
  if (pk && own(seed, pk) === null) {
    const problem = `An upsert cannot insert the document that its query asks for, since ${show(pk)} cannot be null.`;
    throw new StowError('INVALID_DOCUMENT', `${problem} Give an id, or use insertOne.`);
  }
  const given = copyFields(keepingKey(seed, fields, view.shape));
  const overwritten = view.shape.ownStamps(given);
  const [doc] = create(view, rules, [given])(view) as [Doc];
  checkNewKeys(view, [keepingKey(seed, doc, view.shape)]);
  const result = { matched: 0, modified: 0, upsertedId: view.shape.idOf(doc), doc, previous: undefined };
  return { change: { put: [doc] }, overwritten, result };
}

/** Whether the caller's values come from this document as it was read, which its hash or time of creation shows. */
function isPutBack(content: Doc, doc: Doc, named: readonly string[], { fields: { hk, ck } }: Shape): boolean {
  return [hk, ck].some((field) => field && named.includes(field) && field in doc && content[field] === doc[field]);
}

/** Decides the next version of each of some documents of a view. */
export function revise(
  { shape }: View,
  { schema, dates, room = new Room() }: Rules,
  matches: readonly Doc[],
  { named, edit, effect, isInput }: Revision,
): Decision<Updated> {
  const managed = shape.managed.filter((field) => named.includes(field));
  const overwritten: string[] = [];
  const revised = matches.map((doc) => {
    const effects: Effects | undefined = schema && new Map();
    let content = seal(edit(doc, shape, effects, room), doc);
    if (managed.length > 0) overwritten.push(...shape.ownStamps(pick(content, managed), doc));
    if (schema && isInput) content = conform({ schema, dates }, shape, content);
    else if (schema && effects) {
      const done = isPutBack(content, doc, managed, shape) ? asEdited(effect ?? effects) : (effect ?? effects);
      content = seal(conformUpdate({ schema, dates }, shape, content, doc, done), doc);
    }
    return shape.revise(doc, content, !Object.isFrozen(content));
  });
  const put = revised.filter((doc, i) => doc !== matches[i]);
  return {
    change: { put },
    overwritten,
    replaced: put.length === matches.length ? matches : undefined,
    result: {
      matched: matches.length,
      modified: put.length,
      upsertedId: undefined,
      doc: revised[0],
      previous: matches[0],
    },
  };
}

function rewrite(how: Rewrite): Write<Updated> {
  const { selector, order, most, fresh } = how;
  return (view, rules) => {
    const matches = view.select(selector, most, order);
    return matches.length === 0 && fresh ? upsert(view, rules, fresh(view.shape)) : revise(view, rules, matches, how);
  };
}

function pick(doc: Doc, fields: readonly string[]): Doc {
  return Object.fromEntries(fields.map((field) => [field, doc[field] ?? null]));
}

export function merge(selector: Selector, values: unknown): Write<Updated> {
  if (values === undefined) {
    const way = 'To save a document that you have changed, use replaceOne({ id: doc.id }, doc)';
    throw new StowError('INVALID_DOCUMENT', `update() needs the values to set, after its predicate. ${way}.`);
  }
  const fields = copyFields(values, 'The update');
  const named = Object.keys(fields);
  const edit: Rewrite['edit'] = (doc, _, effects) => {
    if (effects) for (const field of named) effects.set(field, 'given');
    return { ...doc, ...fields };
  };
  return rewrite({ selector, most: Infinity, named, edit });
}

/** An upsert whose query names an id has to insert that one. */
function keepingKey(seed: Doc, doc: Doc, shape: Shape): Doc {
  const { pk } = shape.fields;
  const id = pk ? own(seed, pk) : undefined;
  if (id !== undefined && own(doc, pk) !== id) throw shape.keyChanged(seed);
  return doc;
}

function updateFor(
  { match, order, options, context }: Request,
  query: unknown,
  operators: unknown,
  most: number,
): Write<Updated> {
  const updater = compileUpdate(operators, { context, query, arrayFilters: options.arrayFilters });
  // Like a replacement, a pipeline may leave the key out.
  const isPipeline = Array.isArray(operators);
  const apply = (doc: Doc, { fields: { pk } }: Shape, inserting: boolean, effects?: Effects, room?: Room): Doc => {
    const edited = updater(doc, inserting, pk, effects, room);
    const id = isPipeline && pk ? own(doc, pk) : undefined;
    return id !== undefined && own(edited, pk) === undefined ? { ...edited, [pk]: id } : edited;
  };
  const fresh = (shape: Shape): Fresh => {
    const seed = seedFrom(match);
    return [apply(seed, shape, true), seed];
  };
  return rewrite({
    selector: match,
    order,
    most,
    named: fieldsSetBy(operators as object),
    edit: (doc, shape, effects, room) => keepingKey(doc, apply(doc, shape, false, effects, room), shape),
    fresh: flag(options.upsert, 'upsert') ? fresh : undefined,
  });
}

function replaceFor({ match, order, options }: Request, replacement: unknown): Write<Updated> {
  const fields = Object.freeze(copyFields(replacement, 'The replacement'));
  const operator = Object.keys(fields).find((field) => UPDATE_OPERATORS.includes(field));
  if (operator) throw invalidQuery(`The replacement has ${show(operator)}. Use updateOne for operators.`);
  const fresh = (shape: Shape): Fresh => {
    const seed = Object.fromEntries(
      match.equalities.flatMap(({ field, value }) => (field === shape.fields.pk ? [[field, value]] : [])),
    );
    return [{ ...seed, ...fields }, seed];
  };
  const named = Object.keys(fields);
  return rewrite({
    selector: match,
    order,
    most: 1,
    named,
    edit: () => fields,
    effect: 'given',
    fresh: flag(options.upsert, 'upsert') ? fresh : undefined,
  });
}

const UPDATE_MANY = optionsWith('upsert', 'arrayFilters');
const UPDATE_ONE = [...UPDATE_MANY, 'sort'];
const REPLACE = optionsWith('upsert', 'sort');
const RETURNING = ['projection', 'returnDocument'];
const FIND_AND_UPDATE = [...UPDATE_ONE, ...RETURNING];

export function update(query: unknown, operators: unknown, options: unknown, most: number): Write<Updated> {
  return updateFor(parseRequest(query, options, most === 1 ? UPDATE_ONE : UPDATE_MANY), query, operators, most);
}

export function replace(query: unknown, replacement: unknown, options: unknown): Write<Updated> {
  return replaceFor(parseRequest(query, options, REPLACE), replacement);
}

/** Makes a write give one document. It is projected before anything is saved, since that can fail. */
function returning<R>(
  { project }: Request,
  write: Write<R>,
  choose: (done: R) => Doc | undefined,
): Write<Doc | undefined> {
  return (view, rules) => {
    const { pk } = view.shape.fields;
    project?.(NOTHING, pk);
    const { change, result, overwritten, replaced } = write(view, rules);
    const doc = choose(result);
    return { change, overwritten, replaced, result: doc && project ? project(doc, pk) : doc };
  };
}

function versionIn({ match, options: { returnDocument = 'after' } }: Request): (done: Updated) => Doc | undefined {
  const after = ({ doc, previous }: Updated): Doc | undefined => {
    // It keeps the text score by which it was found.
    if (doc) match.text?.scores.set(doc, (previous && match.text.scores.get(previous)) ?? 0);
    return doc;
  };
  if (returnDocument === 'after') return after;
  if (returnDocument === 'before') return ({ previous }) => previous;
  throw invalidQuery(`returnDocument must be "before" or "after", not ${show(returnDocument)}.`);
}

export function findOneAndUpdate(query: unknown, operators: unknown, options: unknown): Write<Doc | undefined> {
  const request = parseRequest(query, options, FIND_AND_UPDATE);
  return returning(request, updateFor(request, query, operators, 1), versionIn(request));
}

export function findOneAndReplace(query: unknown, replacement: unknown, options: unknown): Write<Doc | undefined> {
  const request = parseRequest(query, options, [...REPLACE, ...RETURNING]);
  return returning(request, replaceFor(request, replacement), versionIn(request));
}

export function findOneAndDelete(query: unknown, options: unknown): Write<Doc | undefined> {
  const request = parseRequest(query, options, optionsWith('sort', 'projection'));
  return returning(request, remove(request.match, 1, request.order), ([doc]) => doc);
}
