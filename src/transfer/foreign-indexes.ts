import { type Doc, isArray, isObject, type Json, own } from '../document/json';
import { Shape } from '../document/shape';
import { parseTime } from '../document/time';
import { show } from '../errors';
import { plainAt } from '../query/path';
import { findDuplicates } from '../table/unique';
import type { IndexSpec } from '../table/view';
import type { Reading, SourceRecord } from './records';
import { unwrapFields } from './wrappers';

/** The indexes of NeDB and LokiJS as ours. Where ours cannot have the same rule, the documents win, and a note says so. */

const KEYLESS = new Shape({ pk: '', hk: '', ck: '', mk: '' });

const nameOf = (fields: readonly string[]): string => `index on ${fields.map(show).join(', ')}`;

function clashes(fields: readonly string[], docs: readonly Doc[]): boolean {
  return findDuplicates(KEYLESS, [{ fields, unique: true }], docs).length > 0;
}

function hasArrays(fields: readonly string[], docs: readonly Doc[]): boolean {
  return fields.map((field) => field.split('.')).some((path) => docs.some((doc) => isArray(plainAt(doc, path))));
}

/** For a store that compares a whole array where ours compares each item. Gives whether the index can be unique. */
function isUniqueByItem(store: string, fields: readonly string[], docs: readonly Doc[], { note }: Reading): boolean {
  const fits = !clashes(fields, docs);
  const result = fits
    ? 'from now on no two documents may share an item'
    : 'documents share items, so it is not unique here';
  note(`The unique ${nameOf(fields)} compares whole arrays in ${store}, and their items here: ${result}.`);
  return fits;
}

/** Duplicates that NeDB would not load are left for the import to refuse. */
function isUniqueFromNedb(fields: string[], sparse: boolean, docs: readonly Doc[], reading: Reading): boolean {
  const plain = docs.map((doc) => unwrapFields(doc));
  if (fields.length > 1 && hasArrays(fields, docs) && !isUniqueByItem('NeDB', fields, plain, reading)) return false;
  // A sparse index of @seald-io/nedb skips a key that has no fields, which a date and an empty object are.
  const isSkipped = (key: Json | undefined): boolean =>
    isObject(key) && Object.keys(key).every((field) => field === '$$date');
  const indexed = sparse ? docs.filter((doc) => !isSkipped(plainAt(doc, fields.join().split('.')))) : docs;
  if (clashes(fields, plain) && !clashes(fields, indexed)) {
    reading.note(
      `The ${nameOf(fields)} is not unique here, because documents have dates or empty objects in it that NeDB let pass and that are now equal.`,
    );
    return false;
  }
  if (!sparse || fields.length > 1)
    reading.note(`Unlike in NeDB, the unique ${nameOf(fields)} does not hold for documents that lack a field of it.`);
  return true;
}

const nedbTime = (value: Json | undefined): number | undefined =>
  isObject(value) && typeof value.$$date === 'number' ? value.$$date : undefined;

/** NeDB expires only a date, at the top of a document. This tells of the first thing that would expire only here. */
function expiresOnlyHere(field: string, records: readonly SourceRecord[], { fields }: Reading): string | undefined {
  if (field.includes('.')) return 'it is on a nested field';
  for (const { value, line } of records) {
    const time = own(value, field);
    if (parseTime(time) !== undefined) return `line ${line} has its time as text`;
    if (time === undefined && (field === fields.ck || field === fields.mk))
      return `line ${line} lacks that field, which stowdb sets`;
  }
  return undefined;
}

/** Takes the options of each index by its `fieldName`, and the records with their wrappers. Gives those that still exist. */
export function fromNedbIndexes(
  declared: ReadonlyMap<string, Doc>,
  all: SourceRecord[],
  reading: Reading,
): { indexes: IndexSpec[]; records: SourceRecord[] } {
  const docs = all.map(({ value }) => value);
  let records = all;
  const indexes = [...declared].map(([name, { unique, sparse, expireAfterSeconds: given }]): IndexSpec => {
    const fields = name.split(',');
    const spec = { fields, unique: Boolean(unique) && isUniqueFromNedb(fields, Boolean(sparse), docs, reading) };
    if (given === undefined || fields.length > 1) return spec;
    const seconds = typeof given === 'string' && given.trim() ? Number(given) : given;
    if (typeof seconds !== 'number' || !Number.isFinite(seconds) || seconds < 0) {
      reading.note(
        `The ${nameOf(fields)} expires nothing here, because ${show(given)} is no number of seconds from 0 up.`,
      );
      return spec;
    }
    const obstacle = expiresOnlyHere(name, all, reading);
    if (!obstacle) return { ...spec, expireAfterSeconds: seconds };
    const { length } = records;
    const oldest = Date.now() - seconds * 1000;
    records = records.filter(({ value }) => (nedbTime(own(value, name)) ?? Infinity) >= oldest);
    const gone =
      records.length < length ? ` Documents whose date has expired (${length - records.length}) were left out.` : '';
    reading.note(
      `The ${nameOf(fields)} expires nothing here, because ${obstacle}: NeDB never expires that, and stowdb would. ` +
        `To have it expire, declare it again with expireAfterSeconds: ${seconds}.${gone}`,
    );
    return spec;
  });
  return { indexes, records };
}

/** LokiJS exempts `null` from a unique index, and takes the name of one for a single field, dots and all. */
export function fromLokiIndex(field: string, unique: boolean, docs: readonly Doc[], reading: Reading): IndexSpec {
  const fields = [field];
  const plain = { fields, unique: false };
  if (!unique) return plain;
  if (field.includes('.')) {
    reading.note(`The ${nameOf(fields)} is not unique here, because LokiJS does not enforce that on a nested field.`);
    return plain;
  }
  const filled = docs.filter((doc) => own(doc, field) !== null);
  if (hasArrays(fields, filled) && !isUniqueByItem('LokiJS', fields, filled, reading)) return plain;
  // A program that declares the plain index later would clash with a partial one, so that is only for data that needs it.
  if (filled.length < docs.length) return { fields, unique, partialFilterExpression: { [field]: { $ne: null } } };
  reading.note(`Unlike in LokiJS, the unique ${nameOf(fields)} allows null in only one document.`);
  return { fields, unique };
}
