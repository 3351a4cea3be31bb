import { hash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { Doc } from '../document/json';
import { type Key, Shape } from '../document/shape';
import { messageOf, StowError } from '../errors';
import { decodeChange, encodeChanges, replay, type StoredChange } from '../storage/changes';
import { Table } from '../table/table';
import type { Contents } from '../table/view';
import { isEmptyChange } from '../table/view';
import type { Bucket } from './bucket';
import { mapSome } from './catalog';
import { downloadWhole, Mismatch } from './download';
import { failedWith } from './failure';
import { chainPrefix, suffixOf } from './keys';
import { pack } from './packing';
import type { Chain } from './settings';

/**
 * An increment is what changed since the backup or increment before it. Its key has its number, its time, the
 * checksum of the one before and its own, so one listing shows the whole chain.
 */

const LINK_DIGITS = 32;
const KEY = /\/(\d+)-(\d+)-([0-9a-f]{32})-([0-9a-f]{32})\.jsonl(\.gz)?(\.age)?$/;
/** How many increments are in memory at a time during a restore. */
const BATCH = 64;

interface Link {
  key: string;
  number: number;
  time: number;
  previous: string;
  checksum: string;
}

/** The change that leads from one state to another, order included. Unchanged documents are mostly the same objects. */
export function difference(from: Contents, to: Contents): StoredChange | undefined {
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
  if (!shape.fields.pk && del.length + put.length > 0) return { indexes, migrations, clear: true, put: to.docs };
  const change = { indexes, migrations, del, put: put.concat(to.docs.slice(next)) };
  return isEmptyChange(change) ? undefined : change;
}

export function packIncrement(bucket: Bucket, change: StoredChange): Promise<Buffer> {
  async function* lines(): AsyncGenerator<Buffer> {
    for (const line of encodeChanges([change])) yield Buffer.from(`${line}\n`);
  }
  return pack(lines(), bucket.settings).then(buffer);
}

/** Sending one again stores the same bytes under the same key, so it needs no condition and no listing. */
export async function sendIncrement(bucket: Bucket, chain: Chain, body: Buffer, time: number): Promise<Chain> {
  const link = hash('sha256', body);
  const number = chain.number + 1;
  const name = [String(number).padStart(8, '0'), time, chain.link.slice(0, LINK_DIGITS), link.slice(0, LINK_DIGITS)];
  await bucket.putSmall(
    `${chainPrefix(bucket.settings, chain.id)}${name.join('-')}.jsonl${suffixOf(bucket.settings)}`,
    body,
  );
  return { ...chain, number, link, time, bytes: chain.bytes + body.length };
}

interface Start {
  chain: string;
  /** The full backup: its checksum as stored, and its time. */
  checksum: string;
  time: number;
  /** How many increments the chain is known to have. */
  atLeast: number;
}

/** The increments that lead from a full backup towards the newest one up to `at`, and whether they get there. */
function follow(links: readonly Link[], start: Start, at: number): { path: Link[]; whole: boolean } {
  // An upload that its process did not live to record can have a twin with the same number. The later one is taken.
  const ordered = links.toSorted((a, b) => b.number - a.number || b.time - a.time);
  const before = new Map(links.map((link) => [`${link.number} ${link.checksum}`, link]));
  const reaches = new Map<Link, boolean>();
  for (const link of ordered.toReversed()) {
    const parent = before.get(`${link.number - 1} ${link.previous}`);
    reaches.set(
      link,
      link.number === 1 ? start.checksum.startsWith(link.previous) : Boolean(parent && reaches.get(parent)),
    );
  }
  const wanted = ordered.filter(({ time }) => time <= at);
  const path: Link[] = [];
  for (
    let link = wanted.find((each) => reaches.get(each));
    link;
    link = before.get(`${link.number - 1} ${link.previous}`)
  ) {
    path.push(link);
  }
  // One that is missing just after the last that is wanted may have been from before `at`, unless that is its very time.
  const reached = path[0]?.number ?? 0;
  const hasNext = ordered.some(({ number, time }) => number === reached + 1 && time > at);
  const known = Math.max(start.atLeast, ordered[0]?.number ?? 0);
  const whole = path[0] === wanted[0] && (known === reached || hasNext || (path[0]?.time ?? start.time) === at);
  return { path: path.reverse(), whole };
}

function brokenAfter(time: number, problem: string): StowError {
  const moment = new Date(time).toISOString();
  return new StowError(
    'BACKUP',
    `${problem} The last moment that can be restored before it is ${moment}: pass that as "at". Nothing was changed.`,
  );
}

export async function linksOf(bucket: Bucket, chain: string): Promise<Link[]> {
  return (await bucket.list(chainPrefix(bucket.settings, chain))).flatMap(({ key }): Link[] => {
    const [, number, time, previous = '', checksum] = KEY.exec(key) ?? [];
    return checksum ? [{ key, number: Number(number), time: Number(time), previous, checksum }] : [];
  });
}

/** A full backup with its increments up to `at` applied. */
export async function withIncrements(
  bucket: Bucket,
  full: Contents,
  start: Start,
  at = Infinity,
): Promise<Contents & { increments: number }> {
  const { path, whole } = follow(await linksOf(bucket, start.chain), start, at);
  let table = Table.of(full);
  let good = start.time;
  for (let i = 0; i < path.length; i += BATCH) {
    const batch = path.slice(i, i + BATCH);
    const bodies = await mapSome(batch, ({ key, checksum }) =>
      downloadWhole(bucket, key, checksum).catch((error: Error) => error),
    );
    for (const [j, body] of bodies.entries()) {
      if (body instanceof Mismatch || failedWith(body, 'NoSuchKey')) throw brokenAfter(good, messageOf(body));
      if (!Buffer.isBuffer(body)) throw body;
      table = replay(table, linesOf(body).map(decodeChange));
      good = (batch[j] as Link).time;
    }
  }
  if (!whole)
    throw brokenAfter(
      good,
      `Increment ${path.length + 1} under ${chainPrefix(bucket.settings, start.chain)} is missing.`,
    );
  return { ...table.contents, increments: path.length };
}

function linesOf(body: Buffer): string[] {
  const lines: string[] = [];
  for (let from = 0, end = body.indexOf(10); end >= 0; from = end + 1, end = body.indexOf(10, from)) {
    lines.push(body.toString('utf8', from, end));
  }
  return lines;
}
