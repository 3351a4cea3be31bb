/** Every statement of the PostgreSQL back end. Apart from the schema, names and values only ever arrive as parameters. */

/** The newest that is known here. Tables start at 1, and stay there until a collection needs more: see meta.ts. */
export const FORMAT_VERSION = 2;
export const TABLES = ['documents', 'collections', 'log', 'receipts', 'format'].map((name) => `stowdb_${name}`);
/** The most that a timeout can be, in PostgreSQL and in Node. */
export const LONGEST_MS = 2 ** 31 - 1;

/** A statement, or a way to write it for the tables of a schema. */
export type Statement = string | ((schema: string) => string);

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** Puts the schema before each table's name, so that neither the search path nor a pooler can lead elsewhere. */
function inSchema(text: string): Statement {
  const parts = text.split(/(?=\bstowdb_)/);
  return (schema) => parts.join(`${quoted(schema)}.`);
}

/** The first parameter of every statement that has `STATE`. */
export const tablesIn = (schema: string): string[] => TABLES.map((table) => `${quoted(schema)}.${table}`);

export const READ_SETTINGS = `
  select current_setting('search_path') as path, to_json(current_schemas(false)) as usable, current_user as role,
    current_setting('server_encoding') as encoding`;

/** Read from the catalogue, because the cache behind to_regclass can miss a table created while we waited. */
export const READ_SCHEMAS = `
  select nspname as name, has_schema_privilege(n.oid, 'usage') as usable, to_json(array(
    select relname from pg_class where relnamespace = n.oid and relname = any('{${TABLES}}'::name[])
  )) as tables from pg_namespace n where nspname = any($1::name[])`;

export const CREATION_LOCK = 'select pg_advisory_xact_lock(1937010551, 0)';
export const READ_VERSION = inSchema('select max(version) as version from stowdb_format');
export const CREATE_SCHEMA: Statement = (schema) => `create schema ${quoted(schema)}`;

/**
 * One transaction, run under CREATION_LOCK and only if the tables are not there. Log entries are short-lived, so they
 * are not worth compressing.
 */
export const CREATE_TABLES = inSchema(`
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
  insert into stowdb_format values (1)`);
export const UPGRADE = inSchema('insert into stowdb_format values (2) on conflict do nothing');

/** How long the server lets the transaction be idle. */
export const setLease = (ms: number): string =>
  `set local idle_in_transaction_session_timeout = ${Math.min(Math.ceil(ms), LONGEST_MS)}`;

/**
 * The server's own time limits are meant for other work. All settings are local to the transaction, so they are safe
 * behind a pooler. There is no transaction_timeout before PostgreSQL 17.
 */
const UNTIMED = `
  set local statement_timeout = 0; set local lock_timeout = 0; ${setLease(60_000)};
  select case when current_setting('transaction_timeout', true) <> '0' then set_config('transaction_timeout', '0', true) end`;

export const BEGIN_READ = `begin read only; ${UNTIMED}`;
export const BEGIN_WRITE = `
  begin isolation level read committed; set local client_min_messages = warning; ${UNTIMED},
    case current_setting('synchronous_commit') when 'off' then set_config('synchronous_commit', 'on', true) end`;

/**
 * $1 stands for the collection in its schema, and $2 for its name alone. A host of format 1 locks only that, and for
 * itself, so sharing it keeps those hosts out without joining one schema to another.
 *
 * For any other lock, the write soon gives way and tries again. That is before the server looks for deadlocks, which
 * would end a restore instead.
 */
export const LOCK = `
  select set_config('lock_timeout', $3, true),
    set_config('idle_in_transaction_session_timeout', $4, true),
    set_config('application_name', $5, true),
    pg_advisory_xact_lock_shared($2::bigint),
    pg_advisory_xact_lock($1::bigint),
    set_config('lock_timeout', '500', true)`;

const KEY = '(l.classid::bigint << 32 | l.objid::bigint)';
const HOLDERS = `
  from pg_locks l join pg_stat_activity a using (pid)
  where l.locktype = 'advisory' and l.granted and l.mode = 'ExclusiveLock' and l.objsubid = 1
    and a.datname = current_database()`;

export const READ_HOLDER = `select a.application_name as name ${HOLDERS} and ${KEY} = any($1::bigint[])`;

/** For a holder that hangs in the middle of a statement, where the idle timeout does not reach it. */
export const EVICT_HOLDER = `
  select pg_terminate_backend(a.pid) ${HOLDERS} and ${KEY} = any($1::bigint[])
    and a.state = 'active' and a.wait_event in ('ClientRead', 'ClientWrite')
    and a.state_change < clock_timestamp() - $2::float8 * interval '1 millisecond'`;

/** The running statements that begin with $1. */
export const READ_ACTIVITY = `
  select left(query, 60) as query, wait_event as wait from pg_stat_activity
  where state = 'active' and strpos(query, $1) = 1`;
export const END_SESSION = `
  select pg_terminate_backend(pid) from pg_stat_activity where state <> 'idle' and strpos(query, $1) = 1`;

/** Whether the tables can be trusted, as of the statement that this is part of. `checkState` reads it. */
const STATE = `(
  select (select max(version) from stowdb_format) as version,
    (select count(*) from pg_index where indisprimary and indrelid = any($1::regclass[]::oid[])) as keys,
    pg_relation_filenode(($1::regclass[])[1]) as file
  offset 0) as state`;

/** The one question that an idle host asks, for all the collections in $2. */
export const POLL = inSchema(`
  select state.*, current_setting('transaction_read_only') = 'on' as read_only,
    (select json_agg(array[name, token]) from stowdb_collections where name = any($2::text[])) as heads,
    (select json_agg(array[${KEY}::text, a.application_name]) ${HOLDERS}) as holders
  from ${STATE}`);

/** One statement, so that the heads and the log entries of all the collections in $2 belong to one moment. */
export const READ_NEWS = inSchema(`
  select state.*, a.asked, c.meta, c.seq, c.token, c.positions, c.logged, l.previous, l.token as entry, l.changes
  from ${STATE} cross join unnest($2::text[], $3::bigint[]) with ordinality as a (name, seq, asked)
    left join stowdb_collections c on c.name = a.name
    left join lateral (
      select * from stowdb_log where collection = c.name and seq > a.seq offset 0
    ) l on true
  order by a.asked, l.seq`);

/** The head and then the documents, by one statement for the same reason. */
export const OPEN_DOCS = inSchema(`
  declare docs no scroll cursor for
  select -1 as position, row_to_json(head)::text as doc from (
    select state.*, meta::text, seq, token, positions, logged,
      (select count(*) from stowdb_documents where collection = $2) as rows,
      exists (select from stowdb_log where collection = $2) as has_log
    from ${STATE} left join stowdb_collections on name = $2
  ) head union all select position, doc::text from stowdb_documents where collection = $2 order by position`);
export const FETCH_HEAD = 'fetch 1 from docs';
export const FETCH_DOCS = 'fetch 2000 from docs';
export const CLOSE_DOCS = 'close docs';

export const READ_HEAD = inSchema('select seq, token, positions, logged from stowdb_collections where name = $1');
export const CLEAR_DOCS = inSchema('delete from stowdb_documents where collection = $1');
export const DELETE_DOCS = inSchema('delete from stowdb_documents where collection = $1 and key = any($2::text[])');

/** $2 to $4 hold a line for each document. */
const INSERT = `
  insert into stowdb_documents
  select $1, unnest(string_to_array($2, chr(10))), unnest(string_to_array($4, chr(10)))::bigint,
    unnest(string_to_array($3, chr(10)))::json`;
export const INSERT_DOCS = inSchema(INSERT);

/** An upsert, so that each row is found by its key whatever the planner believes. The position stays as it is. */
export const UPDATE_DOCS = inSchema(`${INSERT} on conflict (collection, key) do update set doc = excluded.doc`);

/** Leaves the writer's receipt and tells the other hosts. */
const SIGNED = `
  receipt as (
    insert into stowdb_receipts values ($2, $3, now()) on conflict (writer) do update set token = $3, at = now()
  ) select pg_notify('stowdb', $4)`;

export const ADVANCE = inSchema(`
  with head as (
    insert into stowdb_collections values ($1, $5, $6, $11, $7, $8)
    on conflict (name) do update set meta = $5, seq = $6, token = $11, positions = $7, logged = $8
  ), log as (insert into stowdb_log values ($1, $6, $9, $11, $8, $10)), ${SIGNED}`);

export const ANNOUNCE = "select pg_notify('stowdb', $1)";
export const LISTEN = 'listen stowdb';

/**
 * Finds a receipt by writing to it. A standby refuses that, where a read would find nothing and prove nothing. And the
 * commit that follows waits for the synchronous standby, which then has the earlier commit too.
 */
export const CONFIRM_RECEIPT = inSchema(
  'update stowdb_receipts set at = now() where writer = $1 and token = coalesce($2, token) returning writer',
);
export const DELETE_RECEIPT = inSchema('delete from stowdb_receipts where writer = $1');

export const PRUNE = inSchema(`
  with receipts as (
    delete from stowdb_receipts where writer in (
      select writer from stowdb_receipts where at < now() - interval '30 days' for update skip locked
    )
  ) delete from stowdb_log where collection = $1 and (seq <= $2 or logged <= $3)`);

/** Copies the rows, if there are any, under a head that counts them as they are. $3 is the `meta` if there is no head. */
export const COPY_COLLECTION = inSchema(`
  with docs as (
    insert into stowdb_documents select $2, key, position, doc from stowdb_documents where collection = $1
    returning position
  ) insert into stowdb_collections
  select $2, coalesce((select meta from stowdb_collections where name = $1), $3::json), 1, $4 || '.' || count(*),
    max(position), 0
  from docs having count(*) > 0 returning name`);

export const DROP_COLLECTION = inSchema(`
  with head as (delete from stowdb_collections where name = $1),
    log as (delete from stowdb_log where collection = $1),
    docs as (delete from stowdb_documents where collection = $1), ${SIGNED}`);

/** A name with a slash is a collection's backup state. */
export const LIST_COLLECTIONS = inSchema(`
  select state.*, name from ${STATE} left join stowdb_collections on strpos(name, '/') = 0 order by name`);

/** A dump that is restored, and a database made from a template, get other object ids. */
export const READ_PLACE = `
  select oid || ' ' || coalesce(to_regclass(($1::text[])[2])::oid, 0) as place
  from pg_database where datname = current_database()`;
