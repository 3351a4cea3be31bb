import { idMaker } from '../document/ids';
import type { Doc, Json } from '../document/json';
import { StowError, show } from '../errors';
import type { Contents, View } from './view';

/**
 * Ids that ascend. They go on from the highest that the collection has had, which is stored with it and only ever
 * raised. A write is decided against the newest state, so their order is that of the commits.
 */

export const ID_ORDERS = ['time', 'count'] as const;
export type IdOrder = (typeof ID_ORDERS)[number];

export interface Sequence {
  readonly ids: IdOrder;
  /** The highest number so far. With `'time'`, that is in thousandths of a millisecond. */
  readonly last: number;
}

/** The options that shape a generated id. */
export interface IdRules {
  readonly pkEntropy: number;
  readonly ids?: IdOrder;
}

const TIME_DIGITS = 16;
const TIME_ID = /^\d{16}-/;
const LEAST_RANDOM = 8;

function numberIn(id: Json | undefined, ids: IdOrder): number {
  const number = ids === 'count' ? id : typeof id === 'string' && TIME_ID.test(id) && Number(id.slice(0, TIME_DIGITS));
  return Number.isSafeInteger(number) ? (number as number) : 0;
}

/** The sequence once these documents are in the collection: the same object, unless one of their ids is higher. */
export function raisedBy(sequence: Sequence, docs: readonly Doc[], pk: string): Sequence {
  let { last } = sequence;
  for (const doc of docs) last = Math.max(last, numberIn(doc[pk], sequence.ids));
  return last > sequence.last ? { ids: sequence.ids, last } : sequence;
}

/** The first, unless the second is of its kind and has got further. */
export function furthest(a: Sequence | undefined, b: Sequence | undefined): Sequence | undefined {
  return !a || (b?.ids === a.ids && b.last > a.last) ? b : a;
}

/** Contents that take the place of a collection go on from where its ids had got to. */
export function goingOnFrom(sequence: Sequence | undefined, contents: Contents): Contents {
  if (!sequence) return contents;
  return { ...contents, meta: { ...contents.meta, sequence: furthest(sequence, contents.meta.sequence) } };
}

/** The stored sequence, or the start of the one that the options ask for. */
export function sequenceOf(view: View, { ids }: Pick<IdRules, 'ids'>): Sequence | undefined {
  if (!ids) return view.sequence;
  const { pk } = view.shape.fields;
  if (!pk)
    throw new StowError('INVALID_OPTION', `ids: ${show(ids)} needs a key field, and this collection has pk: "".`);
  const sequence = view.sequence ?? raisedBy({ ids, last: 0 }, view.all(), pk);
  if (sequence.ids === ids) return sequence;
  throw new StowError(
    'INVALID_OPTION',
    `The collection has ids: ${show(sequence.ids)}, which cannot become ${show(ids)}. Leave the option out, or export ` +
      'the documents and import them into a new collection.',
  );
}

/** Gives the documents whose id is `madeUp` the next ids of the view's sequence instead, if it has one. */
export function numbered(
  view: View,
  rules: IdRules,
  docs: readonly Doc[],
  madeUp: (doc: Doc, position: number) => boolean | undefined,
): readonly Doc[] {
  const sequence = sequenceOf(view, rules);
  const { pk } = view.shape.fields;
  if (!sequence || !pk) return docs;
  const { ids } = sequence;
  const given = new Set(docs.map((doc, i) => (madeUp(doc, i) ? undefined : doc[pk])));
  const random = idMaker(Math.max(LEAST_RANDOM, rules.pkEntropy - TIME_DIGITS - 1), () => false);
  let last = Math.max(sequence.last, ids === 'time' ? Date.now() * 1000 - 1 : 0);
  return docs.map((doc, i) => {
    if (!madeUp(doc, i)) {
      last = Math.max(last, numberIn(doc[pk], ids));
      return doc;
    }
    do last++;
    while (given.has(last) && Number.isSafeInteger(last));
    if (!Number.isSafeInteger(last))
      throw new StowError('LIMIT', 'The collection has had the highest id that there is. Give this document its own.');
    // As in `idMaker`, `trim` flattens the text.
    const id = ids === 'count' ? last : `${String(last).padStart(TIME_DIGITS, '0')}-${random()}`.trim();
    return Object.freeze({ ...doc, [pk]: id });
  });
}
