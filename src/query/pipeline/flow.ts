import type { Doc } from '../../document/json';
import type { Selector } from '../selector';
import type { Order } from '../sort';
import { type Budget, Holding } from './budget';

/** Passes documents through stages one at a time, and counts what each stage makes and holds. */

/** Takes a document, and says whether more are wanted. */
export type Emit = (doc: Doc) => boolean;

export interface Gatherer {
  add(doc: Doc): void;
  results(): Iterable<Doc>;
}

/** A stage has one of the first three. Each is called once for a run. `pk` is the key field of its documents, if any. */
export interface Stage {
  /** For a stage that deals with each document by itself. */
  each?(emit: Emit, pk: string): Emit;
  /** For one that needs all of them at once. */
  whole?(docs: readonly Doc[], pk: string): Iterable<Doc>;
  /** For one that sums them up as they come. What it keeps meanwhile goes into holdings from `hold`. */
  gather?(hold: () => Holding): Gatherer;

  /** What it does, in a form that a collection can do for it. */
  match?: Selector;
  order?: Order;
  skip?: number;
  limit?: number;
  counted?(count: number): Doc[];
  /** The same stage, for when only so many of its documents are wanted. */
  first?(count: number): Stage;
  /** Set if its documents have `_id` for a key, and no longer the collection's. */
  groups?: boolean;
}

/** Stages that follow each other call each other, so a long row of them is cut before it fills the stack. */
const MAX_IN_A_ROW = 16;

/** Some stages with `each`, and the one that takes their documents. Without that, they are just collected. */
interface Leg {
  row: Stage[];
  end?: Stage;
}

/** How many documents the stages from a position on look at, if they begin with a `$limit`, or a `$skip` and a `$limit`. */
function wantedAt(stages: readonly Stage[], position: number): number | undefined {
  const { skip } = stages[position] ?? {};
  const { limit } = stages[skip === undefined ? position : position + 1] ?? {};
  return limit && limit + (skip ?? 0);
}

function legsOf(stages: readonly Stage[]): Leg[] {
  const legs: Leg[] = [{ row: [] }];
  for (const [i, given] of stages.entries()) {
    const wanted = given.first && wantedAt(stages, i + 1);
    const stage = wanted ? (given.first?.(wanted) as Stage) : given;
    const leg = legs.at(-1) as Leg;
    if (stage.each) leg.row.push(stage);
    else leg.end = stage;
    if (leg.end || leg.row.length === MAX_IN_A_ROW) legs.push({ row: [] });
  }
  return legs;
}

const onlyChooses = ({ match, skip, limit }: Stage): boolean => (match ?? skip ?? limit) !== undefined;

/** What is made for a document stops counting when the later stages are done with it. */
function link(next: Emit, budget: Budget, mayBeNew: boolean): Emit {
  return (doc) => {
    const mark = budget.loose;
    const more = next(mayBeNew ? budget.settle(mark, doc) : doc);
    budget.release(mark);
    return more;
  };
}

/** One loop for both arrays and generators would be slow for the arrays. */
function feed(docs: Iterable<Doc>, emit: Emit): void {
  if (Array.isArray(docs)) for (let i = 0; i < docs.length && emit(docs[i]); ) i++;
  else for (const doc of docs) if (!emit(doc)) break;
}

function collector(holding: Holding, finish: (docs: Doc[]) => Iterable<Doc>): Gatherer {
  const docs: Doc[] = [];
  return {
    add(doc) {
      holding.add(doc);
      docs.push(doc);
    },
    results: () => finish(docs),
  };
}

/** The documents that it is given have been counted already. Those that it gives are frozen. */
export function flowThrough(
  stages: readonly Stage[],
  budget: Budget,
): (docs: readonly Doc[], pk: string) => readonly Doc[] {
  const legs = legsOf(stages);
  return (input, key) => {
    const mark = budget.loose;
    let [docs, pk]: [Iterable<Doc>, string] = [input, key];
    for (const { row, end } of legs) {
      const finish = (all: readonly Doc[]): Iterable<Doc> => end?.whole?.(all, pk) ?? all;
      if (docs === input && row.length === 0 && !end?.gather) docs = finish(input);
      else {
        const holdings: Holding[] = [];
        const hold = (): Holding => holdings[holdings.push(new Holding(budget)) - 1] as Holding;
        const gatherer = end?.gather?.(hold) ?? collector(hold(), finish);
        let emit: Emit = (doc) => {
          gatherer.add(doc);
          return true;
        };
        for (const stage of row.toReversed()) emit = stage.each?.(link(emit, budget, !onlyChooses(stage)), pk) as Emit;
        emit = link(emit, budget, docs !== input);
        feed(docs, emit);
        budget.release(mark);
        for (const holding of holdings) holding.release();
        docs = gatherer.results();
      }
      if (end?.groups) pk = '';
    }
    return docs as readonly Doc[];
  };
}
