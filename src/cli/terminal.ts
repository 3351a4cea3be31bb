import { once } from 'node:events';
import { styleText } from 'node:util';

/** Control characters, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;
const SHORT: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes text harmless to print. The escapes are JSON's, so a line of JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (char) => SHORT[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function wantsColour(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

export function paint(style: 'bold' | 'dim' | 'red' | 'yellow', text: string, stream: NodeJS.WriteStream): string {
  return wantsColour(stream) ? styleText(style, text, { validateStream: false }) : text;
}

export async function writeOut(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

let barShown = false;

export function clearProgress(): void {
  if (barShown) process.stderr.write('\r\x1b[K');
  barShown = false;
}

/** Everything that is not a result goes to stderr. */
export function say(message: string, level?: 'warning' | 'error'): void {
  clearProgress();
  const label = level ? `${paint(level === 'error' ? 'red' : 'yellow', `${level}:`, process.stderr)} ` : '';
  process.stderr.write(`${label}${printable(message)}\n`);
}

/** A bar that appears only on a terminal, and only once the work has taken a noticeable time. */
export function progressBar(label: string): (done: number, total: number | undefined) => void {
  let drawn = performance.now() + 100;
  return (done, total) => {
    if (!process.stderr.isTTY || process.env.TERM === 'dumb' || performance.now() - drawn < 100) return;
    drawn = performance.now();
    const width = Math.max(5, Math.min(30, (process.stderr.columns || 80) - label.length - 20));
    const share = total ? Math.min(1, done / total) : 0;
    const bar = total
      ? ` [${'#'.repeat(Math.round(share * width)).padEnd(width, '-')}] ${Math.floor(share * 100)}%`
      : '';
    process.stderr.write(`\r\x1b[K${label}${bar} ${(done / 1e6).toFixed(1)} MB`);
    barShown = true;
  };
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
