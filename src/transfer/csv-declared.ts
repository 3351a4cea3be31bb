import type { Json } from '../document/json';
import { StowError, show } from '../errors';
import { Malformed } from '../format/malformed';
import { survivesAsNumber } from '../format/syntax';
import { DATE_FORMS, DATE_ORDERS, type DateForm, readDate, whyNoDate } from './csv-times';
import type { Column } from './csv-types';
import type { Reading } from './records';

/** The columns that the user has said are numbers or dates. Every cell has to be one, or the import stops at its line. */

type Mark = '.' | ',';
type Convert = (cell: string) => Json;

/** Reads one item of `--date`: a column, perhaps with the form of its cells, as in `joined:dmy`. */
export function parseDateColumn(given: string): { name: string; form: DateForm | undefined } {
  const [, name = given, form] = /^(.*):([dmy][dmy/. -]{2,}|unix\w*|julian)$/i.exec(given) ?? [];
  const known = DATE_FORMS.find((each) => each === form?.toLowerCase());
  if (form && !known)
    throw new StowError(
      'INVALID_OPTION',
      `--date takes the orders and units ${DATE_FORMS.join(', ')}; not ${show(form)}.`,
    );
  return { name, form: known };
}

function converter(
  column: Column,
  lines: readonly number[],
  what: (cell: string) => string,
  read: (cell: string) => Json | undefined,
): Convert {
  const at = column.cells.findIndex((cell) => read(cell) === undefined);
  if (at < 0) return read as Convert;
  const problem = `${show(column.cells[at])} in the column ${show(column.name)} is not ${what(column.cells[at] as string)}`;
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
  if (mark)
    return converter(
      column,
      lines,
      () => 'a number',
      (cell) => readNumber(cell, mark),
    );
  const at = column.cells.findIndex((cell) => /[.,]/.test(cell));
  const problem = `in the column ${show(column.name)}, ${show(column.cells[at])} may have decimals or thousands`;
  throw new Malformed(lines[column.rows[at] as number] as number, `${problem}. Name the decimal mark with --decimal`);
}

export function asDates(
  column: Column,
  lines: readonly number[],
  given: DateForm | undefined,
  note: Reading['note'],
): Convert {
  const { name, cells, rows } = column;
  const flag = (form: string): string => `--date ${show(`${name}:${form}`)}`;
  const form = given ?? onlyReading(cells, DATE_ORDERS, readDate);
  if (!form) {
    const problem = `in the column ${show(name)}, the day and the month could be either way round`;
    throw new Malformed(
      lines[rows[0] as number] as number,
      `${problem}. Pass ${flag('dmy')} or ${show(`${name}:mdy`)}`,
    );
  }
  const finer = cells.find((cell) => /:\d\d\.\d{3}0*[1-9]/.test(cell));
  if (finer) note(`In the column ${show(name)}, times such as ${show(finer)} are cut to whole milliseconds.`);
  return converter(
    column,
    lines,
    (cell) => whyNoDate(cell, form, flag),
    (cell) => readDate(cell, form),
  );
}
