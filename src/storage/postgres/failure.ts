import { messageOf, StowError } from '../../errors';

/** PostgreSQL's own error codes. */
export const LOCK_NOT_AVAILABLE = '55P03';
export const READ_ONLY_SERVER = '25006';
export const NOT_PERMITTED = '42501';
export const UNFIT_CHARACTER = '22P05';
/**
 * A lost connection, a restart, a full server, a deadlock, a cancelled statement, a primary that has stepped down, and
 * a prepared statement that the program has discarded.
 */
const PASSING = /^(08|57P0|53300|25P03|40001|40P01|57014|55P03|25006|26000)/;
/** The codes under which poolers report all their own troubles: Supavisor's and Neon's, and PgCat's. */
const FROM_POOLER = ['XX000', '58000'];
/** A schema, a table or a primary key is missing, as in the middle of a restore. */
const TABLES_CHANGED = ['3F000', '42P01', '42P10'];
/**
 * The errors of the driver and of poolers can be told apart only by their words. These will not go away by themselves.
 */
const LASTING =
  /SASL|password|SSL|certificate|after calling end|tenant.* not found|no pool configured|allow_list|quota/i;

interface DriverError {
  code?: string;
  severity?: string;
  syscall?: string;
  /** The place in PostgreSQL's source. A pooler's own errors have none. */
  routine?: string;
}

/** A failure of the server or the connection. The driver's own error may lead to the password, so it is not kept. */
export class ServerFailure extends StowError {
  readonly state: string | undefined;
  /** Whether trying again may help. */
  readonly passing: boolean;
  /** Whether PostgreSQL itself turned the statement down. After any other failure, it may have run, or may yet. */
  readonly refused: boolean;

  constructor(
    readonly server: string,
    failure: unknown,
  ) {
    const { code, severity, syscall, routine } = failure as DriverError;
    const detail = messageOf(failure);
    super('IO', `PostgreSQL at ${server} failed: ${detail}.`, Object.assign(new Error(detail), { code }));
    this.state = severity ? code : undefined;
    // A socket file is gone while its server restarts. Any other file is a certificate that cannot be read.
    const onNetwork = syscall !== 'open' && code !== 'EACCES';
    const byPooler = !routine && FROM_POOLER.includes(code ?? '');
    // The severity is in the server's language, so the usual refusal is also known by its code.
    this.refused = routine !== undefined && (severity === 'ERROR' || code === LOCK_NOT_AVAILABLE);
    if (this.state && !byPooler) this.passing = PASSING.test(this.state) || this.tablesChanged;
    else this.passing = syscall ? onNetwork : !LASTING.test(detail);
  }

  get tablesChanged(): boolean {
    return TABLES_CHANGED.includes(this.state ?? '');
  }
}

/** Some of the tables or their keys are missing. */
export class TablesIncomplete extends ServerFailure {
  constructor(
    server: string,
    problem = "stowdb's tables or their primary keys are not all there, as during a restore",
  ) {
    super(server, new Error(problem));
  }

  override get tablesChanged(): boolean {
    return true;
  }
}

/** The address leads to a server that only reads, and may be behind. */
export class NotPrimary extends ServerFailure {
  constructor(server: string) {
    const problem = new Error('the server is read-only, as during a failover');
    super(server, Object.assign(problem, { code: READ_ONLY_SERVER, severity: 'ERROR' }));
  }
}

/** The rows of a collection are not what its newest commit left. A restore that is under way may yet put that right. */
export class RowsDamaged extends StowError {
  constructor(location: string, problem: string) {
    const advice = 'If a restore is under way, this will pass. Otherwise "stowdb repair" accepts the rows as they are.';
    super('CORRUPT', `${location} ${problem}. ${advice}`);
  }
}

export function isPassing(error: unknown): error is ServerFailure {
  return error instanceof ServerFailure && error.passing;
}

export function hasState(error: unknown, state: string): boolean {
  return error instanceof ServerFailure && error.state === state;
}
