import { StowError } from '../../errors';
import { CURSOR_METHODS, FOREIGN_METHODS, FOREIGN_PROPERTIES } from '../../habits';

/** Has the calls that people type from habit fail with the way that works, and not with "is not a function". */

const method = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });

function refusing(ways: ReadonlyMap<string, string>, subject: string): PropertyDescriptorMap {
  const refusal = (name: string, way: string) => (): never => {
    throw new StowError('INVALID_QUERY', `${subject} has no ${name}(). ${way}`);
  };
  return Object.fromEntries(Array.from(ways, ([name, way]) => [name, method(refusal(name, way))]));
}

const METHODS = refusing(FOREIGN_METHODS, 'A collection');

/** None of these is listed, and a program can still give the handle its own under any of the names. */
export function addForeignMethods(handle: object, warn: (problem: string) => void): void {
  const inherited = Object.create(Object.prototype, METHODS);
  for (const [name, way] of FOREIGN_PROPERTIES) {
    Object.defineProperty(inherited, name, {
      get: () => void warn(`there is no ${name}. ${way}`),
      set: (value) =>
        Object.defineProperty(handle, name, { value, enumerable: true, writable: true, configurable: true }),
    });
  }
  Object.setPrototypeOf(handle, inherited);
}

const CURSOR: PropertyDescriptorMap = {
  ...refusing(CURSOR_METHODS, 'The result'),
  sort: method(function (this: unknown[], compare?: (a: unknown, b: unknown) => number): unknown[] {
    if (typeof compare !== 'object') return Array.prototype.sort.call(this, compare);
    throw new StowError('INVALID_QUERY', 'The result is an array. To sort by fields, use find(query, { sort }).');
  }),
};

const FIRST_RESULTS = 20;

/**
 * Gives arrays of results the methods of a cursor. That takes as long as a quick query, so only a handle's first
 * results get them: a habit shows at the first try.
 */
export class Cursors {
  private left = FIRST_RESULTS;

  constructor(private readonly warn: (problem: string) => void) {}

  imitate<R extends unknown[]>(results: R): R {
    if (this.left === 0) return results;
    this.left--;
    // It must not throw: code that takes either an array or a cursor calls it wherever it is there.
    const toArray = method((): R => {
      this.left = Infinity;
      this.warn('find() and aggregate() give the array itself. Leave toArray() out, since not every result has it.');
      return results;
    });
    return Object.defineProperties(results, { ...CURSOR, toArray });
  }
}
