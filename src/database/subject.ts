import { hash } from 'node:crypto';
import type { Captured, Mark, Snapshot, Subject } from '../backup/subject';
import { nextTurn, wallClock } from '../clock';
import type { Settings } from '../collection/calls/options';
import type { Core } from '../collection/core';
import { capture, markOf, refresh, settled } from '../collection/handle/backup-subject';
import { openCores } from '../collection/handle/registry';
import { Writer } from '../collection/write/writer';
import type { Warn } from '../errors';
import { runSync } from '../steps';
import { backendFor } from '../storage/backends';
import type { Place } from '../storage/settings';
import { Collections } from './collections';

/** How often all collections are read in the hope that none has moved since the time before. */
const PASSES = 20;

function markOfAll(cores: readonly Core[]): Mark {
  const marks = cores.filter(({ storage }) => storage.exists).map((core) => ({ name: core.name, ...markOf(core) }));
  const sum = (part: keyof Mark): string =>
    hash('sha256', JSON.stringify(marks.map((each) => [each.name, each[part]])));
  return {
    version: marks.every(({ version }) => version !== undefined) ? sum('version') : undefined,
    stamp: sum('stamp'),
  };
}

/**
 * Reads collections whose reads are never behind, again and again, until `seen` gives the same for each as in the pass
 * before. They then all held that at the instant between the two passes. Returns false if it does not come to that.
 */
function readUntilStill(cores: readonly Core[], seen: (core: Core) => unknown[]): boolean {
  let before: unknown[] | undefined;
  for (let pass = 0; pass < PASSES; pass++) {
    for (const { reader } of cores) reader.catchUp(false);
    const now = cores.flatMap(seen);
    if (before?.every((each, i) => each === now[i])) return true;
    before = now;
  }
  return false;
}

const commits = ({ table }: Core): unknown[] => [table, table.version];
/** A table that has been loaded again may have taken in any. */
const transactions = ({ table, replica }: Core): unknown[] => [table, replica.sharedTransactions];

/** All the collections of a folder or database, as backups see them. */
export class DatabaseSubject implements Subject {
  readonly name = undefined;
  readonly sharesTransactions = false;
  private readonly collections: Collections;
  /** The last snapshot's, which serve again for collections that have not changed. */
  private captured: Snapshot['collections'] = new Map();
  private queue: Promise<unknown> = Promise.resolve();

  /**
   * Its snapshots never split a transaction. For a job that is `exclusive`, they are also of one instant, even if the
   * writers have to wait for that. Such a job opens every collection itself.
   */
  constructor(
    readonly settings: Settings,
    readonly warn: Warn,
    readonly emit: Subject['emit'],
    private readonly exclusive = false,
  ) {
    this.collections = new Collections(settings, warn, !exclusive);
  }

  get place(): Place {
    const { dir, url, pgPool, pgSchema } = this.settings;
    return { dir, url, pgPool, pgSchema };
  }

  names(): Promise<string[]> {
    return this.collections.names();
  }

  mark(): Promise<Mark> {
    return this.inOrder(async () => {
      const cores = (await this.cores()).filter(({ state }) => !state.closed);
      for (const { reader } of cores) reader.catchUp(false);
      return markOfAll(cores);
    });
  }

  snapshot(): Promise<Snapshot> {
    return this.inOrder(async () => {
      for (; ; await nextTurn()) {
        const cores = await this.cores();
        const snapshot = await this.cut(cores);
        const known = new Set(cores.map(({ name }) => name));
        // A collection that has been made meanwhile may have the other part of a transaction.
        if (snapshot && (await this.names()).every((name) => known.has(name))) return snapshot;
      }
    });
  }

  settled(): Promise<unknown> {
    return Promise.all(openCores(this.settings).map(settled));
  }

  /** Frees the collections that were opened for backups alone. A later backup opens them again. */
  close(): Promise<void> {
    this.captured = new Map();
    return this.inOrder(() => this.collections.close());
  }

  private inOrder<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }

  private async cores(): Promise<Core[]> {
    const names = await this.names();
    await this.collections.close(names);
    const cores: Core[] = [];
    for (const name of names) cores.push(await this.collections.coreOf(name));
    return cores;
  }

  /** Undefined if it has to be tried again. No wait comes between the last look at the collections and the taking. */
  private async cut(cores: readonly Core[]): Promise<Snapshot | undefined> {
    const { settings } = this;
    const areOpen = (): boolean => cores.every(({ state }) => !state.closed);
    const isRemote = backendFor(settings).asyncOnly !== undefined;
    if (!isRemote) {
      if (!areOpen()) return undefined;
      for (const { reader, storage, state } of cores) {
        reader.catchUp(true);
        // Reads go on from memory over a damaged file, but that is not known to be the saved state.
        const { problem } = runSync(storage.health(state.deadline()));
        if (problem) throw problem;
      }
      if (readUntilStill(cores, commits)) return this.take(cores);
    }
    if (this.exclusive && !settings.readOnly && cores.length > 0) {
      const writers = cores.map(({ writer }) => writer);
      return (await Writer.transaction(writers, () => this.take(cores))) as Snapshot;
    }
    // Whoever has seen one part of a transaction sees the others, so it is enough that none came in the last pass.
    if (!isRemote) return readUntilStill(cores, transactions) ? this.take(cores) : undefined;
    // The collections of one thread take in a transaction together.
    await Promise.all(cores.map((core) => core.runner.active && refresh(core)));
    return cores.every(({ runner }) => runner.active) ? this.take(cores) : undefined;
  }

  private take(cores: readonly Core[]): Snapshot {
    const captured = (core: Core): [string, Captured] => {
      const before = this.captured.get(core.name);
      return [core.name, before?.stamp === markOf(core).stamp ? before : capture(core)];
    };
    this.captured = new Map(cores.filter(({ storage }) => storage.exists).map(captured));
    return { ...markOfAll(cores), collections: this.captured, time: wallClock() };
  }
}
