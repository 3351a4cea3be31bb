import { hash } from 'node:crypto';
import { nanoid } from 'nanoid';
import type { Chain } from '../record';
import type { BackupSettings } from '../settings';
import type { Bucket } from './bucket';
import { ownKey, suffixOf } from './keys';

/**
 * A chain is the increments that follow one full backup. The key of each has its number, its time, the checksum of the
 * one before and its own, so one listing shows the whole chain.
 */

const LINK_DIGITS = 32;
const KEY = /\/([\w-]+)\/(\d+)-(\d+)-([0-9a-f]{32})-([0-9a-f]{32})\.jsonl(\.gz)?(\.age)?$/;
const ID = /^[0-9a-f]{12}-(\d{14})-([\w-]+)-[\w-]{6}$/;

export interface Link {
  key: string;
  bytes: number;
  chain: string;
  number: number;
  time: number;
  previous: string;
  checksum: string;
}

/** The start of the ids of the chains that a collection, or else a database, began at a time. They sort by time. */
function idPrefix(name: string | undefined, time?: number): string {
  const owner = hash('sha256', name ?? '').slice(0, 12);
  return time === undefined ? `${owner}-` : `${owner}-${String(Math.max(0, Math.floor(time))).padStart(14, '0')}`;
}

/** The id says whose it is, so that its increments can be found even if their full backup has been lost. */
export function newChainId(name: string | undefined, time: number, source: string): string {
  return `${idPrefix(name, time)}-${source}-${nanoid(6)}`;
}

/** Who began a chain, and when. Undefined for the chain of an earlier version. */
export function originOf(chain: string): { source: string; begun: number } | undefined {
  const [, begun, source] = ID.exec(chain) ?? [];
  return source ? { source, begun: Number(begun) } : undefined;
}

export function chainPrefix(settings: BackupSettings, chain: string): string {
  return ownKey(settings, `increments/${chain.replace(/[^\w-]/g, '_')}/`);
}

/** The key for a body as the next increment, and the end of the chain once that has arrived. */
export function extend(
  settings: BackupSettings,
  chain: Chain,
  body: Buffer,
  time: number,
): { key: string; next: Chain } {
  const [link, number] = [hash('sha256', body), chain.number + 1];
  const name = [String(number).padStart(8, '0'), time, chain.link.slice(0, LINK_DIGITS), link.slice(0, LINK_DIGITS)];
  return {
    key: `${chainPrefix(settings, chain.id)}${name.join('-')}.jsonl${suffixOf(settings)}`,
    next: { ...chain, number, link, time, bytes: chain.bytes + body.length },
  };
}

async function linksUnder(bucket: Bucket, ...range: Parameters<Bucket['list']>): Promise<Link[]> {
  const links = (await bucket.list(...range)).flatMap(({ key, bytes }): Link[] => {
    const [, chain = '', number, time, previous = '', checksum] = KEY.exec(key) ?? [];
    return checksum ? [{ key, bytes, chain, number: Number(number), time: Number(time), previous, checksum }] : [];
  });
  return links.sort((a, b) => a.time - b.time);
}

/** The increments of a chain, oldest first. */
export async function linksOf(bucket: Bucket, chain: string | undefined): Promise<Link[]> {
  return chain ? linksUnder(bucket, chainPrefix(bucket.settings, chain)) : [];
}

/** The increments of the chains that a collection, or else a database, began after one time and up to another. */
export function linksBegun(bucket: Bucket, name: string | undefined, after: number, upTo: number): Promise<Link[]> {
  const keyAt = (time?: number): string => ownKey(bucket.settings, `increments/${idPrefix(name, time)}`);
  return linksUnder(bucket, keyAt(), {
    after: keyAt(after + 1),
    before: upTo < Infinity ? keyAt(upTo + 1) : undefined,
  });
}

export function allLinks(bucket: Bucket): Promise<Link[]> {
  return linksUnder(bucket, ownKey(bucket.settings, 'increments/'));
}

/**
 * The increments that lead from a full backup towards the latest one up to `at`, and whether they get there. `start`
 * has the backup's checksum as stored, and its time. A folder that was put back to an earlier copy of itself can have
 * forked the chain, so the latest increment counts, and not the one with the highest number.
 */
export function follow(
  links: readonly Link[],
  start: { checksum: string; time: number },
  at: number,
): { path: Link[]; whole: boolean } {
  const reached = new Map<string, Link>();
  const parents = new Map<Link, Link | undefined>();
  for (const link of links) {
    const parent = reached.get(`${link.number - 1} ${link.previous}`);
    if (link.number === 1 ? !start.checksum.startsWith(link.previous) : !parent) continue;
    reached.set(`${link.number} ${link.checksum}`, link);
    parents.set(link, parent);
  }
  const path: Link[] = [];
  const end = links.findLast((link) => link.time <= at && parents.has(link));
  for (let link = end; link; link = parents.get(link)) path.push(link);
  // One that is missing just after the last that is wanted may have been from before `at`, unless that is its very time.
  const next = links.find(({ time }) => time > at);
  const isLast = !next || parents.has(next) || (end ?? start).time === at;
  return { path: path.reverse(), whole: end === links.findLast(({ time }) => time <= at) && isLast };
}
