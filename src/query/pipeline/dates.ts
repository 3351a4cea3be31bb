import { isRecord } from '../../document/json';
import { parseTime } from '../../document/time';
import { isFarDate } from '../far-dates';
import * as calendar from './calendar';
import { dayOfYear, isoDayOfWeek, MONTHS, thursdayOf, UNITS, type Unit } from './calendar';
import { compileFormat, readDate } from './date-reading';
import { type Call, converting, named, type Operator, type Result, Unfit } from './operator';
import { fromLocal, MAX_TIME, UTC, type Zone, zoneOf } from './time-zone';

/** Dates are ISO strings. A `local` date is a Date whose UTC fields are what the clocks of a zone show. */

export function timeOf(value: Result, call: Call): number {
  return parseTime(value) ?? storedTime(value) ?? call.refuse('a date as an ISO string', value);
}

/** The time of a string that is just what a `Date` is stored as. */
export function storedTime(value: Result): number | undefined {
  if (typeof value !== 'string' || !(isFarDate(value) || (value.length === 24 && value.endsWith('Z'))))
    return undefined;
  const date = new Date(value);
  return date.toJSON() === value ? +date : undefined;
}

export function isoOf(time: number, call: Call): string {
  return Math.abs(time) <= MAX_TIME ? new Date(time).toISOString() : call.refuse('a time that a date can have', time);
}

export function unitIn(value: unknown, call: Call): Unit {
  return UNITS.get(value as string) ?? call.refuse("a unit from 'millisecond' to 'year'", value);
}

const zoneIn = (value: Result, call: Call): Zone => (value === undefined ? UTC : zoneOf(call.text(value)));

function localOf(time: number, zone: Zone, call: Call): Date {
  const local = new Date(time + zone(time));
  return Number.isNaN(+local) ? call.refuse('a date that the clocks of its zone can show', isoOf(time, call)) : local;
}

/** The day on which weeks begin, or null. It is not looked at for another unit. */
function weekdayIn(value: Result, unit: Result, call: Call): number | null {
  if (unit !== 'week' || value === undefined) return 0;
  const weekday = value === null ? null : calendar.positionOf(call.text(value), calendar.WEEKDAYS);
  return weekday === -1 ? call.refuse('a day of the week', value) : weekday;
}

/** Each part of a date: its letter and width in a format, and how to find it. */
const PARTS = {
  year: ['Y', 4, (local) => local.getUTCFullYear()],
  month: ['m', 2, (local) => local.getUTCMonth() + 1],
  day: ['d', 2, (local) => local.getUTCDate()],
  hour: ['H', 2, (local) => local.getUTCHours()],
  minute: ['M', 2, (local) => local.getUTCMinutes()],
  second: ['S', 2, (local) => local.getUTCSeconds()],
  millisecond: ['L', 3, (local) => local.getUTCMilliseconds()],
  dayOfYear: ['j', 3, dayOfYear],
  dayOfWeek: ['w', 1, (local) => local.getUTCDay() + 1],
  week: ['U', 2, (local) => Math.floor((dayOfYear(local) + 6 - local.getUTCDay()) / 7)],
  isoDayOfWeek: ['u', 1, isoDayOfWeek],
  isoWeek: ['V', 2, (local) => Math.ceil(dayOfYear(thursdayOf(local)) / 7)],
  isoWeekYear: ['G', 4, (local) => thursdayOf(local).getUTCFullYear()],
} satisfies Record<string, [letter: string, width: number, of: (local: Date) => number]>;
type Part = keyof typeof PARTS;

const CLOCK: Part[] = ['hour', 'minute', 'second', 'millisecond'];
const [USUAL_DAY, ISO_DAY]: [Part[], Part[]] = [
  ['year', 'month', 'day'],
  ['isoWeekYear', 'isoWeek', 'isoDayOfWeek'],
];

const padded = (number: number, width: number): string => String(number).padStart(width, '0');
const FORMATS = new Map<string, (local: Date, minutes: number) => string>([
  ...Object.values(PARTS).map(([letter, width, of]): [string, (local: Date) => string] => [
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

function part(which: Part): Operator {
  const operator = named('date timezone?', ([date, timezone], call) =>
    date === null || timezone === null
      ? null
      : PARTS[which][2](localOf(timeOf(date, call), zoneIn(timezone, call), call)),
  );
  return (given, scope, name) => {
    const date = Array.isArray(given) && given.length === 1 ? given[0] : given;
    return operator(isRecord(date) && 'date' in date ? date : { date }, scope, name);
  };
}

function adding(sign: number): Operator {
  return named('startDate unit amount timezone?', (values, call) => {
    if (values.includes(null)) return null;
    const [date, unit, amount, timezone] = values;
    const time = calendar.addTo(
      timeOf(date, call),
      unitIn(unit, call),
      sign * call.whole(amount),
      zoneIn(timezone, call),
    );
    return isoOf(time, call);
  });
}

/** A part that is out of its range carries over into the next. */
function fromParts(day: readonly Part[], startOf: (year: number, second: number, third: number) => number): Operator {
  return named(`${[...day, ...CLOCK, 'timezone'].join('? ').replace('?', '')}?`, (values, call) => {
    if (values.includes(null)) return null;
    const [year = 0, second = 1, third = 1, h = 0, m = 0, s = 0, ms = 0] = values
      .slice(0, -1)
      .map((value) => (value === undefined ? value : call.whole(value)));
    if (year < 1 || year > 9999) call.refuse('a year from 1 to 9999', year);
    const local = startOf(year, second, third) + calendar.timeOfDay(h, m, s, ms);
    return isoOf(fromLocal(local, zoneIn(values.at(-1), call)), call);
  });
}

const fromUsualParts = fromParts(USUAL_DAY, (year, month, day) => calendar.startOfDay(year, month - 1, day));
const fromIsoParts = fromParts(ISO_DAY, calendar.startOfIsoDay);

const fromString: Operator = (given, scope, name) => {
  let last: { format: Result; read: typeof readDate } = { format: undefined, read: readDate };
  return converting('dateString format? timezone?', 'onError? onNull?', ([text, format, timezone], call) => {
    if (format !== null && format !== last.format) last = { format, read: compileFormat(call.text(format)) };
    const zone = timezone === null ? null : zoneIn(timezone, call);
    if (typeof text !== 'string') return new Unfit('a string');
    if (format === null || !zone) return null;
    const read = last.read(text);
    if (!read) return new Unfit(format === undefined ? 'a date in a usual form, or a format' : 'a date in its format');
    if (read.zoned && timezone !== undefined) return new Unfit('a date without a zone of its own beside a timezone');
    return isoOf(fromLocal(read.time, zone), call);
  })(given, scope, name);
};

export const DATES = {
  $year: part('year'),
  $month: part('month'),
  $dayOfMonth: part('day'),
  $hour: part('hour'),
  $minute: part('minute'),
  $second: part('second'),
  $millisecond: part('millisecond'),
  $dayOfYear: part('dayOfYear'),
  $dayOfWeek: part('dayOfWeek'),
  $week: part('week'),
  $isoDayOfWeek: part('isoDayOfWeek'),
  $isoWeek: part('isoWeek'),
  $isoWeekYear: part('isoWeekYear'),
  $dateAdd: adding(1),
  $dateSubtract: adding(-1),
  $dateDiff: named('startDate endDate unit timezone? startOfWeek?', (values, call) => {
    const [from, to, unit, timezone, startOfWeek] = values;
    const weekday = values.slice(0, -1).includes(null) ? null : weekdayIn(startOfWeek, unit, call);
    if (weekday === null) return null;
    const zone = zoneIn(timezone, call);
    return call.finite(calendar.difference(timeOf(from, call), timeOf(to, call), unitIn(unit, call), zone, weekday));
  }),
  $dateTrunc: named('date unit binSize? timezone? startOfWeek?', (values, call) => {
    const [date, unit, binSize = 1, timezone, startOfWeek] = values;
    const weekday = values.slice(0, -1).includes(null) ? null : weekdayIn(startOfWeek, unit, call);
    if (weekday === null) return null;
    const size = call.count(binSize) || call.refuse('a binSize above 0', binSize);
    return isoOf(
      calendar.truncate(timeOf(date, call), unitIn(unit, call), size, zoneIn(timezone, call), weekday),
      call,
    );
  }),
  $dateFromParts: (given, scope, name) =>
    (isRecord(given) && 'isoWeekYear' in given ? fromIsoParts : fromUsualParts)(given, scope, name),
  $dateToParts: named('date timezone? iso8601?', ([date, timezone, iso = false], call) => {
    if (timezone === null || iso === null) return null;
    const zone = zoneIn(timezone, call);
    if (typeof iso !== 'boolean') call.refuse('true or false for iso8601', iso);
    if (date === null) return null;
    const local = localOf(timeOf(date, call), zone, call);
    return Object.fromEntries([...(iso ? ISO_DAY : USUAL_DAY), ...CLOCK].map((each) => [each, PARTS[each][2](local)]));
  }),
  $dateFromString: fromString,
  $dateToString: converting('date format? timezone?', 'onNull?', ([date, format, timezone], call) => {
    if (date === null || format === null || timezone === null) return null;
    const zone = zoneIn(timezone, call);
    const time = timeOf(date, call);
    const local = localOf(time, zone, call);
    const minutes = Math.trunc((+local - time) / 60_000);
    const template = call.text(format ?? `%Y-%m-%dT%H:%M:%S.%L${zone === UTC ? 'Z' : ''}`);
    call.scope.budget.expect(32 * template.length);
    return template.replace(
      /%.?/gs,
      (code) => FORMATS.get(code.slice(1))?.(local, minutes) ?? call.refuse('a format that it knows', code),
    );
  }),
} satisfies Record<string, Operator>;
