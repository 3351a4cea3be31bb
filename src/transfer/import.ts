import type { Options } from '../collection/types/options';
import { copyFields } from '../document/copy';
import { type Doc, equal, type Fields, fieldsOf, type Json, own } from '../document/json';
import { conform } from '../document/schema';
import type { Key, Shape } from '../document/shape';
import { attempt, messageOf, type Outcome, StowError, show, unsaved, type Warn } from '../errors';
import { Malformed } from '../format/malformed';
import { atLine } from '../format/reader';
import { EVERYTHING } from '../query/selector';
import { Draft } from '../table/draft';
import { expiryOf } from '../table/index-spec';
import { numbered } from '../table/sequence';
import { checkUnique, findDuplicates } from '../table/unique';
import type { IndexSpec, View } from '../table/view';
import { decide, idsFor, keyFieldsChanged, type Rules, type Write } from '../table/writes';
import { expiryNote, indexesToAdd, withIdMoved } from './import-indexes';
import { type Input, nameOf, type Progress, readSource } from './input';
import { type ImportFormat, type ReadOptions, type Source, type SourceRecord, takeReadOptions } from './records';
import { withCollection } from './with-collection';

export interface ImportOptions extends Options, ReadOptions {
  /** Replaces documents that have the same id, instead of refusing them. */
  upsert?: boolean;
  /** Reads and checks everything, and saves nothing. */
  dryRun?: boolean;
  /** Called as the input is read, with bytes. */
  onProgress?: Progress;
  onWarning?: Warn;
}

export interface ImportReport {
  format: ImportFormat;
  inserted: number;
  replaced: number;
  unchanged: number;
  /** Decisions about the file that an option can overrule. */
  notes: string[];
}

/** How many documents are enough to tell which fields are usual. */
const SAMPLE = 100;

interface Incoming {
  /** Whether it came without an id. */
  madeUp: boolean;
  doc: Doc;
  line: number;
  /** Whether the file gave it a time of last change. */
  dated: boolean;
}

/** Moves the id from where the file has it into the key field. */
function withId(value: Fields, from: string | undefined, pk: string, required: boolean): Fields {
  if (!from || !pk || from === pk) return value;
  const id = own(value, from);
  if (id === undefined && required)
    throw new StowError('INVALID_DOCUMENT', `there is no ${show(from)} to take the id from`);
  if (id === undefined) return value;
  if (pk in value && value[pk] !== id) {
    const choices = `Pass --id ${pk} to use that one, or --pk ${from} for a new collection whose key is ${show(from)}`;
    throw new StowError('INVALID_DOCUMENT', `the record has both ${show(from)} and ${show(pk)}. ${choices}`);
  }
  const { [from]: _, ...rest } = value;
  // A column that the user chose is still data. Another store's own id field is not.
  return { ...(required ? value : rest), [pk]: id };
}

/** CSV cannot tell 7 from "7", so an id takes the type that it has in the collection. */
function spelledAsIn(view: View, id: Json | undefined): Json | undefined {
  const other = typeof id === 'number' ? String(id) : Number(id);
  return String(other) === String(id) && !view.get(id as Key) && view.get(other) ? other : id;
}

const isSheet = ({ format }: Source): boolean => format === 'csv' || format === 'tsv';

function prepare(source: Source, view: View, rules: Rules, id: string | undefined): Incoming[] {
  const { shape } = view;
  const newId = idsFor(view, rules);
  const { pk, hk, ck, mk } = shape.fields;
  const from = id ?? source.idField;
  const untyped = isSheet(source);
  const take = ({ value, line }: SourceRecord): Incoming =>
    atLine(line, () => {
      if (shape.hasForeignHash(value)) {
        const way = 'Rename it, or pass --hk with another name (or "") for a new collection';
        throw new StowError(
          'INVALID_DOCUMENT',
          `the field ${show(hk)} would be overwritten by the document's hash. ${way}`,
        );
      }
      let doc = copyFields(withId(value, from, pk, id !== undefined && id !== source.idField));
      if (untyped && pk && pk in doc) doc[pk] = spelledAsIn(view, doc[pk]) as Json;
      if (rules.schema)
        doc = copyFields({
          ...conform({ schema: rules.schema, dates: rules.dates }, shape, doc),
          ...Object.fromEntries([ck, mk].filter(Boolean).map((field) => [field, doc[field]])),
        });
      const dated = mk in doc;
      const madeUp = (doc[pk] ?? null) === null;
      shape.adopt(doc, newId);
      return { doc, line, dated, madeUp };
    });
  // The records are let go one by one, so that a large file is not in memory twice.
  const records = source.records.reverse();
  return Array.from({ length: records.length }, () => take(records.pop() as SourceRecord));
}

/** Hashes that only look like ours may be those of an export that was edited throughout, so they get a note and no error. */
function doubtfulHashes({ records }: Source, shape: Shape): string[] {
  const { hk } = shape.fields;
  const hashed = hk ? records.filter(({ value }) => hk in value) : [];
  if (!hashed[0] || !shape.hasChecksums(hashed.map(({ value }) => value))) return [];
  const problem = `The field ${show(hk)}, first on line ${hashed[0].line}, is not stowdb's hash of these documents, and is replaced by that`;
  return [`${problem}. If it is data of your own, import into a new collection with another name in --hk.`];
}

function duplicate(label: string, line: number, problem: string, fields?: readonly string[]): StowError {
  return new StowError('DUPLICATE_KEY', `${label}, line ${line}: ${problem}`, undefined, { fields });
}

/** A unique index has refused the whole import. Goes through it again one by one, to name the line. */
function blame(view: View, incoming: readonly Incoming[], label: string): void {
  const draft = new Draft(() => view);
  for (const [i, { doc, line }] of incoming.entries()) {
    try {
      checkUnique(draft, { put: [doc] });
    } catch (error) {
      const clashes = (other: Incoming): boolean =>
        findDuplicates(view.shape, view.indexes, [other.doc, doc]).length > 0;
      const earlier = incoming.slice(0, i).find(clashes);
      const where = earlier ? ` That document is on line ${earlier.line}.` : '';
      throw duplicate(label, line, messageOf(error) + where, (error as StowError).fields);
    }
    draft.apply({ put: [doc] });
  }
}

/** A field that differs from one of the collection's only in letter case would go past its indexes and queries. */
function miscased(view: View, incoming: readonly Incoming[]): string[] {
  const indexed = view.indexes.flatMap(({ fields }) => fields);
  const known = [...fieldsOf(view.select(EVERYTHING, SAMPLE)), ...indexed];
  return fieldsOf(incoming.slice(0, SAMPLE).map(({ doc }) => doc)).flatMap((field) => {
    const other = !known.includes(field) && known.find((each) => each.toLowerCase() === field.toLowerCase());
    return other
      ? `The file has ${show(field)} where the collection has ${show(other)}. They are different fields.`
      : [];
  });
}

/** The file's version keeps its timestamps, unless that would take `modified` backwards. */
function replacement(shape: Shape, previous: Doc, { doc, dated }: Incoming): Doc {
  const { mk } = shape.fields;
  if (!dated || !(Date.parse(String(doc[mk])) > Date.parse(String(previous[mk])))) return shape.revise(previous, doc);
  return equal(previous, doc) ? previous : doc;
}

function indexesOf({ indexes = [], idField }: Source, { fields: { pk } }: Shape, id = idField): IndexSpec[] {
  return idField && pk && id === idField ? withIdMoved(indexes, idField, pk) : indexes;
}

function plan(
  incoming: readonly Incoming[],
  wanted: readonly IndexSpec[],
  shape: Shape,
  upsert: boolean,
  label: string,
): Write<Omit<ImportReport, 'format'>> {
  const byKey = new Map<Key, Incoming>();
  for (const each of incoming) {
    const key = shape.keyOf(each.doc);
    const earlier = byKey.get(key);
    if (earlier)
      throw duplicate(
        label,
        each.line,
        `the id ${show(key)} is already used on line ${earlier.line}. Nothing was imported.`,
        [shape.fields.pk],
      );
    byKey.set(key, each);
  }
  return (view, rules) => {
    if (view.shape !== shape) throw keyFieldsChanged();
    const result = { inserted: 0, replaced: 0, unchanged: 0 };
    const notes: string[] = [];
    const added = indexesToAdd(view, wanted, (note) => void notes.push(note));
    const indexes = [...view.indexes, ...added];
    const [expiry, now] = [expiryOf(indexes), Date.now()];
    const expired: number[] = [];
    const put: Doc[] = [];
    for (const [key, each] of byKey) {
      const previous = view.get(key);
      if (previous && !upsert)
        throw duplicate(
          label,
          each.line,
          `the id ${show(key)} is already in the collection. Nothing was imported. Pass --upsert to replace it.`,
          [shape.fields.pk],
        );
      const doc = previous ? replacement(shape, previous, each) : each.doc;
      const isExpired = (expiry?.dueOf(doc) ?? Infinity) <= now;
      if (isExpired) expired.push(each.line);
      if (isExpired && !previous) continue;
      result[!previous ? 'inserted' : doc === previous ? 'unchanged' : 'replaced']++;
      if (doc !== previous) put.push(doc);
    }
    notes.push(...expiryNote(added, indexes, expired));
    const docs = numbered(view, rules, put, (doc) => byKey.get(shape.keyOf(doc))?.madeUp);
    return { change: { indexes: added.length > 0 ? indexes : undefined, put: docs }, result: { ...result, notes } };
  };
}

/** Adds the documents of a file or stream to a collection, in one commit: all of them, or none. */
export async function importFile(name: string, input: Input, given: ImportOptions = {}): Promise<ImportReport> {
  const { upsert = false, dryRun = false, onProgress, onWarning, ...others } = given;
  const [reading, options] = takeReadOptions(others);
  const { id, number, date, null: nothing } = reading;
  const label = nameOf(input);
  return withCollection(
    name,
    { options: { ...options, autoWrite: true, ...(dryRun && { readOnly: true }) }, warn: onWarning },
    async ({ core, collection, run }) => {
      if (!dryRun) core.state.checkWritable();
      const { shape } = core.table;
      const notes: string[] = [];
      try {
        const source = await readSource(
          input,
          { ...reading, fields: shape.fields, note: (note) => void notes.push(note) },
          onProgress,
        );
        if ((number ?? date ?? nothing) && !isSheet(source) && source.records.length > 0) {
          throw new StowError(
            'INVALID_OPTION',
            `--number, --date and --null are for CSV, and ${label} is ${source.format}.`,
          );
        }
        notes.push(...doubtfulHashes(source, shape));
        const incoming = prepare(source, core.table, core.settings, id);
        const odd = incoming.find(({ doc }) => shape.hasForeignTime(doc));
        if (odd) {
          const problem = `${show(shape.fields.mk)} on line ${odd.line} is not an ISO time, and the next update will replace it`;
          notes.push(`The field ${problem}. To keep it, import into a new collection with another name in --mk.`);
        }
        notes.push(...miscased(core.table, incoming));
        if (incoming.length === 0) notes.push(`${label} holds no documents.`);
        const write = plan(incoming, indexesOf(source, shape, id), shape, upsert, label);
        const [outcome] = (
          dryRun
            ? [attempt(() => decide(core.view(), core.settings, write).result)]
            : await run(core.writer.save([write]))
        ) as [Outcome<ReturnType<typeof write>['result']>];
        if (!outcome.ok) {
          const { fields } = outcome.error as StowError;
          if (fields && fields.join() !== shape.fields.pk) blame(core.view(), incoming, label);
          throw outcome.error;
        }
        if (!core.storage.exists && !dryRun) await collection.commit();
        return { format: source.format, ...outcome.value, notes: [...notes, ...outcome.value.notes] };
      } catch (error) {
        throw unsaved(
          error instanceof Malformed
            ? new StowError('INVALID_DOCUMENT', `${label}, ${error.message}. Nothing was imported.`)
            : error,
        );
      }
    },
  );
}
