import { type Doc, isArray, isObject, type Json, own } from '../../document/json';
import { compileMatch } from '../match';
import { wholeNumber } from '../options';
import type { Path } from '../path';
import { ValueMap } from '../value-map';
import { fieldPath } from './fields';
import { Join } from './join';
import { namedIn, type Result } from './operator';
import { withValue } from './reshape';
import type { MakeStage } from './source';

/** The values at a path, with the arrays on the way and at its end opened. */
function linksAt(value: Result, path: Path, depth = 0): Json[] {
  const part = path[depth];
  if (part === undefined) return value === undefined ? [] : isArray(value) ? [...value] : [value];
  return (isArray(value) ? value : [value]).flatMap((item) =>
    isObject(item) ? linksAt(own(item, part), path, depth + 1) : [],
  );
}

/** Gives the documents nearest first, and those that are equally near in insertion order. */
export const graphLookup: MakeStage = (given, compiler, name, { resolve }) => {
  const names = 'from startWith connectFromField connectToField as maxDepth? depthField? restrictSearchWithMatch?';
  const options = namedIn(given, name, names);
  const to = fieldPath(options.connectToField, name);
  const join = new Join(resolve(options.from, `The from of ${name}`), to, compiler);
  const [start, link] = [compiler.compile(options.startWith), fieldPath(options.connectFromField, name)];
  const target = fieldPath(options.as, name);
  const counter = options.depthField === undefined ? undefined : fieldPath(options.depthField, name);
  const maxDepth = options.maxDepth === undefined ? Infinity : wholeNumber(options.maxDepth, 'maxDepth');
  const { restrictSearchWithMatch: query = {} } = options;
  const { test } = compiler.nested((depth) => compileMatch(query, compiler.queryContext, depth));
  const { budget, collation } = compiler;

  const search = (doc: Doc): Doc[] => {
    const [asked, seen, found] = [new ValueMap<true>(collation), new Set<Doc>(), [] as Doc[]];
    const isNew = (value: Json): boolean => !asked.get(value) && asked.ensure(value, () => true);
    let values = linksAt(start(doc), []).filter(isNew);
    for (let depth = 0; depth <= maxDepth && values.length > 0; depth++) {
      // Unlike in a query, null does not match a missing field.
      const isSure = !values.includes(null);
      const level = join
        .find(values)
        .filter((each) => isSure || linksAt(each, to).some((value) => asked.get(value)))
        .filter((each) => seen.size < seen.add(each).size && test(each));
      for (const each of level)
        found.push(counter ? budget.settle(budget.loose, withValue(each, counter, depth)) : each);
      values = level.flatMap((each) => linksAt(each, link).filter(isNew));
    }
    return found;
  };
  return { each: (emit) => (doc) => emit(withValue(doc, target, search(doc))) };
};
