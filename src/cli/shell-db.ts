import { inspect } from 'node:util';
import { parseOptions } from '../collection/calls/options';
import { transactionAcross } from '../collection/handle/across';
import { openAsync, openSync } from '../collection/handle/registry';
import type { Options } from '../collection/types/options';
import { StowError, show, suggest } from '../errors';
import { backendFor } from '../storage/backends';
import { IN_MEMORY } from '../storage/settings';
import { listCollections } from '../transfer/with-collection';
import { warn } from './arguments';
import { say } from './terminal';

const IDENTIFIER = /^[\p{L}_$][\p{L}\p{N}_$]*$/u;
/** `db.users` and `db['order-lines']`. */
const MENTION = /\bdb(?:\.([\p{L}_$][\p{L}\p{N}_$]*)|\[(['"`])(.+?)\2\])/gu;

/** The collections of the shell. They are opened when a line first mentions them. */
export class ShellDb {
  /** What the user knows as `db`. */
  readonly db: object;
  readonly transaction = transactionAcross;
  private names: string[] = [];
  private readonly opened = new Map<string, { close(): unknown }>();
  private readonly isAsync: boolean;

  constructor(private readonly place: Options) {
    this.isAsync = backendFor(parseOptions(place)).asyncOnly !== undefined;
    // `then` would make `db` look like a promise.
    const get = (target: object, name: string | symbol): unknown =>
      typeof name === 'string' && name !== 'then' ? this.collection(name) : Reflect.get(target, name);
    this.db = new Proxy({ [inspect.custom]: () => this.names }, { get });
  }

  async list(): Promise<string[]> {
    this.names = await listCollections(this.place);
    return this.names;
  }

  /** Opens ahead of a line what cannot be opened synchronously. */
  async prepare(line: string): Promise<void> {
    await this.list();
    for (const [, plain, , quoted] of line.matchAll(MENTION)) {
      const name = (plain ?? quoted) as string;
      if (this.isAsync) this.noted(name, await openAsync(name, this.place));
    }
  }

  /** The completions of a line that ends in `db.…` or `db.<name>.…`, and the text that they stand for. */
  async complete(line: string): Promise<[string[], string] | undefined> {
    const [text, collection, start] =
      /\b(db(?:\.[\p{L}\p{N}_$]+|\[['"].+?['"]\])?)\.([\p{L}\p{N}_$]*)$/u.exec(line) ?? [];
    if (!text) return undefined;
    const words = collection === 'db' ? (await this.list()).filter((name) => IDENTIFIER.test(name)) : memberNames();
    return [words.filter((word) => word.startsWith(start as string)).map((word) => `${collection}.${word}`), text];
  }

  async close(): Promise<void> {
    for (const handle of this.opened.values()) if (this.isAsync) await handle.close();
  }

  private collection(name: string): unknown {
    if (!this.isAsync) return this.noted(name, openSync(name, this.place));
    const handle = this.opened.get(name);
    if (handle) return handle;
    throw new StowError(
      'INVALID_NAME',
      `Mention the collection once as db[${show(name)}], so that it is opened first.`,
    );
  }

  private noted<H extends { close(): unknown; on(name: 'warning', listener: typeof warn): unknown }>(
    name: string,
    handle: H,
  ): H {
    if (this.opened.get(name) === handle) return handle;
    this.opened.set(name, handle);
    handle.on('warning', warn);
    if (!this.names.includes(name))
      say(`There is no collection ${show(name)} yet.${suggest(name, this.names)}`, 'warning');
    return handle;
  }
}

function memberNames(): string[] {
  const sample = openSync('sample', { dir: IN_MEMORY });
  return [...Object.keys(sample), 'size'].sort();
}
