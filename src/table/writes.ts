import { copyFields } from '../document/copy';
import { idMaker, type NewId } from '../document/ids';
import type { Doc, Fields } from '../document/json';
import { type Checker, conform } from '../document/schema';
import type { Key, Shape } from '../document/shape';
import { StowError, show } from '../errors';
import type { Room } from '../query/room';
import type { Selector } from '../query/selector';
import type { Order } from '../query/sort';
import type { Draft } from './draft';
import { unexpired } from './expiry';
import { optionsWith, parseRequest } from './request';
import { furthest, type IdRules, numbered, raisedBy, type Sequence, sequenceOf } from './sequence';
import { checkUnique } from './unique';
import { type Change, isEmptyChange, type View } from './view';

/** The options that shape a write. */
export interface Rules extends IdRules, Partial<Checker> {
  /** Set if the write is one of several in a call, which take their memory from one room. */
  readonly room?: Room;
}

export interface Decision<R> {
  change: Change;
  result: R;
  /** Managed fields in which the caller gave values of its own. */
  overwritten?: readonly string[];
  /** The version that each document of the change replaces, where that is at hand. */
  replaced?: readonly Doc[];
  /** The documents that the change deletes only because they have expired. */
  expired?: readonly Key[];
}

/**
 * A write whose arguments are already checked and copied. It decides against a view and changes nothing, so it
 * can run again when another process commits first.
 */
export type Write<R> = (view: View, rules: Rules) => Decision<R>;

/** Decides a write against a view, and checks it. Changes nothing. */
export function decide<R>(whole: View, rules: Rules, write: Write<R>): Decision<R> {
  const view = unexpired(whole);
  const written = write(view, rules);
  const decided = whole.sequence || rules.ids ? withSequence(view, rules, written) : written;
  const { change } = decided;
  checkUnique(view, change, decided.replaced);
  if (view === whole || isEmptyChange(change)) return decided;
  // What has expired goes with the write, which may have taken its id or its unique values.
  const { del: expired = [] } = (view as Draft).toChange();
  return { ...decided, expired, change: { ...change, del: [...expired, ...(change.del ?? [])] } };
}

/** A change says how far it takes the ids, since a later part of its commit may delete the documents that show it. */
function withSequence<R>(view: View, rules: Rules, decided: Decision<R>): Decision<R> {
  const { change } = decided;
  if (isEmptyChange(change)) return decided;
  const start = furthest(sequenceOf(view, rules), change.sequence) as Sequence;
  const sequence = raisedBy(start, change.put ?? [], view.shape.fields.pk);
  return sequence === view.sequence ? decided : { ...decided, change: { ...change, sequence } };
}

export function idsFor(view: View, { pkEntropy }: Rules): NewId {
  return idMaker(pkEntropy, (id) => view.get(id) !== undefined);
}

/** Finishes new documents. The result gives them for a view, since ids that ascend depend on what was committed last. */
export function create(first: View, rules: Rules, given: readonly Fields[]): (view: View) => readonly Doc[] {
  const { shape } = first;
  const { schema, dates } = rules;
  const newId = idsFor(first, rules);
  const madeUp: boolean[] = [];
  const docs = given.map((doc) => {
    const fields = schema ? conform({ schema, dates }, shape, doc) : doc;
    madeUp.push((fields[shape.fields.pk] ?? null) === null);
    return shape.create(fields, newId);
  });
  return (view) => (view.sequence || rules.ids ? numbered(view, rules, docs, (_, i) => madeUp[i]) : docs);
}

export function checkNewKeys(view: View, docs: readonly Doc[]): void {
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

function ownStampsOf(shape: Shape, docs: readonly Doc[]): string[] {
  const fields: string[] = [];
  for (const doc of docs) fields.push(...shape.ownStamps(doc));
  return fields;
}

export function insert(given: readonly unknown[]): Write<Doc[]> {
  const copies =
    given.length === 1 ? [copyFields(given[0])] : Array.from(given, (doc, i) => copyFields(doc, `Document ${i + 1}`));
  let made: { shape: Shape; overwritten: string[]; docsFor(view: View): readonly Doc[] } | undefined;
  return (view, rules) => {
    const { shape } = view;
    made ??= { shape, overwritten: ownStampsOf(shape, copies), docsFor: create(view, rules, copies) };
    if (made.shape !== shape) throw keyFieldsChanged();
    const docs = made.docsFor(view);
    checkNewKeys(view, docs);
    return { change: { put: docs }, result: docs.slice(), overwritten: made.overwritten };
  };
}

export function keyFieldsChanged(): StowError {
  return new StowError('CONFLICT', 'Another process gave the collection other key fields. Nothing was saved.');
}

const DELETE = optionsWith();

/** Gives the documents that it removes. */
export function remove(selector: Selector, most: number, order?: Order): Write<Doc[]> {
  return (view) => {
    const matches = view.select(selector, most, order);
    return { change: { del: matches.map((doc) => view.shape.keyOf(doc)) }, result: matches };
  };
}

export function removeMatching(query: unknown, options: unknown, most: number): Write<Doc[]> {
  return remove(parseRequest(query, options, DELETE).match, most);
}
