import type { Socket } from 'node:net';
import type { Client } from 'pg';
import { Timer, uptime } from '../../clock';
import { byDeadline } from './session';
import { LISTEN } from './sql';

const RETRY_MS = 500;
const PING_MS = 10_000;

/**
 * One connection that hears of commits. It only makes hosts prompt: they poll as well, so nothing is lost while it
 * is down. It reconnects by itself and never keeps the process alive.
 */
export class Listener {
  private client: Client | undefined;
  private timer: Timer | undefined;
  private stopped = false;

  /** `heard` is called without a message when some may have been missed. */
  constructor(
    private readonly newClient: () => Client,
    private readonly heard: (message?: string) => void,
  ) {
    void this.connect();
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
    const connecting = client.connect();
    socketOf(client).unref();
    await this.check(
      client,
      connecting.then(() => client.query(LISTEN)),
    );
    if (this.client === client) this.heard();
  }

  /** A connection that died silently shows only when it is used. */
  private async check(client: Client, answer: Promise<unknown>): Promise<void> {
    try {
      await byDeadline(answer, uptime() + PING_MS);
      if (this.client === client) this.later(PING_MS, () => this.check(client, client.query(LISTEN)));
    } catch {
      this.drop(client);
    }
  }

  private drop(client: Client): void {
    if (this.client !== client) return;
    this.client = undefined;
    client.end().catch(() => {});
    this.retry();
  }

  private retry(): void {
    if (!this.stopped) this.later(RETRY_MS * (0.5 + Math.random()), () => this.connect());
  }

  private later(ms: number, step: () => Promise<void>): void {
    this.timer?.cancel();
    this.timer = Timer.after(ms, step);
  }
}

function socketOf(client: Client): Socket {
  return client.connection.stream as Socket;
}
