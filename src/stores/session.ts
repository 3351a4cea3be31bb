import { type SessionData, Store } from 'express-session';
import { StowError, show } from '../errors';
import { caughtUp, type Documents, expiresAt, expiring, type StoreOptions } from './expiring';

export interface SessionStoreOptions extends StoreOptions {
  /** The seconds for which a session is kept if its cookie has no expiry. Default: 14 days. */
  ttl?: number;
}

type Callback<R = void> = (error: unknown, result?: R) => void;

/** Without a callback, a failure has nobody to go to but the caller's promise. */
function answer<R>(work: Promise<R>, callback: Callback<R> | undefined): Promise<R> {
  // On the next tick, so that an error in the callback is thrown as in any other.
  if (callback) {
    work.then(
      (result) => process.nextTick(callback, null, result),
      (error) => process.nextTick(callback, error),
    );
  }
  return work;
}

const sessionIn = ({ cookie, data }: Record<string, object>): SessionData =>
  JSON.parse(JSON.stringify({ cookie, ...data }));

/** A store for express-session that several processes can share. Its methods take a callback, or give a promise. */
export class SessionStore extends Store {
  readonly #open: () => Promise<Documents>;
  readonly #ttl: number;

  /** The collection's name is `'sessions'`, unless `name` gives another. */
  constructor({ name = 'sessions', ttl = 14 * 24 * 60 * 60, ...options }: SessionStoreOptions = {}) {
    super();
    if (typeof ttl !== 'number' || !(ttl > 0))
      throw new StowError('INVALID_OPTION', `The option ttl must be a number of seconds, not ${show(ttl)}.`);
    this.#open = expiring(name, options);
    this.#ttl = ttl;
  }

  /** The session, or `null` if there is none or it has expired. */
  get(id: string, callback?: Callback<SessionData | null>): Promise<SessionData | null> {
    const found = caughtUp(this.#open()).then((sessions) => sessions.get(id));
    return answer(
      found.then((doc) => (doc ? sessionIn(doc) : null)),
      callback,
    );
  }

  /** Saves a session until its cookie expires. */
  set(id: string, session: SessionData, callback?: Callback): Promise<void> {
    const save = async (): Promise<void> => {
      const doc = this.#toDocument(session);
      await (await this.#open()).replaceOne({ id: { $eq: id } }, { id, ...doc }, { upsert: true });
    };
    return answer(save(), callback);
  }

  /**
   * Lets a session that is still there live longer. The request may have read it before another saved it, so its data
   * stays as it is, and so does a cookie that expires later or that was given another lifetime together with new data.
   */
  override touch(id: string, session: SessionData, callback?: Callback): Promise<void> {
    const extend = async (): Promise<void> => {
      const { expires, cookie, data } = this.#toDocument(session);
      const $or = [{ 'cookie.originalMaxAge': cookie?.originalMaxAge ?? null }, { data: { $eq: data } }];
      const query = { id: { $eq: id }, expires: { $lt: expires }, $or };
      await (await this.#open()).updateOne(query, { $set: { expires, ...(cookie && { cookie }) } });
    };
    return answer(extend(), callback);
  }

  /** Deletes a session. */
  destroy(id: string, callback?: Callback): Promise<void> {
    return answer(
      this.#open().then(async (sessions) => void (await sessions.delete({ id }))),
      callback,
    );
  }

  /** Every session that has not expired. */
  override all(callback?: Callback<SessionData[]>): Promise<SessionData[]> {
    return answer(
      caughtUp(this.#open()).then((sessions) => sessions.all().map(sessionIn)),
      callback,
    );
  }

  /** How many sessions have not expired. */
  override length(callback?: Callback<number>): Promise<number> {
    return answer(
      caughtUp(this.#open()).then(({ size }) => size),
      callback,
    );
  }

  /** Deletes every session. */
  override clear(callback?: Callback): Promise<void> {
    return answer(
      this.#open().then(async (sessions) => void (await sessions.deleteMany({}))),
      callback,
    );
  }

  /** Closes the collection. A later call opens it again. */
  async close(): Promise<void> {
    await (await this.#open()).close();
  }

  /** A session is stored as express-session's own store would keep it: as JSON has it. */
  #toDocument(session: SessionData): { expires: string; cookie?: { originalMaxAge?: number }; data: object } {
    const { cookie, ...data } = JSON.parse(JSON.stringify(session));
    const end = cookie?.expires
      ? new Date(cookie.expires).getTime()
      : Date.now() + (cookie?.maxAge ?? 1000 * this.#ttl);
    return { expires: expiresAt(end), cookie, data };
  }
}
