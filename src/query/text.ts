import { type Doc, isRecord } from '../document/json';
import { show } from '../errors';
import { checkOptions, invalidQuery } from './given';
import { flag } from './options';
import type { Test } from './selector';

/** The `$text` of a query. What its words mean depends on the collection's text index, so they stay as typed. */
export interface TextSearch {
  readonly search: string;
  /** Whether the last word may be the beginning of a longer one. */
  readonly prefix: boolean;
  readonly language: unknown;
  /** The rest of the query. */
  others: Test;
  /** The scores of the documents that were found, as of the last time that it ran. */
  readonly scores: WeakMap<Doc, number>;
}

const OPTIONS = ['$search', '$prefix', '$language', '$caseSensitive', '$diacriticSensitive'];

export function parseText(given: unknown): TextSearch {
  const options = checkOptions(given ?? null, OPTIONS, '$text');
  const { $search: search, $language: language } = options;
  if (typeof search !== 'string') throw invalidQuery(`$text needs a string as its $search, not ${show(search)}.`);
  for (const name of ['$caseSensitive', '$diacriticSensitive'])
    if (flag(options[name], name)) throw invalidQuery(`$text cannot be ${name}. Add a $regex beside it.`);
  return { search, prefix: flag(options.$prefix, '$prefix'), language, others: () => true, scores: new WeakMap() };
}

/** Only an index can answer a `$text`, so this is what a query with one does when it is asked about a single document. */
export function misplacedText(): never {
  throw invalidQuery(
    'A query can have one $text, at its top level or in an $and. In a pipeline, it has to be in the first stage.',
  );
}

export const asksForMeta = (given: unknown): boolean => isRecord(given) && '$meta' in given;

/** For `{ $meta: 'textScore' }` in a sort, a projection or an expression. */
export function compileScore(given: unknown, text: TextSearch | undefined): (doc: Doc) => number {
  const { $meta } = checkOptions(given, ['$meta'], 'A $meta');
  if ($meta !== 'textScore') throw invalidQuery(`$meta can only be "textScore", not ${show($meta)}.`);
  if (!text) throw invalidQuery('There is a text score only in a query with $text.');
  return (doc) => {
    const score = text.scores.get(doc);
    if (score !== undefined) return score;
    throw invalidQuery('This document has no text score. Put the score in a field before the stage that makes it.');
  };
}
