import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type AsyncCompleter, createInterface } from 'node:readline';
import { type REPLEval, type REPLServer, Recoverable, start } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect, promisify } from 'node:util';
import { parseOptions } from '../collection/calls/options';
import type { Options } from '../collection/types/options';
import { messageOf, StowError } from '../errors';
import { backendFor } from '../storage/backends';
import { ShellDb } from './shell-db';
import { statementsOf } from './statements';
import { plural, printable, say, wantsColour } from './terminal';

/** `inspect` has escaped the control characters of strings, so those that are left are its own colours and lines. */
function display(value: unknown): string {
  if (value instanceof StowError) return printable(`${value.code}: ${value.message}`);
  const text = inspect(value, { depth: 8, colors: wantsColour(process.stdout) });
  return text.replace(/[^\0-\x7f]/gu, printable);
}

/** Makes the REPL open what a line needs first, and wait for a promise that it gives. The result tells if the last one failed. */
function wrapEval(repl: REPLServer, collections: ShellDb, interactive: boolean): () => boolean {
  const evaluate = repl.eval;
  let failed = false;
  const wrapped: REPLEval = (code, context, file, finish) => {
    // What a statement throws goes to the REPL, and never comes back here.
    failed = true;
    const succeed = (value: unknown): void => {
      failed = false;
      finish(null, value);
    };
    // A piped statement comes whole, so there are no more lines to wait for.
    const fail = (error: Error): void =>
      finish(error instanceof Recoverable && !interactive ? error.err : error, undefined);
    const evaluated = (error: Error | null, result: unknown): void => {
      if (error) fail(error);
      else Promise.resolve(result).then(succeed, fail);
    };
    collections.prepare(code).then(() => evaluate.call(repl, code, context, file, evaluated), fail);
  };
  Object.assign(repl, { eval: wrapped });
  return () => failed;
}

function wrapCompleter(repl: REPLServer, collections: ShellDb): void {
  const usual = repl.completer as AsyncCompleter;
  const completer: AsyncCompleter = (line, done) => {
    collections.complete(line).then(
      (found) => (found ? done(null, found) : usual.call(repl, line, done)),
      (error) => done(new Error(messageOf(error))),
    );
  };
  Object.assign(repl, { completer });
}

/** Passes standard input on a statement at a time. The REPL asks for the next by showing its prompt, however the last ended. */
async function feed(repl: REPLServer, hasFailed: () => boolean): Promise<void> {
  const writer = (value: unknown): string => {
    if (value instanceof Error) process.exitCode = 1;
    return display(value);
  };
  try {
    for await (const statement of statementsOf(createInterface({ input: process.stdin }), Object.keys(repl.commands))) {
      await new Promise((displayPrompt) => {
        Object.assign(repl, { displayPrompt, writer });
        repl.emit('line', statement);
      });
      if (hasFailed()) process.exitCode = 1;
    }
  } catch (error) {
    say(messageOf(error), 'error');
    process.exitCode = 1;
  }
  repl.close();
}

/** Runs the shell until its input ends. From a pipe, each statement waits for the last, and an error makes the exit code 1. */
export async function runShell(place: Options): Promise<void> {
  const collections = new ShellDb(place);
  const names = await collections.list();
  const interactive = process.stdin.isTTY === true;
  const where = parseOptions(place);
  if (interactive)
    say(`${plural(names.length, 'collection')} in ${backendFor(where).describe(where)}. Type db. and press Tab twice.`);
  const repl = start({
    ...(interactive
      ? { prompt: 'stowdb> ' }
      : { prompt: '', input: new PassThrough(), output: process.stdout, terminal: false }),
    useGlobal: true,
    ignoreUndefined: true,
    preview: false,
    writer: display,
  });
  Object.assign(repl.context, { db: collections.db, transaction: collections.transaction });
  const ended = once(repl, 'exit');
  wrapCompleter(repl, collections);
  const hasFailed = wrapEval(repl, collections, interactive);
  if (interactive) {
    await promisify(repl.setupHistory.bind(repl))(process.env.STOWDB_HISTORY ?? join(homedir(), '.stowdb_history'));
  } else {
    await Promise.race([feed(repl, hasFailed), ended]);
    // The script may have ended before its input.
    process.stdin.destroy();
  }
  await ended;
  await collections.close();
}
