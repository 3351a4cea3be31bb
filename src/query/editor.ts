import { tooLarge } from '../document/copy';
import { type Fields, isArray, isObject, type Json, MAX_BYTES, put } from '../document/json';
import { StowError, show } from '../errors';
import type { Edit } from './edits';
import { invalidQuery } from './given';
import { childOf, isPosition, type Path } from './path';
import type { Room } from './room';

/** How far past its end an array may be padded with nulls. */
const MAX_PADDING = 1_500_000;
const ITEM_BYTES = 16;

/** Edits a copy of one document. Each object or array on the way is copied once, however many edits pass through it. */
export class Editor {
  private readonly copies: Set<Json> | undefined;
  /** The items of the arrays that it has made. A new field counts as two. */
  private items = 0;

  /** Without `several`, no edit passes where another has, and the copies need not be remembered. */
  constructor(
    several: boolean,
    private readonly room?: Room,
  ) {
    this.copies = several ? new Set() : undefined;
  }

  /** `edit` is applied where `path` ends, or at `end` if that is sooner. */
  at(value: Json | undefined, path: Path, edit: Edit, depth = 0, end = path.length): Json | undefined {
    if (depth === end) {
      const edited = edit(value);
      if (edited !== value && isArray(edited) && !Object.isFrozen(edited)) this.count(edited.length);
      return edited;
    }
    const part = path[depth] as string;
    const before = childOf(value, part);
    const after = this.at(before, path, edit, depth + 1, end);
    if (after === before) return value;
    if (isArray(value) && isPosition(part)) return this.withItem(value, Number(part), after ?? null);
    if (value !== undefined && !isObject(value)) {
      const parent = path.slice(0, depth).join('.');
      const hint = isArray(value)
        ? ` Choose its items with a position, $ or $[], as in ${show(`${parent}.$[].${part}`)}.`
        : '';
      throw invalidQuery(
        `Cannot set ${show(path.join('.'))}: ${show(parent)} is ${show(value)}, not an object.${hint}`,
      );
    }
    const copy: Fields = value && this.copies?.has(value) ? value : { ...value };
    this.copies?.add(copy);
    if (before === undefined) this.count(2);
    if (after === undefined) delete copy[part];
    else put(copy, part, after);
    return copy;
  }

  /** An array that may be changed in the place of this one. */
  open(array: readonly Json[]): Json[] {
    if (this.copies?.has(array)) return array as Json[];
    const copy = [...array];
    this.copies?.add(copy);
    return copy;
  }

  private withItem(array: readonly Json[], position: number, item: Json): Json[] {
    const padding = Math.max(0, position - array.length);
    if (padding > MAX_PADDING) throw new StowError('LIMIT', `Position ${position} is too far past the end.`);
    const copy = this.open(array);
    this.count(padding + (copy === array ? 0 : array.length));
    while (copy.length < position) copy.push(null);
    copy[position] = item;
    return copy;
  }

  /** An item is at least two bytes of JSON, so a document that is too large shows before it is built. */
  private count(items: number): void {
    this.items += items;
    if (this.items > MAX_BYTES / 2) throw tooLarge('The document');
    this.room?.take(items * ITEM_BYTES);
  }
}
