import type { Options } from '../../index';
import type { Catalog, Problem, Reads } from '../protocol';

/** What the reader's thread is started with: where the collections are, and perhaps their bucket. */
export type ReaderData = Options;

export interface ToReader {
  id: number;
  name: keyof Reads;
  input: { collection: string };
}

export type FromReader =
  { catalog: Catalog } | { warning: string } | { id: number; result: unknown } | { id: number; problem: Problem };
