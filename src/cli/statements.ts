import { setTimeout as sleep } from 'node:timers/promises';
import { Script } from 'node:vm';
import { messageOf, show } from '../errors';
import { countLines, Malformed } from '../format/malformed';

/**
 * Cuts a piped script into statements. Left to itself, the REPL runs a line that the next one would have continued, and
 * after a syntax error takes the body of a branch for statements of its own.
 */

/** How long a whole statement waits for a line that continues it. Whoever writes the lines may be waiting for its result. */
const PAUSE_MS = 200;

const COMMENTS = /^(?:\s+|\/\/.*|#!.*|\/\*[\s\S]*?\*\/)*/;
const CONTINUES = /^(?:(?:else|catch|finally|in|instanceof)(?![\w$])|[,?:=*%&|^<>]|!=|\+(?!\+)|-(?!-)|\/[\s=])/;
/** These often begin a statement, so they continue one only if they are indented under it. */
const MAY_CONTINUE = /^[([`/]/;
/** What V8 says only of code that no further line can mend. It says it of "..." too, in parameters that go on. */
const HOPELESS = /^Unexpected (?:token (?!'\.\.\.')|identifier|string|number)/;

const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

function faultOf(compile: () => unknown): string | undefined {
  try {
    compile();
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

const stop = (line: number, problem: string): Malformed =>
  new Malformed(line, `${problem}. The script was not run from here on.`);

class Statement {
  code = '';
  /** Why it cannot run as it is. */
  fault: string | undefined;

  constructor(
    readonly line: number,
    private readonly indent: number,
  ) {}

  /** Compiles, and runs nothing. Like the REPL, it allows `await`, and takes a leading brace for an object if it can. */
  add(text: string): void {
    this.code += text;
    // This spares a long list from being compiled again for each of its lines.
    if (text.endsWith(',\n') && !text.includes('//')) {
      this.fault = 'Unexpected end of input';
      return;
    }
    const openings = this.code.startsWith('{') ? ['', '('] : [''];
    const faults = openings.map((open) => faultOf(() => AsyncFunction(`${open}${this.code}${open && ')'}`)));
    if (faults.includes(undefined)) {
      this.fault = undefined;
      return;
    }
    const soFar = openings.map((open) => faultOf(() => new Script(`async () => {${open}${this.code}`)));
    this.fault = soFar.at(-1) ?? "Unexpected token '}'";
    if (soFar.every((fault) => !fault || HOPELESS.test(fault)))
      throw stop(this.line, `the statement has a syntax error (${this.fault})`);
  }

  goesOnWith(code: string, indent: number): boolean {
    return CONTINUES.test(code) || (MAY_CONTINUE.test(code) && indent > this.indent);
  }
}

async function isSlow(next: Promise<unknown>): Promise<boolean> {
  const waiting = new AbortController();
  try {
    return await Promise.race([next.then(() => false), sleep(PAUSE_MS, true, { signal: waiting.signal })]);
  } finally {
    waiting.abort();
  }
}

/**
 * Gives each statement, and each of the REPL's own `commands`, once it is known to have ended. Throws `Malformed` where
 * the script cannot be followed any further.
 */
export async function* statementsOf(lines: AsyncIterable<string>, commands: readonly string[]): AsyncGenerator<string> {
  const source = lines[Symbol.asyncIterator]();
  let latest: Statement | undefined;
  /** The latest statement, until it has been given out. */
  let held: Statement | undefined;
  let comments = '';
  let number = 0;
  for (;;) {
    const next = source.next();
    if (held && !held.fault && (await isSlow(next))) {
      yield held.code;
      held = undefined;
    }
    const { done, value: line } = await next;
    if (done) break;
    number++;
    const text = `${comments}${line}\n`;
    const code = text.replace(COMMENTS, '');
    const indent = line.search(/\S/);
    comments = !held?.fault && (!code || code.startsWith('/*')) ? text : '';
    if (comments) continue;
    if (held?.fault || latest?.goesOnWith(code, indent)) {
      if (!held) throw stop(number, `${show(line.trim())} came too late for the statement that it continues`);
      held.add(text);
      continue;
    }
    const word = /^\.(?!\d)(\S*)/.exec(code)?.[1];
    if (word !== undefined && !commands.includes(word)) {
      const problem = `${show(line.trim())} is no command of the shell. To continue a statement, end the line before with the dot`;
      throw stop(held?.line ?? number, problem);
    }
    if (held) yield held.code;
    latest = held = word ? undefined : new Statement(number, indent);
    if (held) held.add(code);
    else yield code;
  }
  if (held?.fault)
    throw stop(held.line, `the input ends in the middle of a statement, or it has an error (${held.fault})`);
  if (held) yield held.code;
  const unclosed = comments.replace(COMMENTS, '');
  if (unclosed) throw stop(number + 1 - countLines(unclosed), 'the comment is never closed');
}
