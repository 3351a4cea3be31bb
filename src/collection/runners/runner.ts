import { type Outcome, StowError, show } from '../../errors';
import type { Steps } from '../../steps';
import type { NextSlice, Storage } from '../../storage/storage';
import type { Write } from '../../table/writes';
import type { Settings } from '../calls/options';
import { closedError, type HandleState } from '../state';
import type { Scope } from '../transaction/scope';
import type { Mode, Result } from '../types/collection';

/** Work that is given the `uptime()` at which to stop waiting. */
export type Task<R> = (deadline: number) => Steps<R>;

/** Saves writes, together if several have been waiting. */
export interface Saver {
  save(writes: readonly Write<unknown>[], settings: Settings, deadline: number): Steps<Outcome[]>;
}

/** The collection whose work a runner waits for. */
export interface Served {
  readonly state: HandleState;
  readonly storage: Storage;
  /** Called after each piece of work, before its caller goes on. */
  afterWork(): void;
}

/**
 * Gives each piece of a collection's work its turn, and waits for its steps. It decides nothing about the work. Results
 * are values from the sync runner and promises from the async one. A `method` names the caller, for messages.
 */
export abstract class Runner<M extends Mode> {
  abstract readonly mode: M;

  constructor(protected readonly served: Served) {}

  /** The open transaction on this collection that the caller is inside, if any. */
  abstract scope(): Scope | undefined;
  /** The result of a call that needed no turn. */
  abstract give<R>(result: R): Result<M, R>;
  /** The failure of such a call, inside `scope` if there is one. */
  abstract fail(error: unknown, scope: Scope | undefined): Result<M, never>;
  /** Has `saver` save a write in its turn, and gives what `finish` makes of that. */
  abstract write<Done, R>(
    saver: Saver,
    write: Write<Done>,
    settings: Settings,
    finish: (done: Done) => R,
  ): Result<M, R>;
  /** Runs steps in their turn among the writes. */
  abstract run<R>(method: string, steps: () => Steps<R>): Result<M, R>;
  /** Runs steps in the caller's async context, once it is their turn in this runner and in all others of `runners`. */
  abstract runTogether<R>(runners: readonly this[], steps: Task<R>): Result<M, R>;
  /** Like `run`, but other writes may have their turn between two slices. */
  abstract runSlices(method: string, next: NextSlice): Result<M, void>;
  /** Like `run`, for the store's own work: it goes on while the collection closes. */
  abstract runInternal(steps: () => Steps): Result<M, void>;
  /** Runs slices that nobody waits for, each in its turn. They never throw. */
  abstract background(next: () => Steps<boolean>): void;
  /** Like `run`, and refuses all later work. An async runner also waits for `others`. */
  abstract end(method: string, steps: () => Steps, others?: Promise<unknown>): Result<M, void>;

  /** Whether calls on the handle belong to the transaction that they were begun in. */
  get joins(): boolean {
    return true;
  }

  /** The transaction that a call on the handle is part of. */
  joined(): Scope | undefined {
    return this.joins ? this.scope() : undefined;
  }

  /** Throws if the runner could not wait for this function of the program's. */
  checkFunction(_body: object): void {}
  /** Throws if the runner cannot wait for what such a function has returned. */
  checkResult(_result: unknown): void {}
  /** Says whether the turn is waiting for the program, which may itself be waiting for a later turn. */
  waitingForCaller(_waiting: boolean): void {}

  /** False from the moment that `close` or `drop` is called. */
  get active(): boolean {
    return !this.served.state.closed;
  }

  checkActive(): void {
    if (!this.active) throw closedError(this.served.state.name);
  }

  /** The transaction has the turn, so a call that needs one would wait for ever. */
  refuseInsideTransaction(method: string): void {
    if (!this.joined()) return;
    throw new StowError(
      'CONFLICT',
      `${method} cannot run inside a transaction on ${show(this.served.state.name)}. Do it afterwards.`,
    );
  }
}
