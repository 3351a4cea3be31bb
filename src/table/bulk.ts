import type { Doc } from '../document/json';
import { type BulkResult, StowError, show, showSome, type WriteError } from '../errors';
import { checkOptions, invalidQuery, listOperand } from '../query/given';
import { flag, onlyField } from '../query/options';
import { Room } from '../query/room';
import { Draft } from './draft';
import { isUpsert, replace, type Updated, update } from './updates';
import type { View } from './view';
import { decide, insert, removeMatching, type Write } from './writes';

/** Several writes as one, each of which sees those before it. */

export interface Bulk {
  result: BulkResult;
  inserted: Doc[];
  errors: WriteError[];
}

/** Makes a write, and says how its result adds to the whole. */
type Operation = Write<(bulk: Bulk, index: number, view: View) => void>;

function counting<R>(write: Write<R>, count: (done: R, bulk: Bulk, index: number, view: View) => void): Operation {
  return (view, rules) => {
    const decision = write(view, rules);
    return { ...decision, result: (bulk, index, now) => count(decision.result, bulk, index, now) };
  };
}

const inserting = (doc: unknown): Operation =>
  counting(insert([doc]), ([stored], { result, inserted }, index, { shape }) => {
    result.insertedCount++;
    result.insertedIds[index] = shape.idOf(stored as Doc);
    inserted.push(stored as Doc);
  });

const updating = (write: Write<Updated>): Operation =>
  counting(write, (done, { result }, index) => {
    result.matchedCount += done.matched;
    result.modifiedCount += done.modified;
    if (!isUpsert(done)) return;
    result.upsertedCount++;
    result.upsertedIds[index] = done.upsertedId;
  });

const deleting = (write: Write<Doc[]>): Operation =>
  counting(write, (docs, { result }) => {
    result.deletedCount += docs.length;
  });

const OPERATIONS: Record<string, (given: Record<string, unknown>) => Operation> = {
  insertOne: (given) => inserting(checkOptions(given, ['document'], 'insertOne').document),
  updateOne: ({ filter, update: change, ...options }) => updating(update(filter, change, options, 1)),
  updateMany: ({ filter, update: change, ...options }) => updating(update(filter, change, options, Infinity)),
  replaceOne: ({ filter, replacement, ...options }) => updating(replace(filter, replacement, options)),
  deleteOne: ({ filter, ...options }) => deleting(removeMatching(filter, options, 1)),
  deleteMany: ({ filter, ...options }) => deleting(removeMatching(filter, options, Infinity)),
};

function failureAt(index: number, error: unknown, ordered: boolean): WriteError {
  if (!(error instanceof StowError)) throw error;
  const { code, message, fields } = error;
  if (ordered)
    throw new StowError(code, `Operation ${index}: ${message}`, error, {
      ...(fields && { fields }),
      writeErrors: [{ index, code, message, fields }],
    });
  return { index, code, message: message.replace(/ Nothing was \w+\.$/, ''), fields };
}

/** If `ordered`, one failure fails them all. Otherwise it is listed, and the rest go ahead. */
function bulk(items: readonly unknown[], prepare: (item: unknown) => Operation, ordered: boolean): Write<Bulk> {
  const operations = items.map((item, index): Operation | WriteError => {
    try {
      return prepare(item);
    } catch (error) {
      return failureAt(index, error, ordered);
    }
  });
  return (view, rules) => {
    const [draft, shared] = [new Draft(() => view), { ...rules, room: new Room() }];
    const counts = { insertedCount: 0, matchedCount: 0, modifiedCount: 0, deletedCount: 0, upsertedCount: 0 };
    const done: Bulk = { result: { ...counts, insertedIds: {}, upsertedIds: {} }, inserted: [], errors: [] };
    const overwritten = new Set<string>();
    for (const [index, operation] of operations.entries()) {
      try {
        if (typeof operation !== 'function') {
          done.errors.push(operation);
          continue;
        }
        const decision = decide(draft, shared, operation);
        draft.apply(decision.change);
        decision.result(done, index, draft);
        for (const field of decision.overwritten ?? []) overwritten.add(field);
      } catch (error) {
        done.errors.push(failureAt(index, error, ordered));
      }
    }
    return { change: draft.toChange(), result: done, overwritten: [...overwritten] };
  };
}

export function isOrdered(options: unknown): boolean {
  return flag(checkOptions(options, ['ordered', 'comment'], 'The options').ordered, 'ordered', true);
}

export function insertEach(docs: readonly unknown[]): Write<Bulk> {
  return bulk(Array.from(docs), inserting, false);
}

export function bulkWrite(operations: unknown, options: unknown): Write<Bulk> {
  const { let: variables, ...rest } = checkOptions(options, ['ordered', 'let', 'comment'], 'The options');
  const prepare = (operation: unknown): Operation => {
    const [name, given] = onlyField(operation, Object.keys(OPERATIONS), 'operation');
    if (given === undefined) throw invalidQuery(`${name} needs an object, not ${show(given)}.`);
    const shared = name === 'insertOne' || variables === undefined ? {} : { let: variables };
    return (OPERATIONS[name] as (typeof OPERATIONS)[string])({ ...shared, ...checkOptions(given, undefined, name) });
  };
  return bulk(listOperand(operations, 'bulkWrite'), prepare, isOrdered(rest));
}

/** Throws if any of the writes failed. By now the others have taken effect. */
export function checked(done: Bulk, total: number): Bulk {
  const { errors: writeErrors, result } = done;
  const [first] = writeErrors;
  if (!first) return done;
  const outcome = writeErrors.length < total ? 'partial' : 'unsaved';
  const list = showSome(
    writeErrors.map(({ index, message }) => `${index}: ${message}`),
    ' ',
  );
  const summary = `${writeErrors.length} of ${total} writes failed${outcome === 'partial' ? ', and the others were made' : ''}.`;
  throw new StowError(first.code, `${summary} ${list}`, undefined, {
    outcome,
    writeErrors,
    result,
    ...(first.fields && { fields: first.fields }),
  });
}
