/** Cuts text into words, without case or diacritics. */

const ASCII = /^[\0-\x7f]*$/;
const RUN = /[\p{L}\p{N}\p{M}]+/gu;
/** The scripts that put no spaces between words. */
const UNSPACED = /[\p{scx=Han}\p{scx=Hira}\p{scx=Kana}\p{sc=Thai}\p{sc=Laoo}\p{sc=Khmr}\p{sc=Mymr}]/u;
const EACH_UNSPACED = new RegExp(UNSPACED, 'gu');
const HAN = /\p{sc=Han}+/gu;
const SHORT_HAN = /^\p{sc=Han}{1,2}$/u;
/** The time of `Intl.Segmenter` grows with the square of its input. */
const PIECE = /.{1,500}/gsu;
/** In other scripts, such marks make another letter. */
const MARKS = /(?<=[\p{sc=Latn}\p{sc=Grek}\p{sc=Hebr}\p{sc=Arab}])\p{Mn}+|(?<=\u0435)\u0308/gu;
const PLAIN: Record<string, string> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  ħ: 'h',
  ı: 'i',
  ς: 'σ',
};
const NOT_PLAIN = new RegExp(`[${Object.keys(PLAIN).join('')}]`, 'g');

let segmenter: Intl.Segmenter | undefined;

function fold(word: string): string {
  if (ASCII.test(word)) return word.toLowerCase();
  const bare = word.normalize('NFKD').toLowerCase().replace(MARKS, '');
  return bare.replace(NOT_PLAIN, (letter) => PLAIN[letter] as string).normalize('NFC');
}

function split(run: string): string[] {
  if (!UNSPACED.test(run)) return [run];
  segmenter ??= new Intl.Segmenter('en', { granularity: 'word' });
  return (run.match(PIECE) ?? []).flatMap((piece) =>
    Array.from((segmenter as Intl.Segmenter).segment(piece), ({ segment }) => segment),
  );
}

export function wordsIn(text: string): string[] {
  if (ASCII.test(text)) return text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
  return (text.match(RUN) ?? []).flatMap(split).map(fold);
}

/** Where a Chinese or Japanese word ends is a matter of opinion, so each character and each pair counts as one too. */
export function wordsToIndex(text: string): string[] {
  const words = wordsIn(text);
  const runs = ASCII.test(text) ? null : text.match(HAN);
  if (!runs) return words;
  const short = runs.flatMap((run) =>
    [...fold(run)].flatMap((character, i, all) => (i > 0 ? [character, all[i - 1] + character] : [character])),
  );
  return words.filter((word) => !SHORT_HAN.test(word)).concat(short);
}

export const isUnspaced = (word: string): boolean => UNSPACED.test(word);

/** A text has a phrase if this form of the text includes this form of the phrase. */
export function phraseForm(text: string): string {
  const runs = ASCII.test(text) ? wordsIn(text) : (text.match(RUN) ?? []).map(fold);
  return ` ${runs.join(' ')} `.replace(EACH_UNSPACED, ' $& ').replace(/ +/g, ' ');
}
