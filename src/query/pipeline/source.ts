import type { Doc } from '../../document/json';
import type { Selector } from '../selector';
import type { Order } from '../sort';

/** What a pipeline needs from a collection. */
export interface Source {
  readonly pk: string;
  readonly size: number;
  hasIndexOn(field: string): boolean;
  select(selector: Selector, limit?: number, order?: Order, skip?: number): Doc[];
  count(selector: Selector): number;
}

/** Gives the collection that a `$lookup` names, or throws. */
export type Resolve = (from: unknown) => Source;

export interface Pipeline {
  /** Leaves its first `$match`, `$sort`, `$skip` and `$limit` to the collection. */
  run(source: Source): Doc[];
  over(docs: Doc[], pk: string): Doc[];
}
