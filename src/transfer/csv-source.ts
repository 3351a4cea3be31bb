import { pipeline } from 'node:stream';
import { CsvError, parse } from 'csv-parse';
import { type Fields, MAX_BYTES, put } from '../document/json';
import { StowError, show, suggest } from '../errors';
import { Malformed } from '../format/malformed';
import { parseDateColumn } from './csv-declared';
import { type Dialect, detectDialect, filled, PARSING } from './csv-dialect';
import { unguard } from './csv-guard';
import { Unpadder } from './csv-padding';
import { type Column, chooseTypes } from './csv-types';
import type { Reading, Source, SourceRecord } from './records';

const LAYOUT_HINT = 'If the header is on another line or the delimiter is wrong, pass --header-line or --delimiter';

/** Text that the parser may have been given, but not yet looked at. */
const SLACK_CHARS = 1024 * 1024;

/** Collects rows into columns, because a column's type depends on all of it. */
class Sheet {
  columns: Column[] | undefined;
  readonly lines: number[] = [];
  private headerLine = 0;
  /** How many cells reach to the last column that has a name. */
  private width = 0;

  constructor(
    private readonly dialect: Dialect,
    private readonly reading: Reading,
  ) {}

  add(cells: string[], line: number): void {
    const count = filled(cells);
    if (count === 0) return;
    if (this.columns) {
      this.addRow(this.columns, cells, line);
      return;
    }
    const { headerLine, note } = this.reading;
    const isTitle = this.dialect.wide && ((count === 1 && cells[0]?.trim()) || /^#\s/.test(cells[0] ?? ''));
    if (!headerLine && isTitle && this.dialect.ltrim) {
      const doubt = `${show(cells[0])} may be a title, or the header of one column whose cells have commas`;
      throw new Malformed(line, `${doubt}. Pass --header-line for a title, or --delimiter tab for one column`);
    }
    if (headerLine ? line >= headerLine : !isTitle) this.setHeader(cells, line);
    else if (!headerLine && !/^sep=/i.test(cells[0] ?? '')) note(`Skipped line ${line} as a title: ${show(cells[0])}.`);
  }

  private setHeader(cells: string[], line: number): void {
    const names = cells.map((cell) => cell.trim());
    const named = names.filter(Boolean);
    const seen = new Set<string>();
    const repeated = named.find((name) => seen.size === seen.add(name).size);
    if (repeated) throw new Malformed(line, `two columns are named ${show(repeated)}. Rename one. ${LAYOUT_HINT}`);
    const value = named.find((name) => /^[+-]?\d[\d.,:/-]*$/.test(name));
    if (value && !this.reading.headerLine) {
      throw new Malformed(
        line,
        `${show(value)} looks like data, not a column name. Add a header, or pass --header-line ${line} if this is one`,
      );
    }
    this.columns = names.map((name) => ({ name, cells: [], rows: [] }));
    this.headerLine = line;
    this.width = names.findLastIndex(Boolean) + 1;
  }

  private addRow(columns: Column[], cells: string[], line: number): void {
    const stray = cells.findIndex((cell, i) => !columns[i]?.name && cell.trim());
    if (stray >= 0) {
      throw new Malformed(
        line,
        `cell ${stray + 1}, ${show(cells[stray])}, has no column name on line ${this.headerLine}. A cell that holds the delimiter needs quotes. ${LAYOUT_HINT}`,
      );
    }
    if (!this.reading.shortRows && cells.length < this.width) {
      throw new Malformed(
        line,
        `the row has ${cells.length} of ${columns.length} cells. If the last ones are just empty, pass --short-rows`,
      );
    }
    if (columns.length > 1 && columns.every(({ name }, i) => name === (cells[i] ?? '').trim())) {
      throw new Malformed(line, 'the header is repeated. Remove this line');
    }
    for (const [i, cell] of cells.entries()) {
      const column = columns[i];
      if (!column || !cell.trim()) continue;
      column.cells.push(cell);
      column.rows.push(this.lines.length);
    }
    this.lines.push(line);
  }
}

async function readSheet(text: AsyncIterable<string>, dialect: Dialect, reading: Reading): Promise<Sheet> {
  const sheet = new Sheet(dialect, reading);
  let line = 1;
  const parser = parse({ ...PARSING, delimiter: dialect.delimiter, ltrim: dialect.ltrim });
  const unpadder = new Unpadder(dialect.delimiter, dialect.aligned);
  // The parser holds a row until it ends, so a row that cannot become a document is refused on the way in.
  async function* bounded(): AsyncGenerator<string> {
    const row = { number: 0, chars: 0 };
    for await (const chunk of text) {
      yield unpadder.push(chunk);
      if (row.number !== parser.info.records) Object.assign(row, { number: parser.info.records, chars: 0 });
      else row.chars += chunk.replaceAll('""', '"').length;
      const tooLong = row.chars > MAX_BYTES + SLACK_CHARS;
      if (tooLong)
        throw new Malformed(line, 'the row is over 16 MiB. A quote may open here or soon after, and never close');
    }
    yield unpadder.endCell();
  }
  try {
    for await (const cells of pipeline(bounded(), parser, () => {})) {
      sheet.add(cells, line++);
      for (const cell of cells) line += cell.match(/\r\n?|\n/g)?.length ?? 0;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new Malformed(
      line,
      error.code === 'CSV_QUOTE_NOT_CLOSED' ? 'a quote opens here or soon after, and is never closed' : error.message,
    );
  }
  if (dialect.aligned) reading.note('The columns are lined up with spaces, which were taken off the cells.');
  if (unpadder.halfQuoted)
    reading.note(`Cells such as ${show(unpadder.halfQuoted)} keep their quotes, because text follows the closing one.`);
  return sheet;
}

function checkColumnNames(names: readonly string[], { text = [], number = [], date = [] }: Reading): void {
  const seen = new Set<string>();
  for (const [flag, given] of Object.entries({ text, number, date: date.map((each) => parseDateColumn(each).name) })) {
    for (const name of new Set(given)) {
      const problem = !names.includes(name)
        ? `is not a column.${suggest(name, names)}`
        : seen.has(name) && 'has been given another type.';
      if (problem) throw new StowError('INVALID_OPTION', `--${flag} names ${show(name)}, which ${problem}`);
      seen.add(name);
    }
  }
}

export async function readCsv(sample: string, text: AsyncIterable<string>, reading: Reading): Promise<Source> {
  const dialect = detectDialect(sample, reading);
  const { columns: all, lines } = await readSheet(text, dialect, reading);
  if (!all) throw new Malformed(reading.headerLine ?? 1, 'there is no header');
  const columns = all.filter(({ name }) => name);
  const names = columns.map(({ name }) => name);
  checkColumnNames(names, reading);

  const last = columns[0]?.rows.at(-1) === lines.length - 1 ? (columns[0].cells.at(-1) as string) : '';
  if (/^\s*(grand |sub)?totals?:?\s*$/i.test(last))
    reading.note(`Line ${lines.at(-1)} looks like a row of totals, and became a document.`);

  const isNothing = (cell: string, { name }: Column): boolean =>
    reading.null?.includes(cell.trim()) === true && !reading.text?.includes(name);
  const withValues = (column: Column): Column => {
    const kept = (_: unknown, at: number): boolean => !isNothing(column.cells[at] as string, column);
    return { ...column, cells: column.cells.filter(kept), rows: column.rows.filter(kept) };
  };
  const converters = chooseTypes(reading.null ? columns.map(withValues) : columns, lines, dialect.delimiter, reading);
  const { hk, ck, mk } = reading.fields;
  // Only in our own export is a leading apostrophe known to be a guard.
  const restore = [hk, ck, mk].every((field) => field && names.includes(field))
    ? unguard
    : (cell: string): string => cell;
  const records = lines.map((line) => ({ value: {} as Fields, line }));
  for (const [i, column] of columns.entries()) {
    const { name, cells, rows } = column;
    const field = restore(name);
    for (const [at, cell] of cells.entries()) {
      const value = isNothing(cell, column) ? null : converters[i]?.(restore(cell));
      put((records[rows[at] as number] as SourceRecord).value, field, value ?? null);
    }
  }
  return { format: dialect.delimiter === '\t' ? 'tsv' : 'csv', records };
}
