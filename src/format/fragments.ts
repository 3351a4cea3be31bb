import { TextDecoder } from 'node:util';
import type { Fields } from '../document/json';
import { detectUtf16 } from './decoder';
import { countLines, Malformed } from './malformed';
import { type Found, Scanner } from './scanner';

/** Text that should have been a document, and could not be read as one. */
export interface Fragment {
  line: number;
  reason: string;
  text: string;
}

type Piece = { line: number; value: Fields } | Fragment;

function* linesOf(chunks: Iterable<Buffer>): Generator<string> {
  let decoder: TextDecoder | undefined;
  let rest = '';
  for (const chunk of chunks) {
    decoder ??= new TextDecoder(detectUtf16(chunk) ?? 'utf-8');
    const lines = decoder.decode(chunk, { stream: true }).replace(/\0+/g, '\0').split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() as string;
    yield* lines;
  }
  yield rest + (decoder?.decode() ?? '');
}

/** Cuts before each line that opens an object at the indentation of the first, so damage stays in its group. */
function* groupsOf(lines: Iterable<string>): Generator<{ line: number; text: string }> {
  let opening: string | undefined;
  let group = { line: 1, text: '' };
  let number = 0;
  for (const line of lines) {
    number++;
    const start = /^[ \t]*\{/.exec(line)?.[0];
    if (start !== undefined && start.length <= (opening?.length ?? Infinity)) {
      opening = start;
      yield group;
      group = { line: number, text: '' };
    }
    group.text += `${line}\n`;
  }
  yield group;
}

/** The object that begins at `from`, or why there is none. */
function objectAt(text: string, from: number): Found | Malformed {
  const scanner = new Scanner();
  try {
    for (let at = from, end = 0; at < text.length; at = end) {
      end = text.indexOf('}', at) + 1 || text.length;
      const [found] = scanner.push(text.slice(at, end));
      if (found) return found;
    }
    scanner.end();
  } catch (error) {
    if (error instanceof Malformed) return error;
    throw error;
  }
  return new Malformed(1, 'not an object');
}

/**
 * Every document that can still be read from a damaged file, and the text that cannot. After damage within a line,
 * an object may be just part of a document, so it counts only if `proves` says that it is a whole one.
 */
export function* salvagePieces(chunks: Iterable<Buffer>, proves: (value: Fields) => boolean): Generator<Piece> {
  const filler = /[\s,[\]]*/y;
  for (const { line: first, text } of groupsOf(linesOf(chunks))) {
    let line = first;
    let broken: (Fragment & { from: number }) | undefined;
    const close = (end: number): Fragment[] =>
      broken ? [{ line: broken.line, reason: broken.reason, text: text.slice(broken.from, end).trim() }] : [];
    for (let at = 0; ; ) {
      filler.lastIndex = at;
      const from = broken ? text.indexOf('{', at) : at + (filler.exec(text)?.[0].length ?? 0);
      if (from < 0 || from >= text.length) break;
      line += countLines(text.slice(at, from));
      let found = objectAt(text, from);
      if (!(found instanceof Malformed) && found.text.includes('\ufffd') && !proves(found.value)) {
        found = new Malformed(1, 'the bytes are not valid text');
      }
      if (found instanceof Malformed || (broken && !proves(found.value))) {
        broken ??= { from, line, text: '', reason: (found as Malformed).reason };
        at = from + 1;
        continue;
      }
      yield* close(from);
      broken = undefined;
      yield { line, value: found.value };
      line += found.lastLine - found.line;
      at = from + found.text.length;
    }
    yield* close(text.length);
  }
}
