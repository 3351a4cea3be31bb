import { resolve } from 'node:path';
import { URL } from 'node:url';
import { RETENTION_RULES, type Retention } from '../../backup/retention';
import { DASHDB_KEY_EXPRESSION } from '../../backup/s3/keys';
import type { BackupSettings } from '../../backup/settings';
import { type DatePaths, datesAt } from '../../document/dates';
import { isRecord } from '../../document/json';
import type { Schema } from '../../document/schema';
import { DEFAULT_FIELDS, type KeyFields, withDefaults } from '../../document/shape';
import { StowError, show, suggest } from '../../errors';
import { isAmbiguous } from '../../storage/postgres/url';
import { type Durability, IN_MEMORY, type StorageSettings } from '../../storage/settings';
import { parseIndex } from '../../table/index-spec';
import { ID_ORDERS } from '../../table/sequence';
import type { Migration, Options } from '../types/options';

/** Options after checking, with their defaults. */
export interface Settings extends StorageSettings, BackupSettings {
  readonly durability: Durability;
  readonly autoWrite: boolean;
  readonly joinTransactions?: boolean;
  readonly dates?: DatePaths;
  readonly frozen?: boolean;
  readonly schema?: Schema;
  readonly migrations?: readonly Migration[];
}

export const DEFAULTS: Settings = {
  pkEntropy: 32,
  autoWrite: true,
  durability: 'full',
  readOnly: false,
  lockTimeout: 30_000,
  lockStale: 10_000,
  s3BucketPath: 'dashdb/',
  s3Compress: false,
  s3Timeout: 30_000,
  backupSchedule: '0 0 * * *',
};

/** Returns the value to use, or throws. */
type Check = (value: unknown, name: string) => unknown;

const MAX_TIMER = 2 ** 31 - 1;

function invalid(message: string): StowError {
  return new StowError('INVALID_OPTION', message);
}

function rule(expected: string, accepts: (value: unknown) => unknown, secret = false): Check {
  return (value, name) => {
    if (accepts(value)) return value;
    throw invalid(`The option ${name} must be ${expected}${secret ? '' : `, not ${show(value)}`}.`);
  };
}

const whole = (min: number, max: number): Check =>
  rule(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  );
const oneOf = (...values: unknown[]): Check => rule(values.map(show).join(' or '), (value) => values.includes(value));
const isText = (value: unknown): value is string => typeof value === 'string';
const flag = oneOf(true, false);
const text = rule('a string', isText);
/** dashdb's defaults for the S3 options are empty strings. */
const optionalText: Check = (value, name) => rule('a string', isText, true)(value, name) || undefined;
const fieldName = rule("a field name, or '' for none", (value) => isText(value) && !(value in Object.prototype));
const address = (expected: string, scheme: RegExp): Check =>
  rule(expected, (value) => isText(value) && scheme.test(value) && URL.canParse(value.replace('@/', '@host/')), true);

function retention(given: Record<string, unknown>): Retention {
  const rules = Object.entries(given).filter(([, count]) => count !== undefined);
  for (const [name, count] of rules) {
    if (!RETENTION_RULES.includes(name as keyof Retention)) {
      throw invalid(`backupKeep cannot have ${show(name)}.${suggest(name, RETENTION_RULES)}`);
    }
    whole(0, name === 'within' ? Number.MAX_SAFE_INTEGER : MAX_TIMER)(count, `backupKeep.${name}`);
  }
  if (rules.some(([, count]) => count)) return Object.fromEntries(rules);
  throw invalid(`backupKeep has to keep something: give one of ${RETENTION_RULES.join(', ')}.`);
}

/** A path goes through arrays by itself, so a position or an operator in it would match nothing. */
const isPaths = (value: unknown): boolean =>
  Array.isArray(value) &&
  Array.from(value).every((path) => isText(path) && path.split('.').every((step) => /^(?!\$|\d+$)[^[\]]+$/.test(step)));

const isRecipients = (value: unknown): boolean =>
  Array.isArray(value) && value.length > 0 && value.every((each) => isText(each) && /^age1[0-9a-z]{50,}$/.test(each));

const CHECKS: Record<keyof Options, Check> = {
  dir: (value, name) => {
    const dir = rule('the path of a folder', (v) => isText(v) && /^[^\0]+$/.test(v))(value, name) as string;
    return dir === IN_MEMORY ? dir : resolve(dir);
  },
  url: (value, name) => {
    const advice = 'In a user name or password, write "@" as %40, "/" as %2F, "?" as %3F and "#" as %23.';
    if (isText(value) && isAmbiguous(value)) throw invalid(`The url has an "@" after its host. ${advice}`);
    return address('a postgres:// URL', /^postgres(ql)?:\/\//)(value, name);
  },
  pgPool: rule(
    'a Pool of the pg package',
    (value) => ['connect', 'Client', 'options'].every((part) => part in Object(value)),
    true,
  ),
  // PostgreSQL would cut a longer name short, and two names could then be one schema.
  pgSchema: rule(
    'a name of up to 63 bytes',
    (v) => isText(v) && /^[^\0\p{Cs}]+$/u.test(v) && Buffer.byteLength(v) <= 63,
  ),
  pk: fieldName,
  hk: fieldName,
  ck: fieldName,
  mk: fieldName,
  pkEntropy: whole(1, 1024),
  ids: oneOf(...ID_ORDERS),
  dates: (value, name) =>
    datesAt(rule("a list of paths, such as ['until', 'lines.at']", isPaths)(value, name) as string[]),
  frozen: flag,
  autoWrite: flag,
  uid: whole(0, 2 ** 32 - 2),
  gid: whole(0, 2 ** 32 - 2),
  mode: rule(
    'permission bits that let the owner read, such as 0o600',
    (v) => Number.isInteger(v) && Number(v) >= 0o400 && Number(v) <= 0o777,
  ),
  durability: oneOf('full', 'process'),
  format: oneOf('json', 'jsonl'),
  readOnly: flag,
  lockTimeout: whole(0, MAX_TIMER),
  lockStale: whole(1, MAX_TIMER),
  joinTransactions: flag,
  indexes: (value, name) => Array.from(rule('an array', Array.isArray)(value, name) as unknown[], parseIndex),
  schema: rule(
    'a Standard Schema, such as z.object({ … }) from zod',
    (value) => typeof (value as Schema)['~standard']?.validate === 'function',
  ),
  migrations: (value, name) =>
    Array.from(rule('an array of functions', Array.isArray)(value, name) as unknown[], (each, i) =>
      rule('a function', (given) => typeof given === 'function')(each, `${name}[${i}]`),
    ),
  s3BucketName: optionalText,
  s3BucketPath: text,
  s3AccessKey: optionalText,
  s3SecretAccessKey: optionalText,
  s3Region: optionalText,
  s3Endpoint: address('an http:// or https:// URL', /^https?:\/\//),
  s3Client: rule('an S3Client', (value) => typeof (value as { send?: unknown }).send === 'function'),
  s3FileKey: (value, name) => {
    if (isText(value) && value.replace(/\s/g, '') === DASHDB_KEY_EXPRESSION.replace(/\s/g, '')) return undefined;
    const example = "({ name, date }) => name + '/' + date.toISOString() + '.json'";
    return rule(`a function, such as ${example}`, (v) => typeof v === 'function')(value, name);
  },
  s3Compress: flag,
  s3Timeout: whole(1, MAX_TIMER),
  backupSchedule: text,
  backupTimezone: text,
  backupKeep: (value, name) => (isRecord(value) ? retention(value) : whole(1, MAX_TIMER)(value, name)),
  backupAdoptAfter: whole(1, Number.MAX_SAFE_INTEGER),
  backupEvery: whole(1, MAX_TIMER),
  // A secret key that is given here by mistake must not be shown either.
  backupRecipients: (value, name) => [
    ...(rule("a list of age public keys, which begin with 'age1'", isRecipients, true)(value, name) as string[]),
  ],
  backupIdentity: optionalText,
};

/**
 * Checks what a caller gave. `undefined` and `null` (dashdb's default for `uid` and `gid`) mean "not given".
 * `others` are the names of options that the caller has taken out, for a hint.
 */
export function parseOptions(options: unknown, others: readonly string[] = []): Partial<Settings> {
  if (options === undefined || options === null) return {};
  if (!isRecord(options)) throw invalid(`The options must be an object, not ${show(options)}.`);
  const parsed: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (name === 'restoreIfEmpty') throw invalid('restoreIfEmpty is an option of stowdb.database().');
    if (!Object.hasOwn(CHECKS, name))
      throw invalid(`Unknown option ${show(name)}.${suggest(name, [...Object.keys(CHECKS), ...others])}`);
    if (value !== undefined && value !== null) parsed[name] = CHECKS[name as keyof Options](value, name);
  }
  if (parsed.url && parsed.pgPool) throw invalid('Give url or pgPool, not both.');
  return parsed;
}

/** Checks the argument of `renameFields`. */
export function parseFieldNames(names: unknown): Partial<KeyFields> {
  if (isRecord(names) && Object.keys(names).every((name) => Object.hasOwn(DEFAULT_FIELDS, name)))
    return parseOptions(names);
  throw invalid("renameFields takes new names for pk, hk, ck and mk, as in { hk: '_hash' }.");
}

export function checkDistinctFields(settings: Partial<Settings>): void {
  const names = Object.values(withDefaults(settings)).filter(Boolean);
  const repeated = names.find((name, i) => names.indexOf(name) < i);
  if (repeated) throw invalid(`pk, hk, ck and mk must be different fields, but two of them are ${show(repeated)}.`);
}

/** A name has to be a file name on every system, with room for the suffixes of the collection's other files. */
export function checkName(name: unknown): string {
  const usable =
    isText(name) &&
    /^[^\p{Cc}\p{Cs}/\\:*?"<>|]{1,100}$/u.test(name) &&
    Buffer.byteLength(name) <= 200 &&
    !/^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name);
  if (usable) return name;
  throw new StowError(
    'INVALID_NAME',
    `${show(name)} cannot name a collection. Use up to 100 characters that are valid in a file name on any ` +
      'system, with no dot or space at either end. The dir option chooses the folder.',
  );
}
