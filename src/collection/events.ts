import { detached, nextTurn, Timer } from '../clock';
import { messageOf, StowError, show, suggest, type Warning, warning } from '../errors';
import { isThenable } from '../steps';
import type { DocChange } from '../storage/replica';

const NAMES = ['change', 'warning', 'backup', 'progress'] as const;

export type EventName = (typeof NAMES)[number];
export type Listener = (event: never) => unknown;

const isLocal = (event: unknown): boolean => (event as DocChange).local === true;

/** The deliveries put off until the synchronous transaction on this thread ends. A listener's writes would join it. */
let putOff: Set<Events> | undefined;

/** No collection's listeners are called from now until the result is. Only the outermost of such calls counts. */
export function pauseAllEvents(): (() => void) | undefined {
  if (putOff) return undefined;
  const waiting = new Set<Events>();
  putOff = waiting;
  return () => {
    putOff = undefined;
    for (const events of waiting) events.deliver();
  };
}

/**
 * Events are queued while storage is at work and delivered in order afterwards, so that a listener may use the
 * collection freely, and can do it no harm by throwing.
 */
export class Events {
  private readonly listeners = new Map<EventName, readonly Listener[]>();
  private queue: { name: EventName; event: unknown }[] = [];
  private delivered = 0;
  private delivering = false;
  /** Set by the committer for as long as this handle's own changes may not be durable. */
  private holdingOwn = false;
  /** Warnings that came with no listener. They wait a turn, for one added right after opening. */
  private unheard: Warning[] = [];

  /** Changes that are kept for the first listener. */
  private kept: DocChange[] = [];

  /** `shown` gives a change as one listener gets it. */
  constructor(private readonly shown: (change: DocChange) => DocChange) {}

  get waiting(): boolean {
    return this.queue.length > 0;
  }

  has(name: EventName): boolean {
    return Boolean(this.listeners.get(name)?.length);
  }

  on(name: EventName, listener: Listener): void {
    if (!NAMES.includes(name)) {
      throw new StowError(
        'INVALID_OPTION',
        `Unknown event ${show(name)}.${suggest(String(name), NAMES) || ` The events are ${NAMES.join(', ')}.`}`,
      );
    }
    if (typeof listener !== 'function') throw new StowError('INVALID_OPTION', 'A listener must be a function.');
    this.listeners.set(name, [...(this.listeners.get(name) ?? []), listener]);
    if (name === 'warning') for (const event of this.unheard.splice(0)) this.push(name, event);
    if (name === 'change') for (const event of this.kept.splice(0)) this.push(name, event);
  }

  off(name: EventName, listener: Listener): void {
    const list = this.listeners.get(name) ?? [];
    if (list.includes(listener)) this.listeners.set(name, list.toSpliced(list.lastIndexOf(listener), 1));
  }

  push(name: EventName, event: unknown): void {
    this.queue.push({ name, event });
  }

  readonly warn = (warning: Warning): void => this.push('warning', warning);

  /** Has changes that nobody could listen for yet wait a while for a listener. */
  keep(changes: readonly DocChange[], ms: number): void {
    if (changes.length === 0 || this.has('change')) return;
    this.kept = this.kept.concat(changes);
    Timer.after(ms, () => this.kept.splice(0));
  }

  holdOwnChanges(hold: boolean): void {
    this.holdingOwn = hold;
  }

  /** Delivers what is queued, up to the first change that is held back. */
  deliver(): void {
    putOff?.add(this);
    if (this.delivering || putOff) return;
    this.delivering = true;
    for (let next = this.queue[this.delivered]; next; next = this.queue[this.delivered]) {
      if (this.holdingOwn && isLocal(next.event)) break;
      this.delivered++;
      const { name, event } = next;
      if (name === 'warning' && !this.has(name)) this.postpone(event as Warning);
      for (const listener of this.listeners.get(name) ?? []) this.call(name, listener, event);
    }
    this.queue = this.queue.slice(this.delivered);
    this.delivered = 0;
    this.delivering = false;
  }

  /** `process.emitWarning` waits for the next tick, which an exiting process does not have. */
  deliverAtExit(): void {
    putOff = undefined;
    this.holdingOwn = false;
    this.deliver();
    for (const each of this.unheard.splice(0)) process.emit('warning', each);
  }

  private postpone(event: Warning): void {
    if (this.unheard.push(event) > 1) return;
    void nextTurn().then(() => {
      for (const each of this.unheard.splice(0)) process.emitWarning(each);
    });
  }

  private call(name: EventName, listener: Listener, event: unknown): void {
    const failed = (error: unknown): void => {
      const problem = warning('LISTENER_FAILED', `A ${name} listener threw: ${messageOf(error)}`, error);
      if (name === 'warning') process.emitWarning(problem);
      else this.push('warning', problem);
    };
    try {
      const result = detached(() => listener((name === 'change' ? this.shown(event as DocChange) : event) as never));
      if (!isThenable(result)) return;
      result.then(undefined, (error) => {
        failed(error);
        this.deliver();
      });
    } catch (error) {
      failed(error);
    }
  }
}
