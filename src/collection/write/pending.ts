import type { Key } from '../../document/shape';
import { refusal, show, showSome, type Warning, warning } from '../../errors';
import { Draft } from '../../table/draft';
import type { Table } from '../../table/table';
import { type Change, isEmptyChange, type View } from '../../table/view';
import { decide, keyFieldsChanged } from '../../table/writes';

const START_AGAIN = 'Call reload() to drop the pending changes, then make them again.';

/** Stands for a commit that had nothing to save, so that storage tells nobody of it. */
export const NO_CHANGES: readonly Change[] = [];

/**
 * Changes that stay in a handle until they are committed: those of `autoWrite: false`, and `empty()`. Only the
 * committer adds to them or saves them.
 */
export class Pending {
  /** The commit that includes them, so that they are done with the moment that it counts. */
  private inFlightCommit: readonly Change[] | undefined;
  private draft: Draft | undefined;
  /** How many migrations the data had had when the changes were made. */
  private migrations = 0;
  /** Expired documents that the draft deletes unasked. Whatever else is saved under their keys wins. */
  private readonly swept = new Set<Key>();
  /** The saved state that those were last compared with. */
  private compared: { table: Table; version: number } | undefined;

  constructor(
    private readonly name: string,
    private readonly saved: () => Table,
  ) {}

  /** The saved state with the pending changes on top. */
  readonly view = (): View => {
    if (this.swept.size > 0) this.giveWay();
    return this.draft ?? this.saved();
  };

  /** False if the saved documents have since had more migrations, or been replaced by ones that have had fewer. */
  get fits(): boolean {
    return !this.draft || this.migrations === this.saved().migrations;
  }

  /** Whether a transaction sees and saves them. Those that have a migration's shape already must not go through it. */
  belongTo(transaction: { readonly migrates: boolean }): boolean {
    return !transaction.migrates || this.fits;
  }

  add(change: Change, expired: readonly Key[] = []): void {
    if (isEmptyChange(change)) return;
    const { swept } = this;
    this.inFlightCommit = undefined;
    if (!this.draft) [this.draft, this.migrations] = [new Draft(this.saved), this.saved().migrations];
    const { draft } = this;
    for (const key of expired) if (!draft.touches(key)) swept.add(key);
    if (swept.size > 0) for (const doc of change.put ?? []) swept.delete(draft.shape.keyOf(doc));
    draft.apply(change);
  }

  committed(changes: readonly Change[]): void {
    if (changes === this.inFlightCommit) this.clear();
  }

  clear(): void {
    this.inFlightCommit = undefined;
    this.draft = undefined;
    this.swept.clear();
    this.compared = undefined;
  }

  /** The pending changes as they would be saved now, and `more`. Throws if what others have saved is in the way. */
  toChanges(more: Change[] = []): Change[] {
    const { draft } = this;
    if (!draft) return more;
    const saved = this.saved();
    if (draft.shape !== saved.shape) throw keyFieldsChanged();
    if (!this.fits) {
      const problem = `${show(this.name)} has had another number of migrations since the pending changes were made`;
      throw refusal('CONFLICT', problem, 'saved', START_AGAIN);
    }
    this.giveWay();
    if (draft.indexesConflict) {
      const problem = `Another writer changed the indexes of ${show(this.name)}, which also have pending changes here`;
      throw refusal('CONFLICT', problem, 'saved', START_AGAIN);
    }
    if (draft.sequencesConflict) {
      const problem = `Another writer has used the next ids of ${show(this.name)}, which the pending changes count on`;
      throw refusal('CONFLICT', problem, 'saved', START_AGAIN);
    }
    const conflicts = draft.conflicts();
    if (conflicts.length > 0) {
      const which = saved.shape.fields.pk ? ` (${showSome(conflicts.map(show))})` : '';
      const problem = `Another writer changed documents of ${show(this.name)} that also have pending changes here${which}`;
      throw refusal('CONFLICT', problem, 'saved', START_AGAIN);
    }
    const { change } = decide(saved, { pkEntropy: 0 }, () => ({ change: draft.toChange(), result: undefined }));
    const commit = isEmptyChange(change) ? more : [change, ...more];
    this.inFlightCommit = commit.length > 0 ? commit : NO_CHANGES;
    return commit;
  }

  /** The warning to give if the handle ends now. */
  get unsavedWarning(): Warning | undefined {
    if (!this.draft || isEmptyChange(this.draft.toChange())) return undefined;
    return warning(
      'UNSAVED_CHANGES',
      `Pending changes to ${show(this.name)} were dropped. Call commit() to save them.`,
    );
  }

  private giveWay(): void {
    const [table, { draft, swept }] = [this.saved(), this];
    if (this.compared?.table === table && this.compared.version === table.version) return;
    this.compared = { table, version: table.version };
    for (const key of swept) if (draft?.giveWay(key)) swept.delete(key);
  }
}
