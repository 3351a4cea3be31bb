type State = 'before' | 'plain' | 'quoted' | 'closed' | 'after';

/**
 * Takes the spaces from around quoted cells, piece by piece. The parser would keep the quotes of such a cell as text. Its
 * own trimming is no way out: that takes the spaces from plain cells too, and refuses a cell such as `"a" or b`.
 */
export class Unpadder {
  /** The first cell that begins with a quote and has text after the closing one, so that its quotes are kept. */
  halfQuoted: string | undefined;
  private state: State = 'before';
  /** The part of the current cell that came in earlier pieces. */
  private held = '';

  /** With `aligned`, the spaces around plain cells go too. */
  constructor(
    private readonly delimiter: string,
    private readonly aligned = false,
  ) {}

  /** Gives the text up to the last cell that has ended. */
  push(text: string): string {
    let result = '';
    let from = 0;
    for (let at = 0; at < text.length; at++) {
      const char = text[at];
      const { state } = this;
      if (state === 'quoted') {
        if (char === '"') this.state = 'closed';
      } else if (char === this.delimiter || char === '\n' || char === '\r') {
        result += this.endCell(text.slice(from, at)) + char;
        from = at + 1;
      } else if (state === 'plain') continue;
      else if (char === '"' && state !== 'after') this.state = 'quoted';
      else if (char === ' ' || char === '\t' || char === '\xa0') this.state = state === 'before' ? state : 'after';
      else this.state = 'plain';
    }
    this.held += text.slice(from);
    return result;
  }

  /** Gives the current cell, which ends in `rest`. Call it at the end of the text. */
  endCell(rest = ''): string {
    const { state } = this;
    const cell = this.held + rest;
    this.held = '';
    this.state = 'before';
    if (state === 'plain' && /^\s*"/.test(cell)) this.halfQuoted ??= cell;
    return this.aligned || state === 'closed' || state === 'after' ? cell.trim() : cell;
  }
}

export function unpadded(text: string, delimiter: string): string {
  const unpadder = new Unpadder(delimiter);
  return unpadder.push(text) + unpadder.endCell();
}

/** Whether an editor has lined up the columns: spaces come before the delimiters, and put them under those of the header. */
export function isAligned(sample: string, delimiter: string): boolean {
  const rows = sample
    .replace(/"[^"]*"/g, (quoted) => '"'.repeat(quoted.length))
    .split(/[\r\n]+/)
    .map((line) => line.split(delimiter).slice(0, -1))
    .filter((cells) => cells.length > 0);
  const layouts = new Set(rows.map((cells) => cells.map(({ length }) => length).join()));
  return rows.length > 1 && layouts.size === 1 && rows.some((cells) => cells.some((cell) => /\S $| {2}$/.test(cell)));
}
