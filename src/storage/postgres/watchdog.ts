import type { Socket } from 'node:net';
import { nextTurn, noAnswer, Timer, uptime } from '../../clock';
import type { Listener } from './listener';
import { PREFIX } from './pipeline';
import * as sql from './sql';

const LOOK_MS = 1000;
/** One look is not enough, since the answer may be on its way. */
const IDLE_LOOKS = 2;
/** Buffers hide how an upload is going, so it is granted a look for each of these. */
const SLOWEST_UPLOAD_CHARS = 64 * 1024;

/** A statement that has been sent. */
export interface Watched {
  /** The comment that it begins with. */
  tag: string;
  socket: Socket;
  /** How much it uploads. Only a slow one is asked. */
  chars(): number;
  /** How long to wait while nothing can be found out. */
  patience: number;
}

type Activity = 'working' | 'receiving' | 'idle' | 'unknown';

/**
 * Tells a slow statement from a dead connection. No statement has a time limit: when one goes unanswered, the server
 * is asked over the listening connection whether it is working on it.
 */
export class Watchdog {
  private asking: Promise<Record<string, string>[] | undefined> | undefined;

  /** `foundDead` is called when a connection has died while the server lives. */
  constructor(
    private readonly listener: Listener,
    private readonly foundDead: () => void,
  ) {}

  /** For a connection that was lost. What it had sent gets a moment to finish by itself. */
  lost(tag: string): void {
    Timer.after(LOOK_MS, () => this.endSession(tag));
  }

  watch<T>(answer: Promise<T>, { tag, socket, chars, patience }: Watched): Promise<T> {
    return new Promise((resolve, reject) => {
      let [received, alive, idleLooks, done] = [socket.bytesRead, uptime(), 0, false];
      const giveUp = (error: Error): void => {
        this.endSession(tag);
        reject(error);
      };
      const look = async (): Promise<void> => {
        // If this thread was only busy, the answer is waiting, and gets its turn first.
        await nextTurn();
        const activity = done || socket.bytesRead > received ? 'working' : await this.activityOf(tag);
        if (done) return;
        if (activity === 'working' || socket.bytesRead > received) {
          [received, alive, idleLooks] = [socket.bytesRead, uptime(), 0];
        } else if (activity === 'unknown') {
          if (uptime() - alive >= patience) return giveUp(noAnswer());
        } else if (++idleLooks >= IDLE_LOOKS + (activity === 'receiving' ? chars() / SLOWEST_UPLOAD_CHARS : 0)) {
          giveUp(new Error('the connection went silent'));
          return this.foundDead();
        }
        timer.restart();
      };
      const timer = Timer.after(LOOK_MS, look);
      answer.then(resolve, reject).finally(() => {
        done = true;
        timer.cancel();
      });
    });
  }

  /**
   * The server may not notice that a connection has gone, above all while it waits for a standby, and keeps its locks.
   */
  private endSession(tag: string): void {
    void this.listener.ask(sql.END_SESSION, [tag]);
  }

  private async activityOf(tag: string): Promise<Activity> {
    this.asking ??= this.listener.ask(`${PREFIX} */ ${sql.READ_ACTIVITY}`, [PREFIX]).finally(() => {
      this.asking = undefined;
    });
    const rows = await this.asking;
    // The question is among the answers, unless the server keeps no record or will not show it.
    if (!rows?.length) return 'unknown';
    const own = rows.find(({ query }) => query?.startsWith(tag));
    if (!own || own.wait === 'ClientWrite') return 'idle';
    // A standby that is away is as good as a server that is away.
    if (own.wait === 'SyncRep') return 'unknown';
    return own.wait === 'ClientRead' ? 'receiving' : 'working';
  }
}
