import { type Doc, isArray, type Json } from '../../document/json';
import { BINARY, type Collation } from '../collation';
import { EMPTY } from '../compare';
import { checkOptions, invalidQuery } from '../given';
import { compileQuery } from '../match';
import { type Path, parsePath, someAt, valuesAt } from '../path';
import { EVERYTHING } from '../selector';
import { ValueMap } from '../value-map';
import type { Compiler } from './expression';
import { Call, type Cell, namedIn } from './operator';
import { withValue } from './reshape';
import type { Pipeline, Resolve, Source } from './source';

/** Finds the documents that equal any of some values, as `$in` would. */
type Join = (values: readonly Json[]) => Doc[];

/** Reads the collection once, for a field that has no index. */
function hashJoin(source: Source, path: Path, collation: Collation): Join {
  const docs = source.select(EVERYTHING);
  const holders = new ValueMap<number[]>(collation);
  for (const [position, doc] of docs.entries()) {
    const enter = (value: Json | undefined): false => {
      holders.ensure(value ?? null, () => []).push(position);
      return false;
    };
    someAt(doc, path, (value) => enter(value) || (isArray(value) && value.some(enter)), enter);
  }
  return (values) => {
    const positions = new Set(values.flatMap((value) => holders.get(value) ?? []));
    return [...positions].sort((a, b) => a - b).map((position) => docs[position] as Doc);
  };
}

function joinOn(source: Source, field: string, collation: Collation): Join {
  let hashed: Join | undefined;
  const indexed = collation === BINARY && source.hasIndexOn(field) && !field.startsWith('$');
  return (values) => {
    // An object is data here, and no index could look it up.
    if (indexed && values.every((value) => typeof value !== 'object' || value === null)) {
      return source.select(compileQuery({ [field]: { $in: values } }));
    }
    hashed ??= hashJoin(source, parsePath(field), collation);
    return hashed(values);
  };
}

export function compileLookup(
  given: unknown,
  compiler: Compiler,
  resolve: Resolve,
  compileInner: (stages: unknown, inner: Compiler) => Pipeline,
): (docs: readonly Doc[]) => Doc[] {
  const options = namedIn(given, '$lookup', 'from as localField? foreignField? let? pipeline?');
  const { localField, foreignField, pipeline } = options;
  if ((localField === undefined) !== (foreignField === undefined) || (localField ?? pipeline) === undefined) {
    throw invalidQuery('$lookup needs localField and foreignField, or a pipeline, or all three.');
  }
  const [source, target, call] = [resolve(options.from), parsePath(options.as), new Call('$lookup', compiler)];
  const local = localField === undefined ? undefined : parsePath(localField);
  const join = local && joinOn(source, parsePath(foreignField).join('.'), compiler.collation);
  const variables = checkOptions(options.let, undefined, 'The let of $lookup');
  const values = Object.values(variables).map((value) => compiler.compile(value));
  const [inner, ...cells] = compiler.declare(...Object.keys(variables));
  const stages = compileInner(pipeline ?? [], inner);
  let shared: Doc[] | undefined;
  const find = (doc: Doc): Doc[] => {
    for (const [i, value] of values.entries()) (cells[i] as Cell).value = value(doc);
    if (join) {
      const found = valuesAt(doc, local).filter((value): value is Json => value !== undefined && value !== EMPTY);
      return stages.over(call.made(join(found.length > 0 ? found : [null])), source.pk);
    }
    if (values.length > 0 || !shared) shared = stages.run(source);
    return shared;
  };
  return (docs) => docs.map((doc) => withValue(doc, target, compiler.budget.checked(find(doc))));
}
