import { type Doc, freeze } from '../document/json';
import { inPieces } from '../format/writer';
import { Draft } from '../table/draft';
import { Table } from '../table/table';
import type { Change } from '../table/view';

/** A change as it is stored. `clear` first empties the collection. */
export interface StoredChange extends Change {
  readonly clear?: true;
}

/** Without a key field, other processes cannot be told which document changed, so they get all of them. */
export function toStored(changes: readonly Change[], table: Table): readonly StoredChange[] {
  if (table.shape.fields.pk) return changes;
  const draft = new Draft(() => table);
  for (const change of changes) draft.apply(change);
  const { del = [], put = [] } = draft.toChange();
  const indexes = changes.findLast((change) => change.indexes)?.indexes;
  const onlyAdds = del.length === 0 && !put.some((doc) => table.get(table.shape.keyOf(doc)));
  return [onlyAdds ? { indexes, put } : { indexes, clear: true, put: draft.all() }];
}

/** Lines of JSON, each a `StoredChange` of bounded size. */
export function encodeChanges(changes: readonly StoredChange[]): string[] {
  const lines: string[] = [];
  // Puts that follow one another mean the same in one line as in many.
  let puts: Doc[] = [];
  const endPuts = (): void => {
    for (const piece of inPieces(puts, (put) => JSON.stringify({ put }))) lines.push(piece);
    puts = [];
  };
  for (const { clear, indexes, del, put = [] } of changes) {
    if (clear || indexes || del?.length) {
      endPuts();
      lines.push(JSON.stringify({ clear, indexes, del: del?.length ? del : undefined }));
    }
    for (const doc of put) puts.push(doc);
  }
  endPuts();
  return lines;
}

/** Whether encoded changes hold any document. */
export function putsDocuments(lines: readonly string[]): boolean {
  return lines.some((line) => line.startsWith('{"put"'));
}

export function decodeChange(line: string): StoredChange {
  const change: StoredChange = JSON.parse(line);
  for (const doc of change.put ?? []) freeze(doc);
  return change;
}

/** Applies stored changes, and returns the table that results: a new one if any of them clears. */
export function replay(table: Table, changes: Iterable<StoredChange>): Table {
  let result = table;
  for (const change of changes) {
    if (change.clear) result = new Table(result.shape, result.indexes);
    result.apply(change);
  }
  return result;
}
