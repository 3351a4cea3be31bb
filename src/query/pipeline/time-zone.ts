import { show } from '../../errors';
import { invalidQuery } from '../given';

export const DAY_MS = 86_400_000;
export const MAX_TIME = 8.64e15;
/** More than there are names of zones. */
const MAX_ZONES = 2048;
/** For all zones together. */
const MAX_DAYS = 200_000;

/** How many milliseconds the clocks of a zone are ahead of UTC at a time. */
export type Zone = (time: number) => number;

const zones = new Map<string, Zone>();
/** The offset of each zone at the start of the days that have been asked for. */
const offsets = new Map<Zone, Map<number, number>>();
let daysKept = 0;

export const UTC: Zone = () => 0;

function offsetIn(text: string): number | undefined {
  const [, sign, hours, minutes = 0, seconds = 0] = /^([+-])(\d\d)(?::?([0-5]\d)(?::(\d\d))?)?$/.exec(text) ?? [];
  return sign ? Number(`${sign}1000`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) : undefined;
}

/** Asking Intl takes microseconds, so a day that begins and ends with one offset is taken to have it throughout. */
function namedZone(name: string): Zone {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  } catch {
    throw invalidQuery(
      `Unknown time zone ${show(name)}. Give a name such as 'Europe/Oslo', or an offset such as '+05:30'.`,
    );
  }
  const ask: Zone = (time) =>
    Math.abs(time) <= MAX_TIME ? (offsetIn(format.format(time).replace(/.*GMT/, '')) ?? 0) : 0;
  const atStartOf = (day: number): number => {
    const known = offsets.get(ask)?.get(day);
    if (known !== undefined) return known;
    if (++daysKept % MAX_DAYS === 0) offsets.clear();
    const offset = ask(day * DAY_MS);
    offsets.set(ask, (offsets.get(ask) ?? new Map()).set(day, offset));
    return offset;
  };
  return (time) => {
    const day = Math.floor(time / DAY_MS);
    return atStartOf(day) === atStartOf(day + 1) ? atStartOf(day) : ask(time);
  };
}

export function zoneOf(given: string): Zone {
  const name = given.toLowerCase();
  const known = zones.get(name);
  if (known) return known;
  const offset = offsetIn(name);
  const zone = name === 'utc' || name === 'z' ? UTC : offset === undefined ? namedZone(given) : () => offset;
  if (zones.size > MAX_ZONES) zones.clear();
  zones.set(name, zone);
  return zone;
}

/** When the clocks of a zone show `local`: the first time if they do so twice, and just after the gap if never. */
export function fromLocal(local: number, zone: Zone): number {
  const [before, after] = [zone(local - DAY_MS), zone(local + DAY_MS)];
  return local - (zone(local - before) !== before && zone(local - after) === after ? after : before);
}
