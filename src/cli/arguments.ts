import { type Command, InvalidArgumentError } from 'commander';
import type { Options } from '../collection/types/options';
import { StowError, type Warning } from '../errors';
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
