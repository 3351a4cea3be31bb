/** Every statement of the PostgreSQL back end. Names and values only ever arrive as parameters. */

export const FORMAT_VERSION = 1;

/** Read from the catalogue, because the cache behind to_regclass can miss a table created while we waited. */
export const HAS_TABLES =
  "select from pg_tables where tablename = 'stowdb_format' and schemaname = any(current_schemas(false))";
export const CREATION_LOCK = 'select pg_advisory_xact_lock(1937010551, 0)';
export const READ_VERSION = 'select max(version) as version from stowdb_format';

/**
 * One transaction, run under CREATION_LOCK and only if the tables are not there. Log entries are short-lived, so they
 * are not worth compressing.
 */
export const CREATE_TABLES = `
  create table stowdb_collections (
    name text primary key,
    meta json not null,
    seq bigint not null,
    token text not null,
    positions bigint not null,
    logged bigint not null
  );
  create table stowdb_documents (
    collection text not null,
    key text collate "C" not null,
    position bigint not null,
    doc json not null,
    primary key (collection, key)
  );
  create table stowdb_log (
    collection text not null,
    seq bigint not null,
    previous text not null,
    token text not null,
    logged bigint not null,
    changes text,
    primary key (collection, seq)
  );
  alter table stowdb_log alter changes set storage external;
  create table stowdb_receipts (
    writer text primary key,
    token text not null,
    at timestamptz not null
  );
  create table stowdb_format (version integer primary key);
  insert into stowdb_format values (${FORMAT_VERSION})`;

export const BEGIN_WRITE = 'begin isolation level read committed';
export const BEGIN_READ = 'begin read only';

/** All settings are local to the transaction, so they are safe behind a pooler. */
export const LOCK = `
  select set_config('lock_timeout', $2, true),
    set_config('idle_in_transaction_session_timeout', $3, true),
    set_config('application_name', $4, true),
    case current_setting('synchronous_commit') when 'off' then set_config('synchronous_commit', 'on', true) end,
    pg_advisory_xact_lock($1::bigint)`;

const HOLDER = `
  from pg_locks l join pg_stat_activity a using (pid)
  where l.locktype = 'advisory' and l.granted and l.objsubid = 1 and a.datname = current_database()
    and (l.classid::bigint << 32 | l.objid::bigint) = $1::bigint`;

export const READ_HOLDER = `select a.application_name as name ${HOLDER}`;

/** For a holder that hangs in the middle of a statement, where the idle timeout does not reach it. */
export const EVICT_HOLDER = `
  select pg_terminate_backend(a.pid) ${HOLDER}
    and a.wait_event in ('ClientRead', 'ClientWrite')
    and a.state_change < clock_timestamp() - $2::float8 * interval '1 millisecond'`;

/** One statement, so that the heads and the log entries of all the collections in $1 belong to one moment. */
export const READ_NEWS = `
  select a.asked, c.meta::text, c.seq, c.token, c.positions, c.logged, l.previous, l.token as entry, l.changes
  from unnest($1::text[], $2::bigint[]) with ordinality as a (name, seq, asked)
    join stowdb_collections c on c.name = a.name
    left join lateral (select * from stowdb_log where collection = a.name and seq > a.seq offset 0) l on true
  order by a.asked, l.seq`;

/** The head and then the documents, by one statement for the same reason. */
export const OPEN_DOCS = `
  declare docs no scroll cursor for
  select -1 as position, row_to_json(c)::text as doc from (
    select meta::text, seq, token, positions, logged from stowdb_collections where name = $1
  ) c union all select position, doc::text from stowdb_documents where collection = $1 order by position`;
export const FETCH_HEAD = 'fetch 1 from docs';
export const FETCH_DOCS = 'fetch 2000 from docs';
export const CLOSE_DOCS = 'close docs';

export const CLEAR_DOCS = 'delete from stowdb_documents where collection = $1';
export const DELETE_DOCS = 'delete from stowdb_documents where collection = $1 and key = any($2::text[])';

/** $2 to $4 hold a line for each document. */
export const INSERT_DOCS = `
  insert into stowdb_documents
  select $1, unnest(string_to_array($2, chr(10))), unnest(string_to_array($4, chr(10)))::bigint,
    unnest(string_to_array($3, chr(10)))::json`;

/** An upsert, so that each row is found by its key whatever the planner believes. The position stays as it is. */
export const UPDATE_DOCS = `${INSERT_DOCS} on conflict (collection, key) do update set doc = excluded.doc`;

/** Leaves the writer's receipt and tells the other hosts. */
const SIGNED = `
  receipt as (
    insert into stowdb_receipts values ($2, $3, now()) on conflict (writer) do update set token = $3, at = now()
  ) select pg_notify('stowdb', $4)`;

export const ADVANCE = `
  with head as (
    insert into stowdb_collections values ($1, $5, $6, $3, $7, $8)
    on conflict (name) do update set meta = $5, seq = $6, token = $3, positions = $7, logged = $8
  ), log as (insert into stowdb_log values ($1, $6, $9, $3, $8, $10)), ${SIGNED}`;

export const ANNOUNCE = "select pg_notify('stowdb', $1)";
export const LISTEN = 'listen stowdb';

export const READ_RECEIPT = 'select from stowdb_receipts where writer = $1 and token = $2';
export const DELETE_RECEIPT = 'delete from stowdb_receipts where writer = $1';

export const PRUNE = `
  with receipts as (
    delete from stowdb_receipts where writer in (
      select writer from stowdb_receipts where at < now() - interval '30 days' for update skip locked
    )
  ) delete from stowdb_log where collection = $1 and (seq <= $2 or logged <= $3)`;

export const COPY_COLLECTION = `
  with head as (
    insert into stowdb_collections select $2, meta, seq, token, positions, 0 from stowdb_collections where name = $1
  ) insert into stowdb_documents select $2, key, position, doc from stowdb_documents where collection = $1`;

export const DROP_COLLECTION = `
  with head as (delete from stowdb_collections where name = $1),
    log as (delete from stowdb_log where collection = $1),
    docs as (delete from stowdb_documents where collection = $1), ${SIGNED}`;

/** A name with a slash is a collection's backup state. */
export const LIST_COLLECTIONS = "select name from stowdb_collections where strpos(name, '/') = 0 order by name";

/** A dump that is restored, and a database made from a template, get other object ids. */
export const READ_PLACE = `
  select oid || ' ' || coalesce(to_regclass('stowdb_collections')::oid, 0) as place
  from pg_database where datname = current_database()`;
