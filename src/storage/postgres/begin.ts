import { hostname } from 'node:os';
import { wallClock } from '../../clock';
import type { LockOwner } from '../storage';
import type { Query } from './pipeline';
import * as sql from './sql';

const HOST = hostname();

/**
 * Begins a transaction that writes, and may be silent for `lease` milliseconds. It says who it is in
 * `application_name`.
 */
export function beginWrite(lease = 60_000): Query[] {
  const name = `stowdb ${process.pid} ${wallClock().toString(36)} ${HOST}`;
  return [[sql.BEGIN_WRITE], [sql.SET_UP_WRITE, [Math.min(Math.ceil(lease), sql.LONGEST_MS), name]]];
}

/** Reads the `application_name` of a lock's holder. */
export function ownerIn(name: string | null | undefined): LockOwner | undefined {
  const [, pid, since = '', host = ''] = /^stowdb (\d+) (\w+) (.*)$/.exec(name ?? '') ?? [];
  return pid ? { pid: Number(pid), host, since: new Date(Number.parseInt(since, 36)) } : undefined;
}
