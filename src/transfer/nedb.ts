import { type Doc, isArray, isObject, type Json } from '../document/json';
import { show } from '../errors';
import { isDeletion, isIndexLine } from '../format/nedb-log';
import { fromNedbIndexes } from './foreign-indexes';
import type { Reading, Source, SourceRecord } from './records';
import { isoTime, unwrapFields } from './wrappers';

/** Gives a record the timestamps that another store kept for it, unless it has its own. */
export function keepTimes(
  { value }: SourceRecord,
  { fields: { ck, mk } }: Reading,
  created?: Json,
  modified?: Json,
): void {
  const since = isoTime(created);
  const latest = isoTime(modified) ?? since;
  if (ck && since) value[ck] ??= since;
  if (mk && latest) value[mk] ??= latest;
}

export function fromMongo(found: readonly SourceRecord[], reading: Reading): Source {
  const inexact = new Map<string, number>();
  const records = found.map(({ value, line }) => ({
    value: unwrapFields(value, (wrapper) => inexact.set(wrapper, inexact.get(wrapper) ?? line)),
    line,
  }));
  for (const [wrapper, line] of [...inexact].slice(0, 10)) {
    const result = wrapper.startsWith('$number')
      ? 'text, since a double would change it'
      : 'the object that it is in the file';
    reading.note(`A ${show(wrapper)}, first on line ${line}, stays ${result}.`);
  }
  for (const record of records) keepTimes(record, reading, record.value.createdAt, record.value.updatedAt);
  const unfit = records.find(({ value: { _id = '' } }) => typeof _id === 'boolean' || (_id && typeof _id === 'object'));
  if (unfit && !reading.id)
    reading.note(
      `The _id on line ${unfit.line} is no string or number, so _id stays an ordinary field in every document.`,
    );
  return { format: 'mongo', records, idField: unfit ? undefined : '_id' };
}

/** A NeDB data file is a log: the last line for an id or an index says what became of it. */
export function fromNedb(found: readonly SourceRecord[], reading: Reading): Source {
  const live = new Map<unknown, SourceRecord>();
  const declared = new Map<string, Doc>();
  let lines = 0;
  for (const record of found) {
    const { _id, $$indexCreated: created, $$indexRemoved: removed } = record.value;
    if (isIndexLine(record.value)) {
      const name = isObject(created) ? created.fieldName : removed;
      const fields = isArray(name) ? name.join() : String(name);
      if (isObject(created)) declared.set(fields, created);
      else declared.delete(fields);
      continue;
    }
    lines++;
    const key = _id === undefined ? record : JSON.stringify(_id);
    if (isDeletion(record.value)) live.delete(key);
    else live.set(key, record);
  }
  if (lines > live.size)
    reading.note(`Read as a NeDB log: ${lines - live.size} lines were deletions, or were replaced by later ones.`);
  declared.delete('_id');
  const { records, indexes } = fromNedbIndexes(declared, [...live.values()], reading);
  return { ...fromMongo(records, reading), format: 'nedb', indexes };
}
