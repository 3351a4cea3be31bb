import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../../index';
import { problemOf, Refusal } from '../problem';
import type { Problem } from '../protocol';
import type { Handle } from '../versions';
import { Loaded } from './loaded';
import type { FromReader } from './messages';

/** New collections and new indexes cause no event, so they have to be looked for. */
const LOOK_MS = 400;
const GATHER_MS = 80;
const CATCH_UP_MS = 2000;

/** Keeps every collection of a database open, and sends the catalog whenever that has changed. */
export class Collections {
  private readonly loaded = new Map<string, Loaded>();
  private problem: Problem | undefined;
  private sent = '';
  private gathering = false;

  constructor(
    private readonly db: Database,
    private readonly send: (message: FromReader) => void,
  ) {}

  /** Never ends. */
  async watch(): Promise<void> {
    for (;;) {
      this.problem = await this.list().then(() => undefined, problemOf);
      this.publish();
      await sleep(LOOK_MS);
    }
  }

  /** The collection with everything that has been saved, so that the page reads its own writes. */
  async get(name: string): Promise<Handle> {
    if (!this.loaded.has(name)) await this.list();
    const handle = await this.loaded.get(name)?.opened;
    if (!handle) throw new Refusal('NOT_FOUND', `There is no collection ${JSON.stringify(name)}.`);
    // While a server is away, what is in memory is shown, under the catalog's problem.
    if (!this.problem) await Promise.race([handle.refresh(), sleep(CATCH_UP_MS)]);
    return handle;
  }

  revisionOf(name: string): string | undefined {
    return this.loaded.get(name)?.revision;
  }

  private async list(): Promise<void> {
    const names = new Set(await this.db.names());
    for (const [name, { opened }] of this.loaded) {
      if (names.has(name)) continue;
      this.loaded.delete(name);
      opened.then((handle) => handle.close()).catch(() => {});
    }
    for (const name of names) {
      const known = this.loaded.get(name);
      if (known && !known.isDueAgain) continue;
      const warn = ({ message }: Error): void => this.send({ warning: message });
      this.loaded.set(name, new Loaded(this.db, name, this.publishSoon, warn, known));
    }
  }

  private readonly publishSoon = async (): Promise<void> => {
    if (this.gathering) return;
    this.gathering = true;
    await sleep(GATHER_MS);
    this.gathering = false;
    this.publish();
  };

  private publish(): void {
    const collections = [...this.loaded.values()].map((each) => each.summary());
    const catalog = { collections: collections.sort((a, b) => a.name.localeCompare(b.name)), problem: this.problem };
    const text = JSON.stringify(catalog);
    if (text !== this.sent) this.send({ catalog });
    this.sent = text;
  }
}
