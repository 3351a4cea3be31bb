import { StowError, show } from '../../errors';
import type { Core } from '../core';
import { insideTransaction } from '../transaction/context';
import type { UntypedHandle } from '../types/collection';
import { createHandle } from './handle';

type Handle = UntypedHandle<'async'>;

/** The async collections that are being opened, each with those that its migrations have asked for. */
const underWay = new Map<Opening, Set<Opening>>();

/** An async collection from the first call for it. Its migrations run on the way, and so must never wait for it. */
export class Opening {
  private readonly handle: Handle;
  private readonly opened: Promise<Handle>;

  constructor(readonly core: Core<'async'>) {
    this.handle = createHandle(core);
    underWay.set(this, new Set());
    const open = core.runner.run('open', () => core.open());
    this.opened = open.finally(() => underWay.delete(this)).then(() => this.handle);
  }

  get isUnderWay(): boolean {
    return underWay.has(this);
  }

  /** The handle, once it is open. Its own migration gets it at once. Throws at one that it is itself waiting for. */
  wait(): Promise<Handle> {
    return this.forMigration() ?? this.opened;
  }

  /** The same as `result`, which waits for this opening, but a migration may await it too: programs keep it for later. */
  guard(result: Promise<Handle>): Promise<Handle> {
    return underWay.has(this) ? new Guarded(result, () => this.forMigration()) : result;
  }

  private forMigration(): Promise<Handle> | undefined {
    if (!underWay.has(this) || !insideTransaction()) return undefined;
    const callers = [...underWay.keys()].filter(({ core }) => core.runner.scope());
    if (callers.includes(this)) return Promise.resolve(this.handle);
    const circular = callers.find((caller) => this.waitsFor(caller));
    if (circular) {
      const names = `${show(circular.core.name)} and ${show(this.core.name)}`;
      throw new StowError(
        'CONFLICT',
        `The migrations of ${names} each wait for the other collection to open. Move one of them to after the opening.`,
      );
    }
    for (const caller of callers) underWay.get(caller)?.add(this);
    return undefined;
  }

  private waitsFor(other: Opening): boolean {
    return [...(underWay.get(this) ?? [])].some((each) => each === other || each.waitsFor(other));
  }
}

/** A promise that may give something else, depending on who asks. `await` calls the `then` of a subclass. */
class Guarded<T> extends Promise<T> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  readonly #instead: () => Promise<T> | undefined;

  constructor(result: Promise<T>, instead: () => Promise<T> | undefined) {
    super((resolve) => resolve(result));
    this.#instead = instead;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    fulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    rejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const own = super.then();
    own.catch(() => {});
    return new Promise<T>((resolve) => resolve(this.#instead() ?? own)).then(fulfilled, rejected);
  }
}
