export function format(value, unit) {
  const larger = { µs: 'ms', ms: 's' }[unit];
  if (larger && value >= 1000) return format(value / 1000, larger);
  return `${Number(value.toPrecision(3)).toLocaleString('en')}${['/s', '×', ''].includes(unit) ? '' : ' '}${unit}`;
}

export const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const target =
  (bound, isMet) =>
  (title, value, limit, unit = '×') => [
    title,
    `${bound} ${format(limit, unit)}`,
    format(value, unit),
    isMet(value, limit) ? 'yes' : '**no**',
  ];
export const atLeast = target('at least', (value, limit) => value >= limit);
export const atMost = target('at most', (value, limit) => value <= limit);
