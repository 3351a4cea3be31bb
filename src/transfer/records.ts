import type { Fields } from '../document/json';
import type { KeyFields } from '../document/shape';
import { StowError } from '../errors';
import type { IndexSpec } from '../table/view';

export const IMPORT_FORMATS = ['json', 'jsonl', 'csv', 'tsv', 'lowdb', 'nedb', 'loki', 'mongo'] as const;

export type ImportFormat = (typeof IMPORT_FORMATS)[number];

/** How to read a file. Each is needed only where the file itself is ambiguous. */
export interface ReadOptions {
  /** `json` and `jsonl` take every field as it is. */
  from?: ImportFormat;
  /** Which array of a lowdb or json-server file, or which collection of a LokiJS save. */
  key?: string;
  /** The field or column that holds the ids. */
  id?: string;
  /** A label that `TextDecoder` knows. */
  encoding?: string;
  delimiter?: string;
  decimal?: '.' | ',';
  /** The line of a CSV file that names the columns. */
  headerLine?: number;
  /** Columns to keep as text. */
  text?: readonly string[];
  /** Columns of numbers, which may have separators, a currency sign or a per cent sign. */
  number?: readonly string[];
  /** Columns of dates, each perhaps with its order or unit, as in `'joined:dmy'` or `'seen:unix'`. They become ISO strings. */
  date?: readonly string[];
  /** Cells that stand for no value, such as `'n/a'`. They become `null`. */
  null?: readonly string[];
  /** Accepts rows that lack their last cells. */
  shortRows?: boolean;
}

const READ_OPTIONS: Record<keyof ReadOptions, true> = {
  from: true,
  key: true,
  id: true,
  encoding: true,
  delimiter: true,
  decimal: true,
  headerLine: true,
  text: true,
  number: true,
  date: true,
  null: true,
  shortRows: true,
};

/** Separates the options for reading a file from the others, and checks them. */
export function takeReadOptions<T extends ReadOptions>(given: T): [ReadOptions, Omit<T, keyof ReadOptions>] {
  const { from, decimal, delimiter, headerLine, number, date, null: nothing } = given;
  const isList = (list: unknown = []): boolean => Array.isArray(list) && list.every((each) => typeof each === 'string');
  const problem =
    (![number, date, nothing].every((list) => isList(list)) && 'number, date and null take arrays of strings') ||
    (from !== undefined && !IMPORT_FORMATS.includes(from) && `--from takes ${IMPORT_FORMATS.join(', ')}`) ||
    (decimal !== undefined && decimal !== '.' && decimal !== ',' && '--decimal takes "." or ","') ||
    (delimiter !== undefined && !/^[^"\r\n]$/.test(delimiter) && '--delimiter takes one character') ||
    (headerLine !== undefined &&
      !(Number.isInteger(headerLine) && headerLine > 0) &&
      '--header-line takes a line number');
  if (problem) throw new StowError('INVALID_OPTION', `${problem}.`);
  const part = (reading: boolean): unknown =>
    Object.fromEntries(Object.entries(given).filter(([name]) => Object.hasOwn(READ_OPTIONS, name) === reading));
  return [part(true) as ReadOptions, part(false) as Omit<T, keyof ReadOptions>];
}

export interface SourceRecord {
  value: Fields;
  line: number;
}

/** What a file holds, before it meets the collection. */
export interface Source {
  format: ImportFormat;
  records: SourceRecord[];
  /** Where this format keeps its ids. */
  idField?: string;
  indexes?: IndexSpec[];
}

export interface Reading extends ReadOptions {
  fields: KeyFields;
  /** Whether the file's name says that each line is a document. */
  lineByLine?: boolean;
  /** Tells the user of a decision that they may want to overrule. */
  note(text: string): void;
}
