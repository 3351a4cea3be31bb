import { hash } from 'node:crypto';
import type { Doc } from '../../document/json';
import type { Key } from '../../document/shape';
import type { Meta } from '../../table/view';
import { encodeChanges, type StoredChange } from '../changes';
import type { Head } from './head';
import { encodeMeta } from './meta';
import { linkTo } from './mirror';
import type { Session } from './session';
import * as sql from './sql';

/** The log keeps about this many commits and bytes. A host that is further behind reloads. */
const LOG_COMMITS = 1000;
const LOG_BYTES = 16 * 1024 * 1024;
/** A larger commit is logged without its content, which also makes other hosts reload. */
const MAX_ENTRY = 4 * 1024 * 1024;
const PRUNE_EVERY = 50;
const STATEMENT_CHARS = 1024 * 1024;

/** JSON text tells 7 from "7" and has no NUL. A long key is hashed, to fit in an index entry. */
function keyText(key: Key): string {
  const text = JSON.stringify(key);
  return text.length <= 400 ? text : `sha256:${hash('sha256', text)}`;
}

/** Who made a commit, so that it can find out later whether the commit was saved, and what to tell other hosts. */
export interface Signature {
  writer: string;
  token: string;
  message: string;
}

export const signed = ({ writer, token, message }: Signature): string[] => [writer, token, message];

const IN_PLACE = 0;

interface Row {
  key: Key;
  doc: Doc;
  position: number;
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
  signature: Signature;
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

/** Writes rows in statements of bounded size. Returns how many characters of JSON they came to. */
async function writeRows(
  session: Session,
  statement: sql.Statement,
  rows: readonly Row[],
  name: string,
): Promise<number> {
  let total = 0;
  for (let next = 0; next < rows.length; ) {
    const [keys, docs, positions]: [string[], string[], number[]] = [[], [], []];
    for (const limit = total + STATEMENT_CHARS; next < rows.length && total < limit; next++) {
      const { key, doc, position } = rows[next] as Row;
      const text = JSON.stringify(doc);
      keys.push(keyText(key));
      docs.push(text);
      positions.push(position);
      total += text.length;
    }
    await session.query(statement, [name, keys.join('\n'), docs.join('\n'), positions.join('\n')]);
  }
  return total;
}

/** Writes a commit's rows, head, log entry and receipt inside the open transaction. Returns the new head. */
export async function writeCommit(session: Session, commit: Commit): Promise<Head> {
  const { name, from, signature } = commit;
  const { cleared, gone, rows, positions } = netEffect(commit);
  if (cleared) await session.query(sql.CLEAR_DOCS, [name]);
  for (const keys = [...gone]; keys.length > 0; ) {
    await session.query(sql.DELETE_DOCS, [name, keys.splice(-10_000).map(keyText)]);
  }
  const added = rows.filter(({ position }) => position !== IN_PLACE);
  const updated = rows.filter(({ position }) => position === IN_PLACE);
  const total =
    (await writeRows(session, sql.INSERT_DOCS, added, name)) +
    (await writeRows(session, sql.UPDATE_DOCS, updated, name));
  const left = cleared ? 0 : commit.count - [...gone].filter(commit.has).length;
  const token = `${signature.token}.${left + added.length}`;

  const { upgrades } = commit;
  if (upgrades) await session.query(sql.UPGRADE);
  const lines = commit.replayable && !upgrades && total <= MAX_ENTRY ? [...encodeChanges(commit.changes)] : [];
  if (lines.length > 0 && commit.linked.length > 0) lines.unshift(linkTo(commit.linked));
  const size = lines.reduce((sum, line) => sum + Buffer.byteLength(line), 0);
  const entry = size > 0 && size <= MAX_ENTRY ? lines.join('\n') : null;
  const head = { seq: from.seq + 1, token, positions, logged: from.logged + (entry ? size : 0) };
  await session.query(sql.ADVANCE, [
    name,
    ...signed(signature),
    encodeMeta(commit.meta),
    head.seq,
    positions,
    head.logged,
    from.token,
    entry,
    token,
  ]);
  if (head.seq % PRUNE_EVERY === 0 || size > LOG_BYTES / PRUNE_EVERY / 2) {
    await session.query(sql.PRUNE, [name, head.seq - LOG_COMMITS, head.logged - LOG_BYTES]);
  }
  return head;
}
