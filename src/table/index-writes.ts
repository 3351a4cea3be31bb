import { isRecord } from '../document/json';
import { show, suggest } from '../errors';
import { refuseMadeUp } from '../query/collation';
import { expiredIn, unexpired } from './expiry';
import { type IndexSpec, invalidIndex, isText, keyOf, nameOf, parseFields, parseIndex, rulesOf } from './index-spec';
import { keyIndexOf } from './planner';
import { refuseDuplicates } from './unique';
import type { Change, View } from './view';
import type { Write } from './writes';

/** An index as `listIndexes` gives it. */
export interface IndexInfo extends Omit<IndexSpec, 'descending'> {
  readonly name: string;
  /** The fields in MongoDB's form, such as `{ org: 1, joined: -1 }`. */
  readonly key: Record<string, 1 | -1 | 'text'>;
}

/** The key field comes first, as in MongoDB. */
export function listIndexes({ shape, indexes }: View): IndexInfo[] {
  return [keyIndexOf(shape) ?? [], indexes].flat().map((spec) => {
    const { descending: _, ...stored } = structuredClone(spec);
    return { name: nameOf(spec), key: keyOf(spec), ...stored };
  });
}

/** A `$text` does not say which index it means. */
function withOneText(indexes: readonly IndexSpec[]): readonly IndexSpec[] {
  const [first, second] = indexes.filter(isText);
  if (!first || !second) return indexes;
  throw invalidIndex(
    `A collection can have one text index, and has ${show(nameOf(first))}. Drop that, and make one with all the fields.`,
  );
}

/** Gives the index's name. It changes nothing if the index is there already. */
export function createIndex(fields: unknown, options: unknown = {}): Write<string> {
  if (!isRecord(options)) throw invalidIndex(`The options must be an object, not ${show(options)}.`);
  // Every index is sparse where it matters, and is built in the background where it can be.
  const { sparse: _, background: __, ...rest } = options;
  const spec = parseIndex({ ...rest, fields });
  const name = nameOf(spec);
  return ({ indexes, shape }) => {
    const isSame = (other: IndexSpec): boolean => rulesOf(other).id === rulesOf(spec).id;
    const byKey = keyIndexOf(shape);
    if (byKey && isSame(byKey) && spec.expireAfterSeconds === undefined) return { change: {}, result: nameOf(byKey) };
    const same = indexes.find(
      (other) =>
        isSame(other) &&
        other.unique === spec.unique &&
        other.expireAfterSeconds === spec.expireAfterSeconds &&
        (!options.name || nameOf(other) === name),
    );
    if (same) return { change: {}, result: nameOf(same) };
    refuseMadeUp(rulesOf(spec).collation);
    const rival = indexes.find((other) => isSame(other) || nameOf(other) === name);
    if (!rival) return { change: { indexes: withOneText([...indexes, spec]) }, result: name };
    const advice = isSame(rival) ? 'Drop it first.' : 'Drop it first, or give this one another name.';
    throw invalidIndex(`There is already an index ${show(nameOf(rival))} with other options. ${advice}`);
  };
}

/** Makes these the indexes, in place of all others. Throws if the documents break one. */
export function changeToIndexes(whole: View, indexes: readonly IndexSpec[]): Change {
  const view = unexpired(whole);
  refuseDuplicates(view.shape, indexes, view.all());
  return { indexes: withOneText(indexes), del: expiredIn(whole, Date.now()) };
}

/** Takes an index's name, or its fields as `createIndex` does. */
export function dropIndex(which: unknown): Write<undefined> {
  const given = typeof which === 'string' ? { fields: [which], text: false } : parseFields(which);
  const fields = JSON.stringify(given.fields);
  const byName = (spec: IndexSpec): boolean => nameOf(spec) === which;
  const byFields = (spec: IndexSpec): boolean => JSON.stringify(spec.fields) === fields && isText(spec) === given.text;
  return ({ indexes, shape }) => {
    const found = indexes.some(byName) ? indexes.filter(byName) : indexes.filter(byFields);
    if (found.length === 1)
      return { change: { indexes: indexes.filter((spec) => spec !== found[0]) }, result: undefined };
    const byKey = keyIndexOf(shape);
    if (found.length > 1) throw invalidIndex('Several indexes fit that. Give each a name, and drop it by that.');
    if (byKey && (byName(byKey) || byFields(byKey)))
      throw invalidIndex('The index on the key field cannot be dropped.');
    const text = typeof which === 'string' ? which : fields;
    throw invalidIndex(`There is no index ${show(text)}.${suggest(text, indexes.map(nameOf))}`);
  };
}
