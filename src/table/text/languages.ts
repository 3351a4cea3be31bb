/** The languages that MongoDB has, each with its code and a way to its stemmer. Bundlers have to see each name. */

type Stemmer = { stemmer(word: string): string };

const LANGUAGES: Record<string, [code: string, load: () => Stemmer]> = {
  danish: ['da', () => require('@orama/stemmers/danish')],
  dutch: ['nl', () => require('@orama/stemmers/dutch')],
  english: ['en', () => require('@orama/stemmers/english')],
  finnish: ['fi', () => require('@orama/stemmers/finnish')],
  french: ['fr', () => require('@orama/stemmers/french')],
  german: ['de', () => require('@orama/stemmers/german')],
  hungarian: ['hu', () => require('@orama/stemmers/hungarian')],
  italian: ['it', () => require('@orama/stemmers/italian')],
  norwegian: ['nb', () => require('@orama/stemmers/norwegian')],
  portuguese: ['pt', () => require('@orama/stemmers/portuguese')],
  romanian: ['ro', () => require('@orama/stemmers/romanian')],
  russian: ['ru', () => require('@orama/stemmers/russian')],
  spanish: ['es', () => require('@orama/stemmers/spanish')],
  swedish: ['sv', () => require('@orama/stemmers/swedish')],
  turkish: ['tr', () => require('@orama/stemmers/turkish')],
  none: ['none', () => ({ stemmer: (word) => word })],
};

/** No word of a language is longer, and a stemmer can take long over one that is. */
const LONGEST_WORD = 60;

export const languageNames = (): string[] => Object.keys(LANGUAGES);

/** The name for a name or a code. */
export function languageOf(given: unknown): string | undefined {
  return languageNames().find((name) => name === given || LANGUAGES[name]?.[0] === given);
}

export function stemmerFor(language: string): (word: string) => string {
  const { stemmer } = (LANGUAGES[language] as (typeof LANGUAGES)[string])[1]();
  return (word) => (word.length <= LONGEST_WORD && stemmer(word)) || word;
}
