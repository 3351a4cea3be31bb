import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type AsyncCompleter, createInterface } from 'node:readline';
import { type REPLEval, type REPLServer, Recoverable, start } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect, promisify } from 'node:util';
import { parseOptions } from '../collection/calls/options';
import type { Options } from '../collection/types/options';
import { messageOf, StowError, show } from '../errors';
import { backendFor } from '../storage/backends';
import { ShellDb } from './shell-db';
import { plural, printable, say, wantsColour } from './terminal';

/** `inspect` has escaped the control characters of strings, so those that are left are its own colours and lines. */
function display(value: unknown): string {
  if (value instanceof StowError) return printable(`${value.code}: ${value.message}`);
  const text = inspect(value, { depth: 8, colors: wantsColour(process.stdout) });
  return text.replace(/[^\0-\x7f]/gu, printable);
}

/**
 * Makes the REPL open what a line needs first, and wait for a promise that it gives. The result tells whether a
 * statement is waiting for more lines.
 */
function wrapEval(repl: REPLServer, collections: ShellDb): () => boolean {
  const evaluate = repl.eval;
  let unfinished = false;
  const wrapped: REPLEval = (code, context, file, finish) => {
    const settle = (error: Error | null, result?: unknown): void => {
      unfinished = error instanceof Recoverable;
      finish(error, result);
    };
    const evaluated = (error: Error | null, result: unknown): void => {
      if (error) settle(error);
      else Promise.resolve(result).then((value) => settle(null, value), settle);
    };
    collections.prepare(code).then(() => evaluate.call(repl, code, context, file, evaluated), settle);
  };
  Object.assign(repl, { eval: wrapped });
  return () => unfinished;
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

/** Passes standard input on a line at a time. The REPL asks for the next by showing its prompt, however the last ended. */
async function feed(repl: REPLServer, input: PassThrough, isUnfinished: () => boolean): Promise<void> {
  const fail = (problem: string): void => {
    say(problem, 'error');
    process.exitCode = 1;
  };
  const writer = (value: unknown): string => {
    if (value instanceof Error) process.exitCode = 1;
    return display(value);
  };
  for await (const line of createInterface({ input: process.stdin })) {
    const word = isUnfinished() ? undefined : /^\s*\.([^\s\d.]\S*)/.exec(line)?.[1];
    if (word && !repl.commands[word]) {
      fail(
        `The line ${show(line.trim())} was not run, because the one before it was complete. End that one with the dot.`,
      );
      continue;
    }
    await new Promise((displayPrompt) => {
      Object.assign(repl, { displayPrompt, writer });
      input.write(`${line}\n`);
    });
  }
  if (isUnfinished()) fail('The input ends in the middle of a statement, which was not run.');
  input.end();
}

/** Runs the shell until its input ends. From a pipe, each line waits for the last, and an error makes the exit code 1. */
export async function runShell(place: Options): Promise<void> {
  const collections = new ShellDb(place);
  const names = await collections.list();
  const interactive = process.stdin.isTTY === true;
  const where = parseOptions(place);
  if (interactive)
    say(`${plural(names.length, 'collection')} in ${backendFor(where).describe(where)}. Type db. and press Tab twice.`);
  const piped = new PassThrough();
  const repl = start({
    ...(interactive ? { prompt: 'stowdb> ' } : { prompt: '', input: piped, output: process.stdout, terminal: false }),
    useGlobal: true,
    ignoreUndefined: true,
    preview: false,
    writer: display,
  });
  Object.assign(repl.context, { db: collections.db, transaction: collections.transaction });
  const ended = once(repl, 'exit');
  wrapCompleter(repl, collections);
  const isUnfinished = wrapEval(repl, collections);
  if (interactive) {
    await promisify(repl.setupHistory.bind(repl))(process.env.STOWDB_HISTORY ?? join(homedir(), '.stowdb_history'));
  } else {
    await Promise.race([feed(repl, piped, isUnfinished), ended]);
  }
  await ended;
  await collections.close();
}
