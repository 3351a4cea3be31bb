import { newAsyncFace } from '../collection/registry';
import type { Options } from '../collection/types/options';
import { hasCode, type Warning } from '../errors';
import { NotACollection } from '../format/malformed';
import { runAsync } from '../steps';
import { unknownOutcome } from '../storage/file/journal';
import { Names } from '../storage/file/names';
import { rescue } from '../storage/file/rescue';
import { type Salvage, salvage } from '../storage/file/salvage';
import { noSuchCollection } from './borrow';
import { findProblems } from './check';

export interface RepairReport {
  /** False if the collection was not damaged. */
  repaired: boolean;
  count: number;
  /** The folder with copies of the damaged files. */
  kept: string | undefined;
  /** What could not be saved. */
  lost: string[];
  /** What was done, or remains, that the owner should look at. */
  notes: string[];
}

/** Rebuilds a damaged collection from whatever is readable in its file, its `.bak` and its journals. */
export async function repair(name: string, options: Options = {}): Promise<RepairReport> {
  const { core } = newAsyncFace(name, options);
  const { storage } = core;
  const report: RepairReport = { repaired: false, count: 0, kept: undefined, lost: [], notes: [] };
  core.events.on('warning', (warning: Warning) => report.notes.push(warning.message));
  try {
    core.checkWritable();
    await runAsync(storage.refresh(core.deadline())).catch(async (error) => {
      if (!hasCode(error, 'CORRUPT') || error.cause instanceof NotACollection) throw error;
      const names = new Names(storage.location);
      let saved: Salvage | undefined;
      const kept = await runAsync(
        rescue(core, names, core.deadline(), function* (beat) {
          saved = yield* salvage(core, names, beat);
          return saved;
        }),
      );
      Object.assign(report, { repaired: true, kept, lost: saved?.lost, notes: saved?.notes });
      await runAsync(storage.refresh(core.deadline()));
    });
    if (!storage.exists) throw await noSuchCollection(core, options);
    if (!report.repaired) await runAsync(storage.checkpoint(core.deadline()));
    core.deliver();
    const { table } = core.replica;
    return { ...report, count: table.size, notes: report.notes.concat(findProblems(table)) };
  } catch (error) {
    throw report.repaired && hasCode(error, 'IO') ? unknownOutcome(error) : error;
  } finally {
    await runAsync(core.release());
  }
}
