import { refusal, StowError, show, showSome, type Warning, warning } from '../errors';
import { Draft } from '../table/draft';
import { type Change, isEmptyChange, type View } from '../table/view';
import { decide, keyFieldsChanged } from '../table/writes';

/** Changes that stay in a handle until they are committed: those of `autoWrite: false`, and `empty()`. */
export class Pending {
  /** The commit that includes them, so that they are done with the moment that it counts. */
  private offer: readonly Change[] | undefined;
  private draft: Draft | undefined;

  constructor(
    private readonly name: string,
    private readonly saved: () => View,
  ) {}

  /** The saved state with the pending changes on top. */
  readonly view = (): View => this.draft ?? this.saved();

  add(change: Change): void {
    if (isEmptyChange(change)) return;
    this.draft ??= new Draft(this.saved);
    this.draft.apply(change);
  }

  committed(changes: readonly Change[]): void {
    if (changes === this.offer) this.clear();
  }

  clear(): void {
    this.offer = undefined;
    this.draft = undefined;
  }

  /** The pending changes as they would be saved now, and `more`. Throws if what others have saved is in the way. */
  toChanges(more: Change[] = []): Change[] {
    const { draft } = this;
    if (!draft) return more;
    const saved = this.saved();
    if (draft.shape !== saved.shape) throw keyFieldsChanged();
    if (draft.indexesConflict) {
      const problem = `Another writer changed the indexes of ${show(this.name)}, which also have pending changes here`;
      throw refusal('CONFLICT', problem, 'saved', 'Call reload() to drop the pending changes, then make them again.');
    }
    const conflicts = draft.conflicts();
    if (conflicts.length > 0) {
      const which = saved.shape.fields.pk ? ` (${showSome(conflicts.map(show))})` : '';
      throw new StowError(
        'CONFLICT',
        `Another writer changed documents of ${show(this.name)} that also have pending changes here${which}. ` +
          'Nothing was saved. Call reload() to drop the pending changes, then make them again.',
      );
    }
    const { change } = decide(saved, { pkEntropy: 0 }, () => ({ change: draft.toChange(), result: undefined }));
    const offer = isEmptyChange(change) ? more : [change, ...more];
    this.offer = offer;
    return offer;
  }

  /** Any write that saves something saves the pending changes first. */
  before(changes: Change[]): Change[] {
    return changes.length === 0 ? changes : this.toChanges(changes);
  }

  /** The warning to give if the handle ends now. */
  get loss(): Warning | undefined {
    if (!this.draft || isEmptyChange(this.draft.toChange())) return undefined;
    return warning(
      'UNSAVED_CHANGES',
      `Pending changes to ${show(this.name)} were dropped. Call commit() to save them.`,
    );
  }
}
