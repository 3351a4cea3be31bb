import type { Problem } from './protocol';

/** A request that is turned down for a reason that the user can be told. */
export class Refusal extends Error implements Problem {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** The library's messages hold no secrets. Anything else is a bug, and might, so it goes only to the terminal. */
export function problemOf(error: unknown): Problem {
  const known = error instanceof Refusal || (error instanceof Error && error.name === 'StowError');
  if (known) return { code: (error as Refusal).code, message: error.message };
  console.error(error);
  return { code: 'BUG', message: 'Something went wrong. The terminal that runs stowdb ui has the details.' };
}
