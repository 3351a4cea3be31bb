import { constants } from 'node:buffer';
import { getHeapStatistics } from 'node:v8';
import { isObject } from '../document/json';
import { Shape } from '../document/shape';
import { StowError } from '../errors';
import { CutShort, Malformed } from '../format/malformed';
import { isDeletion, isIndexLine } from '../format/nedb-log';
import { collectionsIn } from '../format/reader';
import { type Found, Scanner } from '../format/scanner';
import { fromMongo, fromNedb } from './nedb';
import { fromLoki, fromLowdb, isLoki } from './nested';
import type { ImportFormat, Reading, Source, SourceRecord } from './records';

function detect(
  records: readonly SourceRecord[],
  format: 'json' | 'jsonl',
  lone: Found | undefined,
  { fields, key }: Reading,
): ImportFormat {
  if (lone && isLoki(lone.value)) return 'loki';
  const [first] = records;
  const hasMongoIds = records.every(({ value }) => '_id' in value || isIndexLine(value));
  if (lone && (key !== undefined || (!hasMongoIds && collectionsIn(lone.value, fields.pk).length > 0))) return 'lowdb';
  const isLog = format === 'jsonl' && records.some(({ value }) => isIndexLine(value) || isDeletion(value));
  if (!first || !(hasMongoIds || isLog)) return format;
  // Our own export is taken as it is, even if its documents have an _id or fields named like wrappers.
  const exported = [fields, { ...fields, pk: '_id' }].some(
    (each) => first.value[each.hk] === new Shape(each).hashOf(first.value),
  );
  if (exported) return format;
  const hasWrappedId = ({ value: { _id } }: SourceRecord): boolean => isObject(_id) && !('$$date' in _id);
  return format === 'json' || (!isLog && records.some(hasWrappedId)) ? 'mongo' : 'nedb';
}

/** Leaves out the space at the end of a text, so that a line that is cut short reads the same with a break after it. */
async function* withoutLastBreak(text: AsyncIterable<string>): AsyncGenerator<string> {
  let space = '';
  for await (const chunk of text) {
    if (!chunk) continue;
    const filled = chunk.trimEnd();
    yield space + filled;
    space = chunk.slice(filled.length);
  }
}

/** Reads any of the formats that are made of JSON. */
export async function readJson(text: AsyncIterable<string>, reading: Reading): Promise<Source> {
  const mayNest = !reading.lineByLine || reading.from !== undefined || reading.key !== undefined;
  // A lowdb or LokiJS file is one object, which its own library wrote as one string. It takes several times that parsed.
  const room = Math.min(constants.MAX_STRING_LENGTH - 2 ** 24, getHeapStatistics().heap_size_limit / 6);
  const scanner = new Scanner(mayNest && /^(lowdb|loki)$/.test(reading.from ?? 'lowdb') ? room : undefined);
  const records: SourceRecord[] = [];
  let first: Found | undefined;
  let torn: CutShort | undefined;
  try {
    for await (const chunk of withoutLastBreak(text)) {
      for (const found of scanner.push(chunk)) {
        first ??= found;
        records.push({ value: found.value, line: found.line });
      }
    }
    scanner.end();
  } catch (error) {
    if (!(error instanceof CutShort && scanner.isMidLine)) throw error;
    torn = error;
  }
  const lone = mayNest && scanner.format === 'jsonl' && records.length === 1 ? first : undefined;
  const format = reading.from ?? detect(records, scanner.format ?? 'jsonl', lone, reading);
  if (torn && format !== 'nedb') throw torn;
  if (torn)
    reading.note(`The last line, ${torn.line}, is cut short. It was left out, as NeDB leaves out an unfinished write.`);
  if (format === 'lowdb' || format === 'loki') {
    if (!lone) throw new Malformed(1, `a ${format} file is one JSON object, and this is not`);
    return format === 'loki' ? fromLoki(lone, reading) : fromLowdb(lone, reading);
  }
  if (reading.key !== undefined)
    throw new StowError(
      'INVALID_OPTION',
      'The file holds one list of documents, so there is nothing for --key to pick.',
    );
  if (
    !reading.from &&
    format === 'jsonl' &&
    lone &&
    !(reading.fields.pk in lone.value) &&
    Object.values(lone.value).every(isObject)
  ) {
    throw new Malformed(
      lone.line,
      'the file is one object of objects, which may be one document or many. For one, pass --from jsonl; for many, make it an array',
    );
  }
  return format === 'nedb'
    ? fromNedb(records, reading)
    : format === 'mongo'
      ? fromMongo(records, reading)
      : { format, records };
}
