import type { Json } from '../document/json';
import { show } from '../errors';
import { Malformed } from '../format/malformed';
import { survivesAsNumber } from '../format/syntax';
import { asDates, asNumbers, parseDateColumn } from './csv-declared';
import { looksLikeDates } from './csv-times';
import type { Reading } from './records';

/** A column becomes numbers or booleans only if every cell does so without loss. Otherwise it all stays text. */

export interface Column {
  name: string;
  /** The cells that are not blank, and the row of each. */
  cells: string[];
  rows: number[];
}

type Mark = '.' | ',';
type Convert = (cell: string) => Json;

const NUMBER = { '.': /^-?(0|[1-9]\d*)(\.\d+)?$/, ',': /^-?(0|[1-9]\d*)(,\d+)?$/ };
/** Could be a decimal, or a whole number with a thousands separator. */
const EITHER = /^-?[1-9]\d{0,2}[.,]\d{3}$/;

/** An amount with a currency, a per cent sign or thousands separators. */
const FORMATTED = /^-?\p{Sc}?-?\d{1,3}(\d*|([.,'\s]\d{3})+)([.,]\d+)?\s?[\p{Sc}%]?$/u;

const toNumber = (cell: string): number => Number(cell.replace(',', '.'));

function isNumber(cell: string, mark: Mark): boolean {
  // An exponent counts only with its sign, so that a code such as 12E3 stays text.
  if (!NUMBER[mark].test(cell))
    return /^-?[1-9](\.\d+)?e[+-]\d\d?$/i.test(cell) && survivesAsNumber(cell.toLowerCase());
  return (
    cell !== '-0' && (cell.length < 16 || (Number.isFinite(toNumber(cell)) && survivesAsNumber(cell.replace(',', '.'))))
  );
}

interface Numeric {
  /** Undefined for whole numbers. */
  mark: Mark | undefined;
  /** Whether some cell shows that the mark is a decimal one. */
  proven: boolean;
}

function numeric(values: readonly string[]): Numeric | undefined {
  const mark = values.some((cell) => cell.includes(',')) ? ',' : '.';
  // Sixteen digits and more are card numbers and ids, and a spreadsheet would round them.
  if (!values.every((cell) => isNumber(cell, mark) && !/^-?\d{16,}$/.test(cell))) return undefined;
  const decimals = values.filter((cell) => cell.includes(mark));
  return { mark: decimals.length > 0 ? mark : undefined, proven: decimals.some((cell) => !EITHER.test(cell)) };
}

/** Whether two spellings would become one number, like the versions 1.1 and 1.10. */
function collapses(values: readonly string[]): boolean {
  const padded = new Set(values.filter((cell) => /[.,]\d*0$/.test(cell)));
  if (padded.size === 0) return false;
  const numbers = new Set([...padded].map(toNumber));
  return numbers.size < padded.size || values.some((cell) => /[.,]\d*[1-9]$/.test(cell) && numbers.has(toNumber(cell)));
}

export function chooseTypes(
  columns: readonly Column[],
  lines: readonly number[],
  delimiter: string,
  reading: Reading,
): Convert[] {
  const seen = columns.map(({ name, cells }) => {
    const values = reading.text?.includes(name) ? undefined : cells.map((cell) => cell.trim());
    return { values, number: values && numeric(values) };
  });
  const proven = new Set(seen.map(({ number }) => (number?.proven ? number.mark : undefined)));

  function isDecimal({ name, cells, rows }: Column, mark: Mark, ownProof: boolean): boolean {
    if (reading.decimal) return mark === reading.decimal;
    // Whoever separates cells with commas writes decimal points.
    if (delimiter === ',' && mark === '.') return true;
    if (delimiter === ',')
      reading.note(
        `The column ${show(name)} stays text. If its commas are decimal, pass --decimal ",". If they mark thousands, pass --number ${show(name)}.`,
      );
    if (delimiter === ',' || ownProof) return delimiter !== ',';
    const other = mark === '.' ? ',' : '.';
    if (!proven.has(other) && (proven.has(mark) || (mark === '.' && delimiter !== ';'))) return true;
    const at = cells.findIndex((cell) => cell.includes(mark));
    const problem = `in the column ${show(name)}, the ${show(mark)} of ${show(cells[at])} may mark decimals or thousands`;
    throw new Malformed(
      lines[rows[at] as number] as number,
      `${problem}. Name the decimal mark with --decimal, or keep the column as it is with --text`,
    );
  }

  return columns.map((column, i): Convert => {
    const { values, number } = seen[i] as (typeof seen)[0];
    const date = reading.date?.map(parseDateColumn).find(({ name }) => name === column.name);
    if (date) return asDates(column, lines, date.form, reading.note);
    if (reading.number?.includes(column.name)) {
      // A mark that this column cannot settle may be settled by the others, or by the delimiter.
      const usual = proven.has('.') === proven.has(',') ? undefined : proven.has('.') ? '.' : ',';
      return asNumbers(column, lines, reading.decimal, usual ?? (delimiter === ',' ? '.' : undefined));
    }
    if (values?.every((cell) => /^(true|false)$/i.test(cell))) return (cell) => cell.trim().toLowerCase() === 'true';
    if (values && number && !(number.mark && (collapses(values) || !isDecimal(column, number.mark, number.proven))))
      return toNumber;
    const odd = values?.filter((cell) => !/^[+-]?\d+([.,]\d+)?$/.test(cell)) ?? [];
    const name = show(column.name);
    const isAmount = (cell: string): boolean => FORMATTED.test(cell);
    const other = odd.find((cell) => !isAmount(cell));
    if (values && column.name !== reading.fields.mk && looksLikeDates(values)) {
      const flag = /^\d{4}-/.test(values[0] as string) ? name : `${show(`${column.name}:dmy`)}, or :mdy or :ymd`;
      reading.note(`The column ${name} stays text. To store dates such as ${show(values[0])}, pass --date ${flag}.`);
    } else if (values && odd.length > 0 && odd.filter((cell) => !isAmount(cell)).length * 2 <= values.length) {
      const line = lines[column.rows[values.indexOf(odd[0] as string)] as number];
      const flags = [odd.some(isAmount) && `--number ${name}`, other !== undefined && `--null ${show(other)}`].filter(
        Boolean,
      );
      reading.note(
        `The column ${name} stays text because of ${show(odd[0])} on line ${line}. For numbers, pass ${flags.join(' ')}.`,
      );
    }
    return (cell) => cell;
  });
}
