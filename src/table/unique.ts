import { type Doc, isArray, isObject, type Json, own } from '../document/json';
import type { Shape } from '../document/shape';
import { StowError, show, showJson, showSome } from '../errors';
import { EMPTY } from '../query/compare';
import { isPosition, type Path, parsePath } from '../query/path';
import { compareEntries, type Entry, entriesOf } from './index-tree';
import type { Change, IndexSpec, View } from './view';

/** The document once for each item of the array at `path`, with that item in the array's place. */
function splitAt(doc: Json | undefined, [field, ...rest]: Path): (Json | undefined)[] {
  if (field === undefined) return isArray(doc) ? [...doc] : [doc];
  return isObject(doc) ? splitAt(own(doc, field), rest).map((item) => ({ ...doc, [field]: item }) as Doc) : [doc];
}

/**
 * Gives the entries that a document may share with no other. A missing field or an empty array exempts it. Fields
 * inside one array go together item by item, as in MongoDB.
 */
function exclusiveEntries(index: IndexSpec): (doc: Doc) => Entry[] {
  const paths = index.fields.map(parsePath);
  const parents = paths.flatMap((path) =>
    path.slice(1).flatMap((next, i) => (isPosition(next) ? [] : path.slice(0, i + 1).join('.'))),
  );
  const shared = [...new Set(parents.filter((parent, i) => parents.indexOf(parent) < i))].sort().map(parsePath);
  return (doc) =>
    shared
      .reduce((parts, path) => parts.flatMap((part) => splitAt(part, path) as Doc[]), [doc])
      .flatMap((part) => {
        const entries = entriesOf(part, paths);
        if (entries) return entries.filter((entry) => !entry.includes(undefined) && !entry.includes(EMPTY));
        throw new StowError('LIMIT', `The arrays of a document make too many combinations for ${nameOf(index)}.`);
      });
}

function nameOf(index: IndexSpec): string {
  return `the unique index on ${index.fields.map(show).join(', ')}`;
}

function describe(shape: Shape, index: IndexSpec, entry: Entry, docs: readonly Doc[]): string {
  const values = index.fields.map((field, i) => `${field} = ${showJson(entry[i])}`).join(', ');
  const ids = showSome(docs.map((doc) => show(shape.keyOf(doc))));
  return shape.fields.pk ? `${values} is in document${docs.length > 1 ? 's' : ''} ${ids}` : values;
}

/** One line for each value that `docs` repeat among themselves against a unique index. */
export function findDuplicates(shape: Shape, indexes: readonly IndexSpec[], docs: readonly Doc[]): string[] {
  const found: string[] = [];
  for (const index of indexes.filter(({ unique }) => unique)) {
    const entriesIn = exclusiveEntries(index);
    const holders = new Map<string, Doc[]>();
    for (const doc of docs) {
      for (const entry of entriesIn(doc)) {
        const text = JSON.stringify(entry);
        const others = holders.get(text);
        if (!others) holders.set(text, [doc]);
        else if (others.at(-1) !== doc) others.push(doc);
      }
    }
    for (const [text, sharing] of holders) {
      if (sharing.length > 1) found.push(describe(shape, index, JSON.parse(text), sharing));
    }
  }
  return found;
}

export function refuseDuplicates(shape: Shape, indexes: readonly IndexSpec[], docs: readonly Doc[]): void {
  const found = findDuplicates(shape, indexes, docs);
  if (found.length === 0) return;
  const { fields } = indexes.find((index) => findDuplicates(shape, [index], docs).length > 0) as IndexSpec;
  throw new StowError(
    'DUPLICATE_KEY',
    `A unique index would be broken: ${showSome(found, '; ')}. Nothing was changed.`,
    undefined,
    { fields: [...fields] },
  );
}

/** Refuses a change that would break a unique index of `view`. */
export function checkUnique(view: View, { del = [], put = [] }: Change): void {
  const { shape } = view;
  const indexes = view.indexes.filter(({ unique }) => unique);
  if (indexes.length === 0) return;
  if (put.length > 1) refuseDuplicates(shape, indexes, put);
  const replaced = new Set([...del, ...put.map((doc) => shape.keyOf(doc))]);
  for (const index of indexes) {
    const entriesIn = exclusiveEntries(index);
    for (const doc of put) {
      for (const entry of entriesIn(doc)) {
        const holds = (other: Doc): boolean => entriesIn(other).some((each) => compareEntries(each, entry) === 0);
        const holder = view.lookup(index, entry).find((other) => !replaced.has(shape.keyOf(other)) && holds(other));
        if (!holder) continue;
        const clash = describe(shape, index, entry, [holder]);
        throw new StowError(
          'DUPLICATE_KEY',
          `The write would break ${nameOf(index)}: ${clash}. Nothing was changed.`,
          undefined,
          { fields: [...index.fields] },
        );
      }
    }
  }
}
