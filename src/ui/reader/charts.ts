import type { Doc, Json, Kind, Profile, Series } from '../protocol';
import { cellOf, fieldOf, isDoc, isList, kindOf } from '../values';
import { histogramOf, timelineOf } from './bins';

const COMMONEST = 12;
const MOST_POINTS = 1000;

/** As in a query, an array on the way stands for each object in it. A field may also have a dot in its own name. */
function visitPath(value: Json, path: string, visit: (found: Json) => void): void {
  if (isList(value)) for (const item of value) if (isDoc(item)) visitPath(item, path, visit);
  if (!isDoc(value)) return;
  const [whole, dot] = [fieldOf(value, path), path.indexOf('.')];
  if (whole !== undefined) visit(whole);
  else if (dot >= 0) visitPath(fieldOf(value, path.slice(0, dot)) ?? null, path.slice(dot + 1), visit);
}

function tally<K>(counts: Map<K, number>, key: K): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

const mostFirst = <K>(counts: Map<K, number>): [K, number][] => [...counts].sort((a, b) => b[1] - a[1]);

/** An array is one value among the types, and everywhere else its items count one by one. */
export function profileOf(docs: readonly Doc[], path: string): Profile {
  const kinds = new Map<Kind, number>();
  const values = new Map<Json, number>();
  const numbers: number[] = [];
  const times: number[] = [];
  const take = (value: Json, kind = kindOf(value)): void => {
    if (kind === 'number') numbers.push(value as number);
    if (kind === 'time') times.push(Date.parse(value as string));
    if (kind !== 'object' && kind !== 'array') tally(values, value);
  };
  let seen = 0;
  const visit = (value: Json): void => {
    const kind = kindOf(value);
    seen++;
    tally(kinds, kind);
    if (isList(value)) for (const item of value) take(item);
    else take(value, kind);
  };
  let missing = 0;
  for (const doc of docs) {
    const before = seen;
    visitPath(doc, path, visit);
    if (seen === before) missing++;
  }
  return {
    documents: docs.length,
    missing,
    kinds: mostFirst(kinds),
    distinct: values.size,
    commonest: mostFirst(values)
      .slice(0, COMMONEST)
      .map(([value, count]) => [cellOf(value), count]),
    histogram: histogramOf(numbers),
    timeline: timelineOf(times),
  };
}

export function seriesOf(docs: readonly Doc[], x: string, y: string): Series {
  const points = docs.slice(0, MOST_POINTS).map((doc) => {
    const [place, value] = [fieldOf(doc, x) ?? null, fieldOf(doc, y)];
    const label = cellOf(place);
    const at = typeof place === 'number' ? place : label.kind === 'time' ? Date.parse(label.text) : null;
    return { label, at, value: typeof value === 'number' ? value : null };
  });
  return { total: docs.length, points };
}
