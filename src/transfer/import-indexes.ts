import { attempt, StowError, show } from '../errors';
import { expires, expiryOf, nameOf, parseFields, withRenamed } from '../table/index-spec';
import type { IndexSpec, View } from '../table/view';

/** How the indexes that a file brings meet those of the collection. */

const on = ({ fields }: IndexSpec): string => `index on ${fields.map(show).join(', ')}`;

/** The indexes for documents whose id has moved from the field `from` to the key field, which needs none of its own. */
export function withIdMoved(indexes: readonly IndexSpec[], from: string, pk: string): IndexSpec[] {
  return indexes
    .filter(({ fields }) => fields.join() !== from)
    .map((spec) => withRenamed(spec, (field) => (field === from ? pk : field)));
}

/** An import must not cost the collection any document that it had. */
function checkSpares(view: View, spec: IndexSpec): void {
  const expiry = expiryOf([spec]);
  const count = expiry ? view.all().filter((doc) => expiry.dueOf(doc) !== undefined).length : 0;
  if (count === 0) return;
  throw new StowError(
    'INVALID_OPTION',
    `The file's ${on(spec)} would also expire documents that are already in the collection (${count}). Nothing was ` +
      'imported. Import into a new collection, or first give this one an index on that field, with or without expiry.',
  );
}

/** The indexes of the file that the collection is to get. On the same fields, its own comes first. */
export function indexesToAdd(view: View, wanted: readonly IndexSpec[], note: (text: string) => void): IndexSpec[] {
  return wanted.filter((spec) => {
    const own = view.indexes.filter(
      (each) => each.fields.join() === spec.fields.join() || nameOf(each) === nameOf(spec),
    );
    if (own.length > 0) {
      const lacksUnique = spec.unique && !own.some(({ unique }) => unique);
      const lacksExpiry = expires(spec) && !own.some((each) => each.expireAfterSeconds === spec.expireAfterSeconds);
      const lacks = [lacksUnique && 'is unique', lacksExpiry && `expires after ${spec.expireAfterSeconds} s`].filter(
        Boolean,
      );
      if (lacks.length > 0)
        note(`The file's ${on(spec)} ${lacks.join(' and ')}, unlike the collection's, which stays as it is.`);
      return false;
    }
    const { ok } = attempt(() => parseFields(spec.fields));
    if (ok) checkSpares(view, spec);
    else note(`The file's ${on(spec)} was left out, because stowdb cannot index such fields.`);
    return ok;
  });
}

/** Tells of the expiry that an import brings, and of the lines of the file whose time is already up. */
export function expiryNote(
  added: readonly IndexSpec[],
  all: readonly IndexSpec[],
  expired: readonly number[],
): string[] {
  const rules = (expired.length > 0 ? all : added)
    .filter(expires)
    .map(({ fields, expireAfterSeconds }) => `${expireAfterSeconds} s after the time in ${show(fields[0])}`);
  const gone = ` Those of the file that have already expired (${expired.length}, first on line ${expired[0]}) are not in the collection.`;
  return rules.length > 0 ? [`Documents expire ${rules.join(', or ')}.${expired.length > 0 ? gone : ''}`] : [];
}
