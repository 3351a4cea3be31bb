import { type Doc, isArray, isRecord, type Json } from '../../document/json';
import { StowError } from '../../errors';
import { parsePath } from '../path';
import type { Compiler } from './expression';
import { Join } from './join';
import type { Result } from './operator';
import { DOCUMENT } from './reuse';
import type { Source } from './source';

/**
 * Narrows down the documents for a `$lookup` whose pipeline compares a field with a variable in `$expr`. Like an index,
 * this only proposes: the pipeline still tests each document.
 */

/** Undefined if it cannot tell for the present values of the variables. */
type Propose = () => readonly Doc[] | undefined;

const argumentsOf = (given: unknown, operator: string): unknown[] =>
  isRecord(given) && Array.isArray(given[operator]) ? given[operator] : [];

const conjunctsOf = (expression: unknown): unknown[] => [
  expression,
  ...argumentsOf(expression, '$and').flatMap(conjunctsOf),
];

/** The expressions that have to be true of every document that gets past the first `$match` stages. */
function conditionsOf(stages: readonly Record<string, unknown>[]): unknown[] {
  const inQuery = (query: unknown): unknown[] =>
    isRecord(query) ? [...conjunctsOf(query.$expr), ...argumentsOf(query, '$and').flatMap(inQuery)] : [];
  const end = stages.findIndex((stage) => !stage.$match && !stage.$sort);
  return stages.slice(0, end < 0 ? undefined : end).flatMap((stage) => inQuery(stage.$match));
}

/** With `several`, the field has to equal one of the items of `other`. */
function proposer(field: unknown, other: unknown, several: boolean, source: Source, compiler: Compiler): Propose[] {
  if (typeof field !== 'string' || !/^\$[^$]/.test(field)) return [];
  const [expression, reads] = compiler.watching(() => compiler.compile(other));
  const [, readsOfField] = compiler.watching(() => compiler.compile(field));
  if (reads.includes(DOCUMENT) || !readsOfField.includes(DOCUMENT)) return [];
  const path = parsePath(field.slice(1));
  const join = new Join(source, path, compiler);
  const propose: Propose = () => {
    let value: Result;
    try {
      value = expression({}) ?? null;
    } catch (error) {
      // An earlier condition may guard against this. If not, the pipeline throws it.
      if (error instanceof StowError && error.code === 'INVALID_QUERY') return undefined;
      throw error;
    }
    const values: Json = several ? value : [value];
    // A path can put an array together that is nowhere in the document.
    return isArray(values) && !(path.length > 1 && values.some(isArray)) ? join.find(values) : undefined;
  };
  return [propose];
}

/** `stages` have been compiled, and so are valid. */
export function compileCorrelation(stages: unknown, source: Source, compiler: Compiler): Propose[] {
  return conditionsOf(stages as Record<string, unknown>[]).flatMap((condition) => {
    const [[a, b], [item, list]] = [argumentsOf(condition, '$eq'), argumentsOf(condition, '$in')];
    return [
      ...proposer(a, b, false, source, compiler),
      ...proposer(b, a, false, source, compiler),
      ...proposer(list, item, false, source, compiler),
      ...proposer(item, list, true, source, compiler),
    ];
  });
}
