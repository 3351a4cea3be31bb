import { type Doc, freeze } from '../document/json';
import { keptPieces, type Piece } from '../document/large';
import { show } from '../errors';
import { inPieces } from '../format/writer';
import { Draft } from '../table/draft';
import { INDEX_OPTIONS } from '../table/index-spec';
import { ID_ORDERS } from '../table/sequence';
import { Table } from '../table/table';
import { type Change, type Meta, settingsIn } from '../table/view';
import { newerFeature } from './errors';

/** A change as it is stored. `clear` first empties the collection. */
export interface StoredChange extends Change {
  readonly clear?: true;
  /** On a line of its own, which changes nothing: what ties the commit to those of other collections. */
  readonly tx?: unknown;
}

/** Without a key field, other processes cannot be told which document changed, so they get all of them. */
export function toStored(changes: readonly Change[], table: Table): readonly StoredChange[] {
  if (table.shape.fields.pk) return changes;
  const draft = new Draft(() => table);
  for (const change of changes) draft.apply(change);
  const { del = [], put = [] } = draft.toChange();
  const onlyAdds = del.length === 0 && !put.some((doc) => table.get(table.shape.keyOf(doc)));
  return [{ ...settingsIn(changes), ...(onlyAdds ? { put } : { clear: true, put: draft.all() }) }];
}

const putLine = (put: readonly Doc[]): string => JSON.stringify({ put });
const putLines = (docs: readonly Doc[]): Iterable<string> =>
  docs.length === 1 ? [putLine(docs)] : inPieces(docs, putLine);

/** Lines of JSON, each a `StoredChange` of bounded size. `known` may give the line for a document in another form. */
export function* encodeChanges<L = never>(
  changes: readonly StoredChange[],
  known?: (doc: Doc) => L | undefined,
): Generator<string | L> {
  // Puts that follow one another mean the same in one line as in many.
  const puts: Doc[] = [];
  for (const { clear, indexes, migrations, sequence, del, put = [] } of changes) {
    if (clear || indexes || migrations !== undefined || sequence || del?.length) {
      yield* putLines(puts.splice(0));
      yield JSON.stringify({ clear, indexes, migrations, sequence, del: del?.length ? del : undefined });
    }
    for (const doc of put) {
      const line = known?.(doc);
      if (line === undefined) puts.push(doc);
      else yield* [...putLines(puts.splice(0)), line];
    }
  }
  yield* putLines(puts);
}

/** The line for a large document whose text is at hand, in pieces. */
export function keptLine(doc: Doc): Piece[] | undefined {
  const pieces = keptPieces(doc);
  return pieces && ['{"put":[', ...pieces, ']}'];
}

/** Whether the lines of encoded changes hold any document. */
export function putsDocuments(lines: Buffer): boolean {
  return lines.toString('latin1', 0, 6) === '{"put"' || lines.includes('\n{"put"');
}

function refuseUnknown(stored: Pick<Change, 'indexes' | 'sequence'>, known: readonly string[], what: string): void {
  for (const key in stored) if (!known.includes(key)) throw newerFeature(`${what} ${show(key)}`);
  for (const index of stored.indexes ?? []) refuseUnknown(index as object, INDEX_OPTIONS, 'An index has the option');
  const { ids = 'count' } = stored.sequence ?? {};
  if (!ID_ORDERS.includes(ids)) throw newerFeature(`The collection has ids: ${show(ids)}`);
}

/** A setting that was passed over would be lost at the next checkpoint, or its rule broken by the next write. */
export function checkMeta(meta: Meta): void {
  refuseUnknown(meta, ['fields', 'indexes', 'migrations', 'unsure', 'sequence'], 'The collection has the setting');
}

export function decodeChange(line: string): StoredChange {
  const change: StoredChange = JSON.parse(line);
  refuseUnknown(change, ['clear', 'indexes', 'migrations', 'sequence', 'del', 'put', 'tx'], 'A commit has the part');
  for (const doc of change.put ?? []) freeze(doc);
  return change;
}

/** Applies stored changes, and returns the table that results: a new one if any of them clears. */
export function replay(table: Table, changes: Iterable<StoredChange>): Table {
  let result = table;
  for (const change of changes) {
    if (change.clear) result = new Table(result.shape, result.indexes, result.meta);
    result.apply(change);
  }
  return result;
}
