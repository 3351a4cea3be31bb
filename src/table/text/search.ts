import type { Doc } from '../../document/json';
import { show } from '../../errors';
import { invalidQuery } from '../../query/given';
import type { TextSearch } from '../../query/text';
import { type IndexSpec, isText } from '../index-spec';
import type { Search } from '../search';
import type { View } from '../view';
import { languageOf } from './languages';
import { type Part, score } from './scoring';
import { parseTerms } from './terms';
import { TextIndex } from './text-index';
import { phraseForm } from './words';

interface Found {
  doc: Doc;
  score: number;
  /** Its place in insertion order. */
  rank: number;
}

interface Source extends Part {
  docAt(slot: number): Doc;
  rankAt(slot: number): number;
}

const NONE: ReadonlySet<number> = new Set();
/** What a draft has written gets a small index of its own, for as long as the draft stays as it is. */
const drafted = new WeakMap<View, { version: number; sources: Source[] }>();

function sourcesOf(view: View, spec: IndexSpec): Source[] {
  const { table, touched } = view.overlay;
  const index = table.textIndex(spec);
  const saved = { index, hidden: NONE, docAt: (slot: number) => table.at(slot) as Doc, rankAt: (slot: number) => slot };
  if (view === table) return [saved];
  const known = drafted.get(view);
  if (known?.version === view.version && known.sources[0]?.index === index) return known.sources;
  const keys = [...new Set(touched())];
  const hidden = new Set(keys.flatMap((key) => table.slotOf(key) ?? []).map((slot) => index.numberAt(slot)));
  const docs = keys.map((key) => view.get(key));
  const own: Source = {
    index: new TextIndex(spec, docs),
    hidden: NONE,
    docAt: (slot) => docs[slot] as Doc,
    rankAt: (slot) => view.rank(keys[slot] as string),
  };
  const sources = [{ ...saved, hidden }, own];
  drafted.set(view, { version: view.version, sources });
  return sources;
}

function specFor({ indexes }: View, { language }: TextSearch): IndexSpec {
  const spec = indexes.find(isText);
  if (!spec) throw invalidQuery("$text needs a text index. Make one with createIndex({ title: 'text' }).");
  if (language === undefined || languageOf(language) === spec.default_language) return spec;
  throw invalidQuery(`$language can only be that of the index, ${show(spec.default_language)}, not ${show(language)}.`);
}

/** Carries out a search that has a `$text`. The rest of the query tests only the documents that could still be wanted. */
export function searchText(view: View, text: TextSearch, { order, skip, limit, trace }: Search): Doc[] {
  const spec = specFor(view, text);
  const sources = sourcesOf(view, spec);
  const { index } = sources[0] as Source;
  const terms = parseTerms(text.search, text.prefix, index.stem);
  const { phrases, unwantedPhrases } = terms;
  const fitsPhrases = (doc: Doc): boolean => {
    if (phrases.length + unwantedPhrases.length === 0) return true;
    const forms = index.textsOf(doc).map(phraseForm);
    const has = (phrase: string): boolean => forms.some((form) => form.includes(phrase));
    return phrases.every(has) && !unwantedPhrases.some(has);
  };
  if (trace) Object.assign(trace, { strategy: 'index', index: spec.fields });

  const want = skip + limit;
  const byScore = order?.terms[0]?.isScore;
  const byScoreAlone = byScore && order.terms.length === 1;
  let kept: Found[] = [];
  /** Once there are enough, the last that is wanted. */
  let last: Found | undefined;
  const trim = (): void => {
    kept.sort((a, b) => (byScore ? b.score - a.score : 0) || a.rank - b.rank);
    if (order && !byScoreAlone) {
      for (const each of kept) text.scores.set(each.doc, each.score);
      const found = new Map(kept.map((each) => [each.doc, each]));
      kept = order.sort([...found.keys()]).map((doc) => found.get(doc) as Found);
    }
    if (kept.length < want) return;
    kept.length = want;
    last = kept.at(-1);
  };
  for (const [part, { numbers, scores }] of score(sources, terms).entries()) {
    const source = sources[part] as Source;
    const { slots } = source.index;
    for (let i = 0; i < numbers.length; i++) {
      const score = scores[i] as number;
      if (last && byScore && score < last.score) continue;
      const slot = slots[numbers[i] as number] as number;
      const rank = source.rankAt(slot);
      if (last && rank > last.rank && (!order || (byScoreAlone && score === last.score))) continue;
      const doc = source.docAt(slot);
      if (trace) trace.examined++;
      if (text.others(doc) && fitsPhrases(doc) && kept.push({ doc, score, rank }) >= 2 * want + 32) trim();
    }
  }
  trim();
  return kept.slice(skip).map(({ doc, score }) => {
    text.scores.set(doc, score);
    return doc;
  });
}
