import type { Client, CustomTypesConfig } from 'pg';
import { byDeadline, Timer, uptime } from '../../clock';
import { isDirect, socketOf } from './session';
import { LISTEN, READ_PID } from './sql';

const RETRY_MS = 500;
const PING_MS = 10_000;
const ANSWER_MS = 2000;
/** Which of two connections asks next. It is irregular, so that a pooler's rotation cannot fall in with it. */
const TURNS = [1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1, 0];
const AS_TEXT = { getTypeParser: () => (text: string) => text } as CustomTypesConfig;

type Rows = Record<string, string>[];

function hangUp(client: Client): void {
  client.end().catch(() => {});
  socketOf(client).destroySoon();
}

/**
 * One connection, outside the pool, that hears of commits. That only makes hosts prompt: they poll as well, so nothing
 * is lost while it is down. It reconnects by itself and never keeps the process alive.
 */
export class Listener {
  /** Whether it is connected. */
  ready = false;
  private client: Client | undefined;
  /** Whether the connection has a session of the server to itself. Undefined until that is known. */
  private ownsSession: boolean | undefined;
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
    this.reconnect();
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
    const connecting = client.connect();
    socketOf(client).unref();
    await byDeadline(connecting, () => deadline).catch(() => this.drop(client));
    if (this.client !== client) return;
    this.ready = true;
    // A connection that died silently shows only when it is used.
    this.timer = Timer.every(PING_MS, () => this.listen(client));
    await this.listen(client);
    if (this.client === client) this.heard();
  }

  /**
   * LISTEN stays with the server's session, so it is not sent through a pooler that passes sessions around. A server
   * that refuses it can still be asked things.
   */
  private async listen(client: Client): Promise<void> {
    if (!this.ownsSession) {
      const pid = (await this.ask(READ_PID))?.[0]?.pid;
      const owns = this.ownsSession ?? (pid ? isDirect(client, pid) || (await this.keepsSession(pid)) : undefined);
      if (this.client !== client) return;
      this.ownsSession = owns;
    }
    if (this.ownsSession) await this.ask(LISTEN);
  }

  /** No pooler says what mode it is in. In session mode, two connections each keep a process of their own. */
  private async keepsSession(pid: string): Promise<boolean | undefined> {
    let second: Client | undefined;
    const compare = async (): Promise<boolean | undefined> => {
      second = this.newClient().on('error', () => {});
      const connecting = second.connect();
      socketOf(second).unref();
      await connecting;
      const pids = [pid];
      for (const turn of TURNS) {
        const rows = turn ? (await second.query({ text: READ_PID, types: AS_TEXT })).rows : await this.ask(READ_PID);
        if (!rows) return undefined;
        pids[turn] ??= rows[0].pid;
        if (rows[0].pid !== pids[turn] || pids[0] === pids[1]) return false;
      }
      return true;
    };
    const deadline = uptime() + PING_MS / 2;
    const keeps = await byDeadline(compare(), () => deadline).catch(() => undefined);
    if (second) hangUp(second);
    return keeps;
  }

  private drop(client: Client): void {
    if (this.client !== client) return;
    [this.client, this.ready, this.ownsSession] = [undefined, false, undefined];
    hangUp(client);
    this.retry();
  }

  private retry(): void {
    this.timer?.cancel();
    if (!this.stopped) this.timer = Timer.after(RETRY_MS * (0.5 + Math.random()), () => this.connect());
  }
}
