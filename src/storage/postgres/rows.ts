import { hash } from 'node:crypto';
import type { Doc } from '../../document/json';
import type { Key } from '../../document/shape';
import type { Meta } from '../../table/view';
import { encodeChanges, type StoredChange } from '../changes';
import type { Head } from './head';
import { encodeMeta } from './meta';
import { linkTo } from './mirror';
import type { Query } from './pipeline';
import * as sql from './sql';

/** The log keeps about this many commits and bytes. A host that is further behind reloads. */
const LOG_COMMITS = 1000;
const LOG_BYTES = 16 * 1024 * 1024;
/** A larger commit is logged without its content, which also makes other hosts reload. */
const MAX_ENTRY = 4 * 1024 * 1024;
const PRUNE_EVERY = 50;
const STATEMENT_CHARS = 1024 * 1024;
const STATEMENT_KEYS = 10_000;

/** JSON text tells 7 from "7" and has no NUL. A long key is hashed, to fit in an index entry. */
function keyText(key: Key): string {
  const text = JSON.stringify(key);
  return text.length <= 400 ? text : `sha256:${hash('sha256', text)}`;
}

const IN_PLACE = 0;

interface Row {
  key: Key;
  doc: Doc;
  position: number;
}

/** Rows as a statement takes them. */
interface Chunk {
  keys: string[];
  docs: string[];
  positions: number[];
  chars: number;
}

/** What the statement that ends a transaction writes for one collection. */
export interface Append {
  name: string;
  from: Head;
  /** The same as `from` if nothing changes. */
  head: Head;
  meta: string | null;
  entry: string;
  gone: string[];
  put: Chunk;
}

interface Commit {
  name: string;
  changes: readonly StoredChange[];
  /** The key fields and indexes, as they are once the changes are made. */
  meta: Meta;
  /** Whether a row exists before the changes. */
  has(key: Key): boolean;
  /** How many do. */
  count: number;
  /** Whether it takes the collection to version 2. Other hosts then have to load it, so that those which cannot notice. */
  upgrades: boolean;
  from: Head;
  /** New with each attempt to commit. */
  token: string;
  /** Whether other hosts can follow by replaying the changes. */
  replayable: boolean;
  /** The other collections that the same transaction writes to. */
  linked: readonly string[];
}

/** What a run of changes comes to for each row. */
function netEffect({ changes, meta, has, from }: Commit): {
  cleared: boolean;
  gone: Set<Key>;
  rows: Row[];
  positions: number;
} {
  const gone = new Set<Key>();
  const rows = new Map<Key, Row>();
  const { pk } = meta.fields;
  const cleared = changes.some((change) => change.clear);
  let { positions } = from;
  for (const { del = [], put = [] } of changes) {
    for (const key of del) {
      gone.add(key);
      rows.delete(key);
    }
    for (const doc of put) {
      const key = pk ? (doc[pk] as Key) : positions + 1;
      const inPlace = pk && !cleared && !gone.has(key) && has(key);
      rows.set(key, { key, doc, position: rows.get(key)?.position ?? (inPlace ? IN_PLACE : ++positions) });
    }
  }
  return { cleared, gone, rows: [...rows.values()], positions };
}

const emptyChunk = (): Chunk => ({ keys: [], docs: [], positions: [], chars: 0 });

function* chunksOf(rows: readonly Row[]): Generator<Chunk> {
  let chunk = emptyChunk();
  for (const { key, doc, position } of rows) {
    const text = JSON.stringify(doc);
    chunk.keys.push(keyText(key));
    chunk.docs.push(text);
    chunk.positions.push(position);
    chunk.chars += text.length;
    if (chunk.chars < STATEMENT_CHARS) continue;
    yield chunk;
    chunk = emptyChunk();
  }
  if (chunk.keys.length > 0) yield chunk;
}

/** Writes rows in statements of bounded size. Returns how many characters of JSON they came to. */
function* inStatements(name: string, gone: Set<Key>, rows: readonly Row[]): Generator<Query, number> {
  for (const keys = [...gone]; keys.length > 0; ) {
    yield [sql.DELETE_DOCS, [name, keys.splice(-STATEMENT_KEYS).map(keyText)]];
  }
  let total = 0;
  for (const statement of [sql.INSERT_DOCS, sql.UPDATE_DOCS]) {
    const inPlace = statement === sql.UPDATE_DOCS;
    for (const { keys, docs, positions, chars } of chunksOf(
      rows.filter((row) => (row.position === IN_PLACE) === inPlace),
    )) {
      yield [statement, [name, keys.join('\n'), docs.join('\n'), positions.join('\n')]];
      total += chars;
    }
  }
  return total;
}

/** For a write that changes nothing, but rests on `head`. */
export function noAppend(name: string, head: Head): Append {
  return { name, from: head, head, meta: null, entry: '', gone: [], put: emptyChunk() };
}

/** Yields the statements that have to go ahead, under the lock. Most commits need none, and fit in the `Append`. */
export function* stageCommit(commit: Commit): Generator<Query, Append> {
  const { name, from, upgrades } = commit;
  const { cleared, gone, rows, positions } = netEffect(commit);
  const [first = emptyChunk()] = chunksOf(rows);
  const fits = first.chars < STATEMENT_CHARS && gone.size <= STATEMENT_KEYS;
  if (cleared) yield [sql.CLEAR_DOCS, [name]];
  const total = fits ? first.chars : yield* inStatements(name, gone, rows);
  if (upgrades) yield [sql.UPGRADE];
  const left = cleared ? 0 : commit.count - [...gone].filter(commit.has).length;
  const token = `${commit.token}.${left + rows.filter(({ position }) => position !== IN_PLACE).length}`;

  const lines = commit.replayable && !upgrades && total <= MAX_ENTRY ? [...encodeChanges(commit.changes)] : [];
  if (lines.length > 0 && commit.linked.length > 0) lines.unshift(linkTo(commit.linked));
  const size = lines.reduce((sum, line) => sum + Buffer.byteLength(line), 0);
  const entry = size <= MAX_ENTRY ? lines.join('\n') : '';
  const head = { seq: from.seq + 1, token, positions, logged: from.logged + (entry ? size : 0) };
  const append = { ...noAppend(name, from), head, meta: encodeMeta(commit.meta), entry };
  if (!fits) return append;
  // The deleting comes last, so a row that is put back is moved by its update instead.
  for (const { key } of rows) gone.delete(key);
  return { ...append, gone: [...gone].map(keyText), put: first };
}

/** The parameters of `APPEND` that follow the receipt's two. */
export function appendValues(appends: readonly Append[]): NonNullable<Query[1]> {
  return [
    appends.map(({ name }) => name),
    appends.map(({ from }) => from.token),
    appends.map(({ head }) => head.token),
    appends.map(({ head }) => head.seq),
    appends.map(({ head }) => head.positions),
    appends.map(({ head }) => head.logged),
    appends.map(({ meta }) => meta),
    appends.map(({ entry }) => entry).join(sql.BETWEEN_ENTRIES),
    appends.flatMap(({ put }, i) => put.keys.map(() => i + 1)),
    appends.flatMap(({ put }) => put.keys).join('\n'),
    appends.flatMap(({ put }) => put.positions),
    appends.flatMap(({ put }) => put.docs).join('\n'),
  ];
}

/** The statements that follow the append: those that delete rows, and now and then those that keep the tables small. */
export function afterAppend(appends: readonly Append[]): Query[] {
  const queries: Query[] = [];
  for (const { name, from, head, gone } of appends) {
    if (gone.length > 0) queries.push([sql.DELETE_IF_PASSED, [name, head.token, gone]]);
    if (head !== from && (head.seq % PRUNE_EVERY === 0 || head.logged - from.logged > LOG_BYTES / PRUNE_EVERY / 2)) {
      queries.push([sql.PRUNE_LOG, [name, head.token, head.seq - LOG_COMMITS, head.logged - LOG_BYTES]]);
    }
  }
  return queries.some(([statement]) => statement === sql.PRUNE_LOG) ? [...queries, [sql.PRUNE_RECEIPTS]] : queries;
}
