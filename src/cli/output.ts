import type { Command } from 'commander';
import type { KeyFields } from '../document/shape';
import { type Layout, render } from './table';
import { clearProgress, plural, printable, say, writeOut } from './terminal';

export const wantsJson = (command: Command): boolean => command.optsWithGlobals().json === true;

export const jsonLine = (value: unknown): string => printable(JSON.stringify(value));

function* jsonLines(rows: readonly object[], asArray: boolean): Generator<string> {
  if (asArray) yield '[';
  for (const [i, row] of rows.entries()) yield jsonLine(row) + (asArray && i < rows.length - 1 ? ',' : '');
  if (asArray) yield ']';
}

/** For people on a terminal, JSON Lines in a pipe, and one JSON array with --json. */
export async function printRows(command: Command, rows: readonly object[], layout: Layout = {}): Promise<void> {
  const json = wantsJson(command);
  const readable = process.stdout.isTTY && !json;
  if (readable && rows.length === 0) return say('Nothing found.');
  await printLines(
    readable ? render(rows as Record<string, unknown>[], process.stdout.columns || 80, layout) : jsonLines(rows, json),
  );
  if (readable) say(plural(rows.length, layout.noun ?? 'row'));
}

/** `first` are fields that were asked for, in the order that they were. */
export function printDocuments(
  command: Command,
  docs: readonly object[],
  { pk, hk, ck, mk }: KeyFields,
  first?: readonly string[],
): Promise<void> {
  return printRows(command, docs, { noun: 'document', first, last: first ? [] : [pk, mk, ck, hk], ids: [pk, '_id'] });
}

async function printLines(lines: Iterable<string>): Promise<void> {
  let text = '';
  for (const line of lines) {
    text += `${line}\n`;
    if (text.length < 65536) continue;
    await writeOut(text);
    text = '';
  }
  await writeOut(text);
}

/** What a command did: a sentence on stderr, or with --json an object on stdout. */
export async function printResult(command: Command, result: object, sentence: string): Promise<void> {
  clearProgress();
  if (wantsJson(command)) await writeOut(`${jsonLine(result)}\n`);
  else say(sentence);
}
