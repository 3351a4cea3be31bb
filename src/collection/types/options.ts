import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Retention } from '../../backup/retention';
import type { CollationSpec } from '../../query/collation';
import type { Transaction } from './collection';

export interface KeyOptions {
  /** The key field. Default `'id'`. With `''` there is none, and each update or delete stores the whole collection. */
  pk?: string;
  /** The field for the SHA-256 of the content. Default `'hash'`; `''` for none. */
  hk?: string;
  /** The field for the time of the insert. Default `'created'`; `''` for none. */
  ck?: string;
  /** The field for the time of the last change. Default `'modified'`; `''` for none. */
  mk?: string;
}

/** The fields of an index: a path, a list of paths, or MongoDB's form, such as `{ org: 1, joined: -1 }` or `{ title: 'text' }`. */
export type IndexFields = string | readonly string[] | Record<string, 1 | -1> | Record<string, 'text'>;

export interface IndexOptions {
  /** Refuses two documents with the same values. One that lacks a field is exempt. */
  unique?: boolean;
  /** Default: the fields and their directions, as in `'org_1_joined_-1'`. */
  name?: string;
  /** How the index compares text. With `{ locale: 'en', strength: 2 }`, letter case makes no difference. */
  collation?: CollationSpec;
  /** A query. Only the documents that match it are in the index, and have to be unique. */
  partialFilterExpression?: Record<string, unknown>;
  /** A document is gone this many seconds after the ISO time in the index's one field. */
  expireAfterSeconds?: number;
  /** For a text index: how many times a word counts in each field. Default 1. */
  weights?: Record<string, number>;
  /** For a text index: the language whose words are stemmed, or `'none'`. Default `'english'`. */
  default_language?: string;
}

/** An item of the `indexes` option. */
export type Index = string | ({ fields: IndexFields } & IndexOptions);

/** One step from an old shape of the documents to a newer one. On an async collection it may be async. */
export type Migration = (tx: Transaction) => unknown;

export interface Options extends KeyOptions {
  /** The folder of `<name>.json`. Default `$STOWDB_DIR`, else `./data`. With `':memory:'`, nothing is stored. */
  dir?: string;
  /** A `postgres://` URL, for `open` only. It takes the place of `dir`. */
  url?: string;
  /** Your own `pg.Pool`, in place of `url`. stowdb never ends it. */
  pgPool?: { connect(): Promise<unknown>; readonly idleCount: number };
  /** The PostgreSQL schema of the tables. Default: the first of the search path that has them. */
  pgSchema?: string;
  /** The length of generated ids. Default 32. */
  pkEntropy?: number;
  /**
   * Makes generated ids ascend in the order of commits: text that begins with the time, or the numbers 1, 2, 3. It is
   * stored with the collection, and cannot be changed. Default: random text.
   */
  ids?: 'time' | 'count';
  /** Paths, such as `'until'` or `'lines.at'`, whose ISO times come out as `Date`s. They are still stored as text. */
  dates?: readonly string[];
  /** With `false`, documents come out as deep copies, which may be changed and written back. Default `true`. */
  frozen?: boolean;
  /** With `false`, changes stay in this handle until `commit()`, and are lost if the process ends first. */
  autoWrite?: boolean;
  /** The owner of the collection's files. Default: that of the existing file. */
  uid?: number | null;
  /** Their group. */
  gid?: number | null;
  /** Their permission bits, such as `0o600`. */
  mode?: number;
  /** With `'process'`, writes survive a killed process, but power loss can take the last ones. Default `'full'`. */
  durability?: 'full' | 'process';
  /** Default: as found, else `'json'`. */
  format?: 'json' | 'jsonl';
  /** Creates and changes nothing. */
  readOnly?: boolean;
  /** Milliseconds to wait for the lock. Default 30,000. */
  lockTimeout?: number;
  /** Milliseconds of silence after which a holder loses the lock, and its transaction. Default 10,000. */
  lockStale?: number;
  /**
   * Whether calls on an async handle join the transaction whose function began them. With `false`, only `tx` is part of
   * it. Left out, they join, and a warning tells if a write that had resolved is then undone.
   */
  joinTransactions?: boolean;
  /** Replaces the stored indexes. */
  indexes?: readonly Index[];
  /** Checks every write of this handle. */
  // biome-ignore lint/suspicious/noExplicitAny: so that one object of options fits collections of any type
  schema?: StandardSchemaV1<any>;
  /** Those that the data has not had yet are run on opening, in order. Only ever add to the end of the list. */
  migrations?: readonly Migration[];
  s3BucketName?: string;
  /** The prefix of every key. Default `'dashdb/'`. */
  s3BucketPath?: string;
  s3AccessKey?: string;
  s3SecretAccessKey?: string;
  s3Region?: string;
  s3Endpoint?: string;
  /** An `S3Client` to use instead of the four options above. */
  s3Client?: { send(...args: never[]): unknown };
  /** The key under the prefix. The only string allowed is dashdb's default expression. */
  s3FileKey?: ((backup: { name: string; date: Date }) => string) | string;
  s3Compress?: boolean;
  /** Milliseconds that an S3 request, or a pause in a download, may take. Default 30,000. */
  s3Timeout?: number;
  /** Cron, with five or six fields. Default `'0 0 * * *'`. */
  backupSchedule?: string;
  backupTimezone?: string;
  /** Which backups to keep after each upload: the newest N, so many for each period, or a span. Default: all. */
  backupKeep?: number | Retention;
  /** Milliseconds of silence after which another source's backups fall under this one's `backupKeep`. Default: never. */
  backupAdoptAfter?: number;
  /** While the schedule runs, what has changed is uploaded at this interval, in milliseconds. */
  backupEvery?: number;
  /** age public keys. Backups are encrypted on this machine, so that any of their secret keys can open them. */
  backupRecipients?: readonly string[];
  /** An age secret key, or the text of a key file, for restoring. Default `$STOWDB_IDENTITY`. */
  backupIdentity?: string;
}
