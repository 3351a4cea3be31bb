import type { Steps } from '../../steps';
import type { Replica } from '../../storage/replica';
import { expiredIn, unexpired } from '../../table/expiry';
import { withExpiring } from '../../table/index-spec';
import { refuseDuplicates } from '../../table/unique';
import type { Change, IndexSpec } from '../../table/view';

/** Makes the `indexes` option the collection's indexes. */
export class DeclaredIndexes {
  constructor(
    private readonly replica: Replica,
    private readonly commit: (plan: () => Change[]) => Steps,
  ) {}

  are(indexes: readonly IndexSpec[]): boolean {
    return JSON.stringify(indexes) === JSON.stringify(this.replica.table.indexes);
  }

  *store(indexes: readonly IndexSpec[]): Steps {
    const { replica } = this;
    yield* this.commit(() => (!replica.unsavedIndexes && this.are(indexes) ? [] : this.changeTo(indexes)));
    replica.unsavedIndexes = undefined;
  }

  /** For a handle that cannot write now. */
  keepInMemory(indexes: readonly IndexSpec[]): void {
    this.changeTo(indexes);
    this.replica.apply([{ indexes: withExpiring(indexes, this.replica.table.indexes) }], true);
    this.replica.unsavedIndexes = indexes;
  }

  private changeTo(indexes: readonly IndexSpec[]): Change[] {
    const view = unexpired(this.replica.table);
    refuseDuplicates(view.shape, indexes, view.all());
    return [{ indexes, del: expiredIn(this.replica.table, Date.now()) }];
  }
}
