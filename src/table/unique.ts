import type { Doc, Json } from '../document/json';
import type { Key, Shape } from '../document/shape';
import { StowError, show, showJson, showSome } from '../errors';
import { compare, EMPTY } from '../query/compare';
import { ValueMap } from '../query/value-map';
import { Draft } from './draft';
import { entriesOf } from './field-index';
import { rulesOf } from './index-spec';
import { holdersOf } from './search';
import type { Change, IndexSpec, View } from './view';

type Exclusive = (doc: Doc) => Json[][];
const compiled = new WeakMap<IndexSpec, Exclusive>();

/**
 * Gives the entries that a document may share with no other. A missing field or an empty array exempts it, and so does
 * being outside a partial index.
 */
function exclusiveEntries(index: IndexSpec): Exclusive {
  const known = compiled.get(index);
  if (known) return known;
  const { paths, filter, partsOf } = rulesOf(index);
  const tooMany = (): never => {
    throw new StowError('LIMIT', `The arrays of a document make too many combinations for ${inWords(index)}.`);
  };
  const inPart = (part: Json): Json[][] =>
    (entriesOf(part, paths) ?? tooMany()).filter(
      (entry): entry is Json[] => !entry.includes(undefined) && !entry.includes(EMPTY),
    );
  const entriesIn: Exclusive = (doc) =>
    filter && !filter.test(doc) ? [] : partsOf ? (partsOf(doc) ?? tooMany()).flatMap(inPart) : inPart(doc);
  compiled.set(index, entriesIn);
  return entriesIn;
}

function inWords(index: IndexSpec): string {
  return `the unique index on ${index.fields.map(show).join(', ')}`;
}

function describe(shape: Shape, index: IndexSpec, entry: readonly Json[], docs: readonly Doc[]): string {
  const values = index.fields.map((field, i) => `${field} = ${showJson(entry[i])}`).join(', ');
  const ids = showSome(docs.map((doc) => show(shape.keyOf(doc))));
  return shape.fields.pk ? `${values} is in document${docs.length > 1 ? 's' : ''} ${ids}` : values;
}

/** One line for each value that `docs` repeat among themselves against a unique index. */
export function findDuplicates(shape: Shape, indexes: readonly IndexSpec[], docs: readonly Doc[]): string[] {
  const found: string[] = [];
  for (const index of indexes.filter(({ unique }) => unique)) {
    const entriesIn = exclusiveEntries(index);
    const holders = new ValueMap<{ entry: Json[]; sharing: Doc[] }>(rulesOf(index).collation);
    for (const doc of docs) {
      for (const entry of entriesIn(doc)) {
        const { sharing } = holders.ensure(entry.length > 1 ? entry : (entry[0] as Json), () => ({
          entry,
          sharing: [doc],
        }));
        if (sharing.at(-1) !== doc) sharing.push(doc);
      }
    }
    for (const { entry, sharing } of holders.values)
      if (sharing.length > 1) found.push(describe(shape, index, entry, sharing));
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

function checkIndex(view: View, index: IndexSpec, { del = [], put = [] }: Change, before?: readonly Doc[]): void {
  const { shape } = view;
  const { agree, collation } = rulesOf(index);
  // A document that keeps its entries needs no check, and still holds them against the others.
  const moved =
    del.length > 0
      ? put
      : put.filter((doc, i) => {
          const previous = before?.[i] ?? view.get(shape.keyOf(doc));
          return !previous || !agree(previous, doc);
        });
  if (moved.length === 0) return;
  if (moved.length > 1) refuseDuplicates(shape, [index], moved);
  const entriesIn = exclusiveEntries(index);
  let replaced: Set<Key> | undefined;
  for (const doc of moved) {
    for (const entry of entriesIn(doc)) {
      const holds = (other: Doc): boolean => {
        replaced ??= new Set([...del, ...moved.map((each) => shape.keyOf(each))]);
        return (
          !replaced.has(shape.keyOf(other)) &&
          entriesIn(other).some((each) => compare(each, entry, collation.compare) === 0)
        );
      };
      const holder = holdersOf(view, index, entry).find(holds);
      if (!holder) continue;
      const clash = describe(shape, index, entry, [holder]);
      throw new StowError(
        'DUPLICATE_KEY',
        `The write would break ${inWords(index)}: ${clash}. Nothing was changed.`,
        undefined,
        {
          fields: [...index.fields],
        },
      );
    }
  }
}

/**
 * Refuses a change that would break a unique index: one of `view`, or one that the change itself brings. `before` spares
 * it from looking up the version that each document replaces.
 */
export function checkUnique(view: View, change: Change, before?: readonly Doc[]): void {
  const { indexes = view.indexes, del, put } = change;
  for (const index of indexes) {
    if (!index.unique) continue;
    const { id } = rulesOf(index);
    if (indexes === view.indexes || view.indexes.some((each) => each.unique && rulesOf(each).id === id)) {
      checkIndex(view, index, change, before);
    } else {
      const after = new Draft(() => view);
      after.apply({ del, put });
      refuseDuplicates(view.shape, [index], after.all());
    }
  }
}
