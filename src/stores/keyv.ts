import { EventEmitter } from 'node:events';
import type { KeyvStoreAdapter, StoredData } from 'keyv';
import { caughtUp, type Documents, expiresAt, expiring, type StoreOptions } from './expiring';

export type KeyvStoreOptions = StoreOptions;

interface Entry {
  key: string;
  value: unknown;
  /** Milliseconds. Without them, or with 0, the entry stays. */
  ttl?: number;
}

/** Keyv's own serializer gives text, but another may give bytes. */
const stored = (value: unknown): object =>
  value instanceof Uint8Array ? { base64: Buffer.from(value).toString('base64') } : { value };
const valueIn = <Value>({ value, base64 }: Record<string, unknown>): Value =>
  (typeof base64 === 'string' ? Buffer.from(base64, 'base64') : structuredClone(value)) as Value;

/** A store for Keyv 5 that several processes can share. Give each `Keyv` a store of its own: it sets the namespace. */
export class KeyvStore extends EventEmitter implements KeyvStoreAdapter {
  /** Keyv iterates only over a store whose dialect it knows. */
  readonly opts = { dialect: 'sqlite' };
  /** Set by Keyv. */
  namespace: string | undefined;
  readonly #open: () => Promise<Documents>;

  /** The collection's name is `'keyv'`, unless `name` gives another. */
  constructor({ name = 'keyv', ...options }: KeyvStoreOptions = {}) {
    super();
    this.#open = expiring(name, options);
  }

  /** The value as Keyv has serialized it. */
  async get<Value>(key: string): Promise<StoredData<Value>> {
    return (await this.getMany<Value>([key]))[0];
  }

  /** The values in the order of the keys, all as of one moment. */
  async getMany<Value>(keys: string[]): Promise<StoredData<Value>[]> {
    const query = this.#queryFor(keys);
    const found = new Map((await caughtUp(this.#open())).find(query).map((doc) => [doc.id, doc]));
    return query.id.$in.map((id) => valueIn(found.get(id) ?? {}));
  }

  /** Whether a key has a value that has not expired. */
  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  /** The same for each of the keys. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return (await this.getMany(keys)).map((value) => value !== undefined);
  }

  /** Saves a value, for `ttl` milliseconds if that is given. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    await this.setMany([{ key, value, ttl }]);
    return true;
  }

  /** Saves all of them, or none. Keyv hands on the result as its own, although its types say that there is none. */
  async setMany(entries: Entry[]): Promise<never> {
    const namespace = this.namespace ?? null;
    const writes = entries.map(({ key, value, ttl }) => {
      const id = this.#idOf(key);
      const replacement = {
        id,
        namespace,
        key,
        ...stored(value),
        expires: ttl ? expiresAt(Date.now() + ttl) : undefined,
      };
      return { replaceOne: { filter: { id }, replacement, upsert: true } };
    });
    await (await this.#open()).bulkWrite(writes);
    return entries.map(() => true) as never;
  }

  /** Gives whether the key was there. */
  delete(key: string): Promise<boolean> {
    return this.deleteMany([key]);
  }

  /** Gives whether any of the keys was there. */
  async deleteMany(keys: string[]): Promise<boolean> {
    const query = this.#queryFor(keys);
    return (await (await this.#open()).deleteMany(query)).deletedCount > 0;
  }

  /** Deletes the entries of this namespace, and of no other. */
  async clear(): Promise<void> {
    const { namespace = null } = this;
    await (await this.#open()).deleteMany({ namespace });
  }

  /** The keys and values of a namespace, as they were when the iteration began. */
  async *iterator<Value>(namespace = this.namespace): AsyncGenerator<[string, Awaited<Value>], void> {
    const entries = await caughtUp(this.#open());
    for (const doc of entries.find({ namespace: namespace ?? null })) yield [doc.key, valueIn(doc)];
  }

  /** Closes the collection. A later call opens it again. */
  async disconnect(): Promise<void> {
    await (await this.#open()).close();
  }

  /** Keyv's own prefix can be turned off, and does not tell the key "b:c" in "a" from "c" in "a:b". */
  #idOf(key: string): string {
    return `${encodeURIComponent(this.namespace ?? '')}/${key}`;
  }

  #queryFor(keys: readonly string[]): { id: { $in: string[] } } {
    return { id: { $in: keys.map((key) => this.#idOf(key)) } };
  }
}
