import { TextDecoder } from 'node:util';
import { show } from '../errors';
import { countLines, Malformed } from '../format/malformed';

/** Any bytes decode as Windows-1252, so a file in another code page has to be told by how its text looks. */

export const WESTERN = 'windows-1252';
const SAMPLE_BYTES = 32 * 1024;
/** Below this confidence, out of 100, the detector's guess is no better than the order of `OTHERS`. */
const CONFIDENT = 30;

/** The code pages to suggest, most common first, with the detector's names for them. */
const OTHERS: Record<string, string[]> = {
  'windows-1251': [],
  shift_jis: [],
  gb18030: [],
  'windows-1250': ['iso-8859-2'],
  'euc-kr': [],
  big5: [],
  'euc-jp': [],
  'koi8-r': [],
  'windows-1253': ['iso-8859-7'],
  'windows-1254': ['iso-8859-9'],
  'windows-1255': ['iso-8859-8'],
  'windows-1256': ['iso-8859-6'],
  'windows-1257': [],
  'windows-874': [],
};

const NOT_ASCII = /[^\0-\x7f]/g;
/** Words that no Western language has: all accents, with characters that mostly lead a pair of bytes, or broken by a sign. */
const GARBLED = /^[^\0-\x7f]{3,}$|[^\0-\x7f]{4}|[ƒ‚†‡ˆ‰\x81\x8d\x8f\x90\x9d]\D|\p{L}[³¹¿¯£¥¾±¼]\p{L}/u;
const PUNCTUATION = /[^A-Za-z\x80-\uffff]+|[«»“”„‘’–—…•€°·\xa0]+/;

const countNotAscii = (text: string): number => text.match(NOT_ASCII)?.length ?? 0;

function decode(bytes: Buffer, encoding: string): string {
  return new TextDecoder(encoding).decode(bytes, { stream: true });
}

/** Whether the bytes come out as words of one script each. */
function readsWell(bytes: Buffer, encoding: string): boolean {
  const text = decode(bytes, encoding);
  const odd =
    /\ufffd|[\uff61-\uff9f]|(?![\0-\x7f\u3000-\u303f])[\p{S}\p{C}\p{No}]|[a-z]\p{sc=Cyrl}|\p{sc=Cyrl}[a-z‚‡†]/giu;
  const rare = encoding === 'windows-1251' ? /[ЂЃѓђЉЊЌЋЏљњќћџ‹›‘’“”•]/g : /$^/g;
  return (text.match(odd)?.length ?? 0) + (text.match(rare)?.length ?? 0) <= countNotAscii(text) / 10;
}

const firstWord = (text: string): string | undefined => /\w{0,20}[^\0-\x7f][^\s,;"]{0,20}/.exec(text)?.[0];

/** The parts of some bytes that are not ASCII, one a line. Each has some context, since a second byte can be ASCII. */
function sampleOf(bytes: Buffer): string {
  let sample = '';
  for (const [piece] of bytes.toString('latin1').matchAll(/[A-Za-z ]{0,20}(?:[\x80-\xff][ @-~]{0,20}){1,200}/g)) {
    sample += `${piece}\n`;
    if (sample.length >= SAMPLE_BYTES) break;
  }
  return sample;
}

interface Guess {
  encoding: string;
  /** Whether the detector thinks it far more likely than Windows-1252. */
  clear: boolean;
}

function guess(sample: Buffer): Guess | undefined {
  const { analyse }: typeof import('chardet') = require('chardet');
  const found = analyse(sample);
  const confidence = (...names: string[]): number =>
    found.find(({ name }) => names.includes(name.toLowerCase()))?.confidence ?? 0;
  const possible = Object.entries(OTHERS)
    .filter(([encoding]) => readsWell(sample, encoding))
    .map(([encoding, aliases]) => ({ encoding, score: confidence(encoding, ...aliases) }));
  const best = possible.toSorted((a, b) => b.score - a.score).find(({ score }) => score >= CONFIDENT);
  const encoding = (best ?? possible[0])?.encoding;
  const clear = best !== undefined && best.score >= 2 * confidence(WESTERN, 'iso-8859-1');
  return encoding ? { encoding, clear } : undefined;
}

/** What to tell someone whose file has these bytes, and is not in the encoding that it was taken for. */
export function adviceFor(bytes: Buffer): string {
  const sample = Buffer.from(sampleOf(bytes), 'latin1');
  const other = guess(sample);
  const likely = (other?.clear || isGarbled(decode(sample, WESTERN))) && other?.encoding;
  if (!likely) return 'Name the encoding with --encoding';
  return `It is likely ${likely}, which gives ${show(firstWord(decode(sample, likely)))}: pass --encoding ${likely}`;
}

function isGarbled(text: string): boolean {
  const words = text.split(PUNCTUATION).filter((word) => GARBLED.test(word));
  return countNotAscii(words.join('')) > countNotAscii(text) / 3;
}

/** Watches a file that is not UTF-8, and stops the import if it is not Windows-1252 either. */
export class CodePageCheck {
  /** The first word that is not ASCII, as it was read. Set once the text has passed. */
  example: string | undefined;
  private line = 1;
  private sample = '';

  /** `line` is the number of the line on which `bytes` begin. */
  add(bytes: Buffer, line: number): void {
    if (this.example) return;
    if (!this.sample)
      this.line =
        line +
        countLines(
          bytes.toString('latin1'),
          bytes.findIndex((byte) => byte > 0x7f),
        );
    this.sample += sampleOf(bytes);
    if (this.sample.length >= SAMPLE_BYTES) this.end();
  }

  /** Throws `Malformed` if the text is in some other code page. */
  end(): void {
    if (this.example || !this.sample) return;
    const sample = Buffer.from(this.sample, 'latin1');
    const text = decode(sample, WESTERN);
    this.example = firstWord(text);
    // Turkish or Czech garbles into Western letters. Only the statistics of a longer text can tell.
    const other = countNotAscii(text) >= 100 ? guess(sample) : undefined;
    if (!isGarbled(text) && !(other?.clear && decode(sample, other.encoding) !== text)) return;
    const problem = `the text is not UTF-8, and as Windows-1252 it reads ${show(this.example)}`;
    throw new Malformed(this.line, `${problem}. ${adviceFor(sample)}`);
  }
}
