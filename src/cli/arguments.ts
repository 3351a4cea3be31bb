import { type Command, InvalidArgumentError } from 'commander';
import type { Options } from '../collection/types/options';
import type { Fields } from '../document/json';
import { StowError, type Warning } from '../errors';
import { Malformed } from '../format/malformed';
import { Scanner } from '../format/scanner';
import { type Opened, withCollection } from '../transfer/with-collection';
import { say } from './terminal';

export const usageError = (message: string): StowError => new StowError('INVALID_OPTION', message);

export const warn = (warning: Warning): void => say(warning.message, 'warning');

/** Where the collections are. A flag wins over the environment. */
export function placeOf(command: Command): Options {
  const { dir, url, pgSchema } = command.optsWithGlobals();
  if (dir !== undefined && url !== undefined) throw usageError('Give --dir or --url, not both.');
  return dir !== undefined ? { dir } : { url: url ?? (process.env.STOWDB_URL || undefined), pgSchema };
}

/** Opens the named collection for one command. Only `create` may bring it into being, and `read` changes nothing. */
export function using<T>(
  command: Command,
  name: string,
  access: 'read' | 'write' | 'create',
  use: (opened: Opened) => Promise<T>,
  extra: Options = {},
): Promise<T> {
  const options = { ...placeOf(command), readOnly: access === 'read', ...extra };
  return withCollection(name, { options, existing: access !== 'create', warn }, use);
}

/** JSON objects from an argument, read as strictly as a file. */
export function parseObjects(text: string, what: string): Fields[] {
  return scanObjects(new Scanner(), text, what, true);
}

/** The objects that end in one piece of a longer text. */
export function scanObjects(scanner: Scanner, text: string, what: string, isLast: boolean): Fields[] {
  try {
    const found = scanner.push(text);
    if (isLast) scanner.end();
    return found.map(({ value }) => value);
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    const reason = error.reason.replace('a JSON array or one JSON object a line', 'an object');
    throw usageError(`${what} is not valid JSON: ${reason}. Quote it for the shell, as in '{"age": 36}'.`);
  }
}

export function parseObject(text: string, what: string): Fields {
  const [value, more] = parseObjects(text, what);
  if (!value || more || !text.trimStart().startsWith('{'))
    throw usageError(`${what} must be one JSON object, as in '{"age": 36}'.`);
  return value;
}

export const parseQuery = (text = '{}'): Fields => parseObject(text, 'The query');

/** The query of a command that changes things, which must not take in everything by accident. */
export function parseTarget(text: string | undefined, all: boolean | undefined): Fields {
  const query = parseQuery(text);
  if (Object.keys(query).length === 0 && !all)
    throw usageError('With no query this matches every document. Pass --all if you mean that.');
  return query;
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export const commaList = (text: string): string[] => text.split(',').map((item) => item.trim());

export function examples(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}

/** Keeps a command running until the user or the system stops it. */
export function untilStopped(): Promise<void> {
  const timer = setInterval(() => {}, 2 ** 30);
  return new Promise<void>((resolve) => {
    process.once('SIGINT', resolve).once('SIGTERM', resolve);
  }).finally(() => clearInterval(timer));
}
