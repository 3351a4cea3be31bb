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
  ibm866: [],
};

const NAME_IT = 'Name the encoding with --encoding';

const NOT_ASCII = /[^\0-\x7f]/g;
/** Words that no Western language has: all accents, with characters that mostly lead a pair of bytes, or broken by a sign. */
const GARBLED = /^[^\0-\x7f]{3,}$|[^\0-\x7f]{4}|[ƒ‚†‡ˆ‰\x81\x8d\x8f\x90\x9d]\D|¤\p{L}|\p{L}[³¹¿¯£¥¾±¼]\p{L}/u;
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

/** The first line that is not ASCII, from shortly before the place where it stops being so. */
function exampleIn(bytes: Buffer): Buffer {
  const at = bytes.findIndex((byte) => byte > 0x7f);
  const near = bytes.toString('latin1', Math.max(0, at - 12), at + 80);
  return Buffer.from(/[^\r\n]*[\x80-\xff][^\r\n]*/.exec(near)?.[0] ?? '', 'latin1');
}

interface Guess {
  /** The code pages in which the bytes are valid, the likeliest first. */
  possible: string[];
  /** Whether the detector thinks the first far more likely than Windows-1252. */
  clear: boolean;
}

function guess(sample: Buffer): Guess {
  const { analyse }: typeof import('chardet') = require('chardet');
  const found = analyse(sample);
  const confidence = (...names: string[]): number =>
    found.find(({ name }) => names.includes(name.toLowerCase()))?.confidence ?? 0;
  const ranked = Object.entries(OTHERS)
    .filter(([encoding]) => readsWell(sample, encoding))
    .map(([encoding, aliases]) => ({ encoding, score: confidence(encoding, ...aliases) }))
    .map((each) => (each.score >= CONFIDENT ? each : { ...each, score: 0 }))
    .sort((a, b) => b.score - a.score);
  const best = ranked[0]?.score ?? 0;
  const clear = best > 0 && best >= 2 * confidence(WESTERN, 'iso-8859-1');
  const valid = Object.keys(OTHERS).filter((encoding) => !/[\x80-\x9f\ufffd]/.test(decode(sample, encoding)));
  return { possible: [...new Set([...ranked.map(({ encoding }) => encoding), ...valid])], clear };
}

/** In a short text the statistics are often wrong, so this shows each reading and lets the user's eye decide. */
function choices(example: Buffer, { possible }: Guess): string {
  const reading = (encoding: string): string =>
    `--encoding ${encoding} for ${show(decode(example, encoding).slice(0, 40))}`;
  return possible.length > 0 ? `Pass the one that reads right: ${possible.map(reading).join('; ')}` : NAME_IT;
}

/** What to tell someone whose file has these bytes, and is not in the encoding that it was taken for. */
export function adviceFor(bytes: Buffer): string {
  const sample = Buffer.from(sampleOf(bytes), 'latin1');
  const other = guess(sample);
  return other.clear || isGarbled(decode(sample, WESTERN)) ? choices(exampleIn(bytes), other) : NAME_IT;
}

function isGarbled(text: string): boolean {
  const words = text.split(PUNCTUATION).filter((word) => GARBLED.test(word));
  return countNotAscii(words.join('')) > countNotAscii(text) / 3;
}

/** The code pages whose letters can pass for Western ones. */
const LATIN = ['windows-1250', 'windows-1254', 'windows-1257'];

/** Watches a file that is not UTF-8, and stops the import if it is not Windows-1252 either. */
export class CodePageCheck {
  /** The first word that is not ASCII, as it was read. Set once the text has passed. */
  private example: string | undefined;
  /** The first line that is not ASCII. */
  private first: { line: number; bytes: Buffer } = { line: 1, bytes: Buffer.alloc(0) };
  private sample = '';

  /** `line` is the number of the line on which `bytes` begin. */
  add(bytes: Buffer, line: number): void {
    if (this.example) return;
    if (!this.sample) {
      const at = bytes.findIndex((byte) => byte > 0x7f);
      this.first = { line: line + countLines(bytes.toString('latin1'), at), bytes: exampleIn(bytes) };
    }
    this.sample += sampleOf(bytes);
    if (this.sample.length >= SAMPLE_BYTES) this.end();
  }

  /** What to tell the user once the text has passed, if it was not ASCII. */
  get note(): string | undefined {
    if (!this.example) return undefined;
    const others = LATIN.flatMap((encoding) => {
      const word = firstWord(decode(Buffer.from(this.sample, 'latin1'), encoding));
      return word === this.example ? [] : ` In ${encoding} it is ${show(word)}.`;
    });
    return `The file is not UTF-8, so it was read as Windows-1252. If ${show(this.example)} looks wrong, pass --encoding.${others.join('')}`;
  }

  /** Throws `Malformed` if the text is in some other code page. */
  end(): void {
    if (this.example || !this.sample) return;
    const sample = Buffer.from(this.sample, 'latin1');
    const text = decode(sample, WESTERN);
    this.example = firstWord(text);
    // Turkish or Czech garbles into Western letters. Only the statistics of a longer text can tell.
    const other = countNotAscii(text) >= 100 ? guess(sample) : undefined;
    if (!isGarbled(text) && !(other?.clear && decode(sample, other.possible[0] as string) !== text)) return;
    const problem = `the text is not UTF-8, and as Windows-1252 it reads ${show(this.example)}`;
    throw new Malformed(this.first.line, `${problem}. ${choices(this.first.bytes, other ?? guess(sample))}`);
  }
}
