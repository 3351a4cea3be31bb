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

/** Every error that stowdb raises. Branch on `code`; the message is for people. */
export class StowError extends Error {
  override readonly name = 'StowError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
  }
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
