import { isUnspaced, phraseForm, wordsIn } from './words';

/** A word of a search. It stands for all words with its stem, and for those that begin with its `prefix`. */
export interface Term {
  readonly stem: string;
  readonly prefix?: string;
}

/** What the text of a search asks for. A match has any of `wanted`, and all of `phrases`. */
export interface Terms {
  readonly wanted: Term[];
  /** Words of the phrases, which narrow down the documents in which those have to be looked for. */
  readonly needed: Term[];
  readonly unwanted: Term[];
  readonly phrases: string[];
  readonly unwantedPhrases: string[];
}

/** A phrase, or anything up to a space. A minus counts only after a space, and a quote only if it is closed. */
const PART = /((?<!\S)-)?(?:"([^"]*)"|([^\s"]+))/g;

export function parseTerms(search: string, prefix: boolean, stem: (word: string) => string): Terms {
  const [wanted, needed, unwanted] = [new Map<string, Term>(), new Map<string, Term>(), new Map<string, Term>()];
  const [phrases, unwantedPhrases] = [new Set<string>(), new Set<string>()];
  const note = (terms: Map<string, Term>, words: readonly string[]): void => {
    for (const each of words.map(stem)) terms.set(each, { stem: each });
  };
  let last: string | undefined;
  for (const [, minus, phrase, plain] of search.matchAll(PART)) {
    const words = wordsIn(phrase ?? (plain as string));
    if (words.length === 0) continue;
    last = minus || phrase ? undefined : words.at(-1);
    if (phrase) (minus ? unwantedPhrases : phrases).add(phraseForm(phrase));
    if (!minus || !phrase) note(minus ? unwanted : wanted, words);
    if (!minus && phrase && !words.some(isUnspaced)) note(needed, words);
  }
  if (prefix && last) wanted.set(stem(last), { stem: stem(last), prefix: last });
  return {
    wanted: [...wanted.values()],
    needed: [...needed.values()],
    unwanted: [...unwanted.values()],
    phrases: [...phrases],
    unwantedPhrases: [...unwantedPhrases],
  };
}
