import { grown } from './postings';
import type { Term, Terms } from './terms';
import type { TextIndex } from './text-index';

/** BM25, a word at a time. Each count is that of the documents in view, so a transaction ranks as its commit will. */

const [K1, B] = [1.2, 0.75];

/** One of the indexes that together have the documents of a view. */
export interface Part {
  readonly index: TextIndex;
  /** The numbers of the documents that the view does not have. */
  readonly hidden: ReadonlySet<number>;
}

/** The numbers of the documents that match, and their scores. */
export interface Hits {
  numbers: number[];
  scores: number[];
}

/** By number: how often a document has one term, and its score so far. All are 0 between searches. */
const sheets = new WeakMap<TextIndex, { counts: Float64Array; scores: Float64Array }>();

class Tally {
  private readonly counts: Float64Array;
  private readonly scores: Float64Array;
  /** The numbers that have a count, and those that have a score. */
  private counted: number[] = [];
  private scored: number[] = [];

  constructor(private readonly part: Part) {
    const { counts = new Float64Array(), scores = new Float64Array() } = sheets.get(part.index) ?? {};
    [this.counts, this.scores] = [grown(counts, part.index.end), grown(scores, part.index.end)];
    sheets.set(part.index, { counts: this.counts, scores: this.scores });
  }

  /** Gives how many documents have the term. `score` or `keep` has to follow. */
  count({ stem, prefix }: Term): number {
    const { counts, counted } = this;
    const { index, hidden } = this.part;
    const { slots } = index;
    const visit = (number: number, count: number): void => {
      if ((slots[number] as number) < 0 || (hidden.size > 0 && hidden.has(number))) return;
      if (counts[number] === 0) counted.push(number);
      counts[number] = (counts[number] as number) + count;
    };
    for (const list of index.listsOf(stem, prefix)) index.each(list, visit);
    return counted.length;
  }

  score(rarity: number, meanLength: number): void {
    const { counts, scores, scored } = this;
    const { lengths } = this.part.index;
    for (const number of this.counted) {
      const count = counts[number] as number;
      const norm = 1 - B + (B * (lengths[number] as number)) / meanLength;
      if (scores[number] === 0) scored.push(number);
      scores[number] = (scores[number] as number) + (rarity * count * (K1 + 1)) / (count + K1 * norm);
    }
    this.clearCounts();
  }

  /** Keeps the documents that have a term, or those that lack it. */
  keep(term: Term, having: boolean): void {
    this.count(term);
    this.scored = this.scored.filter((number) => {
      const kept = (this.counts[number] !== 0) === having;
      if (!kept) this.scores[number] = 0;
      return kept;
    });
    this.clearCounts();
  }

  finish(): Hits {
    const { scores, scored: numbers } = this;
    const hits = { numbers, scores: numbers.map((number) => scores[number] as number) };
    for (const number of numbers) scores[number] = 0;
    return hits;
  }

  private clearCounts(): void {
    for (const number of this.counted) this.counts[number] = 0;
    this.counted = [];
  }
}

/** The hits in each part, but for the test of phrases. */
export function score(parts: readonly Part[], { wanted, needed, unwanted }: Terms): Hits[] {
  let [size, length] = [0, 0];
  for (const { index, hidden } of parts) {
    size += index.size - hidden.size;
    length += index.totalLength;
    for (const number of hidden) length -= index.lengths[number] as number;
  }
  const tallies = parts.map((part) => new Tally(part));
  for (const term of wanted) {
    const having = tallies.reduce((sum, tally) => sum + tally.count(term), 0);
    const rarity = Math.log(1 + (size - having + 0.5) / (having + 0.5));
    for (const tally of tallies) tally.score(rarity, length / size);
  }
  return tallies.map((tally) => {
    for (const term of needed) tally.keep(term, true);
    for (const term of unwanted) tally.keep(term, false);
    return tally.finish();
  });
}
