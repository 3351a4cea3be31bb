const ISO = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$/;

/** The milliseconds since 1970 of an ISO date or time, else undefined. With no zone it is in UTC, wherever this runs. */
export function parseTime(value: unknown): number | undefined {
  const [text, zone] = (typeof value === 'string' && ISO.exec(value)) || [];
  if (!text) return undefined;
  const time = Date.parse(zone || text.length === 10 ? text : `${text}Z`);
  // Date.parse would take 30 February for a day in March.
  const day = Number(text.slice(8, 10));
  const isRealDay = day <= 28 || new Date(Date.parse(text.slice(0, 10))).getUTCDate() === day;
  return isRealDay && !Number.isNaN(time) ? time : undefined;
}
