import { type Doc, isRecord, type Json } from '../../document/json';
import { mergeObjects } from './accumulators';
import { concatArrays } from './arrays';
import {
  type Apply,
  Call,
  type Cell,
  isNull,
  isTrue,
  namedIn,
  type Operator,
  type Result,
  type Scope,
} from './operator';
import { SLOT } from './scale';
import { setUnion } from './sets';
import { concat } from './strings';

/** The operators that run an expression for each item of an array. */

type Loop = (items: readonly Json[], doc: Doc) => Result;

function looping(
  names: string,
  compile: (options: Record<string, unknown>, scope: Scope, call: Call) => Loop,
): Operator {
  return (given, scope, name) => {
    const options = namedIn(given, name, names);
    const call = new Call(name, scope);
    const [input, run] = [scope.compile(options.input), compile(options, scope, call)];
    return (doc) => {
      const items = input(doc);
      return isNull(items) ? null : run(call.array(items), doc);
    };
  };
}

/** The expression `body`, as a function of the item that it calls `$$this`, or by the name in `as`. */
function ofItem(options: Record<string, unknown>, body: unknown, scope: Scope): (item: Json, doc: Doc) => Result {
  const [inner, [cell]] = scope.declare([options.as ?? 'this'], true) as [Scope, [Cell]];
  const expression = inner.compile(body);
  return (item, doc) => {
    cell.value = item;
    return expression(doc);
  };
}

/** Joining one more part to the result so far copies all of it. These give the same if they get all the parts at once. */
const JOINS: Record<string, Apply> = {
  $concatArrays: concatArrays,
  $concat: concat,
  $setUnion: setUnion,
  $mergeObjects: mergeObjects,
};

/** The bytes of parts that may wait, however small the result is. */
const FIRST_WAIT = 64 * 1024;

/** For a body such as `{ $concatArrays: ['$$value', '$$this'] }`: the operator, and what it adds to `$$value`. */
function joinIn(body: unknown): { name: string; added: unknown[] } | undefined {
  const [[name = '', parts] = [], other] = isRecord(body) ? Object.entries(body) : [];
  const isJoin = Object.hasOwn(JOINS, name) && !other && Array.isArray(parts) && parts.length > 1;
  return isJoin && parts[0] === '$$value' ? { name, added: parts.slice(1) } : undefined;
}

function reduce(options: Record<string, unknown>, scope: Scope): Loop {
  const [inner, [sum, item]] = scope.declare(['value', 'this'], true) as [Scope, [Cell, Cell]];
  const [initial, join, { budget }] = [scope.compile(options.initialValue), joinIn(options.in), scope];
  const [parts, reads] = inner.watching(() => (join?.added ?? [options.in]).map((part) => inner.compile(part)));
  const [apply, call] = [JOINS[join?.name ?? ''], new Call(join?.name ?? '', scope)];
  // Parts wait until they outweigh the result so far, unless the next ones need it.
  const mayWait = apply !== undefined && !reads.includes(sum);
  return (items, doc) => {
    const mark = budget.loose;
    let [values, weight] = [[initial(doc)], FIRST_WAIT];
    for (const [i, each] of items.entries()) {
      [sum.value, item.value] = [values[0], each];
      for (const part of parts) {
        values.push(part(doc));
        if (mayWait) weight -= SLOT + budget.sizeOf(values.at(-1));
      }
      if (mayWait && weight > 0 && i + 1 < items.length) continue;
      values = [budget.settle(mark, apply ? apply(values, call) : values[1], apply === concat)];
      if (mayWait) weight = FIRST_WAIT + budget.sizeOf(values[0]);
    }
    return values[0];
  };
}

export const LOOPS = {
  $map: looping('input as? in', (options, scope) => {
    const each = ofItem(options, options.in, scope);
    return (items, doc) => items.map((item) => each(item, doc) ?? null);
  }),
  $filter: looping('input as? cond limit?', (options, scope, call) => {
    const [test, limit] = [ofItem(options, options.cond, scope), scope.compile(options.limit ?? null)];
    const { budget } = scope;
    return (items, doc) => {
      const asked = limit(doc);
      const most = isNull(asked) ? Infinity : call.count(asked) || call.refuse('a limit above 0', asked);
      const kept: Json[] = [];
      for (const item of items)
        if (budget.settle(budget.loose, isTrue(test(item, doc))) && kept.push(item) === most) break;
      return kept;
    };
  }),
  $reduce: looping('input initialValue in', reduce),
} satisfies Record<string, Operator>;
