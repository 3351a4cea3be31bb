import { type Doc, type Fields, isArray, isObject, type Json, own } from '../document/json';
import { StowError, show, suggest } from '../errors';
import { countLines, Malformed } from '../format/malformed';
import type { Found } from '../format/scanner';
import { fromLokiIndex } from './foreign-indexes';
import { keepTimes } from './nedb';
import type { Reading, Source, SourceRecord } from './records';

/** Files that are one object with their collections inside: lowdb, json-server and LokiJS. */

type Path = readonly (string | number)[];

/** The line on which each item of the array at `path` begins. */
function itemLines({ text, line: first }: Found, path: Path): number[] {
  const lines: number[] = [];
  const at: (string | number)[] = [];
  let previous = '';
  let line = first;
  let counted = 0;
  for (const { 0: token, index } of text.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]:,]|[^\s{}[\]:,"]+/g)) {
    const here = at.at(-1);
    const startsItem = typeof here === 'number' && (previous === '[' || previous === ',') && token !== ']';
    if (startsItem && at.length === path.length + 1 && path.every((step, i) => step === at[i])) {
      line += countLines(text.slice(counted, index));
      counted = index;
      lines.push(line);
    }
    if (token === '{' || token === '[') at.push(token === '{' ? '' : 0);
    else if (token === '}' || token === ']') at.pop();
    else if (token === ':') at[at.length - 1] = JSON.parse(previous);
    else if (token === ',' && typeof here === 'number') at[at.length - 1] = here + 1;
    previous = token;
  }
  return lines;
}

function recordsAt(found: Found, path: Path, items: readonly Json[]): SourceRecord[] {
  const lines = itemLines(found, path);
  return items.map((value, i) => {
    const line = lines[i] ?? found.line;
    if (!isObject(value)) throw new Malformed(line, `item ${i + 1} is ${show(value)}, not an object`);
    return { value: value as Fields, line };
  });
}

function choose(names: readonly string[], key: string | undefined): string {
  const chosen = key ?? (names.length === 1 ? names[0] : undefined);
  if (chosen !== undefined && names.includes(chosen)) return chosen;
  const problem =
    key === undefined ? `The file holds ${names.length} collections` : `The file has no collection ${show(key)}`;
  const choices = names.length > 0 ? ` Pick one with --key: ${names.map(show).join(', ')}.` : '';
  throw new StowError(
    'INVALID_OPTION',
    `${problem}.${choices}${key === undefined ? ' If it is one document, pass --from jsonl.' : suggest(key, names)}`,
  );
}

export function fromLowdb(found: Found, { key, note }: Reading): Source {
  const { value } = found;
  const name = choose(
    Object.keys(value).filter((field) => isArray(value[field])),
    key,
  );
  const others = Object.keys(value).filter((field) => field !== name);
  if (key === undefined && others.length > 0) {
    note(
      `Took the array ${show(name)} and left ${others.map(show).join(', ')}. If the file is one document, pass --from jsonl.`,
    );
  }
  return { format: 'lowdb', records: recordsAt(found, [name], own(value, name) as Json[]) };
}

export function isLoki({ collections, databaseVersion }: Doc): boolean {
  return (
    databaseVersion !== undefined &&
    isArray(collections) &&
    collections.every((each) => isObject(each) && isArray(each.data))
  );
}

const LOKI_META = ['revision', 'created', 'updated', 'version'];

export function fromLoki(found: Found, reading: Reading): Source {
  if (!isLoki(found.value)) throw new Malformed(found.line, 'this is not a LokiJS save');
  const collections = found.value.collections as Doc[];
  const names = collections.map(({ name }) => String(name));
  const position = names.indexOf(choose(names, reading.key));
  const { data, uniqueNames, binaryIndices } = collections[position] as Doc;
  const records = recordsAt(found, ['collections', position, 'data'], data as Json[]);
  for (const record of records) {
    const { meta } = record.value;
    if (!isObject(meta)) continue;
    keepTimes(record, reading, meta.created || undefined, meta.updated);
    if (Object.keys(meta).every((field) => LOKI_META.includes(field))) delete record.value.meta;
  }
  const unique = isArray(uniqueNames) ? uniqueNames.map(String) : [];
  const fields = new Set([...unique, ...Object.keys(isObject(binaryIndices) ? binaryIndices : {})]);
  const docs = records.map(({ value }) => value);
  const indexes = [...fields].map((field) => fromLokiIndex(field, unique.includes(field), docs, reading));
  // $loki is only a row number, so an id of the program's own comes first.
  const hasIds = records.some(({ value }) => reading.fields.pk in value);
  return { format: 'loki', records, indexes, idField: hasIds ? undefined : '$loki' };
}
