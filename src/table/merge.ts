import { type Doc, isArray, type Json, own } from '../document/json';
import type { Key, Shape } from '../document/shape';
import { StowError, show, showJson } from '../errors';
import { compare } from '../query/compare';
import { checkOptions, invalidQuery } from '../query/given';
import type { Context } from '../query/options';
import { type Path, plainAt } from '../query/path';
import { fieldPath } from '../query/pipeline/fields';
import { compileUpdatePipeline } from '../query/pipeline/pipeline';
import { Room } from '../query/room';
import { fieldsSetBy } from '../query/update';
import { computedBy } from '../query/update-effects';
import { Draft } from './draft';
import { entriesOf } from './field-index';
import { rulesOf } from './index-spec';
import { inserting, replacing, type Store } from './replace-all';
import { holdersOf } from './search';
import { type Revision, revise } from './updates';
import type { View } from './view';

/** `$merge`: each result changes the document that it matches, or is inserted. It sees what those before it did. */

/** How a result changes the document that it matches. Undefined leaves that as it is. */
type WhenMatched = (doc: Doc, shape: Shape, ownValues: boolean, fields: readonly string[]) => Revision | undefined;

const WHEN_MATCHED: Record<string, WhenMatched> = {
  merge: (doc, shape, ownValues) => ({
    named: shape.ownStamps(doc),
    edit(stored, _, effects) {
      if (effects && !ownValues) for (const field of Object.keys(doc)) effects.set(field, 'given');
      return { ...stored, ...doc };
    },
  }),
  replace: replacing,
  keepExisting: () => undefined,
  fail(doc, _, __, fields) {
    const problem = `A result of $merge matches a document, and whenMatched is "fail": ${showJson(doc)}.`;
    throw new StowError('DUPLICATE_KEY', `${problem} Nothing was changed.`, undefined, { fields: [...fields] });
  },
};

function oneOf(given: unknown, known: readonly string[], option: string): string {
  if (known.includes(given as string)) return given as string;
  throw invalidQuery(`The ${option} of $merge is one of ${known.join(', ')}; not ${show(given)}.`);
}

function compileWhenMatched(given: unknown, variables: unknown, context: Context): WhenMatched {
  if (!Array.isArray(given)) {
    if (variables !== undefined) throw invalidQuery('The let of $merge needs a pipeline as whenMatched.');
    return WHEN_MATCHED[oneOf(given, Object.keys(WHEN_MATCHED), 'whenMatched')] as WhenMatched;
  }
  const run = compileUpdatePipeline(given, context, { new: '$$ROOT', ...checkOptions(variables, undefined, 'let') });
  const [named, effect] = [fieldsSetBy(given), computedBy(given)];
  return (doc) => ({ named, effect, edit: (stored, { fields }, _, room) => run(stored, fields.pk, room, doc) });
}

function matchValue(doc: Doc, path: Path): Json {
  const value = plainAt(doc, path);
  if (value !== undefined && value !== null && !isArray(value)) return value;
  throw invalidQuery(
    `$merge matches on ${show(path.join('.'))}, which cannot be missing, null or an array in a result.`,
  );
}

/** A result without an id is a new document. If it has an `_id` instead, each run would add it once more. */
function byKey(view: View, doc: Doc): Doc | undefined {
  const { pk } = view.shape.fields;
  if (own(doc, pk) !== undefined) return view.get(matchValue(doc, [pk]) as Key);
  if (own(doc, '_id') === undefined) return undefined;
  throw invalidQuery(
    `$merge matches on the key ${show(pk)}, but a result has only "_id". Add { $set: { ${pk}: '$_id' } }, ` +
      "or give on: '_id' and a unique index on it, or remove the field to insert new documents.",
  );
}

/** Gives a function that finds the one document which has a result's values in some fields. */
function finderFor(view: View, fields: readonly string[]): (doc: Doc) => Doc | undefined {
  const { pk } = view.shape.fields;
  if (pk && fields.length === 1 && fields[0] === pk) return (doc) => byKey(view, doc);
  const index = view.indexes.find(
    (spec) =>
      spec.unique &&
      !spec.partialFilterExpression &&
      spec.fields.length === fields.length &&
      spec.fields.every((field) => fields.includes(field)),
  );
  if (!index) {
    const problem = fields[0]
      ? `a unique index on ${fields.map(show).join(', ')}`
      : 'the option on, since the collection has no key';
    throw invalidQuery(`To find the one document that a result matches, $merge needs ${problem}.`);
  }
  const { paths, collation } = rulesOf(index);
  return (doc) => {
    const entry = paths.map((path) => matchValue(doc, path));
    const isSame = (other: readonly unknown[]): boolean => compare(other as Json[], entry, collation.compare) === 0;
    return holdersOf(view, index, entry).find((holder) => entriesOf(holder, paths)?.some(isSame));
  };
}

export function compileMerge(options: Record<string, unknown>, context: Context): Store {
  const { whenMatched = 'merge', whenNotMatched = 'insert' } = options;
  const on =
    options.on === undefined ? undefined : [options.on].flat().map((field) => fieldPath(field, '$merge').join('.'));
  if (on?.length === 0) throw invalidQuery('The on of $merge needs at least one field.');
  const matched = compileWhenMatched(whenMatched, options.let, context);
  const otherwise = oneOf(whenNotMatched, ['insert', 'discard', 'fail'], 'whenNotMatched');
  const isWanted = (doc: Doc): boolean => {
    if (otherwise !== 'fail') return otherwise === 'insert';
    throw invalidQuery(`A result of $merge matches no document, and whenNotMatched is "fail": ${showJson(doc)}.`);
  };
  return (view, rules, docs, ownValues) => {
    const [draft, shared, overwritten] = [new Draft(() => view), { ...rules, room: new Room() }, new Set<string>()];
    const fields = on ?? [view.shape.fields.pk];
    const find = finderFor(draft, fields);
    for (const doc of docs) {
      const stored = find(doc);
      const revision = stored && matched(doc, view.shape, ownValues, fields);
      const decision = stored
        ? revision && revise(draft, shared, [stored], revision)
        : isWanted(doc) && inserting(draft, shared, [doc], ownValues);
      if (!decision) continue;
      draft.apply(decision.change);
      for (const field of decision.overwritten ?? []) overwritten.add(field);
    }
    return { change: draft.toChange(), result: undefined, overwritten: [...overwritten] };
  };
}
