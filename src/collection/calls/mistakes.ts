import { type Doc, isRecord } from '../../document/json';
import { FIELD_OPTIONS, type KeyFields } from '../../document/shape';
import { show, type Warn, warning } from '../../errors';
import { QUERY_OPERATORS } from '../../query/match';
import { type Path, plainAt } from '../../query/path';
import { UPDATE_OPERATORS } from '../../query/update';
import { expires, type IndexSpec, rulesOf } from '../../table/index-spec';
import type { View } from '../../table/view';
import { Cursors } from './foreign';

/** The first field of an object that is one of `operators`. */
function operatorIn(value: unknown, operators: readonly string[]): string | undefined {
  return isRecord(value) ? Object.keys(value).find((field) => operators.includes(field)) : undefined;
}

/** Whether a value looks like `{ $multiply: ['$hours', 60] }`: one operator, with a field among its arguments. */
function isExpression(value: unknown, depth = 0): boolean {
  const [operator, more] = isRecord(value) ? Object.keys(value) : [];
  if (!operator?.startsWith('$') || more || depth > 10) return false;
  const isField = (item: unknown): boolean => typeof item === 'string' && /^\$[$\p{L}_]/u.test(item);
  return [(value as Doc)[operator]].flat().some((item) => isField(item) || isExpression(item, depth + 1));
}

/** Whether a query has a condition on `_id`. Of a pipeline or a list of writes, only the first counts. */
function namesMongoId(query: unknown, depth = 0): boolean {
  if (typeof query !== 'object' || query === null || depth > 3) return false;
  const { _id, $or, $and } = query as Record<string, unknown>;
  if (_id !== undefined) return true;
  if (Array.isArray(query)) {
    const [[name, given] = []] = isRecord(query[0]) ? Object.entries(query[0]) : [];
    return namesMongoId(name === '$match' ? given : isRecord(given) && given.filter, depth + 1);
  }
  const clauses = $or ?? $and;
  return Array.isArray(clauses) && clauses.slice(0, 10).some((clause) => namesMongoId(clause, depth + 1));
}

/** Warns of calls that are valid but cannot be what the caller meant, once for each cause. They keep their result. */
export class Mistakes {
  private readonly said = new Set<string>();
  readonly foreignHabit = (problem: string): void => this.once(problem, problem);
  readonly cursors = new Cursors(this.foreignHabit);

  constructor(
    private readonly name: string,
    private readonly warn: Warn,
    private readonly saved: () => View,
  ) {}

  /** A caller's own value in the hash or a timestamp field was not stored. */
  overwritten(field: string, fields: KeyFields): void {
    const option = FIELD_OPTIONS.find((each) => fields[each] === field);
    this.once(
      `field ${field}`,
      `the value given for ${show(field)} was not stored, because stowdb sets that field. Call your field something ` +
        `else, or free the name with renameFields({ ${option}: ${show(`_${field}`)} }).`,
    );
  }

  predicate(method: string, predicate: unknown, instead: string): void {
    if (!isRecord(predicate)) return;
    for (const [field, value] of Object.entries(predicate)) {
      const operator = QUERY_OPERATORS.includes(field) ? field : operatorIn(value, QUERY_OPERATORS);
      if (!operator) continue;
      this.once(
        `predicate ${method}`,
        `${method}() compares fields as they are, so it took ${show(operator)} for data. For operators, use ${instead}().`,
      );
    }
  }

  /** The arguments of `update` after its predicate. */
  update(values: unknown, options: unknown): void {
    const operator = operatorIn(values, UPDATE_OPERATORS);
    if (operator) {
      this.once(
        'update operator',
        `update() merges its values as they are, so it took ${show(operator)} for the name of a field. ` +
          'For operators, use updateOne() or updateMany().',
      );
    }
    if (isRecord(options) && Object.keys(options).length > 0) {
      this.once(
        'update options',
        'update() takes no options: it changes every match and inserts nothing. ' +
          'Use updateOne() for one document, with { upsert: true } to insert it if it is missing.',
      );
    }
  }

  /** Looks at the operators of an update, and gives them back. */
  operators(given: unknown): unknown {
    const values = isRecord(given) && isRecord(given.$set) ? given.$set : {};
    for (const field in values) {
      if (!isExpression(values[field])) continue;
      this.once(
        'expression',
        `$set stored an expression in ${show(field)} as data. To compute it, make the update a pipeline: [{ $set: … }].`,
      );
    }
    return given;
  }

  /** Documents that are being written under these indexes. */
  expiring(docs: readonly Doc[], indexes: readonly IndexSpec[]): void {
    for (const spec of indexes.filter(expires)) {
      const [path] = rulesOf(spec).paths;
      if (!docs.some((doc) => typeof plainAt(doc, path as Path) === 'number')) continue;
      this.once('expiry', `a document has a number in ${show(spec.fields[0])}, so it will never expire. Store a Date.`);
    }
  }

  /** Looks at the options of a method that takes a query, and gives them back. */
  options(given: unknown): unknown {
    if (isRecord(given) && isRecord(given.collation) && given.collation.match === undefined && !given.sort) {
      this.once(
        'collation',
        'a collation did nothing, because it only orders a sort. To match by it, add match: true.',
      );
    }
    return given;
  }

  /** A write through the handle has resolved, and the transaction that it joined has then failed. */
  readonly undoneWithTransaction = (): void => {
    this.once(
      'joined',
      'a write through the handle joined a transaction that then failed, and was undone with it. If it was another ' +
        "request's, as from a shared queue, open the collection with joinTransactions: false. If it was meant to join, " +
        'write through tx, or give joinTransactions: true.',
    );
  };

  /** Makes each method warn if it is given a function that it would never call, or a query for a key that it lacks. */
  watch<Methods extends object>(methods: Methods): Methods {
    for (const name of Object.keys(methods)) {
      const method = (methods as Record<string, unknown>)[name];
      if (typeof method !== 'function') continue;
      const takesQuery = TAKE_QUERIES.has(name);
      (methods as Record<string, unknown>)[name] = (...args: unknown[]): unknown => {
        if (takesQuery && namesMongoId(args[0])) this.mongoId();
        if (typeof args.at(-1) === 'function' && args.length > (takesQuery ? 1 : (FUNCTIONS_TAKEN[name] ?? 0)))
          this.callback(name);
        return method(...args);
      };
    }
    return methods;
  }

  private mongoId(): void {
    const view = this.saved();
    const { pk } = view.shape.fields;
    if (pk === '_id' || view.size === 0 || this.said.has('_id')) return;
    if (view.all().some((doc) => '_id' in doc)) this.said.add('_id');
    const way = pk ? `The key is ${show(pk)}. ` : '';
    this.once(
      '_id',
      `a query names "_id", which no document has. ${way}To call it "_id", use renameFields({ pk: '_id' }).`,
    );
  }

  private callback(method: string): void {
    this.once('callback', `${method}() takes no callback, and will never call it. Use its result, or await it.`);
  }

  private once(cause: string, problem: string): void {
    if (this.said.has(cause)) return;
    this.said.add(cause);
    this.warn(warning('LIKELY_MISTAKE', `In the collection ${show(this.name)}, ${problem}`));
  }
}

/** How many of a method's first arguments may be functions. */
const FUNCTIONS_TAKEN: Record<string, number> = { transaction: 1, on: 2, off: 2 };
/** The methods whose first argument chooses documents. Those that take no function there say so themselves. */
const TAKE_QUERIES = new Set(
  `where update delete find findOne count countDocuments updateOne updateMany replaceOne findOneAndUpdate
  findOneAndReplace findOneAndDelete deleteOne deleteMany bulkWrite aggregate`.split(/\s+/),
);
