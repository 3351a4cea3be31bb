import type { Client } from 'pg';
import { byDeadline, Timer, uptime } from '../../clock';
import { AS_TEXT, socketOf } from './session';
import { LISTEN } from './sql';

const RETRY_MS = 500;
const PING_MS = 10_000;
const ANSWER_MS = 2000;

type Rows = Record<string, string>[];

/**
 * One connection, outside the pool, that hears of commits. That only makes hosts prompt: they poll as well, so nothing
 * is lost while it is down. It reconnects by itself and never keeps the process alive.
 */
export class Listener {
  private client: Client | undefined;
  private ready = false;
  private timer: Timer | undefined;
  private stopped = false;
  private previous: Promise<unknown> = Promise.resolve();

  /** `heard` is called without a message when some may have been missed. */
  constructor(
    private readonly newClient: () => Client,
    private readonly heard: (message?: string) => void,
  ) {
    void this.connect();
  }

  /** Runs a quick statement. Undefined if that fails, or if the connection is down or turns out to be dead. */
  ask(text: string, values?: unknown[]): Promise<Rows | undefined> {
    const result = this.previous.then(async () => {
      const { client } = this;
      if (!client || !this.ready) return undefined;
      const deadline = uptime() + ANSWER_MS;
      const answer = client.query({ text, values, types: AS_TEXT }).then(
        ({ rows }): Rows => rows,
        () => undefined,
      );
      return byDeadline(answer, () => deadline).catch(() => void this.drop(client));
    });
    this.previous = result;
    return result;
  }

  /** Lets what has been asked finish first. */
  reconnect(): void {
    const { client } = this;
    void this.previous.then(() => client && this.drop(client));
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
    if (this.client) this.drop(this.client);
  }

  private async connect(): Promise<void> {
    let client: Client;
    try {
      client = this.newClient();
    } catch {
      // Such as a certificate that cannot be read. The pool meets the same, and has callers to tell.
      return this.retry();
    }
    this.client = client;
    client.on('error', () => this.drop(client));
    client.on('end', () => this.drop(client));
    client.on('notification', ({ payload }) => this.heard(payload));
    const deadline = uptime() + PING_MS;
    // A server that refuses to LISTEN can still be asked things, and is tried again with each ping.
    const listening = client.connect().then(() => client.query(LISTEN).catch(() => {}));
    socketOf(client).unref();
    await byDeadline(listening, () => deadline).catch(() => this.drop(client));
    if (this.client !== client) return;
    this.ready = true;
    // A connection that died silently shows only when it is used.
    this.timer = Timer.every(PING_MS, () => this.ask(LISTEN));
    this.heard();
  }

  private drop(client: Client): void {
    if (this.client !== client) return;
    [this.client, this.ready] = [undefined, false];
    client.end().catch(() => {});
    socketOf(client).destroySoon();
    this.retry();
  }

  private retry(): void {
    this.timer?.cancel();
    if (!this.stopped) this.timer = Timer.after(RETRY_MS * (0.5 + Math.random()), () => this.connect());
  }
}
