import { Timer, uptime } from '../../clock';

/** After this long in which no transaction has ended, those that are open may be waiting for one that is not. */
const STUCK_MS = 1000;
const EXTRA_EVERY_MS = 100;

/** Leave to use a connection for as long as a transaction's function runs. */
export interface Place {
  /** Whether the connection has to come from outside the pool. */
  extra: boolean;
  leave(): void;
}

/**
 * Shares out a pool, so that what can take any time never has all of it. Transactions get up to six connections in
 * ten, and long waits for a lock up to three. The rest is for work that ends by itself.
 */
export class Places {
  private readonly size: number;
  private holders = 0;
  private waiters: number;
  private readonly queue: ((place: Place) => void)[] = [];
  private lastMove = 0;
  private timer: Timer | undefined;

  constructor(poolSize: number) {
    this.size = Math.floor(poolSize * 0.6);
    this.waiters = Math.floor(poolSize / 3);
  }

  /** A `nested` transaction never queues, because the one around it will not end until it has. */
  async hold(nested: boolean): Promise<Place> {
    if (this.holders < this.size || nested || this.size === 0) return this.place();
    if (this.queue.length === 0) this.lastMove = uptime();
    this.timer ??= Timer.every(EXTRA_EVERY_MS, () => uptime() - this.lastMove >= STUCK_MS && this.next()).keepAlive();
    return new Promise((resolve) => this.queue.push(resolve));
  }

  /** Runs `wait`, and tells it whether it may keep its connection for long. */
  async waiting<T>(wait: (long: boolean) => Promise<T>): Promise<T> {
    if (this.waiters === 0) return wait(false);
    this.waiters--;
    return wait(true).finally(() => this.waiters++);
  }

  private place(): Place {
    const extra = this.holders >= this.size;
    if (!extra) this.holders++;
    const leave = (): void => {
      if (extra) return;
      this.lastMove = uptime();
      this.holders--;
      this.next();
    };
    return { extra, leave };
  }

  private next(): void {
    this.queue.shift()?.(this.place());
    if (this.queue.length > 0) return;
    this.timer?.cancel();
    this.timer = undefined;
  }
}
