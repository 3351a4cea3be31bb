/** The marks that reorder or hide text would let a value pass for another. */
const UNSEEN = /[\p{Cc}\u2028\u2029\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]/gu;

export const visible = (text: string): string =>
  text.replace(UNSEEN, (char) => (char === '\n' ? '↵' : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`));

export const number = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 15 });

export const plural = (count: number, noun: string): string => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;

export function bytes(size: number): string {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1000 ** power).toFixed(power && size < 10 * 1000 ** power ? 1 : 0)} ${['B', 'kB', 'MB', 'GB'][power]}`;
}

export const duration = (ms: number): string =>
  ms >= 1000 ? `${(ms / 1000).toFixed(1)} s` : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;

/** Only none is 0 %, and only all is 100 %. */
export function percent(part: number, whole: number): string {
  const share = whole && (100 * part) / whole;
  if (part > 0 && share < 0.1) return '<0.1%';
  return part < whole && share > 99.9 ? '>99.9%' : `${Number(share.toFixed(1))}%`;
}

/** In UTC, as times are stored. */
export const moment = (time: string | number): string => new Date(time).toISOString().replace('T', ' ').slice(0, -5);
