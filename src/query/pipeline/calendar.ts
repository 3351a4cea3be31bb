import { DAY_MS, fromLocal, type Zone } from './time-zone';

/** Arithmetic on times in milliseconds. A `local` date or time is one whose UTC fields are what the clocks of a zone show. */

/** A unit is a fixed time, or so many days or months of the calendar. */
export interface Unit {
  readonly ms?: number;
  readonly days?: number;
  readonly months?: number;
}

export const UNITS = new Map<string, Unit>([
  ['millisecond', { ms: 1 }],
  ['second', { ms: 1000 }],
  ['minute', { ms: 60_000 }],
  ['hour', { ms: 3_600_000 }],
  ['day', { days: 1 }],
  ['week', { days: 7 }],
  ['month', { months: 1 }],
  ['quarter', { months: 3 }],
  ['year', { months: 12 }],
]);

export const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);
export const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

/** The position of a name, whole or in three letters and in any case. It is -1 if there is none such. */
export function positionOf(given: string, names: readonly string[]): number {
  const text = given.toLowerCase();
  return names.findIndex((name) => [name, name.slice(0, 3)].some((each) => each.toLowerCase() === text));
}

/** The start of a day. A month, from 0, or a day that is out of range carries over. `Date.UTC` would take 99 for 1999. */
export const startOfDay = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month, day);

export const timeOfDay = (hour: number, minute: number, second: number, ms: number): number =>
  ((hour * 60 + minute) * 60 + second) * 1000 + ms;

export const dayOfYear = (local: Date): number =>
  Math.floor((+local - startOfDay(local.getUTCFullYear(), 0, 1)) / DAY_MS) + 1;
export const isoDayOfWeek = (local: Date): number => local.getUTCDay() || 7;
/** An ISO week belongs to the year of its Thursday. */
export const thursdayOf = (local: Date): Date => new Date(+local + (4 - isoDayOfWeek(local)) * DAY_MS);

/** The first ISO week is the one that has 4 January. */
export function startOfIsoDay(year: number, week: number, day: number): number {
  const fourth = startOfDay(year, 0, 4);
  return fourth + ((week - 1) * 7 + day - isoDayOfWeek(new Date(fourth))) * DAY_MS;
}

/** Bins are counted from here, as in MongoDB. It was a Saturday. */
const ORIGIN = Date.UTC(2000, 0, 1);
/** Weeks begin on `weekday`, which is 0 for Sunday. */
const firstDayOf = ({ days }: Unit, weekday: number): number => ORIGIN + (days === 7 ? (weekday + 1) % 7 : 0) * DAY_MS;

/** The number of the day, week, month, quarter or year that a time is in. */
function numberOf(time: number, unit: Unit, zone: Zone, weekday: number): number {
  const local = new Date(time + zone(time));
  if (unit.days) return Math.floor((+local - firstDayOf(unit, weekday)) / (unit.days * DAY_MS));
  return Math.floor(((local.getUTCFullYear() - 2000) * 12 + local.getUTCMonth()) / (unit.months as number));
}

const floorTo = (value: number, size: number): number => Math.floor(value / size) * size;

/** The start of the bin of `size` units that a time is in. */
export function truncate(time: number, unit: Unit, size: number, zone: Zone, weekday: number): number {
  const { ms, days, months = 0 } = unit;
  if (ms) return fromLocal(ORIGIN, zone) + floorTo(time - fromLocal(ORIGIN, zone), ms * size);
  const number = floorTo(numberOf(time, unit, zone, weekday), size);
  return fromLocal(
    days ? firstDayOf(unit, weekday) + number * days * DAY_MS : startOfDay(2000, number * months, 1),
    zone,
  );
}

/** Days and months keep the time on the clock. A day that the month does not have becomes its last. */
export function addTo(time: number, { ms, days, months = 0 }: Unit, amount: number, zone: Zone): number {
  if (ms || amount === 0) return time + (ms ?? 0) * amount;
  const local = new Date(time + zone(time));
  if (days) return fromLocal(+local + days * amount * DAY_MS, zone);
  const [year, month] = [local.getUTCFullYear(), local.getUTCMonth() + months * amount];
  const last = new Date(startOfDay(year, month + 1, 0)).getUTCDate();
  return fromLocal(local.setUTCFullYear(year, month, Math.min(local.getUTCDate(), last)), zone);
}

/** How many starts of a unit lie between two times. */
export function difference(from: number, to: number, unit: Unit, zone: Zone, weekday: number): number {
  const { ms } = unit;
  if (!ms) return numberOf(to, unit, zone, weekday) - numberOf(from, unit, zone, weekday);
  // Hours start by the clocks of the zone, but one that they skip or repeat does not change the count.
  const [before, after] = [zone(from), zone(to)];
  return Math.floor((to + after) / ms) - Math.floor((from + before) / ms) - Math.trunc((after - before) / ms);
}
