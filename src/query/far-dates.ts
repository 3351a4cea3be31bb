/**
 * The ISO string of a date before the year 0 or after 9999 begins with a sign, so as text it is out of order. The largest
 * `Date`, which often stands for "never", would come before today.
 */

const FORM = /^[+-]\d{6}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;
const SAMPLE = '+010000-01-01T00:00:00.000Z';
export const FAR_LENGTH = 27;

/** The dates after 9999 are ordered as if they began with `from`. */
export const LATE_DATES = { from: '9999-99+', to: '9999-99,' };

export function isFarDate(text: string): boolean {
  return text.length === FAR_LENGTH && text[FAR_LENGTH - 1] === 'Z' && FORM.test(text);
}

export function mayBeginFarDate(prefix: string): boolean {
  return isFarDate(prefix + SAMPLE.slice(prefix.length));
}

/** The text in whose place a string is ordered. */
export function placeOf(text: string): string {
  if (!isFarDate(text)) return text;
  if (text[0] === '+') return LATE_DATES.from + text.slice(1);
  return `-${1_999_999 - Number(text.slice(1, 7))}${text.slice(7)}`;
}
