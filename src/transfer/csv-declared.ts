import type { Json } from '../document/json';
import { parseTime } from '../document/time';
import { StowError, show } from '../errors';
import { Malformed } from '../format/malformed';
import { survivesAsNumber } from '../format/syntax';
import type { Column } from './csv-types';

/** The columns that the user has said are numbers or dates. Every cell has to be one, or the import stops at its line. */

type Mark = '.' | ',';
type Convert = (cell: string) => Json;

const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const;
type DateOrder = (typeof DATE_ORDERS)[number];

/** Reads one item of `--date`: a column, perhaps with the order of its parts, as in `joined:dmy`. */
export function parseDateColumn(given: string): { name: string; order: DateOrder | undefined } {
  const [, name = given, order] = /^(.*):([dmy][dmy/. -]{2,})$/i.exec(given) ?? [];
  const known = DATE_ORDERS.find((each) => each === order?.toLowerCase());
  if (order && !known)
    throw new StowError('INVALID_OPTION', `--date takes the orders ${DATE_ORDERS.join(', ')}; not ${show(order)}.`);
  return { name, order: known };
}

function converter(
  column: Column,
  lines: readonly number[],
  what: string,
  read: (cell: string) => Json | undefined,
): Convert {
  const at = column.cells.findIndex((cell) => read(cell) === undefined);
  if (at < 0) return read as Convert;
  const problem = `${show(column.cells[at])} in the column ${show(column.name)} is not ${what}`;
  throw new Malformed(
    lines[column.rows[at] as number] as number,
    `${problem}. If it stands for no value, name it with --null`,
  );
}

/** A sign or brackets, a currency or per cent sign, and digits with their separators. */
const AMOUNT = /^(\(?)([-+−]?)\s?(?:[A-Z]{0,2}\p{Sc})?\s?([-+−]?)([\d.,][\d.,'’\s]*?)(e[+-]?\d+)?\s?[\p{Sc}%]?(\)?)$/iu;

function readNumber(cell: string, mark: Mark): number | undefined {
  const [, open, before = '', after = '', digits, exponent = '', close] = AMOUNT.exec(cell.trim()) ?? [];
  const [whole = '', fraction = '', more] = digits?.split(mark) ?? [];
  // India groups by two before the last three.
  const isGrouped = /^(\d*|[1-9]\d{0,2}(?:(\D)(?:\d{2,3}\2)*\d{3}))$/.test(whole);
  const signs = (open ? '-' : '') + before + after;
  if (
    !isGrouped ||
    more !== undefined ||
    /\D/.test(fraction) ||
    !(whole + fraction) ||
    !open !== !close ||
    signs.length > 1
  ) {
    return undefined;
  }
  const text = `${/[-−]/.test(signs) ? '-' : ''}${whole.replace(/\D/g, '').replace(/^0+/, '') || 0}${fraction && `.${fraction}`}${exponent.toLowerCase()}`;
  const number = Number(text) + 0;
  return Number.isFinite(number) && (number === 0 || survivesAsNumber(text)) ? number : undefined;
}

/** The one among `choices` that reads every cell, or reads them as the others do. Undefined if they differ. */
function onlyReading<C>(
  cells: readonly string[],
  choices: readonly C[],
  read: (cell: string, choice: C) => unknown,
): C | undefined {
  const failures = choices.map((choice) => cells.filter((cell) => read(cell, choice) === undefined).length);
  const [first, ...others] = choices.filter((_, i) => failures[i] === Math.min(...failures)) as [C, ...C[]];
  const agree = others.every((other) => cells.every((cell) => read(cell, other) === read(cell, first)));
  return agree || Math.min(...failures) > 0 ? first : undefined;
}

/** `usual` is the decimal mark to go by if the column could have either. */
export function asNumbers(
  column: Column,
  lines: readonly number[],
  given: Mark | undefined,
  usual: Mark | undefined,
): Convert {
  const mark = given ?? onlyReading<Mark>(column.cells, ['.', ','], readNumber) ?? usual;
  if (mark) return converter(column, lines, 'a number', (cell) => readNumber(cell, mark));
  const at = column.cells.findIndex((cell) => /[.,]/.test(cell));
  const problem = `in the column ${show(column.name)}, ${show(column.cells[at])} may have decimals or thousands`;
  throw new Malformed(lines[column.rows[at] as number] as number, `${problem}. Name the decimal mark with --decimal`);
}

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const DATE =
  /^(\d{1,4}|[a-z]{3,9})[-./ ]+(\d{1,2}|[a-z]{3,9})[-.,/ ]+(\d{1,4})(?:[ T,]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? ?([ap]m)?)?$/i;

/** A year has to have four digits. A time with no zone is taken as UTC. */
function readDate(cell: string, order: DateOrder): string | undefined {
  const [text, a = '', b = '', c = '', hours = '0', minutes = '00', seconds = '', half] = DATE.exec(cell.trim()) ?? [];
  const [year, month, day] = ['y', 'm', 'd'].map((part) => [a, b, c][order.indexOf(part)]) as [string, string, string];
  const two = (number: string | number): string => String(number).padStart(2, '0');
  const monthNumber = /\d/.test(month) ? month : MONTHS.indexOf(month.slice(0, 3).toLowerCase()) + 1;
  const hour = !half ? hours : Number(hours) > 12 ? 99 : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0);
  const time =
    parseTime(cell.trim()) ??
    (text && parseTime(`${year}-${two(monthNumber)}-${two(day)}T${two(hour)}:${minutes}${seconds}`));
  return typeof time === 'number' ? new Date(time).toISOString() : undefined;
}

/** Whether a column that stays text would be better as dates. ISO dates already sort as they should. */
export function looksLikeDates(cells: readonly string[]): boolean {
  const some = cells.slice(0, 100);
  const isOther = (cell: string): boolean =>
    parseTime(cell) === undefined && DATE_ORDERS.some((order) => readDate(cell, order));
  return some.filter(isOther).length * 2 > some.length;
}

export function asDates(column: Column, lines: readonly number[], given: DateOrder | undefined): Convert {
  const { name, cells, rows } = column;
  const order = given ?? onlyReading(cells, DATE_ORDERS, readDate);
  if (order)
    return converter(column, lines, `a date in the order ${order}, with a year of four digits`, (cell) =>
      readDate(cell, order),
    );
  const problem = `in the column ${show(name)}, the day and the month could be either way round`;
  throw new Malformed(
    lines[rows[0] as number] as number,
    `${problem}. Pass --date ${show(`${name}:dmy`)} or ${show(`${name}:mdy`)}`,
  );
}
