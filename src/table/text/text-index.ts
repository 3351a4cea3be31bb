import type { Doc } from '../../document/json';
import { type Path, valuesAt } from '../../query/path';
import { type IndexRules, type IndexSpec, rulesOf } from '../index-spec';
import { stemmerFor } from './languages';
import { grown, Postings } from './postings';
import { wordsToIndex } from './words';

const GONE = -1;

/**
 * For each word as it is written, the documents that have it. Each version of a document gets the next number, so lists
 * only ever grow at their end. The numbers of versions that are gone stay in them until they are a third of all.
 */
export class TextIndex {
  readonly rules: IndexRules;
  readonly stem: (word: string) => string;
  /** How many documents there are, and how many words in all of them. */
  size = 0;
  totalLength = 0;
  /** By number, up to `end`: the document's slot, or `GONE`, and its count of words. */
  end = 0;
  slots = new Int32Array(16);
  lengths = new Int32Array(16);
  private numbers = new Int32Array(16);
  private readonly weights: readonly number[];
  private postings = new Postings();
  private readonly lists = new Map<string, number>();
  /** The lists of the words of each stem form a chain: the first of them, and by list, the next. */
  private readonly firstOfStem = new Map<string, number>();
  private nextOfStem = new Int32Array(16);
  /** By list, how often the document that is being added has the word. */
  private tally = new Float64Array(16);

  constructor(spec: IndexSpec, docs: readonly (Doc | undefined)[]) {
    this.rules = rulesOf(spec);
    this.stem = stemmerFor(spec.default_language as string);
    this.weights = spec.fields.map((field) => spec.weights?.[field] as number);
    for (const [slot, doc] of docs.entries()) if (doc) this.add(slot, doc);
    this.postings.pack();
  }

  /** The strings of a document that are indexed. */
  textsOf(doc: Doc, paths: readonly Path[] = this.rules.paths): string[] {
    return paths.flatMap((path) => valuesAt(doc, path)).filter((value) => typeof value === 'string');
  }

  numberAt(slot: number): number {
    return this.numbers[slot] as number;
  }

  replace(slot: number, previous: Doc | undefined, doc: Doc | undefined): void {
    if (previous && doc && this.rules.agree(previous, doc)) return;
    if (previous) {
      const number = this.numberAt(slot);
      this.slots[number] = GONE;
      this.size--;
      this.totalLength -= this.lengths[number] as number;
    }
    if (doc) this.add(slot, doc);
    if (this.end > 1.5 * this.size + 64) this.compact();
  }

  /** Follows a table that has given each slot the one at that position of `slots`. */
  renumber(slots: Int32Array): void {
    for (let number = 0; number < this.end; number++) {
      const slot = this.slots[number] as number;
      if (slot !== GONE) this.place(number, slots[slot] as number);
    }
  }

  /** The lists of the words that have a stem, and of those that begin with `prefix`. */
  listsOf(stem: string, prefix?: string): number[] {
    const found = new Set<number>();
    for (let list = this.firstOfStem.get(stem) ?? GONE; list !== GONE; list = this.nextOfStem[list] as number)
      found.add(list);
    if (prefix)
      for (const word of this.lists.keys()) if (word.startsWith(prefix)) found.add(this.lists.get(word) as number);
    return [...found];
  }

  /** Visits the numbers in a list, including those that are gone, each with its weighted count of the word. */
  each(list: number, visit: (number: number, count: number) => void): void {
    this.postings.each(list, visit);
  }

  private add(slot: number, doc: Doc): void {
    const number = this.end++;
    const met: number[] = [];
    let length = 0;
    for (const [field, path] of this.rules.paths.entries()) {
      const weight = this.weights[field] as number;
      for (const text of this.textsOf(doc, [path])) {
        for (const word of wordsToIndex(text)) {
          const list = this.lists.get(word) ?? this.addWord(word);
          const count = this.tally[list] as number;
          if (count === 0) met.push(list);
          this.tally[list] = count + weight;
          length++;
        }
      }
    }
    for (const list of met) {
      this.postings.add(list, number, this.tally[list] as number);
      this.tally[list] = 0;
    }
    [this.slots, this.lengths] = [grown(this.slots, this.end), grown(this.lengths, this.end)];
    this.numbers = grown(this.numbers, slot + 1);
    this.place(number, slot);
    this.lengths[number] = length;
    this.size++;
    this.totalLength += length;
  }

  private addWord(found: string): number {
    // A long part of a text would keep all of that text in memory.
    const word = found.length > 12 ? Buffer.from(found).toString() : found;
    const [list, stem] = [this.postings.create(), this.stem(word)];
    [this.nextOfStem, this.tally] = [grown(this.nextOfStem, list + 1), grown(this.tally, list + 1)];
    this.lists.set(word, list);
    this.nextOfStem[list] = this.firstOfStem.get(stem) ?? GONE;
    this.firstOfStem.set(stem === word ? word : stem, list);
    return list;
  }

  private place(number: number, slot: number): void {
    this.slots[number] = slot;
    this.numbers[slot] = number;
  }

  /** Leaves out the numbers that are gone, and the words that only those had. */
  private compact(): void {
    const { postings: old, nextOfStem, firstOfStem, lists } = this;
    const numbers = new Int32Array(this.end).fill(GONE);
    this.end = 0;
    for (let number = 0; number < numbers.length; number++) {
      if (this.slots[number] === GONE) continue;
      numbers[number] = this.end;
      this.lengths[this.end] = this.lengths[number] as number;
      this.place(this.end++, this.slots[number] as number);
    }
    const postings = new Postings();
    const moved = new Int32Array(old.size).fill(GONE);
    for (const [word, list] of lists) {
      let kept = GONE;
      old.each(list, (number, count) => {
        if (numbers[number] === GONE) return;
        if (kept === GONE) kept = postings.create();
        postings.add(kept, numbers[number] as number, count);
      });
      moved[list] = kept;
      if (kept === GONE) lists.delete(word);
      else lists.set(word, kept);
    }
    postings.pack();
    [this.postings, this.nextOfStem, this.tally] = [
      postings,
      new Int32Array(postings.size),
      new Float64Array(postings.size),
    ];
    for (const [stem, first] of firstOfStem) {
      let chain = GONE;
      for (let list = first; list !== GONE; list = nextOfStem[list] as number) {
        const kept = moved[list] as number;
        if (kept === GONE) continue;
        this.nextOfStem[kept] = chain;
        chain = kept;
      }
      if (chain === GONE) firstOfStem.delete(stem);
      else firstOfStem.set(stem, chain);
    }
  }
}
