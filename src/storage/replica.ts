import { type Doc, equal } from '../document/json';
import { contradiction, type Key, type KeyFields, Shape, withDefaults } from '../document/shape';
import { StowError, show } from '../errors';
import { withExpiring } from '../table/index-spec';
import { Table } from '../table/table';
import type { Change, IndexSpec, Meta } from '../table/view';
import { checkMeta, replay, type StoredChange } from './changes';
import type { StorageSettings } from './settings';

export interface DocChange {
  type: 'insert' | 'update' | 'delete';
  id: Key | undefined;
  doc: Doc | undefined;
  previous: Doc | undefined;
  local: boolean;
}

/** Refuses key field names that differ from those a collection has. */
export function checkFields(name: string, asked: Partial<KeyFields>, actual: KeyFields): void {
  const option = contradiction(asked, actual);
  if (!option) return;
  throw new StowError(
    'INVALID_OPTION',
    `The collection ${show(name)} has ${option}: ${show(actual[option])}, which cannot become ${show(asked[option])}. ` +
      `Leave the option out, or first call renameFields({ ${option}: ${show(asked[option])} }) on the collection.`,
  );
}

export function sameFields(a: KeyFields, b: KeyFields): boolean {
  return !contradiction(a, b);
}

/** This process's copy of the saved state. Storage moves it forward; it reports each document that changes. */
export class Replica {
  table: Table;
  /** Set while someone listens. */
  report: ((change: DocChange) => void) | undefined;

  /** How many transactions across collections it is known to have had a part in. */
  sharedTransactions = 0;

  private ownIndexes: readonly IndexSpec[] | undefined;

  /** `gradual` is passed on to each table. */
  constructor(
    private readonly owner: { readonly name: string; readonly settings: StorageSettings },
    private readonly gradual = false,
  ) {
    this.table = new Table(new Shape(withDefaults(owner.settings)), []);
    this.table.gradual = gradual;
  }

  /** Indexes that were asked for while the disk allowed no change. The next write stores them first. */
  get unsavedIndexes(): readonly IndexSpec[] | undefined {
    return this.ownIndexes;
  }

  /** Has these indexes in memory, whatever is stored and however often it is loaded again. */
  useOwnIndexes(indexes: readonly IndexSpec[]): void {
    this.apply([{ indexes: withExpiring(indexes, this.table.indexes) }], true);
    this.ownIndexes = indexes;
  }

  useStoredIndexes(): void {
    this.ownIndexes = undefined;
  }

  /** An empty table for a stored collection, or for a new one if there is no `meta`. */
  newTable(meta?: Meta): Table {
    const { name, settings } = this.owner;
    const { shape } = this.table;
    if (meta) checkMeta(meta);
    const fields = meta?.fields ?? shape.fields;
    checkFields(name, settings, fields);
    // A read-only handle cannot store its indexes, so it keeps them to itself.
    const own = (settings.readOnly && settings.indexes) || this.ownIndexes;
    const indexes = own ? withExpiring(own, meta?.indexes ?? []) : (meta?.indexes ?? []);
    return new Table(sameFields(fields, shape.fields) ? shape : new Shape(fields), indexes, meta);
  }

  apply(changes: readonly StoredChange[], local: boolean): void {
    if (changes[0]?.tx) this.sharedTransactions++;
    if (changes.some((change) => change.clear)) {
      this.install(replay(this.newTable(this.table.meta), changes), local);
      return;
    }
    const observe = this.report && ((doc?: Doc, previous?: Doc): void => this.changed(doc, previous, local));
    for (const change of changes as Change[]) this.table.apply(change, observe);
  }

  /** Swaps in a freshly loaded table, and reports how it differs. */
  install(loaded: Table, local: boolean): void {
    const old = this.table;
    const table = loaded.shape.fields.pk || old.size === 0 ? loaded : keepIdentities(old, loaded);
    this.table = table;
    table.gradual = this.gradual;
    if (!this.report) return;
    for (const doc of old.all()) if (!table.get(old.shape.keyOf(doc))) this.changed(undefined, doc, local);
    for (const doc of table.all()) {
      const previous = old.get(table.shape.keyOf(doc));
      if (!equal(doc, previous)) this.changed(doc, previous, local);
    }
  }

  private changed(doc: Doc | undefined, previous: Doc | undefined, local: boolean): void {
    const id = this.table.shape.idOf((doc ?? previous) as Doc);
    this.report?.({ type: !doc ? 'delete' : previous ? 'update' : 'insert', id, doc, previous, local });
  }
}

/** Without keys, a reloaded document is the same document if its content is. */
function keepIdentities(old: Table, loaded: Table): Table {
  const known = new Map<string, Doc[]>();
  for (const doc of old.all().reverse()) {
    const text = JSON.stringify(doc);
    if (!known.get(text)?.push(doc)) known.set(text, [doc]);
  }
  const table = new Table(loaded.shape, loaded.indexes, loaded.meta);
  table.apply({ put: loaded.all().map((doc) => known.get(JSON.stringify(doc))?.pop() ?? doc) });
  return table;
}
