import { type Doc, type Fields, type Json, put } from '../document/json';
import { FIELD_OPTIONS, type KeyFields, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import { withRenamed } from './index-spec';
import type { Contents } from './view';

function noNewId(): never {
  throw new StowError('INVALID_DOCUMENT', 'A document has no id.');
}

/**
 * A collection with other names for its managed fields. Their values and indexes move with them. A hash that is
 * turned off goes, and timestamps that are turned off stay as ordinary fields.
 */
export function withFields({ meta, docs }: Contents, fields: KeyFields): Contents {
  const old = new Shape(meta.fields);
  const shape = new Shape(fields);
  if (!old.fields.pk !== !fields.pk) {
    const advice = 'Export the documents and import them into a new collection.';
    throw new StowError('INVALID_OPTION', `The key field can be renamed, but not turned on or off. ${advice}`);
  }
  const kept = FIELD_OPTIONS.filter((option) => old.fields[option] && fields[option]);
  const moves = new Map(kept.map((option) => [old.fields[option], fields[option]]));
  const convert = (doc: Doc): Doc => {
    const next: Fields = {};
    for (const field of Object.keys(doc)) {
      if (field === old.fields.hk && !fields.hk) continue;
      if (!moves.has(field) && shape.managed.includes(field)) {
        const which = fields.pk ? `Document ${show(old.keyOf(doc))}` : 'A document';
        throw new StowError('CONFLICT', `${which} already has a field ${show(field)}. Choose another name.`);
      }
      put(next, moves.get(field) ?? field, doc[field] as Json);
    }
    shape.adopt(next, noNewId);
    return next;
  };
  const indexes = meta.indexes.map((index) => withRenamed(index, (field) => moves.get(field) ?? field));
  return { meta: { ...meta, fields, indexes }, docs: docs.map(convert) };
}
