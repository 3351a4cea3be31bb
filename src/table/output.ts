import { isRecord } from '../document/json';
import { checkOptions } from '../query/given';
import { contextOf } from '../query/options';
import { namedIn } from '../query/pipeline/operator';
import { Room } from '../query/room';
import { compileMerge } from './merge';
import { compileAggregate, type ViewOf } from './reads';
import { replaceAll, type Store } from './replace-all';
import type { View } from './view';
import type { Write } from './writes';

/** A pipeline that ends in `$out` or `$merge`, as one write to the collection that it names. */

export interface Output {
  /** The stages before the last. */
  readonly stages: unknown[];
  /** What was given for the collection to write to, and how a message calls that. */
  readonly into: unknown;
  readonly subject: string;
  /** Checks the rest of the last stage. */
  compile(options: unknown): Store;
}

/** Undefined for a pipeline that only reads. */
export function outputOf(pipeline: unknown): Output | undefined {
  const last: unknown = Array.isArray(pipeline) ? pipeline.at(-1) : undefined;
  if (!isRecord(last) || Object.keys(last).length !== 1) return undefined;
  const stages = (pipeline as unknown[]).slice(0, -1);
  if ('$out' in last) return { stages, into: last.$out, subject: 'The target of $out', compile: () => replaceAll };
  if (!('$merge' in last)) return undefined;
  const given = isRecord(last.$merge) && 'into' in last.$merge ? last.$merge : { into: last.$merge };
  const compile = (options: unknown): Store =>
    compileMerge(
      namedIn(given, '$merge', 'into on? let? whenMatched? whenNotMatched?'),
      contextOf(checkOptions(options, undefined, 'The options')),
    );
  return { stages, into: given.into, subject: 'The into of $merge', compile };
}

/** A copy of arguments that have been checked, with the same `handles` in it. */
function snapshot(value: unknown, handles: ReadonlyMap<unknown, View>): unknown {
  if (Array.isArray(value)) return value.map((item) => snapshot(item, handles));
  if (value instanceof Date) return new Date(value);
  if (!isRecord(value) || handles.has(value) || 'toJSON' in value) return value;
  return Object.fromEntries(Object.entries(value).map(([field, item]) => [field, snapshot(item, handles)]));
}

/**
 * The pipeline runs at once, unless it reads the collection that it writes to. Then it runs as part of the write, and
 * again if another process is first, so that it overwrites nothing which it has not seen.
 */
export function writeOutput(output: Output, source: View, target: View, viewOf: ViewOf, options: unknown): Write<void> {
  const views = new Map<unknown, View>();
  const noting: ViewOf = (from, subject) => views.set(from, viewOf(from, subject)).get(from) as View;
  const run = compileAggregate(noting, output.stages, options, new Room());
  const store = output.compile(options);
  // The views of a collection, in a transaction or outside, all have its one shape.
  const isTarget = ({ shape }: View): boolean => shape === target.shape;
  if (![source, ...views.values()].some(isTarget)) {
    const docs = run(source);
    return (view, rules) => store(view, rules, docs, false);
  }
  const [stages, settings] = snapshot([output.stages, options], views) as unknown[];
  return (view, rules) => {
    const now = (earlier: View): View => (isTarget(earlier) ? view : earlier);
    const docs = compileAggregate((from) => now(views.get(from) as View), stages, settings, new Room())(now(source));
    return store(view, rules, docs, true);
  };
}
