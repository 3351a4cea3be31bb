import { type Doc, isArray, isObject, type Json, put } from './json';
import { parseTime } from './time';

/** Where a value has times that a program wants as `Date`s. An array takes no step, so its items are where it is. */
export interface DatePaths {
  /** Whether the value itself is such a time. */
  readonly here: boolean;
  readonly fields: ReadonlyMap<string, DatePaths>;
}

export const A_DATE: DatePaths = { here: true, fields: new Map() };

/** An object with these dates at a path. */
export function nested(path: readonly string[], dates: DatePaths | undefined): DatePaths | undefined {
  return dates && path.reduceRight((inner, field) => ({ here: false, fields: new Map([[field, inner]]) }), dates);
}

/** Every path that any of them has. */
export function merged(all: readonly (DatePaths | undefined)[]): DatePaths | undefined {
  const some = all.filter((each) => each !== undefined);
  if (some.length < 2) return some[0];
  const fields = new Map<string, DatePaths>();
  for (const each of new Set(some))
    for (const [field, inner] of each.fields) fields.set(field, merged([fields.get(field), inner]) as DatePaths);
  return { here: some.some(({ here }) => here), fields };
}

/** Those within a part of the value. A number may be a position in an array. */
export function within(dates: DatePaths | undefined, path: readonly (string | number)[]): DatePaths | undefined {
  return path.reduce(
    (at: DatePaths | undefined, step) => at?.fields.get(String(step)) ?? (/^\d+$/.test(String(step)) ? at : undefined),
    dates,
  );
}

export const datesAt = (paths: readonly string[]): DatePaths | undefined =>
  merged(paths.map((path) => nested(path.split('.'), A_DATE)));

const AS_DATES_WRITE_IT = /^\d{4}-\d\d-(?:0[1-9]|1\d|2[0-8])T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d\.\d{3}Z$/;
const WITH_ZONE = /T.*(?:Z|[+-]\d\d:?\d\d)$/;

/** An ISO time with a zone as a `Date`, and any other text as it is. Storing the result gives the same text again. */
function toDate(text: string): Date | string {
  if (!WITH_ZONE.test(text)) return text;
  const date = new Date(text);
  const time = date.getTime();
  if (Number.isNaN(time)) return text;
  if (AS_DATES_WRITE_IT.test(text) || date.toISOString() === text) return date;
  if (parseTime(text) !== time) return text;
  const toJSON = (): string => (date.getTime() === time ? text : date.toISOString());
  return Object.defineProperty(date, 'toJSON', { value: toJSON });
}

/** A deep copy that may be changed, with new `Date`s at those paths. */
export function thawed(value: Json, dates?: DatePaths): unknown {
  if (typeof value !== 'object' || value === null)
    return dates?.here && typeof value === 'string' ? toDate(value) : value;
  if (isArray(value)) return value.map((item) => thawed(item, dates));
  const copy: Record<string, unknown> = { ...value };
  for (const field in value) {
    const [item, inner] = [value[field] as Json, dates?.fields.get(field)];
    if (inner || typeof item === 'object') put(copy, field, thawed(item, inner));
  }
  return copy;
}

/** A frozen value with new `Date`s at those paths. It shares the parts that have none. */
export function withDates(value: Json, dates: DatePaths): unknown {
  if (typeof value === 'string') return dates.here ? toDate(value) : value;
  if (isArray(value)) return Object.freeze(value.map((item) => withDates(item, dates)));
  if (!isObject(value) || dates.fields.size === 0) return value;
  const copy: Record<string, unknown> = { ...value };
  for (const [field, inner] of dates.fields)
    if (Object.hasOwn(value, field)) put(copy, field, withDates((value as Doc)[field] as Json, inner));
  return Object.freeze(copy);
}
