import { type Doc, isRecord } from '../document/json';
import { show } from '../errors';
import { checkOptions, invalidQuery } from '../query/given';
import { compileQuery, type Match } from '../query/match';
import { type Context, contextOf, QUERY_OPTIONS } from '../query/options';
import { compileProjection } from '../query/project';
import type { Selector } from '../query/selector';
import { compileSort, type Order } from '../query/sort';

/** A query with the options that all methods share, checked and compiled. */
export interface Request {
  readonly options: Record<string, unknown>;
  readonly context: Context;
  readonly match: Match;
  readonly order: Order | undefined;
  readonly project: ((doc: Doc, pk: string) => Doc) | undefined;
}

/** The options of a method: its own, and those of every query. */
export const optionsWith = (...own: string[]): readonly string[] => [...own, ...QUERY_OPTIONS];

export function parseHint(hint: unknown): Selector['hint'] {
  if (hint === undefined || typeof hint === 'string') return hint;
  if (isRecord(hint)) return Object.keys(hint);
  throw invalidQuery(`hint must be the name or the key of an index, not ${show(hint)}.`);
}

export function parseRequest(query: unknown, given: unknown, known: readonly string[]): Request {
  const options = checkOptions(given, known, 'The options');
  const context = contextOf(options);
  const match = compileQuery(query, context);
  match.hint = parseHint(options.hint);
  const order = compileSort(options.sort, context.sorting, match.text);
  return { options, context, match, order, project: compileProjection(options.projection, query, context, match.text) };
}
