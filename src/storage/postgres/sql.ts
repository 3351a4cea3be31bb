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
  let last = { schema: '', text: '' };
  return (schema) => {
    if (schema !== last.schema) last = { schema, text: parts.join(`${quoted(schema)}.`) };
    return last.text;
  };
}

/** The first parameter of every statement that has `STATE`. */
export const tablesIn = (schema: string): string[] => TABLES.map((table) => `${quoted(schema)}.${table}`);

export const READ_PID = 'select pg_backend_pid() as pid';

export const READ_SETTINGS = `
  select current_setting('search_path') as path, to_json(current_schemas(false)) as usable, current_user as role,
    current_setting('server_encoding') as encoding`;

/** Read from the catalogue, because the cache behind to_regclass can miss a table created while we waited. */
export const READ_SCHEMAS = `
  select nspname as name, has_schema_privilege(n.oid, 'usage') as usable, to_json(array(
    select relname from pg_class where relnamespace = n.oid and relname = any('{${TABLES}}'::name[])
  )) as tables from pg_namespace n where nspname = any($1::name[])`;

export const CREATION_LOCK = "select set_config('lock_timeout', '0', true), pg_advisory_xact_lock(1937010551, 0)";
export const READ_VERSION = inSchema('select max(version) as version from stowdb_format');
export const CREATE_SCHEMA: Statement = (schema) => `create schema ${quoted(schema)}`;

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
  insert into stowdb_format values (1)`
  .split(';')
  .map(inSchema);
export const UPGRADE = inSchema('insert into stowdb_format values (2) on conflict do nothing');

/** How long the server lets the transaction be idle. */
export const setLease = (ms: number): string =>
  `set local idle_in_transaction_session_timeout = ${Math.min(Math.ceil(ms), LONGEST_MS)}`;

/** Whatever the database's default: a statement must see all that the replicas had when it was sent. */
export const BEGIN_READ = 'begin isolation level read committed, read only';
export const BEGIN_WRITE = 'begin isolation level read committed';
export const COMMIT = 'commit';

/** A prepared statement keeps its plan, so that has to go by keys however small the tables are just now. */
const BY_KEYS = `set_config('plan_cache_mode', 'force_generic_plan', true), set_config('enable_seqscan', 'off', true),
  set_config('enable_bitmapscan', 'off', true), set_config('enable_hashjoin', 'off', true),
  set_config('enable_mergejoin', 'off', true), set_config('jit', 'off', true)`;
export const PLAN_BY_KEYS = `select concat(${BY_KEYS})`;

/**
 * The server's own time limits are meant for other work. All settings are local to the transaction, so they are safe
 * behind a pooler. There is no transaction_timeout before PostgreSQL 17.
 */
const UNTIMED = `set_config('statement_timeout', '0', true),
  case when current_setting('transaction_timeout', true) <> '0' then set_config('transaction_timeout', '0', true) end`;

export const SET_UP_READ = `
  select concat(${UNTIMED}, set_config('lock_timeout', '0', true),
    set_config('idle_in_transaction_session_timeout', '60000', true))`;

/**
 * $1 is the lease, and $2 names the holder. A write soon gives way to a lock on a table or a row, and tries again. That
 * is before the server looks for deadlocks, which would end a restore instead.
 */
export const SET_UP_WRITE = `
  select concat(${UNTIMED}, ${BY_KEYS}, set_config('lock_timeout', '500', true),
    set_config('idle_in_transaction_session_timeout', $1, true), set_config('application_name', $2, true),
    set_config('client_min_messages', 'warning', true),
    case when current_setting('synchronous_commit') in ('off', 'local')
      then set_config('synchronous_commit', 'on', true) end)`;

/** For what nothing rests on. It waits neither for a standby nor behind a commit that does, so none is left waiting. */
const IN_PASSING = "set_config('synchronous_commit', 'off', true), set_config('lock_timeout', '100', true)";
export const SET_UP_IN_PASSING = `select ${IN_PASSING}`;

/**
 * Takes locks in order. A key in $1 stands for a collection in its schema, and one in $2 for its name alone. A host of
 * format 1 locks only that, and for itself, so sharing it keeps those hosts out without joining one schema to another.
 * The locks share a wait of $3 milliseconds.
 */
export const LOCK = `
  select set_config('lock_timeout', '500', true) from (
    select count(concat(
      set_config('lock_timeout',
        greatest(1, $3::int - 1000 * date_part('epoch', clock_timestamp() - now()))::int::text, true),
      pg_advisory_xact_lock_shared(shared), pg_advisory_xact_lock(own)
    )) as taken from unnest($1::bigint[], $2::bigint[]) as a (own, shared) offset 0
  ) as locks where taken >= 0`;

const KEY = '(l.classid::bigint << 32 | l.objid::bigint)';
const HOLDERS = `
  from pg_locks l join pg_stat_activity a using (pid)
  where l.locktype = 'advisory' and l.granted and l.mode = 'ExclusiveLock' and l.objsubid = 1
    and a.datname = current_database()`;

export const READ_HOLDER = `select ${KEY} as key, a.application_name as name ${HOLDERS} and ${KEY} = any($1::bigint[])`;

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

/** These take the parameter that holds `tablesIn`. */
const countKeys = (tables: string): string =>
  `(select count(*) from pg_index where indisprimary and indrelid = any(${tables}::regclass[]::oid[]))`;
const fileOfDocs = (tables: string): string => `pg_relation_filenode((${tables}::regclass[])[1])`;

/** Whether the tables can be trusted, as of the statement that this is part of. `checkState` reads it. */
const STATE = `(
  select (select max(version) from stowdb_format) as version, ${countKeys('$1')} as keys, ${fileOfDocs('$1')} as file,
    current_setting('transaction_read_only') = 'on' as read_only, pg_is_in_recovery() as standby
  offset 0) as state`;

/** The one question that an idle host asks, for all the collections in $2. */
export const POLL = inSchema(`
  select state.*,
    (select json_agg(json_build_array(name, json_build_object('token', token, 'seq', seq)))
      from stowdb_collections where name = any($2::text[])) as heads,
    (select json_agg(array[${KEY}::text, a.application_name]) ${HOLDERS}) as holders
  from ${STATE}`);

/** Parts the log entries in a list of them. JSON text has no control characters. */
export const BETWEEN_ENTRIES = '\x1e';

/**
 * One statement, so that the heads and the log entries of all the collections in $2 belong to one moment. It gives a
 * row for each, in order. An entry is a line with its number and the tokens before and after it, and then its changes.
 */
export const READ_NEWS = inSchema(`
  select state.*, c.meta, c.seq, c.token, c.positions, c.logged, array_to_string(array(
    select seq || ' ' || previous || ' ' || token || chr(10) || coalesce(changes, '')
    from stowdb_log where collection = c.name and seq > a.seq order by seq
  ), chr(30)) as entries
  from ${STATE} cross join unnest($2::text[], $3::bigint[]) with ordinality as a (name, seq, asked)
    left join stowdb_collections c on c.name = a.name
  order by a.asked`);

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

/** The token of a receipt whose commit has been given up. */
const VOID = "'void'";

/** Ways to read `appendValues`: as the commits that are `asked` for, and as the `docs` of those that have passed. */
const MANY = {
  asked: `
    select * from unnest($3::text[], $4::text[], $5::text[], $6::bigint[], $7::bigint[], $8::bigint[], $9::text[],
      string_to_array($10, chr(30), ''))
      with ordinality as a (name, previous, token, seq, positions, logged, meta, changes, n)`,
  docs: `
    select ($3::text[])[n], key, position, doc::json
    from unnest($11::int[], string_to_array($12, chr(10)), $13::bigint[], string_to_array($14, chr(10)))
      as p (n, key, position, doc)
    where n = any(array(select n from passed))`,
};
/** For one commit with at most one document, which spares the server the setting up of twelve scans. */
const ONE: typeof MANY = {
  asked: `
    select ($3::text[])[1] as name, ($4::text[])[1] as previous, ($5::text[])[1] as token, ($6::bigint[])[1] as seq,
      ($7::bigint[])[1] as positions, ($8::bigint[])[1] as logged, ($9::text[])[1] as meta,
      nullif($10, '') as changes, 1 as n`,
  docs: `select name, $12, ($13::bigint[])[1], nullif($14, '')::json from passed where n = any($11::int[])`,
};

/**
 * Writes the rows, heads and log entries of several commits, and one receipt with the numbers of those that `passed`.
 * A commit whose token is the one before it changes nothing. A void receipt makes the whole statement fail.
 * $1 and $2 are the receipt's writer and token, and `appendValues` gives the next twelve.
 */
const append = (passed: string, { asked, docs } = MANY): Statement =>
  inSchema(`
    with asked as (${asked}), ${passed}, log as (
      insert into stowdb_log select name, seq, previous, token, logged, changes from passed where token <> previous
    ), put as (
      insert into stowdb_documents as d ${docs}
      on conflict (collection, key) do update
      set doc = excluded.doc, position = coalesce(nullif(excluded.position, 0), d.position)
    ) insert into stowdb_receipts as r
    select $1, $2 || ' ' || string_agg(n::text, ','), now() from passed having count(*) > 0
    on conflict (writer) do update set token = case when r.token <> ${VOID} then excluded.token end, at = now()
    returning token`);

/** For a transaction that holds the locks, and has caught up. All pass. */
export const APPEND = append(`
  passed as (select * from asked), head as (
    insert into stowdb_collections select name, meta::json, seq, token, positions, logged
    from asked where token <> previous
    on conflict (name) do update
    set meta = excluded.meta, seq = excluded.seq, token = excluded.token, positions = excluded.positions,
      logged = excluded.logged
  )`);

/**
 * Passes the commits whose lock is free and whose head is still the one that they were decided against, if the tables
 * are as `checkState` last found them. An update looks again at a row that has changed since the statement began.
 */
const IF_CURRENT = `
  passed as (
    update stowdb_collections c
    set meta = coalesce(w.meta::json, c.meta), seq = w.seq, token = w.token, positions = w.positions, logged = w.logged
    from asked w
    where c.name = w.name and c.token = w.previous
      and pg_try_advisory_xact_lock_shared(($16::bigint[])[n]) and pg_try_advisory_xact_lock(($15::bigint[])[n])
      and not exists (select from stowdb_format where version > ${FORMAT_VERSION})
      and ${countKeys('$18')} = ${TABLES.length} and ${fileOfDocs('$18')} is not distinct from ($17::oid[])[n]
    returning w.*
  )`;
export const APPEND_IF_CURRENT = append(IF_CURRENT);
export const APPEND_ONE_IF_CURRENT = append(IF_CURRENT, ONE);

/**
 * Sends the message in $3 for each commit that the receipt lists. It follows the COMMIT: a transaction that notifies
 * holds a lock on the whole cluster until it ends, which may be when a standby has answered.
 */
export const NOTIFY_SAVED = inSchema(`
  select ${IN_PASSING}, count(pg_notify('stowdb', ($3::text[])[n]))
  from unnest(string_to_array(
    (select split_part(token, ' ', 2) from stowdb_receipts where writer = $1 and split_part(token, ' ', 1) = $2), ','
  )::int[]) as n where ($3::text[])[n] is not null`);

export const ANNOUNCE = `select ${IN_PASSING}, pg_notify('stowdb', unnest($1::text[]))`;
export const LISTEN = 'listen stowdb';

/**
 * Finds the receipt of a commit, or else makes it void, so that the commit fails if it is still on its way. Either is a
 * write. A standby refuses that, where a read would find nothing and prove nothing. And the COMMIT that follows waits
 * for the synchronous standby, which then has the earlier commit too.
 */
export const SETTLE_RECEIPT = inSchema(`
  insert into stowdb_receipts as r values ($1, ${VOID}, now()) on conflict (writer) do update
  set token = case when split_part(r.token, ' ', 1) = $2 then r.token else ${VOID} end, at = now()
  returning nullif(token, ${VOID}) as token`);
export const DELETE_RECEIPTS = inSchema('delete from stowdb_receipts where writer = any($1::text[])');

/**
 * These follow an append in its transaction, and do something only if that has made $2 the head of the collection $1.
 */
const PASSED = 'collection = $1 and exists (select from stowdb_collections where name = $1 and token = $2)';
export const DELETE_IF_PASSED = inSchema(`delete from stowdb_documents where ${PASSED} and key = any($3::text[])`);
/** Deletes the entries up to the number $3, and up to the count of bytes $4. */
export const PRUNE_LOG = inSchema(`
  delete from stowdb_log where ${PASSED}
    and seq < (select min(seq) from stowdb_log where collection = $1 and seq > $3 and logged > $4)`);

export const PRUNE_RECEIPTS = inSchema(`
  delete from stowdb_receipts where writer = any(array(
    select writer from stowdb_receipts where at < now() - interval '30 days' for update skip locked
  ))`);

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
    log as (delete from stowdb_log where collection = $1)
  delete from stowdb_documents where collection = $1`);

/** A name with a slash is a collection's backup state. */
export const LIST_COLLECTIONS = inSchema(`
  select state.*, name from ${STATE} left join stowdb_collections on strpos(name, '/') = 0 order by name`);

/** A dump that is restored, and a database made from a template, get other object ids. */
export const READ_PLACE = `
  select oid || ' ' || coalesce(to_regclass(($1::text[])[2])::oid, 0) as place
  from pg_database where datname = current_database()`;

/** Those that are worth preparing. The ones that read large tables follow `PLAN_BY_KEYS` or `SET_UP_WRITE`. */
export const FREQUENT: ReadonlySet<Statement> = new Set([
  PLAN_BY_KEYS,
  SET_UP_WRITE,
  LOCK,
  READ_NEWS,
  APPEND,
  APPEND_IF_CURRENT,
  APPEND_ONE_IF_CURRENT,
  DELETE_IF_PASSED,
  PRUNE_LOG,
  PRUNE_RECEIPTS,
  NOTIFY_SAVED,
]);
