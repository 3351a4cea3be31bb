import type { Doc } from '../../document/json';
import type { Selector } from '../selector';
import type { Order } from '../sort';
import type { Compiler } from './expression';
import type { Stage } from './flow';

/** What a pipeline needs from a collection. */
export interface Source {
  readonly pk: string;
  readonly size: number;
  hasIndexOn(field: string): boolean;
  select(selector: Selector, limit?: number, order?: Order, skip?: number): Doc[];
  count(selector: Selector): number;
}

/** Gives the collection that a stage was handed, or throws. `subject` says where, for the message. */
export type Resolve = (from: unknown, subject: string) => Source;

export interface Pipeline {
  /** Leaves its first `$match`, `$sort`, `$skip` and `$limit` to the collection. */
  run(source: Source): readonly Doc[];
  over(docs: readonly Doc[], pk: string): readonly Doc[];
}

/** What a stage can reach besides its documents. */
export interface Surroundings {
  readonly resolve: Resolve;
  compile(stages: unknown, compiler: Compiler): Pipeline;
}

/** `name` is the stage's own, for messages. */
export type MakeStage = (given: unknown, compiler: Compiler, name: string, around: Surroundings) => Stage;
