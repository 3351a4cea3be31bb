import { type Doc, isObject } from '../document/json';
import { show } from '../errors';
import type { Found } from './scanner';

/** A NeDB data file is JSON Lines too, but it is a log: not every line of it is a document that exists. */

export function isIndexLine(value: Doc): boolean {
  return value._id === undefined && (isObject(value.$$indexCreated) || typeof value.$$indexRemoved === 'string');
}

export function isDeletion(value: Doc): boolean {
  return value._id !== undefined && value.$$deleted === true;
}

/** Follows a file for as long as each of its objects could be a line of NeDB's. */
export class NedbSigns {
  /** The line of each `_id` so far. */
  private lines: Map<string, number> | undefined = new Map();

  /** What the next object does in NeDB that it would not do as a document, if anything. */
  next({ value, text, line, lastLine }: Found): string | undefined {
    if (line < lastLine || (value._id === undefined && !isIndexLine(value))) this.lines = undefined;
    if (!this.lines) return undefined;
    if (isIndexLine(value)) return 'is about an index';
    const id = JSON.stringify(value._id);
    const earlier = this.lines.get(id);
    this.lines.set(id, line);
    if (isDeletion(value)) return `deletes the _id ${show(value._id)}`;
    if (earlier) return `replaces line ${earlier}, which has the same _id`;
    return text.includes('{"$$date":') ? 'has a date written as $$date' : undefined;
  }
}
