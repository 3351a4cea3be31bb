import { type Doc, type Fields, freezeNew, isArray, isObject, isRecord, type Json, put } from '../document/json';
import { show } from '../errors';
import { invalidQuery } from './given';
import { compileItemTest } from './match';
import { type Context, onlyField } from './options';
import { addPath, type PathTree, parsePath } from './path';
import { compilePosition } from './positional';
import { asksForMeta, compileScore, type TextSearch } from './text';

/** For trying a projection before there is a document, since it may not fit the key field. */
export const NOTHING: Doc = Object.freeze({});

/** Gives the part of a field to keep, if any. */
type Trim = (value: Json, root: Doc) => Json | undefined;
export type Projected = PathTree<true | Trim>;

/** The fields in `tree` are all that is kept with `include`, and otherwise all that is left out. */
export function project(value: Json, tree: Projected, include: boolean, root = value as Doc): Json | undefined {
  if (isArray(value)) {
    return value.map((item) => project(item, tree, include, root)).filter((item) => item !== undefined);
  }
  if (!isObject(value)) return include ? undefined : value;
  const result: Fields = {};
  for (const field of Object.keys(value)) {
    const [node, item] = [tree.get(field), value[field] as Json];
    let kept: Json | undefined;
    if (node instanceof Map) kept = project(item, node, include, root);
    else if (typeof node === 'function') kept = node(item, root);
    else if (include === Boolean(node)) kept = item;
    if (kept !== undefined) put(result, field, kept);
  }
  return result;
}

function slicing(given: unknown): Trim {
  const numbers = (Array.isArray(given) ? Array.from(given) : [given]) as number[];
  const [first = 0, count] = numbers;
  if (!numbers.every(Number.isInteger) || (Array.isArray(given) && (numbers.length !== 2 || Number(count) < 1))) {
    throw invalidQuery('$slice in a projection needs a whole number, or [skip, count] with a count above 0.');
  }
  return (value) => {
    if (!isArray(value)) return value;
    if (count !== undefined) return value.slice(first).slice(0, count);
    return first < 0 ? value.slice(first) : value.slice(0, first);
  };
}

function firstMatching(field: string, given: unknown, context: Context): Trim {
  if (field.includes('.'))
    throw invalidQuery(`$elemMatch in a projection needs a top-level field, not ${show(field)}.`);
  const test = compileItemTest(given, context);
  return (value) => {
    const item = isArray(value) ? value.find(test) : undefined;
    return item === undefined ? undefined : [item];
  };
}

/**
 * What one field of a projection asks for. `include` is undefined if it goes with either kind of projection. One that
 * `picks` makes it the kind that includes, unless another field says otherwise.
 */
function parseField(
  field: string,
  given: unknown,
  query: unknown,
  context: Context,
): { include?: boolean; picks?: boolean; trim?: Trim } {
  if (/(^|\.)\$(\.|\[)|^\$$/.test(field) || (field.endsWith('.$') && isRecord(given))) {
    throw invalidQuery(`In a projection, $ can only end a path, as in { 'lines.$': 1 }, unlike in ${show(field)}.`);
  }
  if (isRecord(given)) {
    const [operator, argument] = onlyField(given, ['$slice', '$elemMatch'], 'projection operator');
    return operator === '$slice'
      ? { trim: slicing(argument) }
      : { trim: firstMatching(field, argument, context), picks: true };
  }
  if (![0, 1, true, false].includes(given as number)) {
    throw invalidQuery(`The projection of ${show(field)} must be 1 or 0, not ${show(given)}.`);
  }
  if (!field.endsWith('.$')) return { include: Boolean(given) };
  if (!given) throw invalidQuery(`The projection cannot exclude ${show(field)}.`);
  const find = compilePosition(query, parsePath(field).slice(0, -1), context);
  return { include: true, trim: (value, root) => (isArray(value) ? [value[find(root, value)] as Json] : value) };
}

/** The key field, `pk`, is kept unless the projection turns it off. `query` is for `$`. */
export function compileProjection(
  spec: unknown,
  query: unknown,
  context: Context,
  text?: TextSearch,
): ((doc: Doc, pk: string) => Doc) | undefined {
  if (spec === undefined) return undefined;
  if (!isRecord(spec)) throw invalidQuery(`A projection must be an object such as { name: 1 }, not ${show(spec)}.`);
  const fields = Object.entries(spec);
  const [scoreField, meta] = fields.find(([, given]) => asksForMeta(given)) ?? [];
  if (scoreField !== undefined) {
    if (scoreField.includes('.')) throw invalidQuery(`A score needs a top-level field, not ${show(scoreField)}.`);
    const scoreOf = compileScore(meta, text);
    const rest = compileProjection(
      Object.fromEntries(fields.filter(([field]) => field !== scoreField)),
      query,
      context,
      text,
    );
    return (doc, pk) =>
      Object.freeze({ ...(rest?.(doc, pk) ?? doc), [scoreField]: doc === NOTHING ? 0 : scoreOf(doc) });
  }
  const parts = fields.map(([field, given]) => ({ field, ...parseField(field, given, query, context) }));
  if (parts.length === 0) return undefined;
  const shapeFor = (pk: string): { pk: string; tree: Projected; include: boolean } => {
    const include =
      parts.find((part) => part.field !== pk && part.include !== undefined)?.include ??
      parts.some((part) => part.include ?? part.picks);
    const tree: Projected = new Map();
    for (const { field, include: own = include, trim } of parts) {
      if (own === include)
        addPath<true | Trim>(tree, parsePath(field.replace(/\.\$$/, '')), trim ?? true, 'The projection');
      else if (field !== pk)
        throw invalidQuery('A projection cannot both include and exclude fields, but for the key.');
    }
    if (include && pk && !parts.some(({ field }) => field === pk)) tree.set(pk, true);
    return { pk, tree, include };
  };
  let shape: ReturnType<typeof shapeFor> | undefined;
  return (doc, pk) => {
    if (shape?.pk !== pk) shape = shapeFor(pk);
    return freezeNew(project(doc, shape.tree, shape.include) as Doc);
  };
}
