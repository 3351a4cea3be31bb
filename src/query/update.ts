import { type Doc, type Fields, isArray, isObject, isRecord, type Json, own, put } from '../document/json';
import { StowError, show, suggest } from '../errors';
import { EDITS, type Edit } from './edits';
import type { Match } from './match';
import { invalidQuery, isPosition, type Path, parsePath } from './path';
import { addPath, type PathTree } from './project';

/** Returns an edited copy that shares what did not change. The result still has to pass as a document. */
type Updater = (doc: Doc, inserting: boolean) => Doc;

export const UPDATE_OPERATORS = [...Object.keys(EDITS), '$rename'];

/** How far past its end an array may be padded with nulls. */
const MAX_PADDING = 1_500_000;

function editAt(value: Json | undefined, path: Path, edit: Edit, depth = 0): Json | undefined {
  const part = path[depth];
  if (part === undefined) return edit(value);
  const position = isArray(value) && isPosition(part) ? Number(part) : -1;
  const before = isObject(value) ? own(value, part) : isArray(value) ? value[position] : undefined;
  const after = editAt(before, path, edit, depth + 1);
  if (after === before) return value;
  if (isArray(value) && position >= 0) {
    if (position - value.length > MAX_PADDING)
      throw new StowError('LIMIT', `Position ${part} is too far past the end.`);
    return Array.from(
      { length: Math.max(value.length, position + 1) },
      (_, i) => (i === position ? after : value[i]) ?? null,
    );
  }
  if (value !== undefined && !isObject(value)) {
    const parent = path.slice(0, depth).join('.');
    throw invalidQuery(`Cannot set ${show(path.join('.'))}: ${show(parent)} is ${show(value)}, not an object.`);
  }
  const copy: Fields = { ...value };
  if (after === undefined) delete copy[part];
  else put(copy, part, after);
  return copy;
}

/** The value at a path that may not lead through an array. */
function renamed(doc: Doc, path: Path): Json | undefined {
  let value: Json | undefined = doc;
  for (const part of path) {
    if (isArray(value)) throw invalidQuery(`$rename cannot reach ${show(path.join('.'))}, which is inside an array.`);
    value = isObject(value) ? own(value, part) : undefined;
  }
  return value;
}

function claimPath(taken: PathTree, field: unknown): Path {
  const path = parsePath(field);
  if (path.some((part) => /^\$(\[.*\])?$/.test(part))) {
    throw invalidQuery(`Positional operators, as in ${show(field)}, are not supported. Name the position by number.`);
  }
  addPath(taken, field as string, 'The update');
  return path;
}

function compileStep(operator: string, field: string, given: unknown, taken: PathTree): Updater {
  const subject = `${operator} on ${show(field)}`;
  if (given === undefined) throw invalidQuery(`${subject} is undefined. Use $unset to remove a field.`);
  const path = claimPath(taken, field);
  const edit = EDITS[operator]?.(given, subject);
  if (edit)
    return (doc, inserting) => (operator === '$setOnInsert' && !inserting ? doc : (editAt(doc, path, edit) as Doc));
  const target = claimPath(taken, given);
  return (doc) => {
    const value = renamed(doc, path);
    if (value === undefined) return doc;
    renamed(doc, target);
    const without = editAt(doc, path, () => undefined);
    return editAt(without, target, () => value) as Doc;
  };
}

export function compileUpdate(update: unknown): Updater {
  if (!isRecord(update) || Object.keys(update).length === 0) {
    throw invalidQuery('An update must be an object of operators, such as { $set: { age: 37 } }.');
  }
  const taken: PathTree = new Map();
  const steps = Object.entries(update).flatMap(([operator, fields]) => {
    if (!UPDATE_OPERATORS.includes(operator)) {
      const hint = operator.startsWith('$')
        ? suggest(operator, UPDATE_OPERATORS)
        : ' Put fields inside $set, or use replaceOne.';
      throw invalidQuery(`Unknown update operator ${show(operator)}.${hint}`);
    }
    if (!isRecord(fields)) throw invalidQuery(`${operator} needs an object of fields, not ${show(fields)}.`);
    return Object.entries(fields).map(([field, given]) => compileStep(operator, field, given, taken));
  });
  return (doc, inserting) => steps.reduce((edited, step) => step(edited, inserting), doc);
}

/** The paths that an update, already compiled, gives values to. */
export function fieldsSetBy(update: Doc): string[] {
  return Object.entries(update).flatMap(([operator, fields]) =>
    operator === '$rename' ? Object.values(fields as object) : Object.keys(fields as Doc),
  );
}

/** The document that an upsert starts from. */
export function seedFrom(match: Match): Doc {
  const taken: PathTree = new Map();
  let doc: Doc = {};
  for (const [field, value] of match.equalities) {
    addPath(taken, field, "The upsert's query");
    doc = editAt(doc, parsePath(field), () => value) as Doc;
  }
  return doc;
}
