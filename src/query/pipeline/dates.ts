import { isRecord } from '../../document/json';
import { parseTime } from '../../document/time';
import { type Call, fn, named, type Operator, orNull, type Result } from './operator';
import { DAY_MS, fromLocal, type Zone, zoneOf } from './time-zone';

/** Dates are ISO strings. A `local` date is a Date whose UTC fields are what the clocks of a zone show. */

const WEEK_MS = 7 * DAY_MS;

export function timeOf(value: Result, call: Call): number {
  return parseTime(value) ?? call.refuse('a date as an ISO string', value);
}

export function isoOf(time: number, call: Call): string {
  const date = new Date(Math.round(time));
  return Number.isNaN(date.getTime()) ? call.refuse('a time that a date can have', time) : date.toISOString();
}

const zoneIn = (value: Result, call: Call): Zone => zoneOf(value === undefined ? 'UTC' : call.text(value));
const floorTo = (value: number, size: number): number => Math.floor(value / size) * size;
const dayOfYear = (local: Date): number => Math.floor((+local - new Date(local).setUTCMonth(0, 1)) / DAY_MS) + 1;
const isoDayOfWeek = (local: Date): number => local.getUTCDay() || 7;
/** An ISO week belongs to the year of its Thursday. */
const thursdayOf = (local: Date): Date => new Date(+local + (4 - isoDayOfWeek(local)) * DAY_MS);

/** Each part of a date: its operator, and its letter and width in a format. */
const PARTS: [name: string, letter: string, width: number, of: (local: Date) => number][] = [
  ['$year', 'Y', 4, (local) => local.getUTCFullYear()],
  ['$month', 'm', 2, (local) => local.getUTCMonth() + 1],
  ['$dayOfMonth', 'd', 2, (local) => local.getUTCDate()],
  ['$hour', 'H', 2, (local) => local.getUTCHours()],
  ['$minute', 'M', 2, (local) => local.getUTCMinutes()],
  ['$second', 'S', 2, (local) => local.getUTCSeconds()],
  ['$millisecond', 'L', 3, (local) => local.getUTCMilliseconds()],
  ['$dayOfYear', 'j', 3, dayOfYear],
  ['$dayOfWeek', 'w', 1, (local) => local.getUTCDay() + 1],
  ['$week', 'U', 2, (local) => Math.floor((dayOfYear(local) + 6 - local.getUTCDay()) / 7)],
  ['$isoDayOfWeek', 'u', 1, isoDayOfWeek],
  ['$isoWeek', 'V', 2, (local) => Math.ceil(dayOfYear(thursdayOf(local)) / 7)],
  ['$isoWeekYear', 'G', 4, (local) => thursdayOf(local).getUTCFullYear()],
];
const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];

const padded = (number: number, width: number): string => String(number).padStart(width, '0');
const FORMATS = new Map<string, (local: Date, minutes: number) => string>([
  ...PARTS.map(([, letter, width, of]): [string, (local: Date) => string] => [
    letter,
    (local) => padded(of(local), width),
  ]),
  ['B', (local) => MONTHS[local.getUTCMonth()] as string],
  ['b', (local) => (MONTHS[local.getUTCMonth()] as string).slice(0, 3)],
  [
    'z',
    (_, minutes) => (minutes < 0 ? '-' : '+') + padded(Math.abs(Math.trunc(minutes / 60) * 100 + (minutes % 60)), 4),
  ],
  ['Z', (_, minutes) => String(minutes)],
  ['%', () => '%'],
]);

function part(of: (local: Date) => number): Operator {
  const operator = named('date timezone?', ([date, timezone], call) => {
    if (date === null || timezone === null) return null;
    const time = timeOf(date, call);
    return of(new Date(time + zoneIn(timezone, call)(time)));
  });
  return (given, scope, name) => {
    const date = Array.isArray(given) && given.length === 1 ? given[0] : given;
    return operator(isRecord(date) && 'date' in date ? date : { date }, scope, name);
  };
}

const CLOCK_UNITS = new Map(Object.entries({ millisecond: 1, second: 1000, minute: 60_000, hour: 3_600_000 }));
const MONTH_UNITS = new Map(Object.entries({ month: 1, quarter: 3, year: 12 }));
/** Bins are counted from here, as in MongoDB. It was a Saturday. */
const ORIGIN = Date.UTC(2000, 0, 1);

function truncate(time: number, unit: string, size: number, zone: Zone, startOfWeek: string, call: Call): number {
  const [ms, months, local] = [CLOCK_UNITS.get(unit), MONTH_UNITS.get(unit), new Date(time + zone(time))];
  if (ms) return fromLocal(ORIGIN, zone) + floorTo(time - fromLocal(ORIGIN, zone), ms * size);
  if (months) {
    const month = floorTo((local.getUTCFullYear() - 2000) * 12 + local.getUTCMonth(), months * size);
    return fromLocal(Date.UTC(2000, month, 1), zone);
  }
  if (unit === 'day') return fromLocal(ORIGIN + floorTo(+local - ORIGIN, DAY_MS * size), zone);
  if (unit !== 'week') call.refuse("a unit from 'millisecond' to 'year'", unit);
  const weekday = DAYS.findIndex((day) => day === startOfWeek || day.slice(0, 3) === startOfWeek);
  const first = ORIGIN + ((weekday < 0 ? call.refuse('a day of the week', startOfWeek) : weekday + 1) % 7) * DAY_MS;
  return fromLocal(first + floorTo(+local - first, WEEK_MS * size), zone);
}

export const DATES: Record<string, Operator> = {
  ...Object.fromEntries(PARTS.map(([name, , , of]) => [name, part(of)])),
  $toDate: fn(
    1,
    1,
    orNull(([value], call) => isoOf(typeof value === 'number' ? value : timeOf(value, call), call)),
  ),
  $dateTrunc: named('date unit binSize? timezone? startOfWeek?', (values, call) => {
    if (values.includes(null)) return null;
    const [date, unit, binSize = 1, timezone, startOfWeek = 'sunday'] = values;
    const size = call.count(binSize) || call.refuse('a binSize above 0', binSize);
    const weekday = call.text(startOfWeek).toLowerCase();
    return isoOf(truncate(timeOf(date, call), call.text(unit), size, zoneIn(timezone, call), weekday, call), call);
  }),
  $dateToString: named('date format? timezone? onNull?', ([date, format, timezone, onNull = null], call) => {
    if (date === null) return onNull;
    if (format === null || timezone === null) return null;
    const time = timeOf(date, call);
    const offset = zoneIn(timezone, call)(time);
    const local = new Date(time + offset);
    const usual = `%Y-%m-%dT%H:%M:%S.%L${timezone === undefined || timezone === 'UTC' ? 'Z' : ''}`;
    const fill = (code: string): string =>
      FORMATS.get(code.slice(1))?.(local, Math.trunc(offset / 60_000)) ?? call.refuse('a format that it knows', code);
    return call.made(call.text(format ?? usual).replace(/%.?/gs, fill));
  }),
};
