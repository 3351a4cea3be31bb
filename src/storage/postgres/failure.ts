import { messageOf, StowError } from '../../errors';

/** PostgreSQL's own error codes. */
export const LOCK_NOT_AVAILABLE = '55P03';
export const READ_ONLY_SERVER = '25006';
export const UNFIT_CHARACTER = '22P05';
/** A lost connection, a restart, a full server, a deadlock, a cancelled statement, and a primary that has stepped down. */
const PASSING = /^(08|57P0|53300|25P03|40001|40P01|57014|55P03|25006)/;
/** A schema, a table or a primary key is missing, as in the middle of a restore. */
const TABLES_CHANGED = ['3F000', '42P01', '42P10'];
/** The driver gives its own errors no code. These will not go away by themselves. */
const LASTING = /SASL|password|SSL|certificate|after calling end/i;

interface DriverError {
  code?: string;
  severity?: string;
  syscall?: string;
}

/** A failure of the server or the connection. The driver's own error may lead to the password, so it is not kept. */
export class ServerFailure extends StowError {
  readonly state: string | undefined;
  /** Whether trying again may help. */
  readonly passing: boolean;

  constructor(
    readonly server: string,
    failure: unknown,
  ) {
    const { code, severity, syscall } = failure as DriverError;
    const detail = messageOf(failure);
    super('IO', `PostgreSQL at ${server} failed: ${detail}.`, Object.assign(new Error(detail), { code }));
    this.state = severity ? code : undefined;
    // A socket file is gone while its server restarts. Any other file is a certificate that cannot be read.
    const onNetwork = syscall !== 'open' && code !== 'EACCES';
    if (this.state) this.passing = PASSING.test(this.state) || this.tablesChanged;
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
