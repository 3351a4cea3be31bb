import { show } from '../../errors';
import { invalidQuery } from '../given';
import { type Path, parsePath } from '../path';
import { compileSort, type Order } from '../sort';
import type { Scope } from './operator';

/** Checks on the fields that stages name. A `$` before one is the mistake of writing it as in an expression. */

export function fieldName(field: unknown, subject: string): string {
  if (typeof field === 'string' && /^[^$.][^.]*$/.test(field)) return field;
  throw invalidQuery(`${subject} needs the name of a field, with no dot and no leading $, not ${show(field)}.`);
}

/** Further in, a name may begin with `$`, as those of a DBRef do. */
export function fieldPath(field: unknown, subject: string): Path {
  const path = parsePath(field);
  if (!path.some((part, i) => part[0] === '$' && (i === 0 || /^\$(\[|$)/.test(part)))) return path;
  throw invalidQuery(`${subject} cannot name the field ${show(field)}. Write its path without $.`);
}

export function compileOrder(given: unknown, { sorting, text }: Scope, subject: string): Order {
  const order = compileSort(given, sorting, text);
  if (!order?.terms.length) throw invalidQuery(`${subject} needs at least one field.`);
  for (const { field } of order.terms) fieldPath(field, subject);
  return order;
}
