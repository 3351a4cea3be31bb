/** A promise that knows whether anyone has asked for its result. `await` calls the `then` of a subclass. */
export class Heeded<T> extends Promise<T> {
  heeded = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  /** Follows `work`. Its failure is never an unhandled rejection: it goes to `ignored` if nobody has asked by then. */
  static of<T>(work: Promise<T>, ignored?: (error: unknown) => void): Heeded<T> {
    const result = new Heeded<T>((resolve) => resolve(work));
    Promise.prototype.then.call(result, undefined, (error) => result.heeded || ignored?.(error));
    return result;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    done?: ((value: T) => A | PromiseLike<A>) | null,
    failed?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.heeded = true;
    return super.then(done, failed);
  }
}
