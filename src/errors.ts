import { FOREIGN_WORDS } from './habits';
export type ErrorCode =
  | 'INVALID_NAME'
  | 'INVALID_OPTION'
  | 'INVALID_DOCUMENT'
  | 'INVALID_QUERY'
  | 'DUPLICATE_KEY'
  | 'CONFLICT'
  | 'LIMIT'
  | 'CORRUPT'
  | 'NEWER_FORMAT'
  | 'LOCK_TIMEOUT'
  | 'LOCK_LOST'
  | 'READ_ONLY'
  | 'CLOSED'
  | 'IO'
  | 'BACKUP';

/** What became of a write that failed. */
export type WriteOutcome = 'saved' | 'unsaved' | 'partial' | 'unknown';

/** One write of an `insertMany` or a `bulkWrite` that failed. */
export interface WriteError {
  /** Its position in the list. */
  index: number;
  code: ErrorCode;
  message: string;
  fields: readonly string[] | undefined;
}

/** What a `bulkWrite` did. */
export interface BulkResult {
  insertedCount: number;
  matchedCount: number;
  modifiedCount: number;
  deletedCount: number;
  upsertedCount: number;
  /** By the position of the operation in the list. */
  insertedIds: Record<number, string | number | undefined>;
  upsertedIds: Record<number, string | number | undefined>;
}

interface Facts {
  outcome?: WriteOutcome;
  fields?: readonly string[];
  reason?: string;
  writeErrors?: readonly WriteError[];
  result?: BulkResult;
}

/** Every error that stowdb raises. Branch on `code`; the message is for people. */
export class StowError extends Error {
  override readonly name = 'StowError';
  readonly code: ErrorCode;
  /**
   * On a failed write: `'unsaved'` if nothing changed, `'saved'` if only the JSON file could not be brought up to
   * date, `'partial'` if all but the `writeErrors` were made, and `'unknown'` if you have to read to find out.
   */
  declare outcome?: WriteOutcome;
  /** On `DUPLICATE_KEY`: the key field, or the fields of the unique index. */
  declare readonly fields?: readonly string[];
  /** From `bulkWrite`, and from `insertMany` with `ordered: false`: the writes that failed. */
  declare readonly writeErrors?: readonly WriteError[];
  /** With `ordered: false`: what the others did. */
  declare readonly result?: BulkResult;
  /** The message, without what it says about the outcome. */
  declare readonly reason: string;

  constructor(code: ErrorCode, message: string, cause?: unknown, { reason = message, ...facts }: Facts = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.defineProperty(Object.assign(this, facts), 'reason', { value: reason });
  }
}

/** An error whose message assures that nothing happened, in a way that a step which did save can leave out. */
export function refusal(
  code: ErrorCode,
  problem: string,
  nothing: 'saved' | 'changed',
  advice: string,
  cause?: unknown,
): StowError {
  return new StowError(code, `${problem}. Nothing was ${nothing}. ${advice}`, cause, {
    reason: `${problem}. ${advice}`,
  });
}

/** For a failure after the point at which a write may count. */
export function unknownOutcome(cause: unknown): StowError {
  if (cause instanceof StowError && cause.outcome === 'unknown') return cause;
  const { reason = messageOf(cause), cause: original } = cause as StowError;
  const problem = hasCode(cause, 'LOCK_LOST') ? 'The lock was lost at the last step.' : reason;
  const message = `${problem} The write may or may not have been saved: read before you retry it.`;
  return new StowError('IO', message, original ?? cause, { outcome: 'unknown', reason: problem });
}

/** For an error on its way out of a write. Storage has said so wherever the write may have been saved. */
export function unsaved(error: unknown): unknown {
  if (error instanceof StowError) error.outcome ??= 'unsaved';
  return error;
}

type WarningCode =
  | 'TORN_COMMIT'
  | 'FILE_EDITED'
  | 'JOURNAL_DELETED'
  | 'LOCK_TAKEN_OVER'
  | 'UNSAVED_CHANGES'
  | 'CHANGES_MERGED'
  | 'LISTENER_FAILED'
  | 'LIKELY_MISTAKE'
  | 'OTHER_SOURCE'
  | 'SCHEDULE';

/** A recovery or a background failure. A failure is the StowError that a caller would have got. */
export type Warning = Error & { readonly code: WarningCode | ErrorCode };
export type Warn = (warning: Warning) => void;

export function warning(code: WarningCode, message: string, cause?: unknown): Warning {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { name: 'StowWarning', code });
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | undefined)?.code ?? '');
}

export function messageOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: string; code?: string };
  return message || code || String(error);
}

/** For background work, whose failures have no caller to go to. */
export function asWarning(error: unknown): Warning {
  return error instanceof StowError ? error : new StowError('IO', messageOf(error), error);
}

/** A short, printable rendering of a user's value for a message. */
export function show(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object';
  return typeof value === 'string' ? showJson(value) : String(value);
}

export function showJson(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}

/** The first few of a possibly long list. */
export function showSome(items: readonly string[], separator = ', '): string {
  const more = items.length > 10 ? `${separator}and ${items.length - 10} more` : '';
  return items.slice(0, 10).join(separator) + more;
}

/** A "Did you mean" sentence with a leading space, or nothing if no known name is close. */
export function suggest(name: string, known: readonly string[]): string {
  if (FOREIGN_WORDS.has(name)) return ` ${FOREIGN_WORDS.get(name)}`;
  if (known.length === 0) return '';
  const { closest, distance }: typeof import('fastest-levenshtein') = require('fastest-levenshtein');
  const typed = name.slice(0, 200).toLowerCase();
  const lowered = known.map((each) => each.toLowerCase());
  const nearest = closest(typed, lowered);
  const index =
    distance(typed, nearest) <= Math.max(2, typed.length / 3)
      ? lowered.indexOf(nearest)
      : lowered.findIndex((each) => each.length > 2 && (each.includes(typed) || typed.includes(each)));
  return index < 0 ? '' : ` Did you mean ${show(known[index])}?`;
}

export type Outcome<R = unknown> = { ok: true; value: R } | { ok: false; error: unknown };

/** The result of some work, or what it threw. */
export function attempt<R>(work: () => R): Outcome<R> {
  try {
    return { ok: true, value: work() };
  } catch (error) {
    return { ok: false, error };
  }
}
