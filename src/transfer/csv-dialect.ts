import type { Options } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { show } from '../errors';
import { Malformed } from '../format/malformed';
import { isAligned, unpadded } from './csv-padding';
import type { Reading } from './records';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 200;

export const PARSING: Options = {
  relax_column_count: true,
  relax_quotes: true,
  record_delimiter: ['\r\n', '\n', '\r'],
};

export function filled(cells: readonly string[]): number {
  return cells.reduce((count, cell) => count + (cell.trim() ? 1 : 0), 0);
}

function sampleRows(sample: string, delimiter: string, fromLine: number): string[][] {
  const rows: string[][] = parse(sample, {
    ...PARSING,
    delimiter,
    from_line: fromLine,
    to: SAMPLE_ROWS,
    skip_records_with_error: true,
  });
  return rows.filter((cells) => filled(cells) > 0);
}

/** How well a delimiter explains the rows: those as wide as the header count for it, and all others against. */
function evenness(rows: readonly string[][]): number {
  const header = rows.findIndex((cells) => filled(cells) > 1);
  if (header < 0) return -Infinity;
  const width = rows[header]?.length;
  return rows.slice(header).reduce((score, cells) => score + (cells.length === width ? 1 : -1), -header);
}

export interface Dialect {
  delimiter: string;
  /** Whether a space follows the delimiters, as in "a, b, c". */
  ltrim: boolean;
  /** Whether spaces line up the columns. */
  aligned: boolean;
  /** Whether there is more than one column, so that a line with one cell above the header is a title. */
  wide: boolean;
}

/** Works out how a file is delimited, from its beginning. */
export function detectDialect(sample: string, { delimiter: given, from, headerLine = 1 }: Reading): Dialect {
  const declared = given ?? /^"?sep=(.)"?\r?\n/i.exec(sample)?.[1] ?? (from === 'tsv' ? '\t' : undefined);
  const tried = (declared ? [declared] : DELIMITERS).map((delimiter) => {
    const rows = sampleRows(unpadded(sample, delimiter), delimiter, headerLine);
    return { delimiter, rows, fit: evenness(rows) };
  });
  const [best, second] = tried.sort((a, b) => (a.fit === b.fit ? 0 : b.fit > a.fit ? 1 : -1)) as [
    (typeof tried)[0],
    ...typeof tried,
  ];
  if (best.fit > 0 && best.fit === second?.fit) {
    throw new Malformed(
      headerLine,
      `both ${show(best.delimiter)} and ${show(second.delimiter)} split the rows evenly. Choose with --delimiter`,
    );
  }
  const wide = best.rows.filter((cells) => cells.length > 1);
  // In a file of one column, a stray semicolon or bar is only text.
  if (!declared && wide.length * 2 < best.rows.length && best.rows[0]?.length === 1 && best.fit <= 0)
    return { delimiter: ',', ltrim: false, aligned: false, wide: false };
  const padded = sampleRows(sample, best.delimiter, headerLine).filter((cells) => cells.length > 1);
  const later = padded.slice(1).flatMap((cells) => cells.slice(1).filter(Boolean));
  const ltrim = best.delimiter !== '\t' && later.filter((cell) => cell.startsWith(' ')).length > later.length * 0.8;
  return { delimiter: best.delimiter, ltrim, aligned: isAligned(sample, best.delimiter), wide: best.fit > -Infinity };
}
