import { parseTime } from '../document/time';

/** Reads the dates and times that people, spreadsheets and SQL databases write. */

export const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const;

/** The milliseconds since 1970 of a time that is written as a number. */
const COUNTS = {
  unix: (seconds: number) => seconds * 1000,
  unixms: (ms: number) => ms,
  julian: (day: number) => (day - 2440587.5) * 86_400_000,
};

export const DATE_FORMS = [...DATE_ORDERS, ...(Object.keys(COUNTS) as (keyof typeof COUNTS)[])];
export type DateForm = (typeof DATE_FORMS)[number];

const isCount = (form: DateForm): form is keyof typeof COUNTS => form in COUNTS;

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const DAY = String.raw`(\d{1,4}|[a-z]{3,9})[-./ ]+(\d{1,2}|[a-z]{3,9})[-.,/ ]+(\d{1,4})`;
const CLOCK = String.raw`(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?\s?([ap]m)?`;
const ZONE = String.raw`(?:Z|UTC|GMT)?(?:([+-])(\d\d)(?::?([0-5]\d))?(?::([0-5]\d))?)?`;
const DATE = new RegExp(`^${DAY}(?:[ T,]+${CLOCK} ?${ZONE})?$`, 'i');
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +/i;
/** PostgreSQL's own style, like C's, has the year after the time. */
const YEAR_LAST = /^(\w+ +\w+) (\d\d:[\d:.]+) (\d{4})/;
const NUMBER = /^-?\d+(\.\d+)?$/;

const two = (number: string | number): string => String(number).padStart(2, '0');

function readWritten(cell: string, order: DateForm): number | undefined {
  const match = DATE.exec(cell.replace(WEEKDAY, '').replace(YEAR_LAST, '$1 $3 $2'));
  if (!match) return undefined;
  const [, a = '', b, c, hours = '0', minutes = '00', seconds = '', half, sign, ...zone] = match;
  const parts = /^\d{4}-\d\d-\d\d/.test(cell)
    ? [a, b, c]
    : ['y', 'm', 'd'].map((part) => [a, b, c][order.indexOf(part)]);
  const [year, month, day] = parts as [string, string, string];
  const monthNumber = /\d/.test(month) ? month : MONTHS.indexOf(month.slice(0, 3).toLowerCase()) + 1;
  const hour = !half ? hours : Number(hours) > 12 ? 99 : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0);
  const local = parseTime(`${year}-${two(monthNumber)}-${two(day)}T${two(hour)}:${minutes}${seconds}`);
  const ahead = zone.reduce((sum, part = '0') => sum * 60 + Number(part), 0);
  return local === undefined || ahead >= 86_400 ? undefined : local - (sign === '-' ? -1000 : 1000) * ahead;
}

/** The ISO string of a cell. A year has to have four digits, and a time with no zone is taken as UTC. */
export function readDate(cell: string, form: DateForm): string | undefined {
  const text = cell.trim();
  const time = !isCount(form)
    ? readWritten(text, form)
    : NUMBER.test(text)
      ? Math.round(COUNTS[form](+text))
      : undefined;
  const iso = new Date(time ?? Number.NaN).toJSON();
  // Other years get a sign, and would not sort as times.
  return /^\d/.test(iso) ? iso : undefined;
}

/** What a cell is not, with the way out. `flag` spells the option that gives its column a form. */
export function whyNoDate(cell: string, form: DateForm, flag: (form: string) => string): string {
  const text = cell.trim();
  if (isCount(form)) return `a time in the form ${form}, between the years 0 and 9999`;
  const zone = /:\d\d.* (?!BC$|[AP]M$|UTC$|GMT$)([A-Z]{2,5})$/.exec(text)?.[1];
  if (zone)
    return `a time in a known zone, since a name such as ${zone} can mean several. Export it with an offset, or in UTC`;
  if (NUMBER.test(text))
    return `a date. For seconds since 1970 pass ${flag('unix')}, for milliseconds :unixms, and for Julian days :julian. A spreadsheet has to save its dates as dates`;
  if (DATE_ORDERS.some((order) => readDate(text, order))) return `a date in the order ${form}`;
  return 'a date that exists, with a year of four digits and not BC';
}

/** Whether a column that stays text would be better as dates. ISO ones with a T already compare with a stored date. */
export function looksLikeDates(cells: readonly string[]): boolean {
  const some = cells.slice(0, 100);
  const isOther = (cell: string): boolean =>
    (parseTime(cell) === undefined || cell.includes(' ')) && DATE_ORDERS.some((order) => readDate(cell, order));
  return some.filter(isOther).length * 2 > some.length;
}
