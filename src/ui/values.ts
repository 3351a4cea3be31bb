import type { Cell, Doc, Json, Kind } from './protocol';

const ISO_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
const CELL_CHARS = 120;

export const isList = Array.isArray as (value: unknown) => value is readonly Json[];
export const isDoc = (value: unknown): value is Doc => typeof value === 'object' && value !== null && !isList(value);

/** A field may have any name, even one that all objects inherit. */
export const fieldOf = (doc: Doc, field: string): Json | undefined =>
  Object.hasOwn(doc, field) ? doc[field] : undefined;

export function kindOf(value: Json): Kind {
  if (typeof value === 'string') return ISO_TIME.test(value) && Number.isFinite(Date.parse(value)) ? 'time' : 'text';
  if (typeof value === 'number') return 'number';
  if (typeof value === 'boolean') return 'boolean';
  return value === null ? 'null' : isList(value) ? 'array' : 'object';
}

/** A value as JSON5, but only until `room` is used up, so that a huge one costs no more than a small one. */
function beginningOf(value: Json, room: number): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, Math.max(room, 0)));
  if (typeof value !== 'object' || value === null) return String(value);
  let text = '';
  for (const name of isList(value) ? value.keys() : Object.keys(value)) {
    if (text.length > room) break;
    text += `${text && ', '}${typeof name === 'string' ? `${name.slice(0, CELL_CHARS)}: ` : ''}`;
    text += beginningOf((value as Doc)[name] as Json, room - text.length);
  }
  return isList(value) ? `[${text}]` : `{${text}}`;
}

export function cellOf(value: Json): Cell {
  const text = typeof value === 'string' ? value : beginningOf(value, CELL_CHARS);
  return { kind: kindOf(value), text: text.length > CELL_CHARS ? `${text.slice(0, CELL_CHARS)}…` : text };
}
