import { Timer } from '../clock';
import { canonical } from './canonical';
import { type Doc, isArray, type Json } from './json';

/**
 * An update shares the parts of a document that it does not change. While large documents are being updated, the text
 * of their parts is kept, so that only the parts which are new have to be written out again.
 */

const LARGE_CHARS = 64 * 1024;
/** A part with less text than this is kept, but not looked into. */
const SMALL_CHARS = 2048;
const MAX_KEPT_CHARS = 32 * 1024 * 1024;
const KEEP_MS = 2000;

/** A value in the form that is hashed, and in the form that is stored. */
interface Texts {
  sorted: string;
  stored: string;
  bytes?: Record<Form, Buffer>;
}
type Form = 'sorted' | 'stored';

/** Not made until there is a large document, so that other programs pay for no look into it. */
let large: WeakSet<Doc> | undefined;
const isLarge = (doc: Doc): boolean => large?.has(doc) === true;
const kept = new Map<Json, Texts>();
let keptChars = 0;
let timer: Timer | undefined;

function forget(): void {
  kept.clear();
  keptChars = 0;
}

function keep(value: Json, texts: Texts): Texts {
  keptChars += texts.sorted.length + texts.stored.length;
  kept.set(value, texts);
  return texts;
}

function objectText(doc: Doc, fields: readonly string[], form: Form, was?: Json): string {
  let text = '';
  for (const field of fields) {
    text += `${text ? ',' : ''}${JSON.stringify(field)}:${textsOf(doc[field] as Json, (was as Doc | undefined)?.[field])[form]}`;
  }
  return `{${text}}`;
}

/** `was` is what the last version had in its place, which tells whether it is likely to be large. */
function textsOf(value: Json, was: Json | undefined): Texts {
  if (typeof value !== 'object' || value === null) {
    const isLong = typeof value === 'string' && value.length >= SMALL_CHARS;
    const known = isLong ? kept.get(value) : undefined;
    if (known) return known;
    const stored = JSON.stringify(value);
    return isLong ? keep(value, { sorted: stored, stored }) : { sorted: stored, stored };
  }
  const known = kept.get(value);
  if (known) return known;
  const stored = (kept.get(was ?? null)?.stored.length ?? 0) < SMALL_CHARS ? JSON.stringify(value) : undefined;
  if (stored && stored.length < SMALL_CHARS)
    return keep(value, { sorted: canonical({ v: value }, []).slice(5, -1), stored });
  if (!isArray(value)) {
    const fields = Object.keys(value);
    return keep(value, {
      sorted: objectText(value, fields.toSorted(), 'sorted', was),
      stored: objectText(value, fields, 'stored', was),
    });
  }
  const items = value.map((item, i) => textsOf(item, (was as Json[] | undefined)?.[i]));
  const joined = (form: Form): string => `[${items.map((item) => item[form]).join()}]`;
  return keep(value, { sorted: joined('sorted'), stored: joined('stored') });
}

/** A part of a document's text. */
export type Piece = string | Buffer;

/** Long texts stay as bytes, since joining them to the rest would copy them. */
function piecesOf(doc: Doc, fields: readonly string[], form: Form, previous?: Doc): Piece[] {
  const pieces: Piece[] = ['{'];
  for (const [i, field] of fields.entries()) {
    const texts = textsOf(doc[field] as Json, previous?.[field]);
    const label = `${i > 0 ? ',' : ''}${JSON.stringify(field)}:`;
    if (texts[form].length < SMALL_CHARS) {
      pieces.push(`${pieces.pop()}${label}${texts[form]}`);
    } else {
      texts.bytes ??= { sorted: Buffer.from(texts.sorted), stored: Buffer.from(texts.stored) };
      pieces.push(`${pieces.pop()}${label}`, texts.bytes[form], '');
    }
  }
  return [...pieces, '}'];
}

/** What `canonical` gives for the next version of a large document. Undefined if `previous` is not known to be large. */
export function canonicalPieces(previous: Doc, next: Doc, without: readonly string[]): Piece[] | undefined {
  if (!isLarge(previous)) return undefined;
  if (keptChars > MAX_KEPT_CHARS) forget();
  timer ??= Timer.after(KEEP_MS, forget);
  timer.restart();
  const fields = Object.keys(next).filter((field) => !without.includes(field));
  return piecesOf(next, fields.sort(), 'sorted', previous);
}

/** Tells how long a document's text is. */
export function noteSize(doc: Doc, length: number): void {
  if (length < LARGE_CHARS) return;
  large ??= new WeakSet();
  large.add(doc);
}

/** What `JSON.stringify` gives for a document, if the text of its parts is at hand. */
export function keptPieces(doc: Doc): Piece[] | undefined {
  return kept.size > 0 && isLarge(doc) ? piecesOf(doc, Object.keys(doc), 'stored') : undefined;
}
