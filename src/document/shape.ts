import { createHash, hash } from 'node:crypto';
import { StowError, show } from '../errors';
import { canonical } from './canonical';
import { tooLarge } from './copy';
import type { NewId } from './ids';
import { type Doc, equal, type Fields, type Json, MAX_BYTES, own, put } from './json';
import { canonicalPieces, noteSize } from './large';
import { noteHash, wasSeen } from './seen-hashes';

export type Key = string | number;

/** The names of the key, hash, created and modified fields; '' turns one off. */
export interface KeyFields {
  readonly pk: string;
  readonly hk: string;
  readonly ck: string;
  readonly mk: string;
}

export const DEFAULT_FIELDS: KeyFields = { pk: 'id', hk: 'hash', ck: 'created', mk: 'modified' };
export const FIELD_OPTIONS = ['pk', 'hk', 'ck', 'mk'] as const;

export function withDefaults(asked: Partial<KeyFields>): KeyFields {
  const { pk = DEFAULT_FIELDS.pk, hk = DEFAULT_FIELDS.hk, ck = DEFAULT_FIELDS.ck, mk = DEFAULT_FIELDS.mk } = asked;
  return { pk, hk, ck, mk };
}

/** The first option that asks for another name than the collection has. */
export function contradiction(asked: Partial<KeyFields>, actual: KeyFields): keyof KeyFields | undefined {
  return FIELD_OPTIONS.find((option) => asked[option] !== undefined && asked[option] !== actual[option]);
}

/** Without a key field, memory still has to tell documents apart. These keys are never stored. */
const hiddenKeys = new WeakMap<Doc, number>();
let lastHiddenKey = 0;

/** How many documents are enough to tell whose hashes a file has. */
export const HASH_SAMPLE = 100;

let clock = { ms: 0, text: '' };

function isTimestamp(value: Json | undefined): value is string {
  return typeof value === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d/.test(value);
}

/** Times in UTC, as stowdb writes them, compare as text, which is far cheaper than parsing them. */
function isAfter(value: Json | undefined, time: string): value is string {
  if (typeof value === 'string' && value.length === time.length && value.endsWith('Z') && value <= time) return false;
  return isTimestamp(value) && Date.parse(value) > Date.parse(time);
}

/** stowdb's hashes have 64 digits, and dashdb's 40. */
function isHash(value: Json | undefined): boolean {
  return typeof value === 'string' && /^([0-9a-f]{24})?[0-9a-f]{40}$/.test(value);
}

/** The time as it is stored. */
export function now(): string {
  const ms = Date.now();
  if (ms !== clock.ms) clock = { ms, text: new Date(ms).toISOString() };
  return clock.text;
}

/** Gives documents their id, hash and timestamps, under one collection's field names. */
export class Shape {
  /** The managed fields that are switched on. */
  readonly managed: readonly string[];
  /** Those of them that only the store may set. */
  private readonly stamps: readonly string[];

  constructor(readonly fields: KeyFields) {
    const { pk, hk, ck, mk } = fields;
    this.managed = [pk, hk, ck, mk].filter(Boolean);
    this.stamps = [hk, ck, mk].filter(Boolean);
  }

  keyOf(doc: Doc): Key {
    if (this.fields.pk) return doc[this.fields.pk] as Key;
    if (!hiddenKeys.has(doc)) hiddenKeys.set(doc, ++lastHiddenKey);
    return hiddenKeys.get(doc) as number;
  }

  /** The key as callers know it. */
  idOf(doc: Doc): Key | undefined {
    return this.fields.pk ? this.keyOf(doc) : undefined;
  }

  /** An open copy of a document with its id, but without hash and timestamps. */
  content(doc: Doc): Fields {
    const result: Fields = {};
    for (const field of Object.keys(doc)) if (!this.stamps.includes(field)) put(result, field, doc[field] as Json);
    return result;
  }

  /** Finishes a new document. */
  create(doc: Fields, newId: NewId): Doc {
    const { ck, mk } = this.fields;
    this.identify(doc, newId);
    const time = now();
    if (ck) doc[ck] = time;
    if (mk) doc[mk] = time;
    return Object.freeze(doc);
  }

  /** Finishes a document from a file, keeping the timestamps it has. Returns whether it needed any change. */
  adopt(doc: Fields, newId: NewId): boolean {
    const { ck, mk } = this.fields;
    const before = this.managed.map((field) => doc[field]);
    this.identify(doc, newId);
    if (ck && doc[ck] === undefined) doc[ck] = mk && isTimestamp(doc[mk]) ? doc[mk] : now();
    if (mk && doc[mk] === undefined) doc[mk] = now();
    Object.freeze(doc);
    return this.managed.some((field, i) => doc[field] !== before[i]);
  }

  /**
   * The next version of `previous`, or `previous` itself if `content` says nothing new. With `spare`, the caller has no
   * more use for `content`, so it need not be copied if its hash and timestamps are already in their place.
   */
  revise(previous: Doc, content: Doc, spare = false): Doc {
    const { pk, hk, ck, mk } = this.fields;
    if (content === previous) return previous;
    const next = spare && this.endsInStamps(content) ? (content as Fields) : this.content(content);
    if (pk) {
      if (next[pk] !== undefined && next[pk] !== previous[pk]) throw this.keyChanged(previous);
      next[pk] = previous[pk] as Key;
    }
    if (this.sameContent(next, previous)) return previous;
    const time = now();
    const digest = this.measure(next, previous);
    if (hk) next[hk] = digest;
    if (ck) next[ck] = previous[ck] as Json;
    if (mk) next[mk] = isAfter(previous[mk], time) ? previous[mk] : time;
    if (!pk) hiddenKeys.set(next, this.keyOf(previous) as number);
    return Object.freeze(next);
  }

  keyChanged(doc: Doc): StowError {
    return new StowError(
      'INVALID_DOCUMENT',
      `The key ${show(this.fields.pk)} of document ${show(this.keyOf(doc))} cannot be changed. ` +
        'Add a new document and delete this one.',
    );
  }

  /**
   * The hash and timestamp fields in which a caller gives values of its own, which storing `given` would lose. Values
   * that came with a document that was read are not its own, even if that document has changed since.
   */
  ownStamps(given: Doc, previous?: Doc): string[] {
    const { hk, ck, mk } = this.fields;
    const isNew = (field: string): boolean => (given[field] ?? null) !== null && given[field] !== previous?.[field];
    if (!this.stamps.some(isNew)) return [];
    const isSame = (field: string): boolean => field !== '' && field in given && given[field] === previous?.[field];
    // An earlier version may have been read by another process, as when it comes back from a browser.
    const isEarlier = isSame(ck) && isAfter(previous?.[mk], String(given[mk]));
    const looksRight = (field: string): boolean =>
      field === hk ? isHash(given[hk]) && (isEarlier || this.hasKnownHash(given)) : isTimestamp(given[field]);
    const wasRead = isSame(ck) || (this.stamps.every(looksRight) && !(isSame(hk) && isSame(mk)));
    return this.stamps.filter((field) => isNew(field) && !(wasRead && looksRight(field)));
  }

  /**
   * Whether the hashes of these documents from a file are more likely the user's checksums than ours. Some of ours would
   * be known even after an edit, and a few checksums may pass for known by chance.
   */
  hasChecksums(docs: readonly Doc[]): boolean {
    const sample = docs.slice(0, HASH_SAMPLE);
    return sample.filter((doc) => this.hasKnownHash(doc)).length * 10 < sample.length;
  }

  /** Notes a document that callers can now read, and may give back with its hash. */
  noteReadable(doc: Doc): void {
    if (this.fields.hk) noteHash(doc[this.fields.hk]);
  }

  /** Whether the hash field holds the user's own data, and not a hash by stowdb or dashdb. */
  hasForeignHash(doc: Doc): boolean {
    const { hk, ck, mk } = this.fields;
    const value = hk ? doc[hk] : undefined;
    if (value === undefined) return false;
    const stamped = [ck, mk].every((field) => !field || field in doc);
    return !(stamped && isHash(value)) && value !== this.hashOf(doc);
  }

  /** Whether the field for the last change holds the user's own data, which the next update would replace. */
  hasForeignTime(doc: Doc): boolean {
    const { mk } = this.fields;
    return mk !== '' && doc[mk] !== undefined && !isTimestamp(doc[mk]);
  }

  hashOf(doc: Doc): string {
    return hash('sha256', canonical(doc, this.managed));
  }

  /** Whether the hash field holds the hash of this content, or of a document that this process has held. */
  private hasKnownHash(doc: Doc): boolean {
    const value = doc[this.fields.hk];
    return wasSeen(value) || value === this.hashOf(doc);
  }

  private identify(doc: Fields, newId: NewId): void {
    const { pk, hk } = this.fields;
    const digest = this.measure(doc);
    if (pk) {
      const id = own(doc, pk);
      if (id === undefined || id === null) doc[pk] = newId();
      else if (typeof id !== 'string' && typeof id !== 'number') {
        throw new StowError('INVALID_DOCUMENT', `The key ${show(pk)} must be a string or a number, not ${show(id)}.`);
      }
    }
    if (hk) doc[hk] = digest;
  }

  /** Checks a document against the size limit, and gives its hash if the collection has hashes. */
  private measure(doc: Doc, previous?: Doc): string {
    const pieces = previous && canonicalPieces(previous, doc, this.managed);
    const text = pieces ? '' : canonical(doc, this.managed);
    const size =
      pieces?.reduce((sum, piece) => sum + Buffer.byteLength(piece), 0) ??
      (text.length > MAX_BYTES / 3 ? Buffer.byteLength(text) : text.length);
    if (size > MAX_BYTES) throw tooLarge('The document');
    if (previous) noteSize(doc, size);
    if (!this.fields.hk) return '';
    const digest =
      pieces?.reduce((sum, piece) => sum.update(piece), createHash('sha256')).digest('hex') ?? hash('sha256', text);
    // It can be read in a transaction, before any table has it.
    noteHash(digest);
    return digest;
  }

  private endsInStamps(doc: Doc): boolean {
    const { stamps, fields } = this;
    let matched = 0;
    for (const field in doc) matched = field === stamps[matched] ? matched + 1 : 0;
    return matched === stamps.length && (!fields.pk || doc[fields.pk] !== undefined);
  }

  /** Whether two documents are equal, but for their hash and timestamps. */
  private sameContent(a: Doc, b: Doc): boolean {
    for (const field in a) {
      if (a[field] !== b[field] && !this.stamps.includes(field) && !equal(a[field], own(b, field))) return false;
    }
    return Object.keys(b).every((field) => Object.hasOwn(a, field) || this.stamps.includes(field));
  }
}
