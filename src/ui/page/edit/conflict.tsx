import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Doc } from '../../protocol';
import { plural } from '../format';
import { parseDoc } from '../parse';
import { type Change, changesBetween, isSame, rebase, valueAt } from './changes';
import { Difference, type Row } from './difference';
import type { Draft } from './drafts';

interface Props {
  draft: Draft;
  opened: Doc;
  stored: Doc;
  /** Goes on from the stored version, with `merged` in the editor if that is given. It saves nothing. */
  onTake(merged?: Doc): void;
  onSave(merged: Doc): void;
}

function mergedOf({ text, edited }: Draft, opened: Doc, stored: Doc): Doc | undefined {
  try {
    return edited ? (rebase(opened, parseDoc(text.toString(), 'The document'), stored) as Doc) : undefined;
  } catch {
    return undefined;
  }
}

/** Changes that undo nothing of the other writer's are saved in one step. Any others go back to the editor first. */
export function Conflict({ draft, opened, stored, onTake, onSave }: Props): VNode {
  const { merged, rows } = useMemo(() => {
    const result = mergedOf(draft, opened, stored);
    const rowOf = (change: Change): Row => {
      const mine = valueAt(result ?? stored, change.path);
      return { ...change, mine, clashes: !isSame(mine, change.after) };
    };
    return { merged: result, rows: changesBetween(opened, stored).map(rowOf) };
  }, [draft.text, opened, stored]);
  const clashes = rows.filter((row) => row.clashes).length;
  return (
    <section class="notice warning conflict" aria-label="Changed meanwhile">
      <strong role="alert">It has changed since you opened it.</strong>
      <Difference rows={rows} />
      {clashes > 0 && (
        <p>
          You have both changed the same field or array. Keeping yours undoes {plural(clashes, 'change')} of theirs.
        </p>
      )}
      {draft.edited && !merged && <p>Your changes can be kept once the text is valid JSON.</p>}
      <div class="buttons">
        <button type="button" onClick={() => onTake()}>
          {draft.edited ? 'Discard mine' : 'Show the new version'}
        </button>
        {merged && clashes > 0 && (
          <button key="keep" type="button" onClick={() => onTake(merged)}>
            Keep mine instead
          </button>
        )}
        {merged && clashes === 0 && (
          <button key="save" type="button" onClick={() => onSave(merged)}>
            Save mine on top
          </button>
        )}
      </div>
    </section>
  );
}
