import { StowError, show } from '../../errors';
import { invalidQuery } from '../given';
import { MONTHS, positionOf, startOfDay, startOfIsoDay, timeOfDay, WEEKDAYS } from './calendar';

/** Reads dates from text, by a format or in one of the usual forms. Nothing depends on the machine's zone or language. */

export interface Reading {
  /** In UTC if the text has a zone. Otherwise it is what the clocks show. */
  time: number;
  zoned: boolean;
}

/** The parts of a date as they were written, each by its letter in a format. */
type Written = Partial<Record<string, string>>;

/** Hours ahead of UTC. Other abbreviations mean different things in different countries. */
const ZONES: Record<string, number> = {
  z: 0,
  ut: 0,
  utc: 0,
  gmt: 0,
  est: -5,
  edt: -4,
  cst: -6,
  cdt: -5,
  mst: -7,
  mdt: -6,
  pst: -8,
  pdt: -7,
};
const ZONE = `(?:gmt|utc)?[+-]\\d\\d?(?::?[0-5]\\d)?|${Object.keys(ZONES).sort().reverse().join('|')}`;

const MAX_FORMAT = 1000;
const FORMS: Record<string, string> = {
  Y: '\\d{1,4}',
  G: '\\d{1,4}',
  m: '\\d\\d?',
  d: '\\d\\d?',
  V: '\\d\\d?',
  H: '\\d\\d?',
  M: '\\d\\d',
  S: '\\d\\d',
  L: '\\d{1,3}',
  j: '\\d{1,3}',
  u: '\\d',
  b: '[a-z]{3,9}',
  B: '[a-z]{3,9}',
  z: ZONE,
  Z: '[+-]?\\d{1,4}',
};

function offsetOf({ z, Z }: Written): number | undefined {
  if (z === undefined) return Z === undefined ? undefined : Number(Z) * 60_000;
  const [, sign, hours, minutes = 0] = /([+-])(\d\d?):?(\d\d)?$/.exec(z) ?? [];
  if (!sign) return timeOfDay(ZONES[z.toLowerCase()] as number, 0, 0, 0);
  return Number(`${sign}1`) * timeOfDay(Number(hours), Number(minutes), 0, 0);
}

/** NaN if there is no such day. */
function dayIn({ Y, m, b, B = b, d, j, G, V = '1', u = '1', ...rest }: Written): number {
  if (G !== undefined) {
    const fits = (Y ?? m ?? B ?? d ?? j) === undefined && +V >= 1 && +V <= 53 && +u >= 1 && +u <= 7;
    return fits ? startOfIsoDay(+G, +V, +u) : NaN;
  }
  const month = j ? 0 : B ? positionOf(B, MONTHS) : Number(m) - 1;
  const day = new Date(startOfDay(Number(Y), month, Number(j ?? d)));
  const isReal = day.getUTCFullYear() === Number(Y) && (j !== undefined || day.getUTCMonth() === month);
  return isReal && (rest.a === undefined || positionOf(rest.a, WEEKDAYS) === day.getUTCDay()) ? +day : NaN;
}

function reading(written: Written): Reading | undefined {
  const { H = '0', M = '0', S = '0', L = '', p } = written;
  if (+H > (p ? 12 : 23) || +M > 59 || +S > 59) return undefined;
  const hour = p ? (+H % 12) + (/p/i.test(p) ? 12 : 0) : +H;
  const offset = offsetOf(written);
  const time = dayIn(written) + timeOfDay(hour, +M, +S, +L.slice(0, 3).padEnd(3, '0')) - (offset ?? 0);
  return Number.isNaN(time) ? undefined : { time, zoned: offset !== undefined };
}

/** Throws for a format that is not valid. What it gives is undefined for a text that does not fit the format. */
export function compileFormat(format: string): (text: string) => Reading | undefined {
  if (format.length > MAX_FORMAT) throw new StowError('LIMIT', `A format has over ${MAX_FORMAT} characters.`);
  // Each part takes all that it can, and gives nothing back to the next.
  const steps = Array.from(format.matchAll(/%.?|[^%]+/gs), ([token]) => {
    if (token[0] !== '%' || token === '%%') return { literal: token === '%%' ? '%' : token };
    const letter = token.slice(1);
    if (!Object.hasOwn(FORMS, letter)) throw invalidQuery(`A date cannot be read with ${show(token)} in its format.`);
    return { letter, pattern: new RegExp(FORMS[letter] as string, 'iy') };
  });
  return (text) => {
    const written: Written = {};
    let at = 0;
    for (const { literal, letter, pattern } of steps) {
      if (pattern) pattern.lastIndex = at;
      const part = pattern ? pattern.exec(text)?.[0] : text.startsWith(literal, at) ? literal : undefined;
      if (part === undefined) return undefined;
      if (letter) written[letter] = part;
      at += part.length;
    }
    return at === text.length ? reading(written) : undefined;
  };
}

const CLOCK = '(?<H>\\d\\d?)(?::?(?<M>\\d\\d)(?::?(?<S>\\d\\d)(?:[.,](?<L>\\d+))?)?)?(?: ?(?<p>[ap]m))?';
const [YEAR, DAY, NAME] = ['(?<Y>\\d{4})', '(?<d>\\d\\d?)(?:st|nd|rd|th)?', '(?<b>[a-z]{3,9})\\.?'];
const IN_ZONE = `(?: ?(?<z>${ZONE}))?`;
const DAYS = [
  `${YEAR}[-/](?<m>\\d\\d?)[-/]${DAY}`,
  `${YEAR}(?<m>\\d\\d)(?<d>\\d\\d)`,
  `(?<m>\\d\\d?)/${DAY}/${YEAR}`,
  `${DAY}[-.](?<m>\\d\\d?)[-.]${YEAR}`,
  `${NAME} ${DAY},? ${YEAR}`,
  `${DAY}[ -]${NAME},?[ -]${YEAR}`,
  '(?<G>\\d{4})-W(?<V>\\d\\d)(?:-(?<u>\\d))?',
];
const USUAL = [
  ...DAYS.map((day) => `${day}(?:(?:T|,? )${CLOCK})?${IN_ZONE}(?: \\([a-z ]+\\))?`),
  `${NAME} ${DAY} ${CLOCK}${IN_ZONE} ${YEAR}`,
  `${YEAR}-(?<m>\\d\\d)`,
  `${NAME} ${YEAR}`,
].map((form) => new RegExp(`^(?:(?<a>(?:sun|mon|tue|wed|thu|fri|sat)[a-z]*),? )?${form}$`, 'i'));

export function readDate(text: string): Reading | undefined {
  const tidy = text.trim().replace(/\s+/g, ' ');
  for (const form of USUAL) {
    const written = form.exec(tidy)?.groups;
    if (written) return reading(written.G ? written : { d: '1', ...written });
  }
  return undefined;
}
