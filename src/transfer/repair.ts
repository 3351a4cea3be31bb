import type { Options } from '../collection/types/options';
import { findProblems } from './check';
import { withoutOpening } from './with-collection';

export interface RepairReport {
  /** False if the collection was not damaged. */
  repaired: boolean;
  count: number;
  /** Where the damaged originals are kept: a folder, or a collection in PostgreSQL. */
  kept: string | undefined;
  /** What could not be saved. */
  lost: string[];
  /** What was done, or remains, that the owner should look at. */
  notes: string[];
  /** What `check` still finds, and only the owner can put right. */
  problems: string[];
}

/** Rebuilds a damaged collection from whatever is readable in its file, its `.bak` and its journals, or in its rows. */
export async function repair(name: string, options: Options = {}): Promise<RepairReport> {
  const warnings: string[] = [];
  const { core, result } = await withoutOpening(name, options, warnings, function* ({ storage, state }) {
    state.checkWritable();
    if (storage.repair) return yield* storage.repair(state.deadline());
    yield* storage.refresh(state.deadline());
  });
  const { kept, lost = [], notes = [] } = result ?? {};
  const problems = findProblems(core.table);
  const all = [...notes, ...warnings, ...problems];
  return { repaired: result !== undefined, count: core.table.size, kept, lost, notes: all, problems };
}
