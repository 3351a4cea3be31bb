import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { Refusal } from '../problem';
import type { Catalog, Input, Output, Reads } from '../protocol';
import type { FromReader, ReaderData, ToReader } from '../reader/messages';

/** A new thread has to load every collection again, so a read that is given up gets this long to end by itself. */
const GRACE_MS = 1500;

interface Job extends ToReader {
  resolve(result: never): void;
  reject(error: unknown): void;
}

/** Gives the reader one job at a time. A query cannot be interrupted, so stopping one means replacing the thread. */
export class ReaderThread {
  private worker: Worker | undefined;
  /** The current thread's. */
  private catalog: Catalog | undefined;
  private lastId = 0;
  /** All that have no answer yet, in order of arrival. */
  private readonly jobs = new Map<number, Job>();
  private readonly sent = new Set<Job>();

  constructor(
    private readonly data: ReaderData,
    private readonly onCatalog: (catalog: Catalog) => void,
    private readonly warn: (message: string) => void,
  ) {}

  /** Does nothing if the thread is running. */
  start(): void {
    if (this.worker) return;
    const worker = new Worker(join(__dirname, 'ui-reader.cjs'), { workerData: this.data });
    this.worker = worker;
    worker.on('message', (message: FromReader) => this.worker === worker && this.receive(message));
    worker.on('error', (error) => this.worker === worker && this.crashed(error));
  }

  ask<N extends keyof Reads>(name: N, input: Input<N>, signal: AbortSignal): Promise<Output<N>> {
    return new Promise((resolve, reject) => {
      const job: Job = { id: ++this.lastId, name, input, resolve, reject };
      this.jobs.set(job.id, job);
      signal.addEventListener('abort', () => this.giveUp(job));
      if (signal.aborted) return this.giveUp(job);
      this.start();
      this.sendNext();
    });
  }

  stop(): Promise<unknown> | undefined {
    const { worker } = this;
    this.worker = this.catalog = undefined;
    this.sent.clear();
    return worker?.terminate();
  }

  private giveUp(job: Job): void {
    this.jobs.delete(job.id);
    job.reject(new Refusal('STOPPED', 'It was stopped.'));
    if (!this.sent.has(job) || !keepsBusy(job)) return;
    const replace = (): void => {
      if (!this.sent.has(job)) return;
      void this.stop();
      this.start();
    };
    setTimeout(replace, GRACE_MS).unref();
  }

  private sendNext(): void {
    for (const job of this.jobs.values()) {
      if (this.sent.has(job) || !this.hasLoaded(job) || (keepsBusy(job) && [...this.sent].some(keepsBusy))) continue;
      this.sent.add(job);
      this.worker?.postMessage({ id: job.id, name: job.name, input: job.input } satisfies ToReader);
    }
  }

  /** A job that waited in the thread for a large collection would hold up those for the others. */
  private hasLoaded({ input }: Job): boolean {
    return (
      this.catalog?.collections.every(({ name, state }) => name !== input.collection || state !== 'loading') ?? false
    );
  }

  private receive(message: FromReader): void {
    if ('warning' in message) this.warn(message.warning);
    if ('catalog' in message) {
      this.catalog = message.catalog;
      this.onCatalog(message.catalog);
    }
    const job = 'id' in message && [...this.sent].find(({ id }) => id === message.id);
    if (job) {
      this.sent.delete(job);
      this.jobs.delete(job.id);
      if ('problem' in message) job.reject(new Refusal(message.problem.code, message.problem.message));
      if ('result' in message) job.resolve(message.result as never);
    }
    this.sendNext();
  }

  /** It is not started again until something is asked for, since it might only crash again. */
  private crashed(error: Error & { code?: string }): void {
    const message =
      error.code === 'ERR_WORKER_OUT_OF_MEMORY'
        ? 'The data or the query did not fit in memory. To allow more, set NODE_OPTIONS=--max-old-space-size=8192.'
        : 'The thread that reads the data has failed. The terminal that runs stowdb ui has the details.';
    this.warn(error.stack ?? error.message);
    void this.stop();
    for (const job of this.jobs.values()) job.reject(new Refusal('LIMIT', message));
    this.jobs.clear();
    this.onCatalog({
      collections: [],
      problem: { code: 'LIMIT', message: `${message} Reload the page to try again.` },
    });
  }
}

/** Listing backups only waits for S3, so it runs beside the rest. */
const keepsBusy = ({ name }: Job): boolean => name !== 'backups';
