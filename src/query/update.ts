import type { Effect, Effects } from '../document/effects';
import { type Doc, isArray, isObject, isRecord, type Json, own } from '../document/json';
import { show, suggest } from '../errors';
import { Editor } from './editor';
import { EDITS, type Edit } from './edits';
import { invalidQuery } from './given';
import type { Match } from './match';
import { type Context, PLAIN } from './options';
import { addPath, childOf, overlaps, type Path, type PathTree, parsePath } from './path';
import { compileUpdatePipeline } from './pipeline/pipeline';
import { compileArrayFilters, compilePosition } from './positional';
import type { Room } from './room';
import { computedBy, effectOf } from './update-effects';

/**
 * Returns an edited copy that shares what did not change. The result still has to pass as a document. What it
 * does at each path is added to `effects`, and the memory that it adds is taken from `room`.
 */
type Updater = (doc: Doc, inserting: boolean, pk?: string, effects?: Effects, room?: Room) => Doc;
/** Edits `doc`. Items are chosen by how they were in `original`, and each path that is reached is added to `reached`. */
type Step = (editor: Editor, doc: Doc, original: Doc, inserting: boolean, reached: Effects | undefined) => Doc;
/** The positions in an array that a positional part of a path stands for. */
type Choose = (array: readonly Json[], original: Doc) => number[];

export const UPDATE_OPERATORS = [...Object.keys(EDITS), '$rename'];

const isPositional = (part: string): boolean => part[0] === '$' && /^\$(\[.*\])?$/s.test(part);

/** A step whose path has `$`, `$[]` or `$[name]` where `choosers` has an entry. */
function positionalStep(path: Path, choosers: readonly (Choose | undefined)[], edit: Edit, effect: Effect): Step {
  return (editor, doc, original, _, reached) => {
    const concrete = [...path];
    const from = (value: Json | undefined, was: Json | undefined, depth: number): Json | undefined => {
      const next = choosers.findIndex((choose, i) => choose && i >= depth);
      if (next < 0 && reached) addPath(reached, concrete, effect, 'The update');
      if (next < 0) return editor.at(value, concrete, edit, depth);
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
          copy ??= editor.open(items as Json[]);
          copy[position] = after;
        }
        return copy ?? items;
      };
      return editor.at(value, concrete, editItems, depth, next);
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
  return (editor, doc) => {
    const value = renamed(doc, path);
    if (value === undefined) return doc;
    renamed(doc, target);
    const without = editor.at(doc, path, () => undefined);
    return editor.at(without, target, () => value) as Doc;
  };
}

function remembering(choose: Choose): Choose {
  let last: { array: readonly Json[]; original: Doc; positions: number[] } | undefined;
  return (array, original) => {
    if (last?.array !== array || last.original !== original)
      last = { array, original, positions: choose(array, original) };
    return last.positions;
  };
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
  /** By the path up to a positional part, since many paths may share one. */
  private choosers: Map<string, Choose> | undefined;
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
    if (field[0] === '$' && UPDATE_OPERATORS.includes(field) && operator !== '$unset' && operator !== '$rename') {
      throw invalidQuery(`${field} is inside ${operator}, where it would name a field. Put it beside ${operator}.`);
    }
    const edit = EDITS[operator]?.(given, subject, this.context);
    if (!edit) return renameStep(path, this.claim(given));
    const effect = effectOf(operator, given, subject, this.context);
    const plain: Step = (editor, doc, _, __, reached) => {
      if (reached) addPath(reached, path, effect, 'The update');
      return editor.at(doc, path, edit) as Doc;
    };
    const step = path.some(isPositional)
      ? positionalStep(
          path,
          path.map((part, i) => (isPositional(part) ? this.sharedChooser(path, i) : undefined)),
          edit,
          effect,
        )
      : plain;
    if (operator !== '$setOnInsert') return step;
    return (editor, doc, original, inserting, reached) =>
      inserting ? step(editor, doc, original, inserting, reached) : doc;
  }

  private claim(field: unknown): Path {
    const path = parsePath(field);
    addPath(this.taken, path, true, 'The update');
    return path;
  }

  private sharedChooser(path: Path, depth: number): Choose {
    const start = path.slice(0, depth + 1).join('.');
    this.choosers ??= new Map();
    if (!this.choosers.has(start)) this.choosers.set(start, remembering(this.chooser(path, depth)));
    return this.choosers.get(start) as Choose;
  }

  private chooser(path: Path, depth: number): Choose {
    const part = path[depth] as string;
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
    return (doc, _, pk = '', effects, room) => {
      if (effects) for (const [field, effect] of computed) effects.set(field, effect);
      return run(doc, pk, room);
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
  return (doc, inserting, _, effects, room) => {
    const editor = new Editor(steps.length > 1, room);
    const reached = effects ?? (mayOverlap ? new Map() : undefined);
    let edited = doc;
    for (const step of steps) edited = step(editor, edited, doc, inserting, reached);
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
  const [taken, editor]: [PathTree, Editor] = [new Map(), new Editor(true)];
  const claim = ({ field, implied }: Match['equalities'][0]): boolean => {
    const path = parsePath(field);
    if (implied && overlaps(taken, path)) return false;
    addPath(taken, path, true, "The upsert's query");
    return true;
  };
  // Those that are only implied claim their paths last, so that they give way.
  const used = new Set(equalities.toSorted((a, b) => Number(a.implied) - Number(b.implied)).filter(claim));
  let doc: Doc = {};
  for (const each of equalities)
    if (used.has(each)) doc = editor.at(doc, parsePath(each.field), () => each.value) as Doc;
  return doc;
}
