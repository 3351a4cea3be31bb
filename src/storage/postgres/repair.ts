import { idMaker } from '../../document/ids';
import { type Doc, type Fields, freeze, isObject, type Json } from '../../document/json';
import { messageOf, show, showJson } from '../../errors';
import type { Contents } from '../../table/view';
import type { Host } from '../storage';
import type { StoredRows } from './stored-rows';

/** What the rows come to as a sound collection. Undefined if they are one already. */
export async function salvage(
  { replica, settings }: Host,
  rows: StoredRows,
): Promise<{ contents: Contents; lost: string[]; notes: string[] } | undefined> {
  const table = replica.newTable(rows.meta);
  table.unsure ||= !rows.meta;
  const { shape } = table;
  const newId = idMaker(settings.pkEntropy, (id) => table.get(id) !== undefined);
  const lost: string[] = [];
  let restamped = 0;
  const take = (value: Json): void => {
    if (!isObject(value)) throw new Error('it is not an object');
    if (shape.adopt(value as Fields, newId)) restamped++;
    if (table.get(shape.keyOf(value))) throw new Error(`an earlier row has the id ${show(shape.keyOf(value))}`);
    table.apply({ put: [freeze<Doc>(value)] });
  };
  await rows.each((values) => {
    for (const value of values) {
      try {
        take(value);
      } catch (error) {
        lost.push(`the row ${showJson(value)}: ${messageOf(error)}`);
      }
    }
  });
  const notes = [
    ...(rows.mismatch ? [`The collection ${rows.mismatch}. The rows that are there were accepted.`] : []),
    ...(restamped > 0 ? [`Rows that were changed with SQL got a new hash: ${restamped}.`] : []),
  ];
  return notes.length + lost.length > 0 ? { contents: table.contents, lost, notes } : undefined;
}
