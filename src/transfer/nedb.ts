import { type Doc, isArray, isObject, type Json } from '../document/json';
import { show } from '../errors';
import type { IndexSpec } from '../table/view';
import type { Reading, Source, SourceRecord } from './records';
import { isoTime, unwrapFields } from './wrappers';

export function isIndexLine(value: Doc): boolean {
  return value._id === undefined && ('$$indexCreated' in value || '$$indexRemoved' in value);
}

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
  const records = found.map(({ value, line }) => ({ value: unwrapFields(value), line }));
  for (const record of records) keepTimes(record, reading, record.value.createdAt, record.value.updatedAt);
  return { format: 'mongo', records, idField: '_id' };
}

function indexOf(fields: string[], { unique, expireAfterSeconds: seconds }: Doc): IndexSpec {
  const expires = typeof seconds === 'number' && seconds >= 0 && fields.length === 1;
  return { fields, unique: unique === true, ...(expires && { expireAfterSeconds: seconds }) };
}

/** A NeDB data file is a log: the last line for an id says what became of it. */
export function fromNedb(found: readonly SourceRecord[], reading: Reading): Source {
  const live = new Map<unknown, SourceRecord>();
  const indexes = new Map<string, IndexSpec>();
  let lines = 0;
  for (const record of found) {
    const { _id, $$deleted, $$indexCreated: created, $$indexRemoved: removed } = record.value;
    if (isIndexLine(record.value)) {
      const name = isObject(created) ? created.fieldName : removed;
      const fields = (isArray(name) ? name.join() : String(name)).split(',');
      if (isObject(created)) indexes.set(fields.join(), indexOf(fields, created));
      else indexes.delete(fields.join());
      continue;
    }
    lines++;
    const key = _id === undefined ? record : JSON.stringify(_id);
    if ($$deleted === true) live.delete(key);
    else live.set(key, record);
  }
  if (lines > live.size)
    reading.note(`Read as a NeDB log: ${lines - live.size} lines were deletions, or were replaced by later ones.`);
  indexes.delete('_id');
  for (const { fields, expireAfterSeconds: seconds } of indexes.values()) {
    if (seconds !== undefined)
      reading.note(`As in NeDB, documents expire ${seconds} s after the time in ${show(fields[0])}.`);
  }
  return { ...fromMongo([...live.values()], reading), format: 'nedb', indexes: [...indexes.values()] };
}
