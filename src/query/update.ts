import type { Effect, Effects } from '../document/effects';
import { type Doc, type Fields, isArray, isObject, isRecord, type Json, own, put } from '../document/json';
import { StowError, show, suggest } from '../errors';
import { EDITS, type Edit } from './edits';
import { hasOperators, invalidQuery, operand } from './given';
import type { Match } from './match';
import { type Context, PLAIN } from './options';
import { addPath, isPosition, type Path, type PathTree, parsePath } from './path';
import { compileUpdatePipeline } from './pipeline/stages';
import { compileArrayFilters, compilePosition } from './positional';

/**
 * Returns an edited copy that shares what did not change. The result still has to pass as a document. What it
 * does at each path is added to `effects`.
 */
type Updater = (doc: Doc, inserting: boolean, pk?: string, effects?: Effects) => Doc;
/** Edits `doc`. Items are chosen by how they were in `original`, and each path that is reached is added to `reached`. */
type Step = (doc: Doc, original: Doc, inserting: boolean, reached: Effects | undefined) => Doc;
/** The positions in an array that a positional part of a path stands for. */
type Choose = (array: readonly Json[], original: Doc) => number[];

export const UPDATE_OPERATORS = [...Object.keys(EDITS), '$rename'];

/** How far past its end an array may be padded with nulls. */
const MAX_PADDING = 1_500_000;

const isPositional = (part: string): boolean => part[0] === '$' && /^\$(\[.*\])?$/s.test(part);

function childOf(value: Json | undefined, part: string): Json | undefined {
  return isObject(value) ? own(value, part) : isArray(value) && isPosition(part) ? value[Number(part)] : undefined;
}

/** `edit` is applied where `path` ends, or at `end` if that is sooner. */
function editAt(value: Json | undefined, path: Path, edit: Edit, depth = 0, end = path.length): Json | undefined {
  if (depth === end) return edit(value);
  const part = path[depth] as string;
  const before = childOf(value, part);
  const after = editAt(before, path, edit, depth + 1, end);
  if (after === before) return value;
  if (isArray(value) && isPosition(part)) {
    const position = Number(part);
    if (position - value.length > MAX_PADDING)
      throw new StowError('LIMIT', `Position ${part} is too far past the end.`);
    const copy = [...value];
    while (copy.length < position) copy.push(null);
    copy[position] = after ?? null;
    return copy;
  }
  if (value !== undefined && !isObject(value)) {
    const parent = path.slice(0, depth).join('.');
    const hint = isArray(value)
      ? ` Choose its items with a position, $ or $[], as in ${show(`${parent}.$[].${part}`)}.`
      : '';
    throw invalidQuery(`Cannot set ${show(path.join('.'))}: ${show(parent)} is ${show(value)}, not an object.${hint}`);
  }
  const copy: Fields = { ...value };
  if (after === undefined) delete copy[part];
  else put(copy, part, after);
  return copy;
}

/** A step whose path has `$`, `$[]` or `$[name]` where `choosers` has an entry. */
function positionalStep(path: Path, choosers: readonly (Choose | undefined)[], edit: Edit, effect: Effect): Step {
  return (doc, original, _, reached) => {
    const concrete = [...path];
    const from = (value: Json | undefined, was: Json | undefined, depth: number): Json | undefined => {
      const next = choosers.findIndex((choose, i) => choose && i >= depth);
      if (next < 0 && reached) addPath(reached, concrete, effect, 'The update');
      if (next < 0) return editAt(value, concrete, edit, depth);
      const array = path.slice(depth, next).reduce(childOf, was);
      if (!isArray(array)) {
        const where = show(concrete.slice(0, next).join('.'));
        throw invalidQuery(`${show(path.join('.'))} needs an array at ${where}, not ${show(array)}.`);
      }
      const editItems: Edit = (items) => {
        let copy: Json[] | undefined;
        for (const position of (choosers[next] as Choose)(array, original)) {
          concrete[next] = String(position);
          const before = (items as Json[])[position];
          const after = from(before, array[position], next + 1) ?? null;
          if (after === before) continue;
          copy ??= [...(items as Json[])];
          copy[position] = after;
        }
        return copy ?? items;
      };
      return editAt(value, concrete, editItems, depth, next);
    };
    return from(doc, original, 0) as Doc;
  };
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

function renameStep(path: Path, target: Path): Step {
  if ([...path, ...target].some(isPositional)) throw invalidQuery('$rename cannot take positional operators.');
  return (doc) => {
    const value = renamed(doc, path);
    if (value === undefined) return doc;
    renamed(doc, target);
    const without = editAt(doc, path, () => undefined);
    return editAt(without, target, () => value) as Doc;
  };
}

/** `$min` and `$max` compare their operand with a stored value, so nothing says whether it is input. */
function effectOf(operator: string, given: unknown, subject: string, context: Context): Effect {
  if (operator === '$set' || operator === '$currentDate') return 'given';
  if (operator === '$inc' || operator === '$mul' || operator === '$bit') return 'computed';
  if (operator !== '$push' && operator !== '$addToSet') return 'other';
  const modifiers = operand(hasOperators(given) ? given : { $each: [given] }, subject) as Doc;
  return {
    items: modifiers.$each as Json[],
    redo: (array, $each) => EDITS[operator]?.({ ...modifiers, $each }, subject, context)(array) as Json,
    compares: operator === '$addToSet' || '$sort' in modifiers,
  };
}

const overlap = (a: string, b: string): boolean => `${a}.`.startsWith(`${b}.`) || `${b}.`.startsWith(`${a}.`);

/** Operators that make a new value. The others, such as `$cond`, may just pass on a constant. */
const COMPUTING =
  /^\$(add|subtract|multiply|divide|mod|pow|abs|ceil|floor|round|trunc|sum|avg|concat|toLower|toUpper|trim|replaceOne|replaceAll)$/;

function readsField(expression: unknown): boolean {
  if (typeof expression === 'string') return /^\$[^$]/.test(expression);
  if (typeof expression !== 'object' || expression === null || '$literal' in expression) return false;
  return Object.values(expression).some(readsField);
}

/** The fields that a pipeline, already compiled, leaves as it has worked them out from stored values. */
function computedBy(stages: readonly Record<string, unknown>[]): string[] {
  let fields: string[] = [];
  for (const stage of stages) {
    const set = stage.$set ?? stage.$addFields;
    if (!set && !stage.$unset) fields = [];
    for (const [field, expression] of Object.entries(set ?? {})) {
      fields = fields.filter((other) => !overlap(field, other));
      const [operator = ''] = isRecord(expression) ? Object.keys(expression) : [];
      if (COMPUTING.test(operator) && readsField(expression)) fields.push(field);
    }
  }
  return fields;
}

/** What an update is compiled with, besides its operators. */
interface Surroundings {
  context?: Context;
  /** For `$`. */
  query?: unknown;
  arrayFilters?: unknown;
}

class Compiler {
  /** Whether any path has a positional part, so that overlaps can only be found in each document. */
  positional = false;
  readonly unused: Set<string>;
  private readonly taken: PathTree = new Map();
  private readonly filters: ReturnType<typeof compileArrayFilters>;

  constructor(
    private readonly context: Context,
    private readonly query: unknown,
    arrayFilters: unknown,
  ) {
    this.filters = compileArrayFilters(arrayFilters, context);
    this.unused = new Set(this.filters.keys());
  }

  step(operator: string, field: string, given: unknown): Step {
    const subject = `${operator} on ${show(field)}`;
    if (given === undefined) throw invalidQuery(`${subject} is undefined. Use $unset to remove a field.`);
    const path = this.claim(field);
    const edit = EDITS[operator]?.(given, subject, this.context);
    if (!edit) return renameStep(path, this.claim(given));
    const effect = effectOf(operator, given, subject, this.context);
    const plain: Step = (doc, _, __, reached) => {
      if (reached) addPath(reached, path, effect, 'The update');
      return editAt(doc, path, edit) as Doc;
    };
    const step = path.some(isPositional)
      ? positionalStep(
          path,
          path.map((_, i) => this.chooser(path, i)),
          edit,
          effect,
        )
      : plain;
    if (operator !== '$setOnInsert') return step;
    return (doc, original, inserting, reached) => (inserting ? step(doc, original, inserting, reached) : doc);
  }

  private claim(field: unknown): Path {
    const path = parsePath(field);
    addPath(this.taken, path, true, 'The update');
    return path;
  }

  private chooser(path: Path, depth: number): Choose | undefined {
    const part = path[depth] as string;
    if (!isPositional(part)) return undefined;
    this.positional = true;
    const field = show(path.join('.'));
    if (depth === 0)
      throw invalidQuery(`Positional operators have to follow the name of an array, unlike in ${field}.`);
    if (part === '$[]') return (array) => [...array.keys()];
    if (part === '$') {
      const before = path.slice(0, depth);
      if (before.some(isPositional)) throw invalidQuery(`In ${field}, $ cannot follow another. Use arrayFilters.`);
      const find = compilePosition(this.query ?? {}, before, this.context);
      return (array, original) => [find(original, array)];
    }
    const name = part.slice(2, -1);
    const test = this.filters.get(name);
    if (!test) throw invalidQuery(`${field} needs a condition on ${show(name)} in the option arrayFilters.`);
    this.unused.delete(name);
    return (array) => [...array.keys()].filter((position) => test(array[position]));
  }
}

export function compileUpdate(update: unknown, { context = PLAIN, query, arrayFilters }: Surroundings = {}): Updater {
  if (Array.isArray(update)) {
    if (arrayFilters !== undefined) throw invalidQuery('An update that is a pipeline cannot have arrayFilters.');
    const run = compileUpdatePipeline(update, context);
    const computed = computedBy(update);
    return (doc, _, pk = '', effects) => {
      if (effects) for (const field of computed) addPath(effects, parsePath(field), 'computed', 'The update');
      return run(doc, pk);
    };
  }
  if (!isRecord(update) || Object.keys(update).length === 0) {
    throw invalidQuery('An update must be an object of operators, such as { $set: { age: 37 } }.');
  }
  const compiler = new Compiler(context, query, arrayFilters);
  const steps: Step[] = [];
  for (const operator of Object.keys(update)) {
    const fields = update[operator];
    if (!UPDATE_OPERATORS.includes(operator)) {
      const hint = operator.startsWith('$')
        ? suggest(operator, UPDATE_OPERATORS)
        : ' Put fields inside $set, or use replaceOne.';
      throw invalidQuery(`Unknown update operator ${show(operator)}.${hint}`);
    }
    if (!isRecord(fields)) throw invalidQuery(`${operator} needs an object of fields, not ${show(fields)}.`);
    for (const field of Object.keys(fields)) steps.push(compiler.step(operator, field, fields[field]));
  }
  for (const name of compiler.unused) throw invalidQuery(`The update does not use the array filter ${show(name)}.`);
  const mayOverlap = compiler.positional && steps.length > 1;
  return (doc, inserting, _, effects) => {
    const reached = effects ?? (mayOverlap ? new Map() : undefined);
    let edited = doc;
    for (const step of steps) edited = step(edited, doc, inserting, reached);
    return edited;
  };
}

const fieldsOf = (operator: string, fields: object): string[] =>
  operator === '$rename' ? Object.values(fields) : Object.keys(fields);

/** The paths that an update, already compiled, gives values to. */
export function fieldsSetBy(update: object): string[] {
  if (Array.isArray(update)) return update.flatMap(fieldsSetBy);
  let paths: string[] = [];
  for (const operator of Object.keys(update))
    paths = paths.concat(fieldsOf(operator, (update as Doc)[operator] as Doc));
  return paths;
}

/** The document that an upsert starts from. */
export function seedFrom({ equalities }: Match): Doc {
  const taken: PathTree = new Map();
  let doc: Doc = {};
  for (const [i, { field, value, implied }] of equalities.entries()) {
    if (implied && equalities.some((other, j) => (j < i || !other.implied) && overlap(field, other.field))) continue;
    const path = parsePath(field);
    addPath(taken, path, true, "The upsert's query");
    doc = editAt(doc, path, () => value) as Doc;
  }
  return doc;
}
