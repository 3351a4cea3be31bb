import { firstHarmed } from '../document/effects';
import { type Doc, own } from '../document/json';
import type { Key, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import { type Revision, revise } from './updates';
import type { View } from './view';
import { type Decision, insert, type Rules } from './writes';

/** Decides how the results of a pipeline are stored. With `ownValues`, it has read the collection that they go to. */
export type Store = (view: View, rules: Rules, docs: readonly Doc[], ownValues: boolean) => Decision<void>;

/**
 * Values that may come from the collection itself are not input, so its schema must not transform them again. The hash
 * and timestamps that a result has brought from its source are not named, since nobody meant to set them.
 */
export function replacing(doc: Doc, shape: Shape, ownValues: boolean): Revision {
  return { named: shape.ownStamps(doc), edit: () => doc, isInput: !ownValues };
}

/** Inserts results. If they may hold stored values, the schema has to leave them as they are. */
export function inserting(view: View, rules: Rules, docs: readonly Doc[], ownValues: boolean): Decision<Doc[]> {
  const decision = insert(docs)(view, rules);
  for (const [i, doc] of ownValues && rules.schema ? docs.entries() : []) {
    const path = firstHarmed(view.shape.content(doc), decision.result[i], undefined, undefined, 'mixed');
    if (!path) continue;
    const problem = `The schema would change or drop ${show(path.join('.'))} in a result, which may be a stored value.`;
    throw new StowError('INVALID_DOCUMENT', `${problem} Store the results in another collection, or use insertMany.`);
  }
  return decision;
}

/** `$out`. A result whose id is there already is the next version of that document, and need not be written again. */
export const replaceAll: Store = (view, rules, docs, ownValues) => {
  const { shape } = view;
  const { pk } = shape.fields;
  const before = docs.map((doc) => (pk ? view.get(own(doc, pk) as Key) : undefined));
  const inserted = inserting(
    view,
    rules,
    docs.filter((_, i) => !before[i]),
    ownValues,
  );
  const [fresh, overwritten] = [inserted.result.values(), new Set(inserted.overwritten)];
  const [seen, staying, put] = [new Set<Doc>(), new Set<Doc>(), [] as Doc[]];
  // What is deleted and put again goes last. So documents stay in place only until the first that is out of order.
  let lastRank = -1;
  for (const [i, previous] of before.entries()) {
    if (!previous) {
      put.push(fresh.next().value as Doc);
      lastRank = Infinity;
      continue;
    }
    if (seen.size === seen.add(previous).size) {
      const problem = `$out has two results with the id ${show(shape.keyOf(previous))}. Nothing was changed.`;
      throw new StowError('DUPLICATE_KEY', problem, undefined, { fields: [pk] });
    }
    const revised = revise(view, rules, [previous], replacing(docs[i] as Doc, shape, ownValues));
    for (const field of revised.overwritten ?? []) overwritten.add(field);
    const rank = view.rank(shape.keyOf(previous));
    lastRank = rank > lastRank ? rank : Infinity;
    if (lastRank === rank) staying.add(previous);
    if (lastRank !== rank || revised.result.doc !== previous) put.push(revised.result.doc as Doc);
  }
  const del = view.all().flatMap((doc) => (staying.has(doc) ? [] : [shape.keyOf(doc)]));
  return { change: { del, put }, result: undefined, overwritten: [...overwritten] };
};
