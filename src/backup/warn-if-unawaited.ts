import { asWarning, type Warn } from '../errors';

/** A promise whose failure becomes a warning if nobody has awaited it. Being a subclass makes `await` call `then`. */
export class WarnIfUnawaited<T> extends Promise<T> {
  private wanted = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static of<T>(work: Promise<T>, warn: Warn): Promise<T> {
    const result = new WarnIfUnawaited<T>((resolve) => resolve(work));
    Promise.prototype.then.call(result, undefined, (error) => result.wanted || warn(asWarning(error)));
    return result;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    done?: ((value: T) => A | PromiseLike<A>) | null,
    failed?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.wanted = true;
    return super.then(done, failed);
  }
}
