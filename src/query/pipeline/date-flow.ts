import { A_DATE, type DatePaths, merged, nested, within } from '../../document/dates';
import { isRecord, kindOf } from '../../document/json';

/**
 * Works out where a pipeline's results have the dates that its input had, from the text of a pipeline that has
 * compiled. Only an ISO time at such a path becomes a `Date`, so a path too many does little harm.
 */

type Dates = DatePaths | undefined;
type Variables = ReadonlyMap<string, Dates>;
type Spec = Record<string, unknown>;
/** Gives the dates of another collection, which a stage has by its handle. */
type DatesOf = (from: unknown) => Dates;

const words = (text: string): Set<string> => new Set(text.split(/\s+/).map((word) => `$${word}`));
/** Operators whose result is one of their arguments, or is made of their items. */
const PASS_ON = words(`first last min max push addToSet firstN lastN minN maxN top bottom topN bottomN shift cond ifNull
  switch arrayElemAt slice concatArrays reverseArray sortArray filter setUnion setIntersection setDifference zip
  mergeObjects add subtract`);
const MAKE_DATES = words('toDate dateAdd dateSubtract dateTrunc dateFromParts dateFromString');
/** The named arguments that can become the result. */
const RESULTS = ['input', 'inputs', 'output', 'then', 'else', 'default'];
/** Those that have no named arguments, so that an object is their value. */
const TAKE_OBJECTS = words('first last min max push addToSet mergeObjects');

function ofExpression(expression: unknown, variables: Variables): Dates {
  const of = (part: unknown): Dates => ofExpression(part, variables);
  if (typeof expression === 'string' && expression.startsWith('$')) {
    const [name = '', ...path] = (expression[1] === '$' ? expression.slice(2) : `CURRENT.${expression.slice(1)}`).split(
      '.',
    );
    return within(variables.get(name), path);
  }
  if (Array.isArray(expression)) return merged(expression.map(of));
  if (!isRecord(expression)) return kindOf(expression) === 'Date' ? variables.get('NOW') : undefined;
  const fields = Object.entries(expression);
  const [operator, given] = fields.find(([name]) => name.startsWith('$')) ?? [];
  if (!operator) return merged(fields.map(([path, part]) => nested(path.split('.'), of(part))));
  const named: Spec = isRecord(given) ? given : {};
  const inside = (more: [string, Dates][]): Dates => ofExpression(named.in, new Map([...variables, ...more]));
  if (operator === '$map') return inside([[String(named.as ?? 'this'), of(named.input)]]);
  if (operator === '$let') return inside(Object.entries(named.vars ?? {}).map(([name, part]) => [name, of(part)]));
  if (MAKE_DATES.has(operator)) return variables.get('NOW');
  if (!PASS_ON.has(operator)) return undefined;
  const results = (spec: Spec): Dates =>
    merged([...RESULTS.map((name) => of(spec[name])), ...((spec.branches ?? []) as Spec[]).map(results)]);
  return isRecord(given) && !Object.keys(given)[0]?.startsWith('$') && !TAKE_OBJECTS.has(operator)
    ? results(given)
    : of(given);
}

/** The dates once the value at a path has been replaced. */
function replaced(dates: Dates, [field, ...rest]: readonly string[], inner: Dates): Dates {
  if (field === undefined) return inner;
  const fields = new Map(dates?.fields);
  const made = replaced(fields.get(field), rest, inner);
  if (made) fields.set(field, made);
  else fields.delete(field);
  return { here: false, fields };
}

/** After `$set` or `$project`. A field that is only kept or left out stays as it is. */
function reshaped(dates: Dates, spec: Spec, variables: Variables, prefix: readonly string[] = []): Dates {
  return Object.entries(spec).reduce((result, [name, part]) => {
    const path = [...prefix, ...name.split('.')];
    if (typeof part === 'number' || typeof part === 'boolean') return result;
    if (isRecord(part) && !Object.keys(part)[0]?.startsWith('$')) return reshaped(result, part, variables, path);
    return replaced(result, path, ofExpression(part, variables));
  }, dates);
}

function afterStage(dates: Dates, stage: Spec, outer: Variables, datesOf: DatesOf): Dates {
  const [[name, given] = []] = Object.entries(stage);
  const spec = given as Spec;
  const variables = new Map([...outer, ['ROOT', dates], ['CURRENT', dates]]);
  const of = (expression: unknown): Dates => ofExpression(expression, variables);
  const through = (start: Dates, pipeline: unknown = [], bound = outer): Dates =>
    afterStages(start, pipeline, datesOf, bound);
  switch (name) {
    case '$set':
    case '$addFields':
    case '$project':
      return reshaped(dates, spec, variables);
    case '$setWindowFields':
      return reshaped(dates, spec.output as Spec, variables);
    case '$group':
      return of(spec);
    case '$sortByCount':
      return of({ _id: given });
    case '$bucket':
      return of({ ...(spec.output as Spec), _id: spec.groupBy });
    case '$bucketAuto':
      return of({ ...(spec.output as Spec), _id: { min: spec.groupBy, max: spec.groupBy } });
    case '$replaceRoot':
      return of(spec.newRoot);
    case '$replaceWith':
      return of(given);
    case '$facet':
      return merged(Object.entries(spec).map(([field, pipeline]) => nested([field], through(dates, pipeline))));
    case '$lookup':
    case '$graphLookup': {
      const bound = Object.entries(spec.let ?? {}).map(([variable, part]): [string, Dates] => [variable, of(part)]);
      const found = through(datesOf(spec.from), spec.pipeline, new Map([...outer, ...bound]));
      return replaced(dates, String(spec.as).split('.'), found);
    }
    case '$unionWith':
      return merged([dates, 'coll' in spec ? through(datesOf(spec.coll), spec.pipeline) : datesOf(given)]);
    default:
      return dates;
  }
}

function afterStages(dates: Dates, pipeline: unknown, datesOf: DatesOf, variables: Variables): Dates {
  return (pipeline as Spec[]).reduce((before: Dates, stage) => afterStage(before, stage, variables, datesOf), dates);
}

/** The times that a pipeline makes are dates only on a collection that has dates. `$$NOW` stands for them all. */
export function datesAfter(dates: Dates, pipeline: unknown, datesOf: DatesOf): Dates {
  return afterStages(dates, pipeline, datesOf, new Map([['NOW', dates && A_DATE]]));
}
