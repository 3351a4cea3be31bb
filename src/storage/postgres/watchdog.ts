import type { Socket } from 'node:net';
import { nanoid } from 'nanoid';
import { nextTurn, noAnswer, Timer, uptime } from '../../clock';
import type { Listener } from './listener';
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
  chars: number;
  /** How long to wait while nothing can be found out. */
  patience: number;
}

type Activity = 'working' | 'receiving' | 'idle' | 'unknown';

/**
 * Tells a slow statement from a dead connection. No statement has a time limit: when one goes unanswered, the server
 * is asked over the listening connection whether it is working on it.
 */
export class Watchdog {
  private readonly prefix = `/* stowdb ${nanoid(10)}`;
  private tags = 0;
  private asking: Promise<Record<string, string>[] | undefined> | undefined;

  /** `foundDead` is called when a connection has died while the server lives. */
  constructor(
    private readonly listener: Listener,
    private readonly foundDead: () => void,
  ) {}

  newTag(): string {
    return `${this.prefix} ${++this.tags} */`;
  }

  watch<T>(answer: Promise<T>, { tag, socket, chars, patience }: Watched): Promise<T> {
    return new Promise((resolve, reject) => {
      let [received, alive, idleLooks, done] = [socket.bytesRead, uptime(), 0, false];
      const look = async (): Promise<void> => {
        // If this thread was only busy, the answer is waiting, and gets its turn first.
        await nextTurn();
        const activity = done || socket.bytesRead > received ? 'working' : await this.activityOf(tag);
        if (done) return;
        if (activity === 'working' || socket.bytesRead > received) {
          [received, alive, idleLooks] = [socket.bytesRead, uptime(), 0];
        } else if (activity === 'unknown') {
          if (uptime() - alive >= patience) return reject(noAnswer());
        } else if (++idleLooks >= IDLE_LOOKS + (activity === 'receiving' ? chars / SLOWEST_UPLOAD_CHARS : 0)) {
          // The server may still hold a lock for it.
          void this.listener.ask(sql.END_SESSION, [tag]);
          this.foundDead();
          return reject(new Error('the connection went silent'));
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

  private async activityOf(tag: string): Promise<Activity> {
    const { prefix } = this;
    this.asking ??= this.listener.ask(`${prefix} */ ${sql.READ_ACTIVITY}`, [prefix]).finally(() => {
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
