import { droppedBackslashIn, parseJson5 } from '../../typed/json5';
import type { Doc, Json, Search } from '../protocol';
import { isDoc, isList } from '../values';
import { failure } from './api';
import type { View } from './view';

/** JSON would send these as null. */
const isAllFinite = (value: Json): boolean =>
  typeof value === 'object'
    ? Object.values(value ?? {}).every(isAllFinite)
    : typeof value !== 'number' || Number.isFinite(value);

function parse(text: string, what: string): Json {
  const value = parseJson5(text, what);
  const dropped = droppedBackslashIn(text);
  if (dropped) throw failure('INVALID_DOCUMENT', dropped);
  if (isAllFinite(value)) return value;
  throw failure('INVALID_DOCUMENT', `${what} has NaN or an infinite number, which JSON cannot hold.`);
}

export function parseDoc(text: string, what: string): Doc {
  const value = parse(text, what);
  if (isDoc(value)) return value;
  throw failure('INVALID_DOCUMENT', `${what} must be one object, as in {name: "Ada"}.`);
}

/** What a view asks for. It throws if the query cannot be read. */
export function searchOf({ mode, query = '', sort, order }: View): Search {
  const sorting: Search = sort ? { sort: { [sort]: order === 'down' ? -1 : 1 } } : {};
  if (!query.trim()) return sorting;
  if (mode === 'text') return { ...sorting, words: query };
  if (mode !== 'pipeline') return { ...sorting, filter: parseDoc(query, 'The filter') };
  const stages = parse(query, 'The pipeline');
  if (isList(stages) && stages.every(isDoc)) return { ...sorting, pipeline: [...stages] };
  throw failure('INVALID_QUERY', 'The pipeline must be an array of stages, as in [{$limit: 5}].');
}
