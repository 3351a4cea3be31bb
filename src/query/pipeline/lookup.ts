import type { Doc, Json } from '../../document/json';
import { EMPTY } from '../compare';
import { checkOptions, invalidQuery } from '../given';
import { valuesAt } from '../path';
import { Holding } from './budget';
import { compileCorrelation } from './correlation';
import type { Compiler } from './expression';
import { fieldPath } from './fields';
import { Join } from './join';
import { type Cell, namedIn } from './operator';
import { withValue } from './reshape';
import { DOCUMENT } from './reuse';
import type { MakeStage } from './source';

/** A scope with the variables of a stage's `let`, and a function that sets them for a document. */
export function compileLet(given: unknown, compiler: Compiler, stage: string): [Compiler, (doc: Doc) => void] {
  const variables = checkOptions(given, undefined, `The let of ${stage}`);
  const values = Object.values(variables).map((value) => compiler.compile(value));
  const [inner, cells] = compiler.declare(Object.keys(variables));
  return [
    inner,
    (doc) => {
      for (const [i, value] of values.entries()) (cells[i] as Cell).value = value(doc);
    },
  ];
}

export const lookup: MakeStage = (given, compiler, name, { resolve, compile }) => {
  const options = namedIn(given, name, 'from as localField? foreignField? let? pipeline?');
  const { localField, foreignField, pipeline = [] } = options;
  if ((localField === undefined) !== (foreignField === undefined) || (localField ?? options.pipeline) === undefined) {
    throw invalidQuery('$lookup needs localField and foreignField, or a pipeline, or all three.');
  }
  const [source, target] = [resolve(options.from, `The from of ${name}`), fieldPath(options.as, name)];
  const local = localField === undefined ? undefined : fieldPath(localField, name);
  const join = local && new Join(source, fieldPath(foreignField, name), compiler);
  const [inner, setVariables] = compileLet(options.let, compiler, name);
  const [stages, reads] = inner.watching(() => compile(pipeline, inner));
  const varies = reads.some((cell) => cell !== DOCUMENT);
  const proposers = varies && !join ? compileCorrelation(pipeline, source, inner) : [];

  /** Undefined for all of them. */
  const candidatesFor = (doc: Doc): readonly Doc[] | undefined => {
    if (!join)
      return proposers
        .map((propose) => propose())
        .reduce((a, b) => (!a || (b && b.length < a.length) ? b : a), undefined);
    const found = valuesAt(doc, local).filter((value): value is Json => value !== undefined && value !== EMPTY);
    return join.find(found.length > 0 ? found : [null]);
  };
  /** A pipeline that reads no variable gives the same for the same documents. */
  const [results, holding] = [new Map<readonly Doc[] | undefined, readonly Doc[]>(), new Holding(compiler.budget)];
  const find = (doc: Doc): readonly Doc[] => {
    setVariables(doc);
    const candidates = candidatesFor(doc);
    const known = results.get(candidates);
    if (known) return known;
    const found = candidates ? stages.over(candidates, source.pk) : stages.run(source);
    if (varies || (candidates && !join?.keeps(candidates))) return found;
    holding.add(found);
    results.set(candidates, found);
    return found;
  };
  return { each: (emit) => (doc) => emit(withValue(doc, target, find(doc))) };
};
