import type { FindOptions, Stage } from '../../index';
import { mentionsIn } from '../../typed/mentions';
import { Refusal } from '../problem';
import { type Doc, PAGE_SIZE, type Page, type Search } from '../protocol';
import type { Handle } from '../versions';
import type { Collections } from './collections';

/** The stages that can use an index, when they come first. */
const SEARCHING = ['$match', '$sort', '$skip', '$limit'];

type Found = Pick<Page, 'total' | 'ms' | 'plan'> & { docs: readonly Doc[] };

function findArguments({ filter = {}, words, sort }: Search): [Doc, FindOptions] {
  if (words === undefined) return [filter, { sort }];
  return [{ ...filter, $text: { $search: words } }, { sort: sort ?? { score: { $meta: 'textScore' } } }];
}

/** Runs what the page asks for. It keeps the results of the last pipeline, for its other pages, chart and export. */
export class Searcher {
  private last: { request: string; found: Found } | undefined;

  constructor(private readonly collections: Collections) {}

  async all(collection: Handle, search: Search): Promise<readonly Doc[]> {
    if (search.pipeline) return (await this.aggregate(collection, search)).docs;
    return collection.find(...findArguments(search));
  }

  async page(collection: Handle, search: Search, skip: number): Promise<Found> {
    if (search.pipeline) {
      const found = await this.aggregate(collection, search);
      return { ...found, docs: found.docs.slice(skip, skip + PAGE_SIZE) };
    }
    const [query, options] = findArguments(search);
    const began = performance.now();
    const docs = collection.find(query, { ...options, skip, limit: PAGE_SIZE });
    const total = collection.count(query);
    const ms = performance.now() - began;
    return { docs, total, ms, plan: collection.explain(query, { ...options, limit: PAGE_SIZE }) };
  }

  private async aggregate(collection: Handle, search: Search): Promise<Found> {
    const { name } = collection;
    const { stages, others } = await this.withCollections(search);
    const request = JSON.stringify([name, search, [name, ...others].map((each) => this.collections.revisionOf(each))]);
    if (search.run !== undefined && this.last?.request === request) return this.last.found;
    this.last = undefined;
    const began = performance.now();
    const docs = collection.aggregate(search.sort ? [...stages, { $sort: search.sort }] : stages);
    const found = { docs, total: docs.length, ms: performance.now() - began, plan: planOf(collection, stages) };
    this.last = { request, found };
    return found;
  }

  private async withCollections({ pipeline }: Search): Promise<{ stages: Stage[]; others: string[] }> {
    const stages = structuredClone(pipeline);
    const mentions = mentionsIn(stages);
    for (const { name, writes, replace } of mentions) {
      if (writes)
        throw new Refusal('INVALID_QUERY', 'A pipeline cannot store its results from here. Use stowdb aggregate.');
      replace(await this.collections.get(name));
    }
    return { stages: stages as Stage[], others: mentions.map(({ name }) => name) };
  }
}

/** `explain` runs what it is given, so it is spared the stages that have no say in the plan. */
function planOf(collection: Handle, stages: readonly Stage[]): Page['plan'] {
  const end = stages.findIndex((stage) => !SEARCHING.some((kind) => kind in stage));
  return end === 0 ? { strategy: 'scan', index: null } : collection.explain(end < 0 ? stages : stages.slice(0, end));
}
