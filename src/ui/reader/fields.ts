import type { Doc, Json, Kind } from '../protocol';
import { isDoc, isList, kindOf } from '../values';
import type { Handle } from '../versions';

const SAMPLE = 200;
const MOST_PATHS = 500;
const ITEMS = 5;

/** The oldest and the newest documents, whose fields are the likeliest to differ. */
export function sampleOf(collection: Handle): Doc[] {
  return [...collection.find({}, { limit: SAMPLE }), ...collection.find({}, { sort: { $natural: -1 }, limit: SAMPLE })];
}

/** The top-level fields, in order of first appearance, but with the id first and the timestamps last. */
export function columnsOf(docs: readonly Doc[], { pk, hk, ck, mk }: ReturnType<Handle['managedFields']>): string[] {
  const fields = new Set<string>();
  for (const doc of docs) for (const field of Object.keys(doc)) fields.add(field);
  const take = (...names: string[]): string[] => names.filter((name) => name && fields.delete(name));
  take(hk);
  const [first, last] = [take(pk, '_id'), take(ck, mk)];
  return [...first, ...fields, ...last];
}

/** The paths that a query could name, each with the kind of the first value there that is not null. */
export function pathsOf(docs: readonly Doc[]): { path: string; kind: Kind }[] {
  const kinds = new Map<string, Kind>();
  const visit = (value: Json, prefix: string): void => {
    if (isList(value)) for (const item of value.slice(0, ITEMS)) visit(item, prefix);
    if (!isDoc(value)) return;
    for (const [field, inner] of Object.entries(value)) {
      const path = prefix + field;
      if (kinds.size >= MOST_PATHS && !kinds.has(path)) return;
      if ((kinds.get(path) ?? 'null') === 'null') kinds.set(path, kindOf(inner));
      visit(inner, `${path}.`);
    }
  };
  for (const doc of docs) visit(doc, '');
  return [...kinds].map(([path, kind]) => ({ path, kind }));
}
