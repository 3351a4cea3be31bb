import stringWidth from 'string-width';
import { fieldsOf } from '../document/json';
import { paint, printable } from './terminal';

type Row = Record<string, unknown>;

const GAP = '  ';
/** A column is not squeezed below this. */
const MIN_WIDTH = 10;
/** Widths come from this many rows, so that a long result starts printing at once. */
const SAMPLE = 1000;

const graphemes = new Intl.Segmenter();

function textOf(row: Row, field: string, most = 1000): string {
  const value = Object.hasOwn(row, field) ? row[field] : undefined;
  if (value instanceof Date) return value.toISOString();
  return printable((typeof value === 'string' ? value : (JSON.stringify(value) ?? '')).slice(0, most));
}

function fitted(text: string, width: number, right: boolean): string {
  let shown = text;
  if (stringWidth(text) > width) {
    shown = '';
    for (const { segment } of graphemes.segment(text)) {
      if (stringWidth(shown + segment) >= width) break;
      shown += segment;
    }
    shown += '…';
  }
  const padding = ' '.repeat(Math.max(0, width - stringWidth(shown)));
  return right ? padding + shown : shown + padding;
}

/** How to show some rows. */
export interface Layout {
  /** What a row is. A single one of these is shown field by field. */
  noun?: 'document';
  /** Fields that go at the left, in this order. */
  first?: readonly string[];
  /** Fields that go at the right. All but the first of them are left out if there is little room. */
  last?: readonly string[];
  /** Fields that are never cut short, because people copy them. */
  ids?: readonly string[];
}

function fieldsIn(rows: readonly Row[], { first = [], last = [] }: Layout): string[] {
  const seen = fieldsOf(rows);
  return [...new Set([...first, ...seen.filter((field) => !last.includes(field)), ...last])].filter((field) =>
    seen.includes(field),
  );
}

/** Each row as a list of its fields, with nothing cut short. */
function* renderRecords(rows: readonly Row[], fields: readonly string[]): Generator<string> {
  const width = fields.reduce((most, field) => Math.max(most, stringWidth(printable(field))), 0);
  for (const [i, row] of rows.entries()) {
    if (i > 0) yield '';
    for (const field of fields.filter((each) => Object.hasOwn(row, each))) {
      yield `${paint('bold', fitted(printable(field), width, false), process.stdout)}${GAP}${textOf(row, field, Infinity)}`;
    }
  }
}

/** Lines that fit in `room` columns: a table, or field by field for one document or for rows that are too wide. */
export function* render(rows: readonly Row[], room: number, layout: Layout): Generator<string> {
  const { last = [], ids = [] } = layout;
  const fields = fieldsIn(rows, layout);
  if (layout.noun && rows.length === 1) return yield* renderRecords(rows, fields);
  const sample = rows.slice(0, SAMPLE);
  const columns = fields.map((field) => {
    const whole = ids.includes(field);
    const widths = (whole ? rows : sample).map((row) => stringWidth(textOf(row, field)));
    const width = widths.reduce((a, b) => Math.max(a, b), stringWidth(printable(field)));
    return { field, whole, width, right: sample.every((row) => typeof (row[field] ?? 0) === 'number') };
  });
  const widthOf = ({ whole, width }: (typeof columns)[0], most: number): number =>
    whole ? width : Math.min(width, most);
  const needed = (most: number): number =>
    columns.reduce((sum, column) => sum + widthOf(column, most) + GAP.length, -GAP.length);
  while (last.slice(1).includes(columns.at(-1)?.field as string) && needed(32) > room) columns.pop();
  if (needed(MIN_WIDTH) > room) return yield* renderRecords(rows, fields);
  let most = room;
  while (needed(most) > room) most--;

  const line = (text: (field: string) => string): string =>
    columns
      .map((column) => fitted(text(column.field), widthOf(column, most), column.right))
      .join(GAP)
      .trimEnd();
  yield paint('bold', line(printable), process.stdout);
  for (const row of rows) yield line((field) => textOf(row, field));
  const hidden = fields.slice(columns.length);
  if (hidden.length > 0)
    yield paint('dim', fitted(`No room for: ${printable(hidden.join(', '))}`, room, false).trimEnd(), process.stdout);
}
