import { copyFields } from '../document/copy';
import { idMaker, type NewId } from '../document/ids';
import type { Doc, Fields } from '../document/json';
import { conform, type Schema } from '../document/schema';
import type { Key, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import { compileQuery } from '../query/match';
import { invalidQuery } from '../query/path';
import type { Selector } from '../query/selector';
import { checkOptions } from '../query/sort';
import { compileUpdate, fieldsSetBy, seedFrom, UPDATE_OPERATORS } from '../query/update';
import { checkUnique } from './unique';
import type { Change, View } from './view';

/** The options that shape a write. */
export interface Rules {
  readonly pkEntropy: number;
  readonly schema?: Schema;
}

export interface Decision<R> {
  change: Change;
  result: R;
  /** Managed fields in which the caller gave values of its own. */
  overwritten?: readonly string[];
}

/**
 * A write whose arguments are already checked and copied. It decides against a view and changes nothing, so it
 * can run again when another process commits first.
 */
export type Write<R> = (view: View, rules: Rules) => Decision<R>;

/** Decides a write against a view, and checks it. Changes nothing. */
export function decide<R>(view: View, rules: Rules, write: Write<R>): Decision<R> {
  const decided = write(view, rules);
  checkUnique(view, decided.change);
  return decided;
}

export interface Updated {
  matched: number;
  modified: number;
  upsertedId: Key | undefined;
  /** The first document as it now is. */
  doc: Doc | undefined;
}

export function idsFor(view: View, { pkEntropy }: Rules): NewId {
  return idMaker(pkEntropy, (id) => view.get(id) !== undefined);
}

function create(view: View, rules: Rules, docs: readonly Fields[]): Doc[] {
  const { shape } = view;
  const { schema } = rules;
  const newId = idsFor(view, rules);
  return docs.map((doc) => shape.create(schema ? conform(schema, shape, doc) : doc, newId));
}

function checkNewKeys(view: View, docs: readonly Doc[]): void {
  const keys = docs.length > 1 ? new Set<Key>() : undefined;
  for (const doc of docs) {
    const key = view.shape.keyOf(doc);
    if (view.get(key) || (keys && keys.size === keys.add(key).size)) {
      const problem = view.get(key) ? 'is already in the collection' : 'is given twice';
      throw new StowError('DUPLICATE_KEY', `The id ${show(key)} ${problem}. Nothing was added.`, undefined, {
        fields: [view.shape.fields.pk],
      });
    }
  }
}

export function insert(given: readonly unknown[]): Write<Doc[]> {
  const copies =
    given.length === 1 ? [copyFields(given[0])] : Array.from(given, (doc, i) => copyFields(doc, `Document ${i + 1}`));
  let made: { shape: Shape; overwritten: string[]; docs: Doc[] } | undefined;
  return (view, rules) => {
    const { shape } = view;
    made ??= { shape, overwritten: copies.flatMap((doc) => shape.ownStamps(doc)), docs: create(view, rules, copies) };
    if (made.shape !== shape) throw keyFieldsChanged();
    checkNewKeys(view, made.docs);
    return { change: { put: made.docs }, result: made.docs.slice(), overwritten: made.overwritten };
  };
}

export function keyFieldsChanged(): StowError {
  return new StowError('CONFLICT', 'Another process gave the collection other key fields. Nothing was saved.');
}

/** Rewrites the first `most` matches, or inserts `fresh()` if there are none. `named` are the fields that the caller set. */
function rewrite(
  selector: Selector,
  most: number,
  named: readonly string[],
  edit: (doc: Doc, shape: Shape) => Doc,
  fresh?: (shape: Shape) => Doc,
): Write<Updated> {
  return (view, rules) => {
    const { shape } = view;
    const matches = view.select(selector, most).slice(0, most);
    if (matches.length === 0 && fresh) {
      const given = copyFields(fresh(shape));
      const overwritten = shape.ownStamps(given);
      const [doc] = create(view, rules, [given]) as [Doc];
      checkNewKeys(view, [doc]);
      return {
        change: { put: [doc] },
        overwritten,
        result: { matched: 0, modified: 0, upsertedId: shape.idOf(doc), doc },
      };
    }
    const managed = shape.managed.filter((field) => named.includes(field));
    const overwritten: string[] = [];
    const revised = matches.map((doc) => {
      const content = copyFields(edit(doc, shape));
      if (managed.length > 0) overwritten.push(...shape.ownStamps(pick(content, managed), doc));
      return shape.revise(doc, rules.schema ? conform(rules.schema, shape, content, doc) : content);
    });
    const put = revised.filter((doc, i) => doc !== matches[i]);
    return {
      change: { put },
      overwritten,
      result: { matched: matches.length, modified: put.length, upsertedId: undefined, doc: revised[0] },
    };
  };
}

function pick(doc: Doc, fields: readonly string[]): Doc {
  return Object.fromEntries(fields.map((field) => [field, doc[field] ?? null]));
}

function wantsUpsert(options: unknown): boolean {
  const { upsert = false } = checkOptions(options, ['upsert'], 'The options');
  if (typeof upsert !== 'boolean') throw invalidQuery(`upsert must be true or false, not ${show(upsert)}.`);
  return upsert;
}

export function merge(selector: Selector, values: unknown): Write<Updated> {
  const fields = copyFields(values, 'The update');
  return rewrite(selector, Infinity, Object.keys(fields), (doc) => ({ ...doc, ...fields }));
}

export function update(query: unknown, operators: unknown, options: unknown, most: number): Write<Updated> {
  const match = compileQuery(query);
  const updater = compileUpdate(operators);
  const edit = (doc: Doc, shape: Shape): Doc => {
    const edited = updater(doc, false);
    const { pk } = shape.fields;
    if (pk && edited[pk] !== doc[pk]) throw shape.keyChanged(doc);
    return edited;
  };
  return rewrite(
    match,
    most,
    fieldsSetBy(operators as Doc),
    edit,
    wantsUpsert(options) ? () => updater(seedFrom(match), true) : undefined,
  );
}

export function replace(query: unknown, replacement: unknown, options: unknown): Write<Updated> {
  const match = compileQuery(query);
  const fields = copyFields(replacement, 'The replacement');
  const operator = Object.keys(fields).find((field) => UPDATE_OPERATORS.includes(field));
  if (operator) throw invalidQuery(`The replacement has ${show(operator)}. Use updateOne for operators.`);
  const fresh = ({ fields: { pk } }: Shape): Doc => ({
    ...Object.fromEntries(match.equalities.filter(([field]) => field === pk)),
    ...fields,
  });
  return rewrite(match, 1, Object.keys(fields), () => fields, wantsUpsert(options) ? fresh : undefined);
}

export function remove(selector: Selector, most: number): Write<number> {
  return (view) => {
    const matches = view.select(selector, most).slice(0, most);
    return { change: { del: matches.map((doc) => view.shape.keyOf(doc)) }, result: matches.length };
  };
}
