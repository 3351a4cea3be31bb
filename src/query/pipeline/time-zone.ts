import { show } from '../../errors';
import { invalidQuery } from '../given';

export const DAY_MS = 86_400_000;
const MAX_KEPT = 4096;

/** How many milliseconds the clocks of a zone are ahead of UTC at a time. */
export type Zone = (time: number) => number;

const zones = new Map<string, Zone>();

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
  const ask: Zone = (time) => offsetIn(format.format(time).replace(/.*GMT/, '')) ?? 0;
  const days = new Map<number, number>();
  const atStartOf = (day: number): number => {
    if (days.size > MAX_KEPT) days.clear();
    if (!days.has(day)) days.set(day, ask(day * DAY_MS));
    return days.get(day) as number;
  };
  return (time) => {
    const day = Math.floor(time / DAY_MS);
    return atStartOf(day) === atStartOf(day + 1) ? atStartOf(day) : ask(time);
  };
}

export function zoneOf(name: string): Zone {
  const known = zones.get(name);
  if (known) return known;
  const offset = name === 'UTC' ? 0 : offsetIn(name);
  const zone = offset === undefined ? namedZone(name) : () => offset;
  if (zones.size > 64) zones.clear();
  zones.set(name, zone);
  return zone;
}

/** When the clocks of a zone show `local`: the first time if they do so twice, and just after the gap if never. */
export function fromLocal(local: number, zone: Zone): number {
  const [before, after] = [zone(local - DAY_MS), zone(local + DAY_MS)];
  return local - (zone(local - before) !== before && zone(local - after) === after ? after : before);
}
