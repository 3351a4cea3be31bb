import type { Options } from '../collection/types/options';
import { hasCode, messageOf, show } from '../errors';
import type { LockOwner } from '../storage/storage';
import type { Table } from '../table/table';
import { findDuplicates } from '../table/unique';
import { withoutOpening } from './with-collection';

export interface CheckReport {
  ok: boolean;
  /** Undefined if the collection does not open. */
  count: number | undefined;
  problems: string[];
  /** What opening would recover from by itself. */
  notes: string[];
  lockOwner: LockOwner | undefined;
}

export function findProblems(table: Table): string[] {
  const { shape, indexes } = table;
  const { hk } = shape.fields;
  const docs = table.all();
  const wrong = hk ? docs.filter((doc) => doc[hk] !== shape.hashOf(doc)) : [];
  return [
    ...wrong.map((doc) => `The hash of document ${show(shape.idOf(doc))} does not match its content.`),
    ...findDuplicates(shape, indexes, docs).map((duplicate) => `A unique index is broken: ${duplicate}.`),
  ];
}

/** Verifies a collection's file, journal, hashes and unique indexes. Changes nothing and takes no lock. */
export async function check(name: string, options: Options = {}): Promise<CheckReport> {
  const notes: string[] = [];
  const reading = { ...options, readOnly: true, indexes: undefined };
  try {
    const { core, result } = await withoutOpening(name, reading, notes, function* ({ storage, state }) {
      yield* storage.refresh(state.deadline());
      return { stored: storage.plainFile?.check() ?? [], lockOwner: storage.lockOwner() };
    });
    const problems = [...findProblems(core.table), ...result.stored];
    return { ok: problems.length === 0, count: core.table.size, problems, notes, lockOwner: result.lockOwner };
  } catch (error) {
    if (!hasCode(error, 'CORRUPT')) throw error;
    return { ok: false, count: undefined, problems: [messageOf(error)], notes, lockOwner: undefined };
  }
}
