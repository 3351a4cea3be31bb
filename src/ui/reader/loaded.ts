import { setImmediate as nextTurn } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import type { Database } from '../../index';
import { problemOf } from '../problem';
import type { Problem, Summary } from '../protocol';
import type { Handle } from '../versions';

const SLICE = 5000;

let changes = 0;

const bytesOf = (doc: object | undefined): number => (doc ? Buffer.byteLength(JSON.stringify(doc)) : 0);

/** One collection in the reader's memory, with its size kept up to date. */
export class Loaded {
  /** Rejects if the collection does not open. */
  readonly opened: Promise<Handle>;
  private handle: Handle | undefined;
  private failure: { problem: Problem; retryAt: number } | undefined;
  private warning: string | undefined;
  private bytes = 0;
  private lastChange = ++changes;

  constructor(
    db: Database,
    private readonly name: string,
    private readonly changed: () => void,
    warn: (warning: Error) => void,
    earlier: Loaded | undefined,
  ) {
    // The last attempt's problem stands until this one has ended.
    this.failure = earlier?.failure && { ...earlier.failure, retryAt: Infinity };
    const began = performance.now();
    const note = (warning: Error): void => {
      this.warning = warning.message;
      warn(warning);
    };
    this.opened = db.open(name).then((handle) => this.follow(handle.on('warning', note)));
    this.opened
      .catch((error) => {
        // A large file that is damaged at its end must not keep the thread busy.
        const now = performance.now();
        this.failure = { problem: problemOf(error), retryAt: now + 500 + 10 * (now - began) };
      })
      .finally(changed);
  }

  get isDueAgain(): boolean {
    return !this.handle && this.failure !== undefined && performance.now() > this.failure.retryAt;
  }

  /** A document that expires is gone from the count before any change says so. */
  get revision(): string {
    return `${threadId}.${this.lastChange}.${this.handle?.size}`;
  }

  summary(): Summary {
    const { name, handle, failure } = this;
    if (!handle) return failure ? { name, state: 'failed', problem: failure.problem } : { name, state: 'loading' };
    try {
      const count = handle.size;
      const bytes = count && Math.max(0, this.bytes);
      return {
        name,
        state: 'ready',
        count,
        bytes,
        revision: this.revision,
        managed: handle.managedFields(),
        indexes: handle.listIndexes(),
        warning: this.warning,
      };
    } catch (error) {
      return { name, state: 'failed', problem: problemOf(error) };
    }
  }

  private async follow(handle: Handle): Promise<Handle> {
    const docs = handle.all();
    handle.on('change', ({ doc, previous }) => {
      this.bytes += bytesOf(doc) - bytesOf(previous);
      this.lastChange = ++changes;
      this.changed();
    });
    for (const [i, doc] of docs.entries()) {
      this.bytes += bytesOf(doc);
      if (i % SLICE === SLICE - 1) await nextTurn();
    }
    this.handle = handle;
    return handle;
  }
}
