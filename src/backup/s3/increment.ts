import type { Doc } from '../../document/json';
import { type Key, Shape } from '../../document/shape';
import { checkMeta, decodeChange, encodeChanges, replay, type StoredChange } from '../../storage/changes';
import { sameFields } from '../../storage/replica';
import { Table } from '../../table/table';
import { type Contents, isEmptyChange, type Meta } from '../../table/view';
import type { Captured, Snapshot } from '../subject';

/**
 * The lines of an increment. Those for one collection are those of a commit in the journal. In a database's, each
 * collection's lines come after a heading.
 */

interface Heading {
  collection: string;
  /** The collection begins afresh: empty, and with these settings. */
  meta?: Meta;
  dropped?: true;
}

const HEADING = '{"collection":';
/** The one line of an increment whose commits have undone each other. It belongs to no collection. */
export const NO_CHANGE = '{}';

/** The change that leads from one state to another, order included. Unchanged documents are mostly the same objects. */
function difference(from: Contents, to: Contents): StoredChange | undefined {
  const shape = new Shape(to.meta.fields);
  const del: Key[] = [];
  const put: Doc[] = [];
  let next = 0;
  for (const old of from.docs) {
    const doc = to.docs[next];
    const stays = doc !== undefined && (doc === old || shape.keyOf(doc) === shape.keyOf(old));
    if (!stays) del.push(shape.keyOf(old));
    else if (doc !== old && JSON.stringify(doc) !== JSON.stringify(old)) put.push(doc);
    if (stays) next++;
  }
  const indexes = JSON.stringify(from.meta.indexes) === JSON.stringify(to.meta.indexes) ? undefined : to.meta.indexes;
  const { migrations: had = 0 } = from.meta;
  const migrations = (to.meta.migrations ?? 0) === had ? undefined : (to.meta.migrations ?? 0);
  // Without keys, there is no way to say which document changed.
  const sequence = to.meta.sequence?.last === from.meta.sequence?.last ? undefined : to.meta.sequence;
  if (!shape.fields.pk && del.length + put.length > 0) return { indexes, migrations, clear: true, put: to.docs };
  const change = { indexes, migrations, sequence, del, put: put.concat(to.docs.slice(next)) };
  return isEmptyChange(change) ? undefined : change;
}

/** Whether a change can lead from one state of a collection to the other. It can only raise a sequence. */
function continues({ meta: from }: Captured, { meta: to, exists }: Captured): boolean {
  const goesOn = !from.sequence || (from.sequence.ids === to.sequence?.ids && from.sequence.last <= to.sequence.last);
  return exists && goesOn && sameFields(from.fields, to.fields) && from.unsure === to.unsure;
}

function changeLines(from: Captured, to: Captured): string[] {
  const change = from.stamp === to.stamp ? undefined : difference(from, to);
  return change ? [...encodeChanges([change])] : [];
}

/** The increment of the collection `name`, or else of a database. Undefined if no increment can say what changed. */
export function encodeIncrement(from: Snapshot, to: Snapshot, name: string | undefined): string[] | undefined {
  if (name !== undefined) {
    const [before, after] = [from, to].map(({ collections }) => collections.get(name)) as [Captured, Captured];
    return continues(before, after) ? changeLines(before, after) : undefined;
  }
  const heading = (parts: Heading): string => JSON.stringify(parts);
  const dropped = [...from.collections.keys()].filter((collection) => !to.collections.has(collection));
  const changed = [...to.collections].flatMap(([collection, after]) => {
    const before = from.collections.get(collection);
    if (!before || !continues(before, after))
      return [heading({ collection, meta: after.meta }), ...encodeChanges([{ put: after.docs }])];
    const lines = changeLines(before, after);
    return lines.length > 0 ? [heading({ collection }), ...lines] : [];
  });
  return [...dropped.map((collection) => heading({ collection, dropped: true })), ...changed];
}

/**
 * Applies an increment. With `only`, all other collections are passed over, and so is the dropping of that one: what
 * it last held is what there is to restore.
 */
export function applyIncrement(tables: Map<string, Table>, body: Buffer, only: string | undefined): void {
  let name = only;
  for (const line of linesOf(body)) {
    if (line.startsWith(HEADING)) {
      const { collection, meta, dropped }: Heading = JSON.parse(line);
      name = (only ?? collection) === collection ? collection : undefined;
      if (dropped && only === undefined) tables.delete(collection);
      if (name === undefined || !meta) continue;
      checkMeta(meta);
      tables.set(name, Table.of({ meta, docs: [] }));
    } else if (name !== undefined && line !== NO_CHANGE)
      tables.set(name, replay(tables.get(name) as Table, [decodeChange(line)]));
  }
}

function linesOf(body: Buffer): string[] {
  const lines: string[] = [];
  for (let from = 0, end = body.indexOf(10); end >= 0; from = end + 1, end = body.indexOf(10, from)) {
    lines.push(body.toString('utf8', from, end));
  }
  return lines;
}
