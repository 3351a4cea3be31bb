import { type Doc, type Fields, isArray, isObject, isRecord, type Json, own, put } from '../../document/json';
import { show } from '../../errors';
import { checkOptions, hasOperators, invalidQuery } from '../given';
import { addPath, type Path, type PathTree, parsePath } from '../path';
import { type Projected, project } from '../project';
import type { Budget } from './budget';
import type { Compiler } from './expression';
import { Call, type Expression, namedIn } from './operator';

/** The stages that make one document out of one. An update may use these. */

/** `pk` is the key field, which `$project` keeps unless told otherwise, as it does `_id`. */
export type Reshape = (doc: Doc, pk: string) => Doc;
export type Computed = PathTree<Expression>;

/** The paths of a specification, in which `{ a: { b: 1 } }` means `{ 'a.b': 1 }`. */
function leavesOf(spec: unknown, compiler: Compiler, name: string, prefix: Path = []): [Path, unknown][] {
  return Object.entries(checkOptions(spec ?? null, undefined, name)).flatMap(([field, given]): [Path, unknown][] => {
    const path = [...prefix, ...parsePath(field)];
    if (path.some((part) => part.startsWith('$'))) throw invalidQuery(`${name} cannot name the field ${show(field)}.`);
    const isNested = isRecord(given) && !hasOperators(given) && !('toJSON' in given) && Object.keys(given).length > 0;
    return isNested ? compiler.nested(() => leavesOf(given, compiler, name, path)) : [[path, given]];
  });
}

/** Sets the computed fields in `value`, or in each item if it is an array. Each item's copy is counted as it is made. */
export function assign(value: Json | undefined, tree: Computed, root: Doc, budget: Budget): Json {
  if (isArray(value)) return value.map((item) => budget.settle(budget.loose, assign(item, tree, root, budget)));
  const result: Fields = isObject(value) ? { ...value } : {};
  for (const [field, node] of tree) {
    const next = node instanceof Map ? assign(own(result, field), node, root, budget) : node(root);
    if (next === undefined) delete result[field];
    else put(result, field, next);
  }
  return result;
}

/** Where fields are going to be computed, every item of an array stays, whatever it is. */
function keepPlaces(tree: Projected, computed: Computed): void {
  for (const [field, node] of computed) {
    const inner = tree.get(field);
    if (!(node instanceof Map && inner instanceof Map)) continue;
    keepPlaces(inner, node);
    const kept = (value: Json): Json => (isArray(value) ? value.map(kept) : (project(value, inner, true) ?? {}));
    tree.set(field, kept);
  }
}

function addFields(spec: unknown, compiler: Compiler, name: string): Reshape {
  const tree: Computed = new Map();
  for (const [path, given] of leavesOf(spec, compiler, name)) addPath(tree, path, compiler.compile(given), name);
  return (doc) => assign(doc, tree, doc, compiler.budget) as Doc;
}

function projection(spec: unknown, compiler: Compiler, name: string): Reshape {
  const leaves = leavesOf(spec, compiler, name).map(([path, given]) => {
    if (isRecord(given) && !('toJSON' in given) && Object.keys(given).length === 0) {
      throw invalidQuery(`${name} has {} for ${show(path.join('.'))}. Give 1 to keep it, or { $literal: {} }.`);
    }
    const isFlag = typeof given === 'number' || typeof given === 'boolean';
    return {
      path,
      field: path.join('.'),
      include: !isFlag || Boolean(given),
      part: isFlag ? undefined : compiler.compile(given),
    };
  });
  if (leaves.length === 0) throw invalidQuery(`${name} needs at least one field.`);
  const [named, computed]: [PathTree, Computed] = [new Map(), new Map()];
  for (const { path, part } of leaves) {
    addPath(named, path, true, name);
    if (part) addPath(computed, path, part, name);
  }
  const shapeFor = (pk: string): { pk: string; tree: Projected; include: boolean } => {
    const isKey = ({ field, part }: (typeof leaves)[0]): boolean => !part && (field === '_id' || field === pk);
    const include = leaves.find((leaf) => !isKey(leaf))?.include ?? leaves.some((leaf) => leaf.include);
    const tree: Projected = new Map();
    for (const leaf of leaves) {
      if (leaf.include !== include && !isKey(leaf)) {
        throw invalidQuery(`${name} cannot both include and exclude fields, but for the key.`);
      }
      // The objects and arrays on the way to a computed field stay, and the field itself comes after the others.
      const keep = leaf.part ? () => undefined : true;
      if (leaf.include === include) addPath(tree, leaf.path, keep as true, name);
    }
    for (const key of include ? ['_id', pk] : []) if (key && !named.has(key)) tree.set(key, true);
    keepPlaces(tree, computed);
    return { pk, tree, include };
  };
  let shape: ReturnType<typeof shapeFor> | undefined;
  return (doc, pk) => {
    if (shape?.pk !== pk) shape = shapeFor(pk);
    const kept = project(doc, shape.tree, shape.include) as Doc;
    return computed.size > 0 ? (assign(kept, computed, doc, compiler.budget) as Doc) : kept;
  };
}

function unset(given: unknown, compiler: Compiler, name: string): Reshape {
  const fields = Array.isArray(given) ? Array.from(given) : [given];
  return projection(Object.fromEntries(fields.map((field) => [parsePath(field).join('.'), 0])), compiler, name);
}

function replaceWith(given: unknown, compiler: Compiler, name: string): Reshape {
  const [call, expression] = [new Call(name, compiler), compiler.compile(given)];
  return (doc) => call.object(expression(doc));
}

export type MakeReshape = (given: unknown, compiler: Compiler, name: string) => Reshape;

export const RESHAPERS = {
  $set: addFields,
  $addFields: addFields,
  $project: projection,
  $unset: unset,
  $replaceWith: replaceWith,
  $replaceRoot: (given, compiler, name) => replaceWith(namedIn(given, name, 'newRoot').newRoot, compiler, name),
} satisfies Record<string, MakeReshape>;

/** A copy with a value at a path, or without one. Unlike `$set`, it replaces an array that is in the way. */
export function withValue(doc: Json | undefined, [field, ...rest]: Path, value: Json | undefined): Doc {
  const result: Fields = isObject(doc) ? { ...doc } : {};
  const next = rest.length > 0 ? withValue(own(result, field as string), rest, value) : value;
  if (next === undefined) delete result[field as string];
  else put(result, field as string, next);
  return result;
}
